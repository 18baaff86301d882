"""A table from a query, whether that runs over files or in a database."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from perilnet.reading.column_types import stacked
from perilnet.reading.table import Request, Table
from perilnet.study.queries import Query


def read_query(query: Query, request: Request) -> Table:
    """Give the whole result. Its rows are numbered from 1."""
    batches, rows = [], 0
    for batch in read_query_batches(query, request, share=1):
        batches.append(batch)
        rows += len(batch)
        request.limit_rows(rows)
    columns = {name: stacked([own.columns[name] for own in batches]) for name in batches[0].columns}
    return replace(batches[0], columns=columns, row_numbers=np.arange(1, rows + 1))


def read_query_batches(query: Query, request: Request, share: float) -> Iterator[Table]:
    """Give it in parts that have a `share` of the usual size. Each engine is imported on demand."""
    if query.database:
        from perilnet.reading.database import run_in_database

        return run_in_database(query, request, share)
    from perilnet.reading.duckdb_query import run_on_files

    return run_on_files(query, request, share)
