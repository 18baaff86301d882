"""Dates as people save them: 2024-01-31, 20240131, 31.01.2024, 31-Jan-24, 2024-01 or 45322."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.reading.spellings import MISSING_NUMBERS, as_text, is_among, trimmed
from perilnet.reading.table import Table
from perilnet.reading.zones import on_local_clock
from perilnet.study.file_format import DateOrder

_EPOCH, _EXCEL_EPOCH = (datetime.date(*x).toordinal() for x in ((1970, 1, 1), (1899, 12, 30)))
_LAST_SERIAL, _EXCELS_NEVER = 80_000, 2_958_465  # in 2119, and 9999-12-31
_TIME = r"(?i)(?:[ T:]+\d{1,2}:\d\d|T\d{4}).*$|(?:Z|[+-]\d\d:\d\d)$"
_DAY_MONTH_YEAR = r"^\s*\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})\b"  # or with the month first
_QUARTER = re.compile(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_NO_DATE = (*MISSING_NUMBERS, "0", "0.0", "00000000", "0000-00-00", "00.00.0000", "00/00/0000")
_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: month for month, name in enumerate(_NAMES.split(), start=1)}
_MONTHS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_PLACEHOLDERS = [  # what databases and spreadsheets write for "no date"
    datetime.date(*x).toordinal() - _EPOCH
    for x in ((1, 1, 1), (1753, 1, 1), (1800, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1))
]
LAST_PLACEHOLDER = max(_PLACEHOLDERS)
_EITHER: tuple[DateOrder, DateOrder] = ("day_first", "month_first")


@dataclass(frozen=True)
class Dates:
    """A column's dates.

    Attributes:
        days: Since 1970, and NaN where the cell is missing, unreadable or ambiguous.
        months: 12, 3 or 1 where the cell names a year, quarter or month, which starts at `days`.
        short: Where the year has two digits. Those below 69 are read as 20xx.
    """

    days: Floats
    months: Floats
    short: Mask
    unreadable: Mask
    ambiguous: Mask

    @property
    def is_placeholder(self) -> Mask:
        """Marks the dates that stand for none, such as 1900-01-01."""
        is_early = self.days <= LAST_PLACEHOLDER
        return np.isin(self.days, _PLACEHOLDERS) if is_early.any() else is_early

    def without_placeholders(self) -> Self:
        """Give the same dates, with those that stand for none as missing."""
        blank = self.is_placeholder
        return replace(self, days=np.where(blank, np.nan, self.days)) if blank.any() else self


class _Date(NamedTuple):
    day: float = np.nan
    months: int = 0
    short: bool = False


def read_dates(table: Table, column: str, order: DateOrder | None = None) -> Dates:
    """In the order that the format or the caller gives, or else the column's values prove.

    Of a time with a zone, the date as written counts, unless that is UTC and the format names
    another zone.
    """
    table = table.home(column)
    format = table.request.format
    cells = on_local_clock(table.columns[column], format.timezone)
    if not format.missing and (plain := _plain_dates(cells)) is not None:
        nowhere = np.zeros(len(cells), dtype=bool)
        days = plain.cast(pl.Int32).cast(pl.Float64).to_numpy()
        return Dates(days, np.zeros(len(cells), dtype="i1"), nowhere, nowhere, nowhere)
    text = _as_date_text(cells)
    spellings = text.drop_nulls().unique()
    spellings = spellings.filter(
        ~is_among(trimmed(spellings), [*_NO_DATE, *(format.missing or [])])
    )
    order = format.date or order or proven_order([cells])
    readings = [[_parse(x, own) for x in spellings] for own in ([order] if order else _EITHER)]
    first, last = (np.array([*own, _Date()], dtype=float) for own in (readings[0], readings[-1]))
    is_open = ~np.isclose(first[:, 0], last[:, 0], rtol=0, equal_nan=True)
    is_bad = np.isnan(first[:, 0]) & ~is_open
    is_bad[-1] = False
    index = text.replace_strict(spellings, range(len(spellings)), default=len(spellings)).to_numpy()
    days, months, short = np.where(is_open, np.nan, first[:, 0]), first[:, 1], first[:, 2] > 0
    return Dates(*(x[index] for x in (days, months.astype("i1"), short, is_bad, is_open)))


def proven_order(columns: Iterable[pl.Series]) -> DateOrder | None:
    """That in which most of the dates can be read that cannot be read in the other."""
    lead = 0
    for cells in (cells for cells in columns if _plain_dates(cells) is None):
        spellings = _as_date_text(cells).drop_nulls().unique().head(5000)
        for text in spellings:
            by_day, by_month = (np.isfinite(_parse(text, order).day) for order in _EITHER)
            lead += int(by_day) - int(by_month)
    return None if not lead else _EITHER[lead < 0]


def order_in_file(table: Table) -> DateOrder | None:
    """That which any of the file's cells such as 31/01/2024 prove, as far as they were seen."""
    sampled = [pl.Series(cells, dtype=pl.String) for cells in zip(*table.sample, strict=False)]
    texts = [cells for cells in table.columns.values() if cells.dtype == pl.String]
    return proven_order(x.filter(x.str.contains(_DAY_MONTH_YEAR)) for x in sampled + texts)


def day_of(text: str) -> int:
    """An ISO date as days since 1970.

    >>> iso(day_of("2024-02-28") + 1)
    '2024-02-29'
    """
    return datetime.date.fromisoformat(text).toordinal() - _EPOCH


def iso(day: float) -> str:
    """Days since 1970 as an ISO date."""
    return str(np.datetime64(int(day), "D"))


def _plain_dates(cells: pl.Series) -> pl.Series | None:
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date()
    if cells.dtype == pl.String and (cells.str.len_bytes() == 10).all():
        dates = cells.str.to_date("%Y-%m-%d", strict=False)
        is_iso = dates.null_count() == cells.null_count() and (dates.dt.year() > 999).all()
        return dates if is_iso else None
    return None


def _as_date_text(cells: pl.Series) -> pl.Series:
    text = as_text(cells.floor() if cells.dtype.is_float() else cells)
    return text.str.replace(_TIME, "") if text.str.contains("[:TZ]").any() else text


def _parse(text: str, order: DateOrder) -> _Date:
    """NaN days, if the text is no date in that order."""
    text = text.strip().lower()
    try:
        if number := re.fullmatch(r"(\d+)(?:[.,]0+)?|(\d{5})[.,]\d+", text):
            return _from_digits(number[1] or number[2], order)
        if quarter := _QUARTER.fullmatch(text):
            first_month = 3 * int(quarter[2] or quarter[3]) - 2
            return _date(quarter[1] or quarter[4], str(first_month), "1", months=3)
        parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
        return _from_parts(parts, order)
    except (ValueError, KeyError, OverflowError):
        return _Date()


def _from_digits(digits: str, order: DateOrder) -> _Date:
    if len(digits) == 4 and 1850 <= int(digits) <= 2200:
        return _date(digits, "1", "1", months=12)
    if digits == "9999" or int(digits) == _EXCELS_NEVER:
        return _date("9999", "12", "31")
    if len(digits) <= 5 and int(digits) <= _LAST_SERIAL:
        return _Date(int(digits) + _EXCEL_EPOCH - _EPOCH)
    if len(digits) == 6 and order != "year_first":
        return _date(digits[:4], digits[4:], "1", months=1) if "19" < digits < "22" else _Date()
    if len(digits) == 6 or (len(digits) == 8 and digits[4:6] <= "12"):
        return _date(digits[:-4], digits[-4:-2], digits[-2:])
    return (
        _from_parts([digits[:-6], digits[-6:-4], digits[-4:]], order)
        if len(digits) <= 8
        else _Date()
    )


def _from_parts(parts: list[str], order: DateOrder) -> _Date:
    if len(parts) == 2:
        is_year_first = len(parts[0]) == 4 and parts[0].isdigit()
        year, month = parts if is_year_first else parts[::-1]
        is_clear = len(year) == 4 or not month.isdigit()
        return _date(year, month, "1", months=1) if is_clear else _Date()
    first, second, third = parts
    if first.isdigit() and (len(first) == 4 or order == "year_first"):
        return _date(first, second, third)
    is_day_first = first.isdigit() and (order == "day_first" or not second.isdigit())
    return _date(third, second, first) if is_day_first else _date(third, first, second)


def _date(year: str, month: str, day: str, months: int = 0) -> _Date:
    if len(year) not in (2, 4):
        return _Date()
    century = 0 if len(year) == 4 else 2000 if year < "69" else 1900
    number = int(month) if month.isdigit() else _MONTHS[month[:3]]
    date = datetime.date(century + int(year), number, int(day))
    return _Date(date.toordinal() - _EPOCH, months, bool(century))
