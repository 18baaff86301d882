"""When each row of the members table was covered, from its `cover` dates or its `period`."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import DAYS_IN_YEAR, first_day_of, first_of_month, month_of
from perilnet.data.inspection.inspector import Inspector
from perilnet.reading.dates import Dates, day_of, iso
from perilnet.reading.levels import read_text
from perilnet.study.extracts import NUMBERED_BELOW, Cover

_LONGEST_COVER = 150  # years
_OLDEST_AGE = 115
_EARLIEST_COVER = day_of("1850-01-01")
_EARLIEST_PERIOD = day_of("1950-01-01")
_LATEST_PERIOD = day_of("2200-01-01")
_LATEST_DAY_FOR_AGES = day_of("2100-01-01")
_CELLS_TRIED_AS_NUMBERS = 100
_NEVER = day_of("9999-01-01")  # an end from this day on means still covered
_SHORT_NEVER = day_of("1999-12-31")  # as 9999-12-31 shows with two digits


class Spans(NamedTuple):
    """Each row's first and last day, both of which count. An open end is infinite."""

    start: Floats
    end: Floats

    @property
    def days(self) -> Floats:
        """The length of each span."""
        return self.end - self.start + 1


def read_cover(members: Inspector, cover: Cover) -> Spans:
    """Read each row's span from its dates. A month or a year alone counts with all its days."""
    columns = [cover.start]
    starts = members.dates(cover.start, required=True)
    rule = "Taken as covered since before the data begins. Correct it if the cover began later."
    members.report_placeholders(cover.start, starts, rule)
    start = starts.days
    end = np.full(len(members.table), np.inf)
    if cover.end:
        columns.append(cover.end)
        read = _dates_or_none(members, cover.end, "Taken as still covered.")
        is_never = read.short & (read.days == _SHORT_NEVER) & (start > _SHORT_NEVER)
        is_closed = (read.days < _NEVER) & ~is_never
        end[is_closed] = last_days(read)[is_closed]
    members.invalid(columns, "an end before its start", end < start)
    if cover.death:
        deaths = _dates_or_none(members, cover.death, "Taken as alive.")
        end = np.fmin(end, last_days(deaths))
        members.report(cover.death, "cover that starts after death", end < start, "Left out.")
        members.leave_out("cover after death", (end < start) & members.kept)
    _refuse_centuries(members, columns, start, end)
    return Spans(start, end)


def _dates_or_none(members: Inspector, column: str, meaning: str) -> Dates:
    read = members.dates(column)
    setting = members.table.home(column).request.setting("missing")
    members.report_placeholders(column, read, f"{meaning} If so, list it under {setting}.")
    return read.without_placeholders()


def _refuse_centuries(members: Inspector, columns: list[str], start: Floats, end: Floats) -> None:
    has_odd_start = (start >= _NEVER) | (start < _EARLIEST_COVER)
    is_too_long = np.isfinite(end) & (end - start > _LONGEST_COVER * DAYS_IN_YEAR)
    is_odd = (has_odd_start | is_too_long) & members.kept
    if is_odd.any():
        members.refuse(
            columns,
            f"the cover would last for centuries in {members.count(columns, is_odd)}. Correct the "
            f"dates. If the end means still covered, list it under "
            f"{members.table.request.setting('missing')}.",
        )


def refuse_far_starts(members: Inspector, column: str, spans: Spans, last: float) -> None:
    """Refuse cover that starts centuries ahead, unless a window's `last` day leaves it out."""
    is_far = (spans.start > _LATEST_PERIOD) & (spans.start <= last) & (spans.start < _NEVER)
    remedy = "Correct it, or give the last day of the data as `data.window.to`"
    members.invalid(column, "a start that lies centuries ahead", is_far & members.kept, remedy)


def read_periods(members: Inspector, column: str, year_starts: str) -> Spans:
    """Read each row's span from its period.

    Periods are years, months, or the dates that begin or end each month, quarter or year. Small
    numbers, as in 1, 2, 3, count years.
    """
    if members.has(column) and _is_numbered(members, column):
        return _numbered_years(members, column, year_starts)
    read = members.dates(column, required=True)
    days = read.days
    is_known = ~np.isnan(days)

    # A period lasts `length` months, and begins `shift` days into its `first_month`.
    length = read.months.astype(int)
    first_month = month_of(np.nan_to_num(days))
    start_month, start_day = map(int, year_starts.split("-"))
    is_year = length == 12
    first_month[is_year] += start_month - 1
    shift = np.where(is_year, start_day - 1, 0)

    is_date = is_known & (length == 0)
    if is_date.any():
        dated = _periods_of_dates(members, column, days, is_date)
        length[is_date] = dated.length
        first_month[is_date] = dated.first_month
        shift[is_date] = dated.shift
    is_odd = is_known & ((days < _EARLIEST_PERIOD) | (days > _LATEST_PERIOD))
    members.invalid(column, "a period that is no calendar year or month", is_odd)
    start = np.where(is_known, first_of_month(first_month) + shift, np.nan)
    after = np.where(is_known, first_of_month(first_month + length) + shift, np.nan)
    return Spans(start, after - 1)


class _Periods(NamedTuple):
    length: int  # in months
    first_month: Ints
    shift: Floats  # in days


def _periods_of_dates(members: Inspector, column: str, days: Floats, is_date: Mask) -> _Periods:
    """Give the periods that full dates begin or end. The dates' spacing tells their length."""
    dates = days[is_date]
    month = month_of(dates)
    length = np.gcd.reduce([12, *np.diff(np.unique(month))])
    are_month_ends = (month_of(dates + 1) > month).all()
    if are_month_ends:
        return _Periods(length, first_month=month - (length - 1), shift=np.zeros(len(dates)))
    days_into_month = dates - first_of_month(month)
    if days_into_month.min() != days_into_month.max():
        members.refuse(
            column,
            f"a period is a year, a month, or the first day of one, but this column has other "
            f"dates ({members.examples(column, is_date)}). Give it as `data.cover.start`, "
            "with the column that ends each row.",
        )
    return _Periods(length, first_month=month, shift=days_into_month)


def _is_numbered(members: Inspector, column: str) -> bool:
    """Say whether the first periods all have one digit or two."""
    first_cells = read_text(members.table, column).head(_CELLS_TRIED_AS_NUMBERS)
    return first_cells.str.contains(r"^\d\d?$").all()


def _numbered_years(members: Inspector, column: str, year_starts: str) -> Spans:
    numbers = members.numbers(column, required=True)
    possible = range(NUMBERED_BELOW)
    is_odd = ~np.isnan(numbers) & ~np.isin(numbers, possible)
    members.invalid(column, "a period that is not numbered as the others are", is_odd)
    first_days = np.array([first_day_of(number, year_starts) for number in possible], dtype=float)
    # Unlike an index, interpolation lets missing and odd numbers through.
    start = np.interp(numbers, possible, first_days)
    after = np.interp(numbers + 1, possible, first_days)
    return Spans(start, after - 1)


def read_births(members: Inspector, column: str, latest: Floats | float) -> Floats:
    """Read dates of birth, or others that years are counted from.

    A year of two digits gets the century that puts it before each row's `latest` day.
    """
    read = members.dates(column)
    days = read.days.copy()
    is_ahead = read.short & (days > latest)
    if is_ahead.any():
        dates = pl.Series(days[is_ahead]).cast(pl.Int32).cast(pl.Date)
        days[is_ahead] = dates.dt.offset_by("-100y").cast(pl.Int32).to_numpy()
    age_in_days = np.minimum(latest, _LATEST_DAY_FOR_AGES) - days
    is_ancient = (age_in_days > _OLDEST_AGE * DAYS_IN_YEAR) & np.isfinite(latest)
    setting = members.table.home(column).request.setting("missing")
    rule = f"Kept. If it stands for no date, list it under {setting}."
    members.report(column, f"a date over {_OLDEST_AGE} years back", is_ancient, rule, "warning")
    return days


def describe_days(first: float, last: float) -> str:
    """Put a run of days into words. An open side goes unsaid.

    >>> describe_days(0, np.inf)
    'from 1970-01-01'
    """
    ends = {"from": first, "to": last}
    return " ".join(f"{word} {iso(day)}" for word, day in ends.items() if np.isfinite(day))


def last_days(read: Dates) -> Floats:
    """Give each date, or the last day of a cell that names a whole month or year."""
    if not read.months.any():
        return read.days
    after: Ints = first_of_month(month_of(np.nan_to_num(read.days)) + read.months)
    return np.where(read.months > 0, after - 1, read.days)
