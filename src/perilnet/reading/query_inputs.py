"""The files behind a query, read by our own rules and handed to DuckDB in batches.

DuckDB's own reader would guess, in silence, whether 03/04/2024 is in March, and it needs an
extension for a workbook or a Windows code page.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property

import polars as pl
import pyarrow as pa

from perilnet.errors import PerilnetError
from perilnet.reading.files import read_file_batches
from perilnet.reading.headers import name_key
from perilnet.reading.prefetch import one_ahead
from perilnet.reading.query_types import ColumnType, as_saved, type_of
from perilnet.reading.table import Request, Table
from perilnet.study.queries import files_matching
from perilnet.study.sql_outline import Outline

_FILENAME = "filename"  # a column that every table has if the query asks for it, as in DuckDB
_SHARE_FOR_HEADER = 1 / 64
_SHARE_FOR_TYPES = 1 / 4


class QueryInput:
    """The files that one `pattern` matches, as a table that DuckDB can scan any number of times.

    Columns that cannot change the result are left empty, which spares reading them.

    Attributes:
        error: What ended a scan. DuckDB would pass on only its text, with a traceback.
        rows_read: The most that any scan has handed over so far.
    """

    def __init__(self, pattern: str, outline: Outline, request: Request, share: float) -> None:
        self.paths = files_matching(pattern)
        self.error: PerilnetError | None = None
        self.rows_read = 0
        self._outline = outline
        self._request = request
        self._share = share

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self.schema, self._scan()).__arrow_c_stream__()

    @cached_property
    def first_rows(self) -> Table:
        """Those of the first file, which show how it is written."""
        return self._head(self.paths[0])

    @cached_property
    def schema(self) -> pa.Schema:
        types = {name: own.dtype for name, own in self._types.items()}
        dtypes = {name: types.get(name, pl.String()) for name in self._columns}
        dtypes |= {name: pl.Null() for name in self._columns if name not in self._needed}
        dtypes |= {_FILENAME: pl.String()} if self._adds_filename else {}
        return pl.DataFrame(schema=dtypes).to_arrow(compat_level=pl.CompatLevel.newest()).schema

    @cached_property
    def _headers(self) -> dict[str, list[str]]:
        heads = [self.first_rows, *map(self._head, self.paths[1:])]
        return {head.name: list(filter(None, head.header)) for head in heads}

    @cached_property
    def _columns(self) -> list[str]:
        """Those of any of the files, each in the first spelling."""
        spellings: dict[str, str] = {}
        for header in self._headers.values():
            for name in header:
                spellings.setdefault(name_key(name), name)
        return list(spellings.values())

    @cached_property
    def _needed(self) -> list[str]:
        if self._outline.uses_unnamed or self._request.wanted is None:
            return self._columns
        return self._asked

    @cached_property
    def _asked(self) -> list[str]:
        """The columns that the query or the study names."""
        wanted = {name_key(name) for name in self._request.wanted or []}
        return [x for x in self._columns if self._outline.names(x) or name_key(x) in wanted]

    @property
    def _adds_filename(self) -> bool:
        return _FILENAME in self._outline.words and _FILENAME not in map(name_key, self._columns)

    @cached_property
    def _types(self) -> dict[str, ColumnType]:
        """Those of the columns that the query names, by the first values that each file has."""
        self._refuse_lacking_columns()
        named = [name for name in self._columns if self._outline.names(name)]
        samples: dict[str, list[Table]] = {name: [] for name in named}
        share = max(_SHARE_FOR_TYPES / len(self.paths), _SHARE_FOR_HEADER)
        for path in self.paths:
            unseen = set(named)
            for table in self._batches(path, named, share):
                for name in [x for x in unseen if _has_values(table.columns[x])]:
                    samples[name].append(table)
                    unseen.remove(name)
                if all(samples.values()):
                    break
        return {name: type_of(name, samples[name], self._outline) for name in named}

    def _refuse_lacking_columns(self) -> None:
        for path, header in self._headers.items():
            own = set(map(name_key, header))
            for name in self._asked:
                if name_key(name) not in own:
                    raise PerilnetError(
                        f"{path}: there is no column '{name}', which other files of its pattern "
                        "have. Read it apart, and add its rows with UNION ALL BY NAME."
                    )

    def _head(self, path: str) -> Table:
        request = replace(self._request, name=path, wanted=None, lenient=True)
        return next(read_file_batches(request, _SHARE_FOR_HEADER))

    def _batches(self, path: str, columns: Collection[str], share: float) -> Iterator[Table]:
        wanted = list(columns) or self._headers[path][:1]
        return read_file_batches(replace(self._request, name=path, wanted=wanted), share)

    def _scan(self) -> Iterator[pa.RecordBatch]:
        rows = 0
        try:
            for path in self.paths:
                for table in one_ahead(self._batches(path, self._needed, self._share)):
                    rows += len(table)
                    self.rows_read = max(self.rows_read, rows)
                    yield from self._as_arrow(table)
        except PerilnetError as error:
            self.error = error
            raise

    def _as_arrow(self, table: Table) -> list[pa.RecordBatch]:
        arrays = []
        for field in self.schema:
            if field.name == _FILENAME and self._adds_filename:
                cells = pl.repeat(table.name, len(table), eager=True)
            elif field.name in table.columns and field.type != pa.null():
                cells = self._reader_of(field.name)(table, field.name)
            else:
                arrays.append(pa.nulls(len(table), field.type))
                continue
            arrays.append(cells.to_arrow(compat_level=pl.CompatLevel.newest()))
        return pa.Table.from_arrays(arrays, schema=self.schema).to_batches()

    def _reader_of(self, column: str) -> Callable[[Table, str], pl.Series]:
        return self._types[column].read if column in self._types else as_saved


def _has_values(cells: pl.Series) -> bool:
    filled = cells.drop_nulls()
    return bool((filled != "").any()) if filled.dtype == pl.String else len(filled) > 0
