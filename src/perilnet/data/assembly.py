"""From the `data` section of a study to a checked portfolio."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perilnet import limits
from perilnet.arrays import Floats, Mask
from perilnet.data import member_columns as rules
from perilnet.data import outcomes
from perilnet.data.cells import read_headcount
from perilnet.data.claims import Claims, read_claims
from perilnet.data.clusters import group_codes, member_codes
from perilnet.data.eligibility import covered_rows
from perilnet.data.examples import load_example
from perilnet.data.examples.example import Example
from perilnet.data.findings import Findings
from perilnet.data.inspector import Inspector
from perilnet.data.outcomes import Outcome
from perilnet.data.plausibility import report_implausible
from perilnet.data.portfolio import Portfolio
from perilnet.data.splits import check_perils, check_splits
from perilnet.errors import PerilnetError
from perilnet.reading.levels import read_text
from perilnet.study.data import DataSettings, Peril, Split


def load_portfolio(
    data: DataSettings, splits: Mapping[str, Split], seed: int
) -> tuple[Portfolio, pl.DataFrame]:
    """The portfolio and its data-quality table, or one error that lists every problem."""
    _refuse_past_limits(data)
    example = load_example(data.example, data.size, seed) if data.example else None
    table = rules.read_members(example.members if example else data.members, data, splits.values())
    if not len(table):
        raise table.request.error("it has no rows below its header.")
    findings = Findings()
    members = Inspector(table, findings, data.invalid_rows)

    portfolio = _assemble(members, data, splits, example)
    if portfolio is not None:
        folds = check_splits(portfolio, splits, seed, findings)
        check_perils(portfolio, folds, members)
        report_implausible(portfolio, data, members)
    findings.stop_at_problems()
    assert portfolio is not None
    return portfolio, findings.to_table()


def _refuse_past_limits(data: DataSettings) -> None:
    if len(data.perils) > limits.MAX_PERILS:
        raise PerilnetError(
            f"data.perils: there are {len(data.perils):,}, and the limit is {limits.MAX_PERILS}."
        )
    if (data.size or 0) > limits.MAX_SIMULATED_ROWS:
        raise PerilnetError(f"data.size: the limit is {limits.MAX_SIMULATED_ROWS:,} rows.")


def _assemble(
    members: Inspector, data: DataSettings, splits: Mapping[str, Split], example: Example | None
) -> Portfolio | None:
    """The portfolio of the valid rows, or None if a recorded problem leaves nothing to build."""
    exposure = rules.read_exposure(members, data.exposure)
    features = members.features(data.read_features)
    perils = _read_outcomes(members, data, example)
    covered = covered_rows(members, data, features)
    for name in (name for name in perils if name in covered):
        perils[name] = outcomes.within_cover(members, name, perils[name], covered[name])
    if data.exposure:
        claimed = np.any([outcome.has_claims for outcome in perils.values()], axis=0)
        rules.leave_out_unexposed(members, data.exposure, exposure, claimed)
    premium = rules.read_premium(members, data.premium) if data.premium else None
    marking = [split.column for split in splits.values() if split.column]
    markers = {name: read_text(members.table, name) for name in marking if members.has(name)}

    counts = [outcome.count for outcome in perils.values()]
    rules.refuse_unlabelled_totals(members, [exposure, *counts] if data.exposure else counts)
    rated = pl.DataFrame({name: features[name] for name in data.features})
    claims = np.sum([0 * exposure, *counts], axis=0)
    headcount = read_headcount(members, data, exposure, rated, claims)
    heads = np.ones(len(exposure)) if headcount is None else headcount
    member = member_codes(members, data.id)
    group = group_codes(members, data.group, member)
    for name, values in features.items():
        rules.check_feature(members, name, values, heads, data.min_level_rows)
    perils = {
        name: outcomes.settle(members, name, data.perils.get(name, Peril()), outcome)
        for name, outcome in perils.items()
    }
    kept = members.kept
    if not kept.any() and not members.findings.problems:
        reasons = [
            f"{f.finding} in '{f.column}'" for f in members.findings.found if "Left" in f.rule
        ]
        members.refuse("", f"every row is left out, for {' or '.join(reasons)}.")
    if not (members.is_sound and perils and kept.any()):
        return None
    rows = slice(None) if kept.all() else kept
    return Portfolio(
        row=np.flatnonzero(kept),
        member=member,
        group=group,
        covered={name: is_covered[rows] for name, is_covered in covered.items()},
        headcount=None if headcount is None else headcount[rows],
        exposure=exposure[rows],
        features=_frame(features, kept),
        counts={name: o.count[rows] for name, o in perils.items()},
        amounts={name: o.amount[rows] for name, o in perils.items() if o.amount is not None},
        capped={name: o.capped[rows] for name, o in perils.items() if o.capped is not None},
        claims=_claims_frame(perils, kept),
        premium=None if premium is None else premium[rows],
        markers=_frame(markers, kept) if markers else None,
        truth={
            name: (mean * covered.get(name.partition("/")[2], True))[rows]
            for name, mean in _truth(example, data).items()
        },
    )


def _read_outcomes(
    members: Inspector, data: DataSettings, example: Example | None
) -> dict[str, Outcome]:
    if data.claims:
        for peril in data.perils.values():
            for column in filter(None, [peril.count, peril.amount]):
                members.has(column)
        return {
            name: outcomes.from_claims(members, data.perils.get(name, Peril()), claims)
            for name, claims in read_claims(members, data, data.claims).items()
        }
    known = _example_claims(example, data)
    return {
        name: outcomes.from_columns(members, peril, known.get(name))
        for name, peril in data.perils.items()
    }


def _example_name(peril: Peril) -> str:
    """What an example calls the peril, which a study may have renamed."""
    return (peril.count or "").removesuffix("_count")


def _example_claims(example: Example | None, data: DataSettings) -> dict[str, Claims]:
    if example is None or example.claims is None:
        return {}
    found = {}
    for name, peril in data.perils.items():
        if peril.amount == f"{_example_name(peril)}_amount":
            own = example.claims.filter(pl.col("peril") == _example_name(peril))
            found[name] = Claims(own["row"].to_numpy(), own["amount"].to_numpy())
    return found


def _truth(example: Example | None, data: DataSettings) -> dict[str, Floats]:
    return {
        f"{key.partition('/')[0]}/{name}": mean
        for name, peril in data.perils.items()
        for key, mean in (example.truth if example else {}).items()
        if key.partition("/")[2] == _example_name(peril)
    }


def _frame(columns: Mapping[str, pl.Series], kept: Mask) -> pl.DataFrame:
    return pl.DataFrame({name: column.filter(kept) for name, column in columns.items()})


def _claims_frame(perils: Mapping[str, Outcome], kept: Mask) -> pl.DataFrame | None:
    frames = []
    for name, outcome in perils.items():
        if outcome.claims is not None:
            frame = pl.DataFrame({"row": outcome.claims.row, "amount": outcome.claims.amount})
            frame = frame if kept.all() else frame.filter(kept[outcome.claims.row])
            frames.append(frame.select("row", peril=pl.lit(name), amount="amount"))
        elif outcome.amount is not None:
            return None
    return pl.concat(frames) if frames else None
