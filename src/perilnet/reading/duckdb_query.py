"""A query over files, run by DuckDB out of core."""

import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from perilnet.reading.column_types import from_arrow
from perilnet.reading.files import BATCH_ROWS
from perilnet.reading.headers import match_columns, tidy_name
from perilnet.reading.query_inputs import QueryInput
from perilnet.reading.table import Request, Table
from perilnet.study.queries import Query

_SETTINGS: dict[str, str | int] = {
    "threads": 1,  # with more, a join or a grouping gives its rows in another order each time
    "memory_limit": "1.5GB",  # what a query needs beyond this goes to temporary files
    "arrow_output_version": "1.4",
    "produce_arrow_string_view": True,  # which polars takes without a copy
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}
_KIND_OF_ERROR = re.compile(r"^[\w ]+ Error: ")


def run_on_files(query: Query, request: Request, share: float) -> Iterator[Table]:
    """Give the result in batches that have a `share` of the usual size, and one at least."""
    outline = query.outline
    for name in outline.tables:
        if name.isidentifier() and not Path(name).exists():
            raise request.error(
                f"there is no file '{name}'. For a table in a warehouse, give its address as "
                "`database`."
            )
    inputs = {name: QueryInput(name, outline, request, share) for name in outline.tables}
    # The columns that pass through as text are in the notation of their file.
    notation = next((own.first_rows for own in inputs.values()), None)
    with tempfile.TemporaryDirectory(prefix="perilnet-") as folder:
        try:
            with _connect(query, inputs, folder) as connection:
                for table in _run(connection, query, request, int(share * BATCH_ROWS)):
                    if notation is not None:
                        table = replace(table, sample=notation.sample, separator=notation.separator)
                    if outline.only_joins:
                        most = max(own.rows_read for own in inputs.values())
                        table = replace(table, rows_before_join=most)
                    yield table
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            in_files = next((own.error for own in inputs.values() if own.error), None)
            raise in_files or request.error(_explained(error)) from None


def _connect(query: Query, inputs: dict[str, QueryInput], folder: str) -> duckdb.DuckDBPyConnection:
    """It can open only the files that the query names, so that a change to any is noticed."""
    connection = duckdb.connect(config={**_SETTINGS, "temp_directory": folder})
    connection.execute("set enable_progress_bar = false; set TimeZone = 'UTC'")
    connection.execute("set allowed_paths = ?", [[*query.patterns, *query.files]])
    connection.execute("set enable_external_access = false")
    for name, own in inputs.items():
        _ = own.schema  # here, so that a fault in a file is raised in our own words
        connection.register(name, own)
    return connection


def _run(
    connection: duckdb.DuckDBPyConnection, query: Query, request: Request, size: int
) -> Iterator[Table]:
    result = connection.sql(query.query)
    header = result.columns
    _refuse_repeated_names(header, request)
    places = match_columns(header, request)
    chosen = sorted(set(places.values())) or [0]
    reader = result.project(", ".join(f"#{place + 1}" for place in chosen)).to_arrow_reader(size)

    def as_table(batch: pa.RecordBatch, before: int) -> Table:
        columns = [
            from_arrow(cells, field) for cells, field in zip(batch, batch.schema, strict=True)
        ]
        return Table(
            replace(request, lines_before=before),
            list(map(tidy_name, header)),
            {name: columns[chosen.index(place)] for name, place in places.items()},
            np.arange(1, len(batch) + 1) + before,
        )

    before = 0
    for batch in reader:
        yield as_table(batch, before)
        before += len(batch)
    if not before:
        yield as_table(pa.RecordBatch.from_pylist([], reader.schema), 0)


def _refuse_repeated_names(header: list[str], request: Request) -> None:
    """`select *, 2 * paid as paid` gives two, and the study would take the file's own."""
    names = [name.lower() for name in header]
    for name in request.wanted or []:
        if names.count(name.lower()) > 1:
            raise request.error(
                f"it gives two columns called '{name}'. Rename one, or change the file's own "
                f"with: select * replace (… as {name})"
            )


def _explained(error: Exception) -> str:
    """Give DuckDB's reason in one line, without its picture of the place in the query."""
    reason = _KIND_OF_ERROR.sub("", str(error).partition("\n\nLINE ")[0])
    reason = " ".join(reason.partition("Candidate functions:")[0].split())
    if "disabled by configuration" in reason:
        return "it reads a file that it does not name. Write each path as text in single quotes."
    return f"DuckDB cannot run it. {reason}"
