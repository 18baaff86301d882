"""What the dates of a members table stand for: birth, cover and period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.calendar import month_of
from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column

_SHORTEST_COVER = 27  # days, in the middle of the spans
_DECADE = 3652


class CoverColumns(NamedTuple):
    start: Column
    end: Column | None

    @property
    def section(self) -> dict[str, str]:
        return {key: column.name for key, column in self._asdict().items() if column}


def birth_column(columns: Sequence[Column]) -> Column | None:
    """By its name, or as dates that are spread over decades and lie long before all others."""
    for column in (column for column in columns if column.words & says.BIRTH):
        if column.is_date or (column.is_whole and 1890 < np.median(column.known) < 2100):
            return column
    dated = sorted((x for x in columns if x.is_date and x.is_filled), key=_middle)
    if not dated or dated[0].words & (says.START | says.END):
        return None
    low, high = np.nanquantile(dated[0].days, [0.05, 0.95])
    is_early = len(dated) == 1 or _middle(dated[1]) - _middle(dated[0]) > _DECADE
    return dated[0] if high - low > 3 * _DECADE and is_early else None


def cover_columns(columns: Sequence[Column]) -> list[CoverColumns]:
    """The pairs of dates that follow each other by a month or more. Named ones oust the others."""
    birth = birth_column(columns)
    dated = [x for x in columns if x is not birth and not x.words & (says.DEATH | says.PAPERWORK)]
    starts = [x for x in dated if x.is_date and x.is_filled and not x.words & says.END]
    ends = [x for x in dated if x.is_date or (x.words & says.END and not x.distinct)]
    ends = [x for x in ends if x.words & says.END or not x.words & says.START]
    pairs = [CoverColumns(a, b) for a in starts for b in ends if a is not b and _is_span(a, b)]
    pairs = [pair for pair in pairs if not _has_another_start(pair, dated)]

    def fitness(pair: CoverColumns) -> tuple[int, int]:
        assert pair.end
        named = bool(pair.start.words & says.START) + bool(pair.end.words & says.END)
        return named, -len(pair.start.words - says.START ^ pair.end.words - says.END)

    best = max(map(fitness, pairs), default=None)
    return [pair for pair in pairs if fitness(pair) == best]


def period_column(columns: Sequence[Column], id: Column | None) -> Column | None:
    """A year or a month that is named as one, or that tells a member's rows apart."""
    for column in (x for x in columns if x.is_filled and _holds_periods(x)):
        words = column.words - says.OF_PERIOD
        if words and words <= says.PERIOD:
            return column
        if id and not column.words & says.BIRTH and not column.is_settled_by(id):
            pairs = pl.DataFrame({"id": id.text, "period": column.text}).n_unique()
            if pairs > 0.8 * len(id.text):
                return column
    return None


def _holds_periods(column: Column) -> bool:
    if not column.dates:
        return column.is_calendar_year
    days = column.days[~np.isnan(column.days)]
    is_edge = [(month_of(days + step) != month_of(days)).all() for step in (-1, 1)]
    return any(is_edge) and column.distinct <= 360 and not column.words & (says.START | says.END)


def _has_another_start(pair: CoverColumns, columns: Sequence[Column]) -> bool:
    """As `hospice_end` has in `hospice_start`, though few members have either."""
    assert pair.end
    subject = pair.end.words - says.END
    starts = [x for x in columns if x.words & says.START and x.words - says.START == subject]
    return bool(starts) and pair.start not in starts


def _is_span(start: Column, end: Column) -> bool:
    if not end.is_date or np.isnan(end.days).all():
        return True
    lengths: Floats = end.days - start.days
    lengths = lengths[~np.isnan(lengths)]
    is_long = len(lengths) and np.median(lengths) >= _SHORTEST_COVER
    return bool(is_long and np.mean(lengths >= 0) >= 0.95)


def _middle(column: Column) -> float:
    """Years of two digits may have been read a century late."""
    assert column.dates
    days = np.where(column.dates.short & (column.days > 3 * _DECADE * 2), np.nan, column.days)
    return float(np.nanmedian(days)) if np.isfinite(days).any() else np.inf
