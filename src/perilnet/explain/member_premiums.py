"""Why a given member pays what they pay."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.encoding import typical_member
from perilnet.errors import PerilnetError, PerilnetWarning, show
from perilnet.explain.probing import Subject
from perilnet.explain.shapley import shapley_values
from perilnet.pricing.price_table import notes_on_prices
from perilnet.pricing.request import Request
from perilnet.pricing.steps import Priced, total
from perilnet.pricing.tariff import Tariff
from perilnet.study.data import FileFormat
from perilnet.tables.bundle import labelled

BASELINE = "(baseline)"
PREMIUM = "(premium)"
CONDITION = "(code)"
_BACKGROUND_ROWS = 200


def explain_members(
    tariff: Tariff,
    source: Path | pl.DataFrame,
    *,
    member: str | None = None,
    limit: int = 10,
    background: Path | pl.DataFrame | None = None,
    format: FileFormat | None = None,
    period: int | None = None,
    start: str | None = None,
    history: Path | pl.DataFrame | None = None,
    lookups: Sequence[Path] | None = None,
) -> pl.DataFrame:
    """For each member: the baseline, each feature's Shapley value, each step, and their sum.

    The baseline and the features add up to the manual rate. Each later step of the chain, such as
    the history, has a row of its own, and so has each code that moves the price.

    A saved tariff holds no member's row, so the baseline is the
    typical member's premium at the same exposure, unless a `background` table is given.
    """
    subject = Subject(tariff)
    if not subject.features:
        raise PerilnetError(f"Tariff '{tariff.name}' uses no feature, so all pay the same rate.")
    census, priced = tariff.read_and_price(Request(source, period, start, history, format, lookups))
    ids = pl.int_range(1, len(census) + 1, eager=True) if census.ids is None else census.ids
    chosen = _rows_of(member, ids)
    notes = notes_on_prices(tariff, census, priced)
    if len(chosen) > limit:
        notes.append(f"Explaining {limit} of {len(chosen):,} rows. See --member and --limit.")
    for note in notes:
        warnings.warn(note, PerilnetWarning, stacklevel=2)

    others = typical_member(tariff.rules)
    if background is not None:
        others = tariff.reader(format, lookups).members(background, period, start=start).features
        if others.is_empty():
            raise PerilnetError("The background has no rows. Give some members, or leave it out.")
        others = others.sample(min(len(others), _BACKGROUND_ROWS), seed=0)
    periods = census.labels.drop(tariff.id or "", strict=False)
    chosen = chosen[:limit]
    by_code = next((step.by_code for step in priced.steps if step.by_code), None)
    codes = by_code(np.array(chosen)) if by_code else [{}] * len(chosen)
    tables = []
    for row, own_codes in zip(chosen, codes, strict=True):
        own = census.features[row]
        probe = partial(subject.predict, exposure=census.exposure[row])
        values, baseline = shapley_values(probe, own, others, np.random.default_rng(0))
        parts = np.column_stack([baseline, values[:, 0], probe(own)])
        by_peril = dict(zip(tariff.perils, parts, strict=False))  # the last row is their total
        when = periods.row(row, named=True) if periods.width else {}
        who = {"row": row, "member": str(ids[row])} | when
        tables.append(labelled(_explanation(own, by_peril, priced, row, own_codes), **who))
    return pl.concat(tables)


def _rows_of(member: str | None, ids: pl.Series) -> list[int]:
    """The rows with this id, or all."""
    if member is None:
        rows = list(range(len(ids)))
    else:
        rows = (ids.cast(pl.String) == member).arg_true().to_list()
    if not rows:
        raise PerilnetError(
            f"There is no member {member or ''} among the rows that are priced. Check the id."
        )
    return rows


def _explanation(
    features: pl.DataFrame,
    parts: dict[str, Floats],
    priced: Priced,
    row: int,
    codes: dict[str, Floats],
) -> pl.DataFrame:
    """One row's lines. `parts` has each peril's baseline, Shapley values and their sum."""
    for step in priced.steps_of("cost level"):
        parts = {peril: own * step.factor(peril, row) for peril, own in parts.items()}
    labels = [(BASELINE, ""), *zip(features.columns, map(show, features.row(0)), strict=True)]
    lines = {peril: list(own[:-1]) for peril, own in parts.items()}
    premium = {peril: own[-1] for peril, own in parts.items()}

    for step in priced.steps_of("cost", "premium"):
        if not step.factors:  # as when no history was given
            continue
        factors = np.array([step.factor(peril, row) for peril in parts])
        named = codes if step.by_code else {}
        changes = [(_label_of(step.name), "", factors / np.prod(list(named.values()), axis=0))]
        changes += [(CONDITION, f"{code}, ", own) for code, own in named.items()]
        for label, prefix, by_peril in changes:
            before = sum(premium.values())
            for peril, factor in zip(parts, by_peril, strict=True):
                lines[peril].append(premium[peril] * (factor - 1))
                premium[peril] += lines[peril][-1]
            in_all = sum(premium.values()) / before if before else 1
            labels.append((label, f"{prefix}a factor of {in_all:.2f}"))

    amounts = {peril: np.array([*lines[peril], premium[peril]]) for peril in parts}
    table = pl.DataFrame([*labels, (PREMIUM, "")], ["feature", "value"], orient="row")
    return table.hstack(pl.DataFrame(amounts | {"total": total(amounts)}))


def _label_of(step: str) -> str:
    return f"({step})"


def as_text(explanations: pl.DataFrame, tariff: Tariff) -> str:
    """The table of `explain_members` for the terminal, with the largest features first."""
    step_of_label = {_label_of(link.name): link.name for link in tariff.links} | {CONDITION: "code"}
    lines = []
    for table in explanations.partition_by("row"):
        baseline, *changes, premium = table.select("feature", "value", "total").to_dicts()
        when = f" in {table['period'][0]}" if "period" in table.columns[:4] else ""
        lines.append(f"Member {table['member'][0]} pays {premium['total']:,.2f}{when}:")
        lines.append(f"  {baseline['total']:>12,.2f}  baseline")
        features = [line for line in changes if line["feature"] not in step_of_label]
        for line in sorted(features, key=lambda line: -abs(line["total"])):
            lines.append(f"  {line['total']:>+z12,.2f}  {line['feature']} = {line['value']}")
        for line in changes[len(features) :]:
            step = step_of_label[line["feature"]]
            lines.append(f"  {line['total']:>+z12,.2f}  {step}, {line['value']}")
    return "\n".join(lines)
