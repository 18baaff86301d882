"""Running a query on a frame in SQLite, DuckDB and a throw-away PostgreSQL."""

import csv
import io
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import polars as pl
import pytest

TYPES = {
    pl.String: "TEXT",
    pl.Int16: "SMALLINT",
    pl.Int64: "BIGINT",
    pl.Float32: "REAL",
    pl.Float64: "DOUBLE PRECISION",
    pl.Boolean: "BOOLEAN",
}


def create_table(members):
    columns = [f'"{x.name.replace(chr(34), chr(34) * 2)}" {TYPES[x.dtype]}' for x in members]
    return f"CREATE TEMPORARY TABLE members ({', '.join(columns)});"


def _embedded(connection, sql, members):
    with closing(connection):
        connection.execute(create_table(members))
        row = f"({', '.join('?' * members.width)})"
        for part in members.iter_slices(500):
            values = [value for own in part.rows() for value in own]
            connection.execute(f"INSERT INTO members VALUES {', '.join([row] * len(part))}", values)
        result = connection.execute(sql)
        return [column[0] for column in result.description], result.fetchall()


def in_sqlite(sql, members):
    """Gives the result's header and rows, as the others do."""
    return _embedded(sqlite3.connect(":memory:"), sql, members)


def in_duckdb(sql, members):
    return _embedded(duckdb.connect(config={"threads": 1}), sql, members)


def _programs():
    """Debian keeps the server's programs off the path."""
    found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    if not any(found):
        (pytest.fail if os.environ.get("REQUIRE_POSTGRESQL") else pytest.skip)("needs PostgreSQL")
    return Path(next(filter(None, found))).resolve().parent


@contextmanager
def postgresql_server():
    """Yields its folder, and a function that runs its programs. It listens only on a socket there.

    The user `postgres` needs no password, and every other user does.
    """
    programs = _programs()
    owner = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    env = {"PATH": os.environ["PATH"], "PGCLIENTENCODING": "UTF8"}
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, owner)

        def run(program, *arguments, text=""):
            command = [programs / program, *arguments]
            done = subprocess.run(
                command, input=text.encode(), cwd=folder, env=env, user=owner, capture_output=True
            )
            assert done.returncode == 0, done.stderr.decode()
            return done.stdout.decode()

        run("initdb", "-D", "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync")
        access = "local all postgres trust\nlocal all all scram-sha-256\n"
        Path(folder, "data", "pg_hba.conf").write_text(access)
        settings = f"-k {folder} -c listen_addresses= -c fsync=off"
        run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", settings, "--wait")
        try:
            yield folder, run
        finally:
            run("pg_ctl", "stop", "-D", "data", "-m", "immediate", "--wait")


@contextmanager
def postgresql():
    """Yields a function like `in_sqlite`."""
    with postgresql_server() as (folder, run):

        def in_postgresql(sql, members):
            rows = members.write_csv(include_header=False, quote_style="non_numeric")
            Path(folder, "members.csv").write_bytes(rows.encode())
            Path(folder, "members.csv").chmod(0o644)
            script = f"{create_table(members)}\n\\copy members FROM members.csv CSV\n{sql}"
            options = ["-X", "-q", "--csv", "-v", "ON_ERROR_STOP=1", "-h", folder, "-U", "postgres"]
            header, *result = csv.reader(io.StringIO(run("psql", *options, text=script), ""))
            return header, [[value or None for value in row] for row in result]

        yield in_postgresql
