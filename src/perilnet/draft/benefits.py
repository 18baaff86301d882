"""Rows of cover that stand side by side, one for each benefit, and the perils that each covers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.data.eligibility import meets
from perilnet.data.portfolio import Portfolio
from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import CoverColumns, cover_columns
from perilnet.draft.extract import Extract
from perilnet.draft.roles import Roles
from perilnet.reading.level_sets import with_parts

_MOST_LEVELS = 30
_SHORTEST_OVERLAP = 27  # days
_FEW_MEMBERS = 0.02
_NEARLY_ALL = 0.97


class SideBySide(NamedTuple):
    """The `columns` in which such `rows` differ. The first is the likeliest to be the benefit."""

    columns: list[Column]
    rows: Mask


def rows_side_by_side(
    id: Column, when: CoverColumns | Column, columns: Sequence[Column]
) -> SideBySide | None:
    """Find the rows that cover a member's same days, or period, under different levels."""
    earlier, later = _overlapping(id, when)
    if len(earlier) < max(5, _FEW_MEMBERS * id.distinct):
        return None

    def tells_apart(column: Column) -> bool:
        differs = column.text.gather(earlier).ne_missing(column.text.gather(later))
        return bool(differs.to_numpy().mean() > 0.9)

    levels = [x for x in columns if 1 < x.distinct <= _MOST_LEVELS and not x.is_date]
    found = sorted(filter(tells_apart, levels), key=lambda x: (x.numbers is not None, x.distinct))
    rows = np.isin(np.arange(len(id.text)), [earlier, later])
    return SideBySide(found, rows) if found else None


def _overlapping(id: Column, when: CoverColumns | Column) -> tuple[np.ndarray, np.ndarray]:
    """Give the pairs of a member's rows that follow one another, and share a month or more."""
    if isinstance(when, Column):
        start = 2.0 * _SHORTEST_OVERLAP * when.text.rank("dense").to_numpy()
        end = start + _SHORTEST_OVERLAP
    else:
        start = when.start.days
        has_ends = when.end is not None and when.end.is_date
        end = np.nan_to_num(when.end.days, nan=np.inf) if when.end and has_ends else start + np.inf
    rows = pl.DataFrame({"id": id.text, "start": start, "end": end}).with_row_index()
    rows = rows.drop_nulls("id").drop_nans("start").sort("id", "start", "end")
    shared = pl.min_horizontal("end", pl.col("end").shift()) - pl.col("start")
    overlaps = (pl.col("id") == pl.col("id").shift()) & (shared >= _SHORTEST_OVERLAP)
    pairs = rows.with_columns(earlier=pl.col("index").shift()).filter(overlaps)
    return pairs["earlier"].to_numpy(), pairs["index"].to_numpy()


def set_benefit_aside(extract: Extract, period: Column | None) -> Column | None:
    """Give the column with the benefit. It is no feature, and nor is another that goes with it."""
    roles = extract.roles
    spans = cover_columns(extract.members.columns) if "cover" in roles.data else []
    when = spans[0] if spans else period
    found = rows_side_by_side(roles.id, when, roles.free) if roles.id and when else None
    if not (found and extract.claims and all(x.columns.service_date for x in extract.claims)):
        return None
    roles.free = [column for column in roles.free if column not in found.columns]
    benefit, *others = found.columns
    for column in others:
        roles.guesses.append(f"'{column.name}' is left out: it differs by '{benefit.name}'.")
    return benefit


def cover_by_any_benefit(roles: Roles, benefit: Column, portfolio: Portfolio) -> None:
    """Draft the key, so that the next portfolio shows under which benefits the claims fall."""
    levels = sorted(benefit.text.drop_nulls().unique())
    roles.data["benefit"] = benefit.name
    roles.data["perils"] = {name: {"covered": {benefit.name: levels}} for name in portfolio.counts}


def narrow_benefits(roles: Roles, benefit: Column, portfolio: Portfolio) -> None:
    """Leave each peril the benefits that cover it."""
    for name, peril in roles.data["perils"].items():
        peril["covered"][benefit.name] = _covering(portfolio, benefit.name, name)
    roles.guesses.append(
        f"'{benefit.name}' is taken as the `benefit`, so each peril has an exposure of its own. "
        "Check under `covered` which benefits cover it."
    )


def _covering(portfolio: Portfolio, column: str, peril: str) -> list[str]:
    """Give the benefits that are named as the peril is, or else the fewest that hold its claims."""
    held = portfolio.features[column].alias("")
    seen = with_parts(held.drop_nulls().unique())
    benefits = sorted(set(seen) - {level for level in seen if len(with_parts([level])) > 1})
    words = set(says.words_of(peril)) - says.SERVICE
    if namesakes := [name for name in benefits if words.intersection(says.words_of(name))]:
        return namesakes

    claims = portfolio.counts[peril]
    for benefit in sorted(
        benefits, key=lambda x: -portfolio.exposure[meets(held, [x], seen)].sum()
    ):
        others = [name for name in benefits if name != benefit]
        if others and claims[meets(held, others, seen)].sum() >= _NEARLY_ALL * claims.sum():
            benefits = others
    return benefits
