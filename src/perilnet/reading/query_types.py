"""The types of the columns that a query computes with, and their cells in those types."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.errors import PerilnetError
from perilnet.reading.dates import order_in_file, proven_order, read_dates
from perilnet.reading.levels import read_text
from perilnet.reading.numbers import read_numbers
from perilnet.reading.spellings import as_text
from perilnet.reading.table import Table
from perilnet.study.file_format import DateOrder
from perilnet.study.sql_outline import Outline

_NEARLY_ALL = 0.95  # the other cells are faults, and do not make a column text
_ROWS_TRIED = 50_000
_TEXT_TYPES = {"text", "varchar", "string", "char"}
_FRACTION_TYPES = {"double", "float", "real", "decimal", "numeric"}
# Spelt as a number, it would lose a leading zero, or the last of its many digits.
_CODE = r"(?i)^(0[0-9]+|[0-9]{16,}|true|false)$"
_AFTER_MIDNIGHT = r"[ T](0?[1-9]|[12][0-9]):|:(0[1-9]|[1-5][0-9])"
_CLOCK = (
    r"(?i)[ T:](?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d(?:\.\d+)?))?\s*(?<half>[ap]m)?$"
)
_TIME = pl.Datetime("us")


@dataclass(frozen=True)
class ColumnType:
    """A column's `dtype`, and for dates the `order` of their day and month."""

    dtype: pl.DataType
    order: DateOrder | None = None

    def read(self, table: Table, column: str) -> pl.Series:
        """Give the cells in this type, or refuse those that it cannot hold."""
        cells = table.columns[column]
        if self.dtype == pl.String:
            return read_text(table, column)
        if cells.dtype == self.dtype and not table.request.format.missing:
            return cells
        if self.dtype == pl.Date:
            return self._dates(table, column)
        if self.dtype == _TIME and cells.dtype == pl.String:
            return self._times(table, column)
        if self.dtype in (pl.Int64, pl.Float64):
            return self._numbers(table, column)
        return cells.cast(self.dtype)

    def _dates(self, table: Table, column: str) -> pl.Series:
        read = read_dates(table, column, self.order)
        remedy = f"Set {table.request.setting('date')} to day_first or month_first."
        _refuse(table, column, read.ambiguous, f"the day or the month may come first. {remedy}")
        _refuse(table, column, read.unreadable | (read.months > 0), _misfit(table, column, "date"))
        return pl.Series(read.days, nan_to_null=True).cast(pl.Int32).cast(pl.Date)

    def _times(self, table: Table, column: str) -> pl.Series:
        text = read_text(table, column)
        _refuse(table, column, _has_other_clock(text), _misfit(table, column, "local time"))
        clock = text.str.extract_groups(_CLOCK).struct.unnest()
        hour, minute, second = (pl.col(x).cast(pl.Float64).fill_null(0) for x in clock.columns[:3])
        half = pl.col("half").str.to_lowercase()
        hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
        microseconds = (1e6 * (3600 * hour + 60 * minute + second)).round().cast(pl.Int64)
        since_midnight = clock.select(pl.duration(microseconds=microseconds)).to_series()
        return self._dates(table, column).cast(_TIME) + since_midnight

    def _numbers(self, table: Table, column: str) -> pl.Series:
        read = read_numbers(table, column)
        remedy = f'Set {table.request.setting("decimal")} to "." or ",".'
        problem = f"a point or comma may mark decimals or thousands. {remedy}"
        _refuse(table, column, read.ambiguous, problem)
        _refuse(table, column, read.unreadable, _misfit(table, column, "number"))
        numbers = pl.Series(read.values, nan_to_null=True)
        if self.dtype == pl.Float64:
            return numbers
        has_fraction = (numbers % 1 != 0).fill_null(False).to_numpy()
        remedy = f"Write {column}::double in the query."
        _refuse(table, column, has_fraction, f"the first rows have whole numbers. {remedy}")
        _refuse(table, column, _is_code(table, column), _misfit(table, column, "number"))
        return numbers.cast(pl.Int64)


def as_saved(table: Table, column: str) -> pl.Series:
    """Give a column that the query only hands on, as text that reads as its file would."""
    cells = table.columns[column]
    return cells if cells.dtype == pl.String else as_text(cells)


def type_of(column: str, samples: Sequence[Table], outline: Outline) -> ColumnType:
    """Give the type that suits the `samples` of a column, and what the query does with it."""
    samples = [table.take(np.arange(min(len(table), _ROWS_TRIED))) for table in samples]
    casts = outline.casts.get(column.lower(), set())
    if not _TEXT_TYPES.isdisjoint(casts):
        return ColumnType(pl.String())
    dtypes = {_dtype_in(table, column) for table in samples} - {pl.Null()}
    if "date" in casts:  # as for 20240131
        dtypes = {pl.Date() if dtype == pl.Int64 else dtype for dtype in dtypes}
    if dtypes and dtypes <= {pl.Date(), _TIME}:
        order = proven_order(table.columns[column] for table in samples)
        dtype = _TIME if _TIME in dtypes else pl.Date()
        return ColumnType(dtype, order or order_in_file(samples[0]))
    if pl.Float64() in dtypes and column.lower() in outline.compared_with_text:
        return ColumnType(pl.String())  # codes, among which 250.1 is not 250.10
    is_fraction = pl.Float64() in dtypes or not _FRACTION_TYPES.isdisjoint(casts)
    if is_fraction and dtypes <= {pl.Int64(), pl.Float64()}:
        return ColumnType(pl.Float64())
    if not samples:
        return ColumnType(pl.Null())
    return ColumnType(dtypes.pop() if len(dtypes) == 1 else pl.String())


def _dtype_in(table: Table, column: str) -> pl.DataType:
    cells = table.columns[column]
    if cells.dtype.is_integer() and cells.dtype != pl.UInt64:
        return pl.Int64()
    if cells.dtype.is_temporal() or cells.dtype == pl.Boolean:
        return cells.dtype
    text = read_text(table, column).drop_nulls()
    if text.is_empty():
        return pl.Null()
    if _is_code(table, column).any():
        return pl.String()
    most_faults = (1 - _NEARLY_ALL) * len(text)
    numbers = read_numbers(table, column)
    if numbers.unreadable.sum() <= most_faults:
        is_whole = not (np.nan_to_num(numbers.values) % 1).any() and not numbers.ambiguous.any()
        return pl.Int64() if is_whole else pl.Float64()
    looks_like_days = text.str.contains(
        r"^\w{1,9}\W+\w{1,9}\W+\d{1,4}(\b|T)|^\d\d?[A-Za-z]{3}\d{2,4}"
    )
    if (~looks_like_days).sum() > most_faults:
        return pl.String()
    if read_dates(table, column).unreadable.sum() > most_faults:
        return pl.String()
    if not text.str.contains(_AFTER_MIDNIGHT).any():
        return pl.Date()
    return pl.String() if _has_other_clock(text).any() else _TIME


def _has_other_clock(text: pl.Series) -> Mask:
    """Mark the times that `_CLOCK` cannot read, such as those with a zone."""
    return (text.str.contains(":") & ~text.str.contains(_CLOCK)).fill_null(False).to_numpy()


def _is_code(table: Table, column: str) -> Mask:
    cells = table.columns[column]
    if cells.dtype.is_decimal():
        cells = as_text(cells).str.replace(r"\.0*$", "")
    if cells.dtype != pl.String:
        return np.zeros(len(cells), dtype=bool)
    return cells.str.contains(_CODE).fill_null(False).to_numpy()


def _misfit(table: Table, column: str, kind: str) -> str:
    return (
        f"this is no {kind}, and the first rows have {kind}s. Correct it, list it under "
        f"{table.request.setting('missing')}, or write {column}::text in the query."
    )


def _refuse(table: Table, column: str, where: Mask, problem: str) -> None:
    if where.any():
        row = int(where.argmax())
        place = f"{table.name}, column '{column}', row {table.row_numbers[row]}"
        raise PerilnetError(f"{place} ({table.columns[column][row]}): {problem}")
