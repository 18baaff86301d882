"""A table from a polars or a pandas frame."""

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import polars as pl

from perilnet.reading.column_types import from_arrow, from_polars
from perilnet.reading.headers import match_columns, tidy_name
from perilnet.reading.table import Request, Table

if TYPE_CHECKING:
    import pandas as pd

_NOT_CONVERTIBLE = (
    TypeError,
    ValueError,
    OverflowError,
    NotImplementedError,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
)


def read_polars(frame: pl.DataFrame | pl.LazyFrame, request: Request) -> Table:
    """Give the requested columns. Of a lazy frame, only those are collected."""
    header = frame.columns if isinstance(frame, pl.DataFrame) else frame.collect_schema().names()
    places = match_columns(header, request)
    if isinstance(frame, pl.DataFrame):
        request.limit_rows(rows := len(frame))
        columns = {name: from_polars(frame.to_series(place)) for name, place in places.items()}
    else:
        request.limit_rows(rows := frame.select(pl.len()).collect().item())
        query = frame.select(pl.nth(p).alias(str(p)) for p in set(places.values()))
        chosen = query.collect(engine="streaming")
        columns = {name: from_polars(chosen[str(place)]) for name, place in places.items()}
    return Table(request, list(map(tidy_name, header)), columns, np.arange(1, rows + 1))


def read_pandas(frame: "pd.DataFrame", request: Request) -> Table:
    """Give the requested columns, among which a named index counts."""
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    header = [tidy_name(str(name)) for name in frame.columns]
    places = match_columns(header, request)
    cells = [column for _, column in frame.items()]
    columns = {name: _as_polars(cells[place]) for name, place in places.items()}
    return Table(request, header, columns, np.arange(1, len(frame) + 1))


def _as_polars(column: "pd.Series") -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" and column.dtype != "f2":
        return pl.Series("", column.to_numpy(), nan_to_null=True)
    if _is_read_as_text(column):
        column = column.astype("string")
    try:
        return _by_arrow(column)
    except _NOT_CONVERTIBLE:  # such as complex numbers, or objects of several types
        return _by_arrow(column.astype("string"))


def _is_read_as_text(column: "pd.Series") -> bool:
    """Arrow would refuse the bands of `pandas.cut`, and give times in several zones the first."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        return isinstance(column.dtype.categories, pd.IntervalIndex | pd.PeriodIndex)
    if column.dtype == object and pd.api.types.infer_dtype(column) == "datetime":
        return len({time.tzinfo for time in column.dropna()}) > 1
    return False


def _by_arrow(column: "pd.Series") -> pl.Series:
    import pyarrow as pa

    cells = pa.array(column, from_pandas=True)
    return from_arrow(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)


def is_pandas(source: object) -> TypeGuard["pd.DataFrame"]:
    """Without importing pandas, which whoever holds such a frame has done."""
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
