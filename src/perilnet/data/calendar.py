"""Years and months, for dates that are counted in days since 1970."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.reading.dates import day_of
from perilnet.study.extracts import NUMBERED_BELOW, NUMBERED_FROM

DAYS_IN_YEAR = 365.25
_DAYS_IN_MONTH = 30.44
_YEAR_OF_DAY_ZERO = 1970
_LAST_YEAR = 9999
_MANY_DAYS = 10_000


class YearStarts(NamedTuple):
    """A run of years: the number of the first, and the days on which they and the next begin."""

    first_year: int
    edges: Ints


def month_of(days: Floats) -> Ints:
    """Give each day's month, counted from January 1970."""
    whole = np.asarray(days).astype("i8")
    if whole.size < _MANY_DAYS or int(whole.max()) - int(whole.min()) > whole.size:
        return _months(whole)
    first = whole.min()  # looking each day up is several times faster than working it out
    return _months(np.arange(first, whole.max() + 1)).take(whole - first)


def _months(days: Ints) -> Ints:
    return days.astype("M8[D]").astype("M8[M]").astype("i8")


def month_of_day(day: float) -> int:
    """Give the month of a single day, as `month_of` does for an array."""
    return int(month_of(np.array(day)))


def month_in_words(day: float) -> str:
    """Gives the month of a day, or its period where those are numbered 1, 2, … and have no months.

    >>> month_in_words(20_000), month_in_words(first_day_of(2, "01-01"))
    ('2024-10', 'period 2')
    """
    year = _calendar_year(day)
    if year >= NUMBERED_FROM:
        return f"period {year - NUMBERED_FROM}"
    return str(np.datetime64(month_of_day(day), "M"))


def first_of_month(months: Ints) -> Ints:
    """Give the first day of each month.

    >>> first_of_month(month_of(np.array([45])) + 1)
    array([59])
    """
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype("i8")


def first_day_in(month: int) -> int:
    """Give the first day of a single month, as `first_of_month` does for an array."""
    return int(first_of_month(np.array(month)))


def year_starts(first: float, last: float, start: str) -> YearStarts:
    """Give the years that hold the days `first` to `last`. Each begins on `start`, as in 07-01."""
    # A day's year may begin in the calendar year before its own, and end in the one after.
    earliest = max(_calendar_year(first) - 1, 1)
    latest = min(_calendar_year(last) + 1, _LAST_YEAR)
    days = np.array([day_of(f"{year:04}-{start}") for year in range(earliest, latest + 1)])
    after_first, after_last = np.searchsorted(days, [first, last], "right")
    first_year = earliest + int(after_first) - 1
    return YearStarts(first_year % NUMBERED_FROM, edges=days[after_first - 1 : after_last + 1])


def _calendar_year(day: float) -> int:
    return _YEAR_OF_DAY_ZERO + month_of_day(day) // 12


def year_index(edges: Ints, days: Floats) -> Ints:
    """Give the position of each day's year among the years that begin on the `edges`."""
    return np.searchsorted(edges, days, "right") - 1


def first_day_of(period: int, start: str) -> int:
    """Give the first day of a period, which is a year or a small number that stands for one."""
    year = NUMBERED_FROM + period if period < NUMBERED_BELOW else period
    return day_of(f"{year}-{start}")


def in_years(days: Floats, start: str) -> Floats:
    """Give each day as its year plus the share of it that has passed, if years begin on `start`.

    >>> in_years(np.array([day_of("2024-07-02")]), "01-01")
    array([2024.5])
    """
    first_year, edges = year_starts(days.min(), days.max(), start)
    return np.interp(days, edges, first_year + np.arange(len(edges)))


def in_months(days: Floats) -> Floats:
    """Give each day as its `month_of`, plus the share of that which has passed."""
    month = month_of(days)
    first_day = first_of_month(month)
    return month + (days - first_day) / (first_of_month(month + 1) - first_day)


def month_times(months: Ints, period: int, start: str) -> Floats:
    """Give the middle of each month, on the scale of `in_years` around any `period`.

    >>> month_times(np.array([month_of_day(day_of("2025-02-01"))]), 2024, "01-01")
    array([2025.125])
    """
    first_day = first_day_of(period, start)
    first_month = month_of_day(first_day)
    begins = first_month + (first_day - first_day_in(first_month)) / _DAYS_IN_MONTH
    return period + (months + 0.5 - begins) / 12


def end_of_twelve_months(first_days: Floats) -> Floats:
    """Give the last day of the twelve months that begin on each of these days.

    >>> end_of_twelve_months(np.array([day_of("2024-02-29")])) == day_of("2025-02-28")
    array([ True])
    """
    return years_later(first_days, 1) - 1


def years_later(days: Floats, years: Ints | int) -> Floats:
    """Give each day's anniversary so many `years` on. That of 29 February may be 1 March."""
    month = month_of(days)
    return first_of_month(month + 12 * years) + (days - first_of_month(month))


def year_of(days: Floats, start: str) -> Ints:
    """Give the year in which each day's year begins, if years begin on `start`.

    >>> year_of(np.array([day_of("2024-06-30"), day_of("2024-07-01")]), "07-01")
    array([2023, 2024])
    """
    first_year, edges = year_starts(days.min(), days.max(), start)
    return first_year + year_index(edges, days)


def completed_years(since: Floats, on: Floats) -> Floats:
    """Count the whole years from `since` to `on`, as for an age.

    The result is NaN where `since` is, and negative where `since` lies ahead.

    >>> birth = np.array([day_of("2000-02-29")] * 2)
    >>> completed_years(birth, np.array([day_of("2023-02-28"), day_of("2023-03-01")]))
    array([22., 23.])
    """
    return np.floor((_as_digits(on) - _as_digits(since)) / 10_000)


def _as_digits(days: Floats) -> Floats:
    """Write each day as a number such as 20240702."""
    date = pl.Series(days, nan_to_null=True).cast(pl.Int32).cast(pl.Date).dt
    year = date.year().cast(pl.Float64)
    month = date.month().cast(pl.Float64)
    day = date.day().cast(pl.Float64)
    return (10_000 * year + 100 * month + day).to_numpy()
