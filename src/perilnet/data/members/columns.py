"""The rules for the columns of the members table that are no outcomes."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from perilnet import limits
from perilnet.arrays import Floats, Mask
from perilnet.data.eligibility import Condition, meets
from perilnet.data.inspection.inspector import Inspector
from perilnet.errors import suggest
from perilnet.reading.level_sets import with_parts
from perilnet.reading.levels import match_levels
from perilnet.study.data import DataSettings, Split
from perilnet.study.extracts import Cover

_FEW_ROWS_FOR_TOTALS = 3  # among which the last may be the sum of the others by chance
_MOSTLY_UNIQUE = 0.9  # levels per member, above which a column is an id


def wanted_columns(data: DataSettings, splits: Iterable[Split]) -> list[str]:
    """All that the study reads from the members table and its lookups."""
    names = [data.id, data.group, data.family, data.exposure]
    names += [data.headcount, data.premium, data.period]
    if data.cover:
        names += data.cover.columns.values()
    names += [data.births.get(name, name) for name in data.read_features]
    names += [column for peril in data.perils.values() for column in (peril.count, peril.amount)]
    names += [split.column for split in splits]
    names += [name for table in [*data.claims, *data.codes] for name in table.key]
    names += [name for lookup in data.lookups for name in lookup.key]
    return [name for name in names if name]


def span_columns(cover: Cover) -> list[str]:
    """The columns that a message about a span of cover shows: its start, and what ends it."""
    return list(cover.columns.values())[:2]


def read_exposure(members: Inspector, column: str | None) -> Floats:
    """Each row's exposure, which is 1 if there is no such column."""
    if column is None:
        return np.ones(len(members.table))
    exposure = members.numbers(column, required=True)
    members.invalid(column, "negative exposure", exposure < 0)
    return exposure


def leave_out_unexposed(
    members: Inspector, column: str, exposure: Floats, has_claims: Mask
) -> None:
    """Leave out the rows without exposure. If such a row has claims, it is invalid."""
    members.invalid(column, "zero exposure with claims", (exposure == 0) & has_claims)
    is_idle = (exposure == 0) & members.kept
    members.report(column, "zero exposure without claims", is_idle, "Left out.")
    members.leave_out("zero exposure", is_idle)


def refuse_unlabelled_totals(members: Inspector, additive: list[Floats]) -> None:
    """Refuse a last row that holds the totals of the `additive` columns.

    Without a label, such a row gives itself away by its sums, and by an empty cell.
    """
    table = members.table
    has_empty_cell = any(cells[-1] in (None, "") for cells in table.columns.values())
    if not has_empty_cell or len(table) <= _FEW_ROWS_FOR_TOTALS:
        return
    filled = [column for column in additive if column[-1] > 0]
    are_sums = all(np.isclose(column[-1], np.nansum(column[:-1]), rtol=1e-4) for column in filled)
    if are_sums and any(column[-1] > 1 for column in filled):
        members.refuse("", f"row {table.row_numbers[-1]} is a totals row. Delete it.")


def check_feature(
    members: Inspector, name: str, values: pl.Series, heads: Floats, min_rows: int
) -> None:
    """Report what the encoder will do with a feature in each fold, by the rules of `encoding.py`.

    `heads` are the members that each row stands for.
    """
    is_categorical = values.dtype == pl.String
    if is_categorical:
        rule = "Forms a level of its own."
    else:
        rule = (
            "Takes the training median, with an effect of its own from "
            f"{min_rows} training rows on."
        )
    is_missing = values.is_null().to_numpy() & members.kept
    is_common = _is_common(is_missing, members.kept, heads)
    members.report(name, "a missing value", is_missing, rule, "warning" if is_common else "note")
    if is_categorical:
        _check_levels(members, name, values, heads, min_rows)


def _check_levels(
    members: Inspector, name: str, values: pl.Series, heads: Floats, min_rows: int
) -> None:
    """Refuse a feature with too many levels, or else report the rare ones."""
    rows = pl.DataFrame({"level": values, "heads": heads}).filter(members.kept)
    levels = rows.drop_nulls().group_by("level").sum()
    is_id = (
        len(levels) > limits.MAX_PLAIN_LEVELS
        and len(levels) > _MOSTLY_UNIQUE * heads[members.kept].sum()
    )
    if is_id or len(levels) > limits.MAX_LEVELS:
        members.refuse(
            name,
            f"it has {len(levels):,} levels in {len(rows):,} rows. A feature may have "
            f"{limits.MAX_LEVELS:,}, which must repeat. "
            "An id is no feature. Group the levels, or make it `numeric` if it is a quantity.",
        )
        return

    rare = levels.filter(pl.col("heads") < min_rows)["level"].to_list()
    if not rare:
        return
    is_pooled = values.is_in(rare).fill_null(False).to_numpy() & members.kept
    is_common = _is_common(is_pooled, members.kept, heads)
    rule = (
        "Pooled as (other), or priced as the base level if the pool is too small as well. "
        "A `gam` keeps each level, and shrinks it."
    )
    if is_common:
        rule += " If a row stands for many members, name their number as `data.headcount`."
    finding = f"a level with fewer than {min_rows} rows"
    members.report(name, finding, is_pooled, rule, "warning" if is_common else "note")


def _is_common(where: Mask, kept: Mask, heads: Floats) -> bool:
    """Whether these rows have more than a fifth of the members."""
    return heads[where].sum() > heads[kept].sum() / 5


def covered_rows(
    members: Inspector, data: DataSettings, features: Mapping[str, pl.Series]
) -> dict[str, Mask]:
    """For each peril that has conditions, the rows of the members table that meet them."""
    covered: dict[str, Mask] = {}
    for name, peril in data.perils.items():
        if peril.covered:
            met = [
                _meeting(members, name, column, features[column], condition)
                for column, condition in peril.covered.items()
            ]
            covered[name] = np.logical_and.reduce(met)
    return covered


def _meeting(
    members: Inspector, peril: str, column: str, values: pl.Series, condition: Condition
) -> Mask:
    """The rows that meet one condition. A level that it names and no row has is refused."""
    seen = [] if isinstance(condition, dict) else with_parts(values.drop_nulls().unique())
    if seen:
        matched = match_levels(condition, seen)
        for level in condition:
            if level not in matched:
                problem = f"`covered` of '{peril}' names '{level}', but no row has that level."
                members.refuse(column, f"{problem} {suggest(level, sorted(seen))}")
    is_missing = values.is_null().to_numpy() & members.kept
    members.report(column, "a missing value", is_missing, f"Taken as covered for '{peril}'.")
    return meets(values, condition, seen)
