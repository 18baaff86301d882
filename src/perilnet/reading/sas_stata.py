"""Stata files, SAS data sets and SAS transport files, which pyreadstat reads."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from perilnet.reading.column_types import from_polars
from perilnet.reading.decoding import WESTERN
from perilnet.reading.headers import match_columns
from perilnet.reading.table import Request, Table

_READERS = {  # by the first bytes of a file
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "read_dta",
    rb"\0{12}\xc2\xea\x81\x60": "read_sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "read_xport",
}
_CPORT = b"**COMPRESSED**"
_LARGEST_WHOLE = 2**53  # that a float holds exactly

# Both programs count time from 1960. Only a column's display format shows that it does, and in
# which unit, and pyreadstat knows only the commonest formats.
_EPOCH = pl.datetime(1960, 1, 1)
_DAYS = re.compile(
    r"%-?t?d|DATE\d*$|DDMMYY|MMDDYY|MMYY|MONYY|YY(MM|MON|Q)|WEEKDAT|WORDDAT|JULIAN|NLDATE|\w+8601DA"
)
_MILLISECONDS = re.compile(r"%-?t[cC]")
_MONTHS = re.compile(r"%-?tm")
_QUARTERS = re.compile(r"%-?tq")


def is_sas_or_stata(start: bytes) -> bool:
    """Say whether a file that begins with these bytes is one."""
    return start.startswith(_CPORT) or any(re.match(magic, start) for magic in _READERS)


def read_sas_or_stata(file: BinaryIO, request: Request, size: int | None) -> Iterator[Table]:
    """Give the table in batches of `size` rows, or else in one. Labelled values stay codes."""
    header = _read(file, request, metadataonly=True).columns
    places = match_columns(header, request)
    chosen = sorted({header[place] for place in places.values()}) or header[:1]
    before = 0
    while True:
        frame = _read(file, request, usecols=chosen, row_offset=before, row_limit=size or 0)
        if before and frame.is_empty():
            return
        request.limit_rows(len(frame))
        yield Table(
            replace(request, lines_before=before),
            header,
            {name: _as_saved(frame[header[place]]) for name, place in places.items()},
            np.arange(1, len(frame) + 1) + before,
        )
        if len(frame) != size:
            return
        before += size


def _read(file: BinaryIO, request: Request, **options: Any) -> pl.DataFrame:
    import pyreadstat

    file.seek(0)
    start = file.read(64)
    if start.startswith(_CPORT):
        raise request.error(
            "only SAS can open this file from PROC CPORT. Save it as a data set (.sas7bdat)."
        )
    read = next(getattr(pyreadstat, x) for magic, x in _READERS.items() if re.match(magic, start))

    def read_as(encoding: str | None) -> pl.DataFrame:
        file.seek(0)
        frame, about = read(file, encoding=encoding, output_format="polars", **options)
        formats = about.original_variable_types
        return pl.DataFrame([_with_dates(cells, formats.get(cells.name) or "") for cells in frame])

    try:
        return read_as(request.format.encoding)
    except UnicodeDecodeError:
        raise request.error(
            f"its text is not UTF-8. Name its code page in {request.setting('encoding')}, which "
            f"is {WESTERN} for Western Europe and the Americas."
        ) from None
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise request.error(
            f"this SAS or Stata file cannot be read ({error}). Copy it again, or check "
            f"{request.setting('encoding')}."
        ) from None


def _with_dates(cells: pl.Series, display_format: str) -> pl.Series:
    """Turn the numbers that stand for a date or a time into one, and a month into `2024-01`."""
    if not cells.dtype.is_numeric():
        return cells
    count = pl.first().floor().cast(pl.Int64, strict=False)
    if _DAYS.match(display_format):
        dates = (_EPOCH + pl.duration(days=count)).dt.date()
    elif _MILLISECONDS.match(display_format):
        dates = _EPOCH + pl.duration(milliseconds=count)
    elif _MONTHS.match(display_format):
        month = (count % 12 + 1).cast(pl.String).str.zfill(2)
        dates = pl.format("{}-{}", 1960 + count // 12, month)
    elif _QUARTERS.match(display_format):
        dates = pl.format("{}Q{}", 1960 + count // 4, count % 4 + 1)
    else:
        return cells
    return cells.to_frame().select(dates).to_series().alias(cells.name)


def _as_saved(cells: pl.Series) -> pl.Series:
    """SAS has no integers, and neither program has a missing text but the empty one."""
    if cells.dtype == pl.String:
        cells = cells.replace("", None)
    elif cells.dtype.is_float():
        is_whole = (cells % 1 == 0) & (cells.abs() < _LARGEST_WHOLE)
        cells = cells.cast(pl.Int64) if is_whole.all() else cells
    return from_polars(cells)
