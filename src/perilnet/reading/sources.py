"""A table from wherever the user has it: a file, a frame or a query."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import polars as pl

from perilnet.arrays import Ints
from perilnet.reading.files import read_file, read_file_batches
from perilnet.reading.frames import is_pandas, read_pandas, read_polars
from perilnet.reading.queries import read_query, read_query_batches
from perilnet.reading.table import Request, Table
from perilnet.study.file_format import FileFormat
from perilnet.study.queries import Query

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame"
Source: TypeAlias = "str | os.PathLike[str] | Query | Frame | Table"

DETECT = FileFormat()


def read_table(
    source: Source,
    wanted: Iterable[str] | None,
    format: FileFormat,
    *,
    section: str = "data.format",
    name: str = "The table",
    lenient: bool = False,
) -> Table:
    """Read a file, a Parquet folder, a frame or the result of a query, with its cells as saved.

    Those of the `wanted` columns that `source` has, or all. A frame is called `name`. If
    `lenient`, a column that cannot be read is left out. A table that was read stays as it is.
    """
    if isinstance(source, Table):
        return source
    request = Request(name, _distinct(wanted), format, section, lenient)
    if isinstance(source, str | os.PathLike):
        return read_file(replace(request, name=os.fsdecode(source)))
    if isinstance(source, Query):
        return read_query(source, replace(request, name=str(source)))
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return read_polars(source, request)
    if is_pandas(source):
        return read_pandas(source, request)
    raise request.error(
        f"expected a path or a polars or pandas frame, not {type(source).__name__}. "
        "Give the path of one file, or make a frame first, as with `polars.DataFrame(...)`."
    )


def with_rows_of(name: str, frame: pl.DataFrame, row_numbers: Ints) -> Table:
    """A `frame` that was made from the file `name`, so that messages name that file's rows."""
    return replace(read_table(frame, None, DETECT, name=name), row_numbers=row_numbers)


def read_batches(
    source: str | Query,
    wanted: Iterable[str] | None,
    format: FileFormat,
    *,
    section: str,
    share: float = 1,
    lenient: bool = False,
) -> Iterator[Table]:
    """As `read_table`, in parts that have a `share` of the usual size."""
    request = Request(str(source), _distinct(wanted), format, section, lenient)
    if isinstance(source, Query):
        return read_query_batches(source, request, share)
    return read_file_batches(request, share)


def _distinct(names: Iterable[str] | None) -> list[str] | None:
    return None if names is None else list(dict.fromkeys(names))
