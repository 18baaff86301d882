"""A query that runs in the user's own database, through SQLAlchemy."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote

import numpy as np
import polars as pl
import pyarrow as pa
import sqlalchemy

from perilnet.reading.column_types import from_arrow
from perilnet.reading.headers import match_columns, tidy_name
from perilnet.reading.table import Request, Table
from perilnet.study.addresses import VARIABLE, file_behind, secrets_in
from perilnet.study.queries import Query

_BATCH_ROWS = 2**17  # fewer than of a file, since a driver makes an object of each cell
_SECONDS_TO_CONNECT = 15


def run_in_database(query: Query, request: Request, share: float) -> Iterator[Table]:
    """Give the result in batches that have a `share` of the usual size, and one at least.

    Nothing is committed, so a query changes nothing in a database that has transactions.
    """
    written = str(query.database)
    address = _from_environment(written, request)
    if (file := file_behind(address)) and not os.path.exists(file):  # noqa: PTH110
        raise request.error(f"there is no database {file}.")  # which SQLite would make
    engine = _engine(address, written, request)
    rows = 0
    stage = f"cannot connect to {written}"
    remedy = "Check the address and the password, and that the server runs."
    try:
        with engine.connect() as connection:
            stage, remedy = "the database refuses it", "Try the query in the database's own client."
            streaming = connection.execution_options(stream_results=True, no_parameters=True)
            result = streaming.exec_driver_sql(query.query)
            header = list(result.keys())
            while batch := result.fetchmany(max(int(share * _BATCH_ROWS), 1)):
                yield _as_table(batch, header, replace(request, lines_before=rows))
                rows += len(batch)
                stage = f"the database stopped after {rows:,} rows"
                remedy = "None of them is used. Run the same command again."
            if not rows:
                yield _as_table([], header, request)
    except sqlalchemy.exc.DataError as error:
        raise request.error(
            f"a value cannot be computed or read ({_reason(error, address)}). Change it in the "
            "query. For a date without end, write nullif(end_date, 'infinity')."
        ) from None
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise request.error(f"{stage} ({_reason(error, address)}). {remedy}") from None
    finally:
        engine.dispose()


def _from_environment(address: str, request: Request) -> str:
    """A variable holds the whole address, or else a part in which any character may stand."""
    for name in VARIABLE.findall(address):
        if not os.environ.get(name):
            raise request.error(
                f"its `database` needs the variable {name}. Set it, as in: export {name}=…"
            )
    if whole := VARIABLE.fullmatch(address):
        return os.environ[whole[1]]
    return VARIABLE.sub(lambda found: quote(os.environ[found[1]], safe=""), address)


def _engine(address: str, written: str, request: Request) -> sqlalchemy.Engine:
    try:
        url = sqlalchemy.make_url(address)
        if url.drivername in ("postgresql", "postgres"):
            driver = "psycopg2" if find_spec("psycopg2") else "psycopg"
            options = {"connect_timeout": str(_SECONDS_TO_CONNECT), **url.query}
            url = url.set(drivername=f"postgresql+{driver}", query=options)
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    except ImportError as error:
        package = "psycopg[binary]" if error.name == "psycopg" else error.name
        raise request.error(
            f"its database needs a driver that is not installed. Try: pip install '{package}'"
        ) from None
    except sqlalchemy.exc.NoSuchModuleError:
        raise request.error(
            f"SQLAlchemy does not know the kind of database in {written}. Check the word before "
            "://, or install its dialect, such as snowflake-sqlalchemy."
        ) from None
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise request.error(
            f"{written} is no SQLAlchemy address. Write it as postgresql://user@host:5432/claims."
        ) from None


def _reason(error: Exception, address: str) -> str:
    """Give the first line of the driver's own message, without any password."""
    message = str(getattr(error, "orig", None) or error)
    for secret in secrets_in(address):
        message = message.replace(secret, "***")
    return re.sub(r"\s+", " ", message.strip().partition("\n")[0]).rstrip(".")


def _as_table(rows: Sequence[Sequence[Any]], header: list[str], request: Request) -> Table:
    places = match_columns(header, request)
    return Table(
        request,
        list(map(tidy_name, header)),
        {name: _as_series([row[place] for row in rows]) for name, place in places.items()},
        np.arange(1, len(rows) + 1) + request.lines_before,
    )


def _as_series(cells: list[Any]) -> pl.Series:
    try:
        return from_arrow(pa.array(cells, from_pandas=True))
    except (pa.ArrowException, OverflowError, TypeError):  # such as SQLite's mixed columns
        return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
