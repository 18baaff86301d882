"""Columns of the types that databases and pandas have, as plain numbers, times and text."""

import datetime
import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import polars as pl

from perilnet.reading.spellings import as_text
from perilnet.reading.zones import in_zone, within_calendar
from perilnet.study.file_format import UTC_OFFSET

if TYPE_CHECKING:
    import pyarrow as pa

_UUID_BYTES = 16
_UUID_GROUPS = "^(.{8})(.{4})(.{4})(.{4})(.{12})$"
_MOST_DIGITS, _MOST_PLACES = 38, 18  # of a decimal in polars, and after its point
_CALENDAR_PERIODS = ("M", "D", "Y-DEC", "A-DEC", "Q-DEC")
_SAFE_DAYS = (-719_161, 2_932_896)  # since 1970: no zone moves their start out of the calendar
_TICKS_IN_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def from_polars(cells: pl.Series) -> pl.Series:
    """Give a column without a name, in a type that reads the same as its CSV would."""
    dtype = cells.dtype
    if isinstance(dtype, pl.BaseExtension):
        cells = _from_extension(cells.ext.storage(), dtype.ext_name(), dtype.ext_metadata())
    elif dtype == pl.Binary:
        cells = _from_bytes(cells)
    elif dtype == pl.Date:
        cells = cells.clip(datetime.date.min, datetime.date.max)
    elif isinstance(dtype, pl.Datetime):
        cells = _from_times(cells, dtype)
    elif dtype == pl.Object:
        cells = as_text(cells)
    return cells.alias("")


def from_arrow(cells: "pa.Array", field: "pa.Field | None" = None) -> pl.Series:
    """As `from_polars`, also for the types that polars cannot take.

    The `field` names an extension type that pyarrow has not been told of.
    """
    import pyarrow as pa

    type = cells.type
    if pa.types.is_dictionary(type) and not _is_text(type.value_type):
        return from_arrow(cells.dictionary_decode())
    if type == pa.null():
        return pl.Series("", cells).cast(pl.String)
    if type == pa.uuid():
        return _uuids(pl.Series("", cells.storage))
    if pa.types.is_decimal256(type):
        return pl.Series("", _narrowed(cells))
    if pa.types.is_timestamp(type) and re.fullmatch(UTC_OFFSET, type.tz or ""):
        times = pl.Series("", cells.cast(pa.timestamp(type.unit)))
        is_utc = not type.tz.strip("+-0:")
        return from_polars(times.dt.replace_time_zone("UTC") if is_utc else in_zone(times, type.tz))
    is_extension = field is not None and b"ARROW:extension:name" in (field.metadata or {})
    if pa.types.is_nested(type) and not is_extension:
        texts = [None if cell is None else str(cell) for cell in cells.to_pylist()]
        return pl.Series("", texts, dtype=pl.String)
    schema = pa.schema([field or pa.field("", type)])
    return from_polars(pl.DataFrame(pa.Table.from_arrays([cells], schema=schema)).to_series())


def stacked(parts: list[pl.Series]) -> pl.Series:
    """Join a column's parts, as text if their files give it types that do not go together."""
    types = {part.dtype for part in parts} - {pl.Null()}
    if len(types) > 1 and not all(type.is_numeric() for type in types):
        parts = list(map(as_text, parts))
    frames = [part.to_frame("cells") for part in parts]
    return pl.concat(frames, how="vertical_relaxed").to_series().alias("")


def _is_text(type: "pa.DataType") -> bool:
    return "string" in str(type)


def _narrowed(decimals: "pa.Array") -> "pa.Array":
    """Give wide decimals as narrow ones if they fit, or else whole ones as text, which ids need."""
    import pyarrow as pa

    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.decimal128(_MOST_DIGITS, min(decimals.type.scale, _MOST_PLACES)))
    with suppress(pa.ArrowInvalid):
        return decimals.cast(pa.decimal256(decimals.type.precision, 0)).cast(pa.string())
    return decimals.cast(pa.string()).cast(pa.float64())


def _from_times(times: pl.Series, dtype: pl.Datetime) -> pl.Series:
    """Bring the times that stand for "never" or "unknown" into the years 1 to 9999."""
    if dtype.time_unit == "ns":
        return times
    first, last = (day * _TICKS_IN_DAY[dtype.time_unit] for day in _SAFE_DAYS)
    if times.to_physical().is_between(first, last).all():
        return times
    without_zone = times.to_physical().cast(pl.Datetime(dtype.time_unit))
    if dtype.time_zone in (None, "UTC"):
        return within_calendar(without_zone).dt.replace_time_zone(dtype.time_zone)
    return in_zone(without_zone, str(dtype.time_zone))


def _from_bytes(cells: pl.Series) -> pl.Series:
    """Sixteen bytes that spell no text are a UUID. Impala, for one, stores its text as bytes."""
    try:
        text = cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        text = None
    is_text = text is not None and not text.str.contains(r"[\x00-\x1f][^\x00]").any()
    if not is_text and (cells.bin.size() == _UUID_BYTES).all():
        return _uuids(cells)
    return as_text(cells) if text is None else text


def _uuids(cells: pl.Series) -> pl.Series:
    return cells.bin.encode("hex").str.replace(_UUID_GROUPS, "${1}-${2}-${3}-${4}-${5}")


def _from_extension(storage: pl.Series, name: str, metadata: str | None) -> pl.Series:
    if name == "arrow.uuid":
        return _uuids(storage)
    if name == "pandas.period":
        return _periods(storage, json.loads(str(metadata))["freq"])
    if name == "pandas.interval":
        return _bands(storage, json.loads(str(metadata))["closed"])
    return from_polars(storage)


def _periods(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Give periods by name, and fiscal ones by their first day, since their names mislead."""
    import pandas as pd

    distinct = ordinals.drop_nulls().unique()
    periods = pd.PeriodIndex.from_ordinals(distinct.to_numpy(), freq=frequency.replace("A-", "Y-"))
    if frequency not in _CALENDAR_PERIODS and frequency.startswith(("Y", "A", "Q")):
        periods = periods.asfreq("D", how="start")
    return ordinals.replace_strict(distinct, list(map(str, periods))).cast(pl.String)


def _bands(ends: pl.Series, closed: Any) -> pl.Series:
    """Give intervals as pandas shows them, as in (18, 30]."""
    import pandas as pd

    left, right = (end.to_pandas() for end in ends.struct.unnest())
    bands = pd.arrays.IntervalArray.from_arrays(left, right, closed)
    return pl.Series(pd.Series(bands).astype("string"))
