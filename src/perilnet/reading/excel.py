"""Workbooks, in which cells that hold numbers stay numbers."""

import io
import logging
import zipfile

import fastexcel
import numpy as np
import polars as pl

from perilnet.errors import suggest
from perilnet.reading import headers
from perilnet.reading.table import Cells, Request, Table

logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column


def read_workbook(content: bytes, request: Request) -> Table:
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                request.limit_bytes(sum(entry.file_size for entry in archive.infolist()))
        return _read_sheet(fastexcel.read_excel(content), request)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, NotImplementedError, UnicodeError):
        raise request.error(
            "this workbook is damaged or has a password, or it is a zip archive. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None


def _read_sheet(book: fastexcel.ExcelReader, request: Request) -> Table:
    sheet, head = _choose_sheet(book, request)
    top = headers.find_header(head, request) + 1
    header = [headers.tidy_name(name) for name in head[top - 1]]
    places = headers.match_columns(header, request)
    sample = [row for row in head[top:] if not headers.is_blank(row)]
    if not sample:
        columns = {name: pl.Series(dtype=pl.String) for name in places}
        return Table(request, header, columns, np.arange(0), sheet=sheet)

    cells = book.load_sheet(sheet, header_row=None, skip_rows=top, schema_sample_rows=None)
    frame = cells.to_polars()
    has_text = pl.all().cast(pl.String).str.strip_chars().fill_null("") != ""
    filled = frame.select(pl.any_horizontal(has_text)).to_series()
    frame, numbers = frame.filter(filled), np.flatnonzero(filled.to_numpy()) + top + 1
    for last in _as_text(frame.tail(1)):
        headers.refuse_totals_row(last, numbers[-1], sample[: frame.height - 1], request)
    columns = {name: frame.to_series(place).alias("") for name, place in places.items()}
    return Table(request, header, columns, numbers, sheet=sheet)


def _choose_sheet(book: fastexcel.ExcelReader, request: Request) -> tuple[str, Cells]:
    """The sheet that is named, or else the one whose header suits best, with its first rows."""
    names = book.sheet_names
    if given := request.format.sheet:
        names = [name for name in names if headers.name_key(name) == headers.name_key(given)]
        if not names:
            raise request.error(f"it has no sheet '{given}'. {suggest(given, book.sheet_names)}")
    size = headers.HEAD_ROWS + (request.format.header_row or 0)
    heads, scores = {}, {}
    for name in names:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=size, dtypes="string")
        if head := _as_text(sheet.to_polars()):
            found, words = max(headers.header_score(row, request) for row in head)
            heads[name], scores[name] = head, (found, sheet.visible == "visible", found or words)
    if not heads:
        raise request.error("the workbook is empty. Export it again.")
    best = [name for name in heads if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise request.error(
            f"the sheets '{best[0]}' and '{best[1]}' could both be the table. "
            f"Name one in {request.setting('sheet')}."
        )
    return best[0], heads[best[0]]


def _as_text(frame: pl.DataFrame) -> Cells:
    return [["" if cell is None else str(cell) for cell in row] for row in frame.rows()]
