"""Several tables in one file, so that a job's result is written all at once or not at all."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from perilnet.files import write_file

Tables = dict[str, pl.DataFrame]


def write_bundle(path: str | Path, tables: Mapping[str, pl.DataFrame]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, table in tables.items():
            archive.writestr(zipfile.ZipInfo(f"{name}.parquet"), parquet_bytes(table))
    write_file(path, content.getvalue())


def read_bundle(path: str | Path, *names: str) -> Tables:
    """The tables called `names` that the bundle has, or all of them."""
    with zipfile.ZipFile(path) as archive:
        held = [entry.removesuffix(".parquet") for entry in archive.namelist()]
        wanted = [name for name in held if not names or name in names]
        return {name: pl.read_parquet(archive.read(f"{name}.parquet")) for name in wanted}


def parquet_bytes(table: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    table.write_parquet(content)
    return content.getvalue()
