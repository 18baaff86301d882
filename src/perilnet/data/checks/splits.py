"""Checks that every fold has something to learn from, and what its test rows hold that is new."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.folds import ALWAYS_TRAINS, UNUSED, assign_folds, training_rows
from perilnet.data.inspection.findings import EXAMPLES, Finding, Findings, list_examples
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.errors import suggest
from perilnet.study.data import DataSettings, Split

FEW_CLAIMS = 30
_MOST_SUGGESTED = 1000  # values of a split's column, among which a near one is looked for


def check_splits(
    portfolio: Portfolio, splits: Mapping[str, Split], seed: int, findings: Findings
) -> dict[str, Ints]:
    """The folds of the splits that can be made. The others are recorded as problems."""
    usable = {}
    for name, split in splits.items():
        folds = assign_folds(portfolio, split, seed)
        problem = _split_problem(portfolio, split, folds) or _untestable(portfolio, folds)
        if problem:
            findings.problems.append(f"splits.{name}: {problem}")
        else:
            usable[name] = folds
    return usable


def _split_problem(portfolio: Portfolio, split: Split, folds: Ints) -> str | None:
    if split.rolling:
        return _too_few_periods(portfolio, needed=split.rolling + 1)
    if split.column:
        assert portfolio.markers is not None
        return _empty_side(portfolio.markers[split.column], split, folds)
    return _too_few_clusters(portfolio, needed=split.folds or 2)


def _too_few_periods(portfolio: Portfolio, needed: int) -> str | None:
    periods = len(np.unique(np.asarray(portfolio.period)))
    if periods >= needed:
        return None
    return f"it needs {needed} periods or more, and the data has {periods}."


def _too_few_clusters(portfolio: Portfolio, needed: int) -> str | None:
    clusters = int(portfolio.cluster.max()) + 1
    if clusters >= needed:
        return None
    noun = "members" if portfolio.group is None else "groups"
    return f"it needs at least {needed} {noun}, and the data has {clusters}."


def _empty_side(marker: pl.Series, split: Split, folds: Ints) -> str | None:
    """Why a split by a column has no test rows or no training rows, if that is so."""
    if not (folds == 1).any():
        role, given = "test", split.test
    elif (folds == ALWAYS_TRAINS).any():
        return None
    elif split.train:
        role, given = "training", split.train
    else:
        return f"it has no training rows, as every value of '{split.column}' is under `test`."
    values = marker.alias("").drop_nulls().unique().sort()[:_MOST_SUGGESTED]
    return (
        f"it has no {role} rows, as '{split.column}' is never {' or '.join(given)}. "
        f"{suggest(given[0], values)}"
    )


def _untestable(portfolio: Portfolio, folds: Ints) -> str | None:
    """A problem, if only training rows have claims. If no row has any, `check_perils` says so."""
    if portfolio.amounts:
        by_peril = [portfolio.has_severity(peril) for peril in portfolio.amounts]
    else:
        by_peril = [counts > 0 for counts in portfolio.counts.values()]
    has_claim = np.any(by_peril, axis=0)
    if has_claim.any() and not has_claim[folds > 0].any():
        return "its test rows have no claim to score against. Are their claims in the data yet?"
    return None


def check_perils(
    portfolio: Portfolio, folds: Mapping[str, Ints], splits: Mapping[str, Split], members: Inspector
) -> None:
    """Refuse a peril that some fold could not fit, and warn of one that it barely could."""
    for peril in portfolio.counts:
        if problem := why_unfittable(portfolio, peril, folds, splits):
            members.findings.problems.append(f"{members.table.name}: {problem}")
        else:
            _warn_of_few_claims(portfolio, peril, members)


def _warn_of_few_claims(portfolio: Portfolio, peril: str, members: Inspector) -> None:
    """Warn once, of the first kind of evidence that is scarce."""
    claimants = portfolio.claimants(peril)
    for noun, where in portfolio.evidence(peril).items():
        if claimants[where].sum() < FEW_CLAIMS:
            counts = np.zeros(len(members.table))
            counts[portfolio.row[where]] = portfolio.counts[peril][where]
            rule = "Fitted, but its prices rest on these few rows. Consider merging perils."
            finding = f"a peril with almost no {noun}"
            members.report(peril, finding, counts > 0, rule, "warning", values=[counts])
            return


def why_unfittable(
    portfolio: Portfolio, peril: str, folds: Mapping[str, Ints], splits: Mapping[str, Split]
) -> str | None:
    """Why some fold of the `splits` could not fit `peril`, if that is so."""
    for noun, where in portfolio.evidence(peril).items():
        if place := _first_place_without(where, folds, splits):
            return (
                f"peril '{peril}' has no {noun} in {place}. "
                "Merge it into another peril, or leave it out of `data.perils`."
            )
    return None


def _first_place_without(
    where: Mask, folds: Mapping[str, Ints], splits: Mapping[str, Split]
) -> str | None:
    """In words, the first set of training rows that has none of the rows marked by `where`."""
    if not where.any():
        return "any row"
    for name, fold_of_row in folds.items():
        folds_with_any = np.unique(fold_of_row[where])
        for fold in splits[name].fold_numbers:
            if not training_rows(folds_with_any, fold, splits[name]).any():
                return f"the training rows of split '{name}', fold {fold}"
    return None


class _Oddity(NamedTuple):
    """Something to note about the rows `where` of a split. Its examples show their `values`."""

    column: str
    finding: str
    where: Mask
    values: pl.Series
    rule: str


def split_findings(
    portfolio: Portfolio, data: DataSettings, splits: Mapping[str, Split], seed: int
) -> pl.DataFrame:
    """More rows for the data-quality table: each split's test rows against its training rows."""
    row_numbers = portfolio.row_numbers
    findings = Findings()
    for name, split in splits.items():
        folds = assign_folds(portfolio, split, seed)
        for oddity in _oddities(portfolio, data, split, folds):
            rows = np.flatnonzero(oddity.where)
            if not len(rows):
                continue
            shown = rows[:EXAMPLES]
            finding = Finding(
                file=data.name,
                column=oddity.column,
                finding=f"{oddity.finding} in split '{name}'",
                rows=len(rows),
                examples=list_examples(row_numbers[shown], oddity.values.gather(shown), len(rows)),
                rule=oddity.rule,
                severity="note",
            )
            findings.found.append(finding)
    return findings.to_table()


def _oddities(
    portfolio: Portfolio, data: DataSettings, split: Split, folds: Ints
) -> Iterator[_Oddity]:
    for name, feature in data.features.items():
        values = portfolio.features[name].alias("value")
        if feature.type == "numeric":
            finding = "a value outside the training range"
            where = _outside(values, folds, split)
            rule = "Priced as the nearest end of the training range."
        else:
            finding = "a level unseen in training"
            where = _unseen(values, folds, split)
            rule = "Priced as (other) if there is such a pool, and else as the base level."
        yield _Oddity(name, finding, where, values, rule)
    if split.column:
        yield from _oddities_of_marker(portfolio, split.column, folds)


def _oddities_of_marker(portfolio: Portfolio, column: str, folds: Ints) -> Iterator[_Oddity]:
    """What only a split by a column can have, since it does not keep clusters together."""
    if portfolio.markers is None:
        return
    marker = portfolio.markers[column].alias("value")
    trains = folds == ALWAYS_TRAINS
    tests = folds > 0

    member_trains = np.isin(portfolio.member, portfolio.member[trains])
    finding = "a test row of a member who also trains"
    rule = "Kept. The scores then tell more about renewals than about new business."
    yield _Oddity(column, finding, tests & member_trains, marker, rule)
    if portfolio.group is not None:
        group_trains = np.isin(portfolio.group, portfolio.group[trains])
        finding = "a test row of a new member whose group also trains"
        yield _Oddity(column, finding, tests & group_trains & ~member_trains, marker, rule)

    finding = "a row that neither trains nor tests"
    yield _Oddity(column, finding, folds == UNUSED, marker, "Left out of this split.")
    is_unmarked = marker.is_null().to_numpy()
    yield _Oddity(column, "a missing value", trains & is_unmarked, marker, "Used for training.")


def _outside(values: pl.Series, folds: Ints, split: Split) -> Mask:
    """Test rows whose number lies beyond the range of their training rows."""
    frame = pl.DataFrame({"value": values, "fold": folds}).filter(pl.col("fold") != UNUSED)
    ranges = frame.group_by("fold").agg(low=pl.min("value"), high=pl.max("value"))
    # The bounds by fold. ALWAYS_TRAINS is the first entry and UNUSED the last: both stay open.
    low = np.full(folds.max() + 2, -np.inf)
    high = np.full(folds.max() + 2, np.inf)
    for fold in range(1, folds.max() + 1):
        training = ranges.filter(training_rows(ranges["fold"].to_numpy(), fold, split))
        low[fold] = training["low"].min()
        high[fold] = training["high"].max()
    numbers = values.to_numpy()
    return (numbers < low[folds]) | (numbers > high[folds])


def _unseen(values: pl.Series, folds: Ints, split: Split) -> Mask:
    """Test rows whose level none of their training rows has."""
    frame = pl.DataFrame({"value": values, "fold": folds})
    fold = pl.when(pl.col("fold") != UNUSED).then("fold")
    in_first_fold = fold == fold.min().over("value")
    in_last_fold = fold == fold.max().over("value")
    # In a rolling split no later fold trains, so a level is new in the first fold that has it.
    is_new = in_first_fold if split.rolling else in_first_fold & in_last_fold
    is_new &= pl.col("value").is_not_null()
    return frame.select(is_new.fill_null(False)).to_series().to_numpy() & (folds > 0)
