"""A table from a Parquet file, or from a folder of them as Spark, Hive and DuckDB write it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from perilnet.errors import PerilnetError
from perilnet.files import parts_of
from perilnet.reading.column_types import stacked
from perilnet.reading.headers import match_columns, name_key, tidy_name
from perilnet.reading.parquet_file import Batch, ParquetFile
from perilnet.reading.table import Request, Table

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def read_parquet(source: Path | bytes, request: Request, size: int | None) -> Iterator[Table]:
    """Give the table in batches of about `size` rows, or else in one.

    A folder's rows are numbered through its files, in the order of their paths.
    """
    if isinstance(source, Path) and source.is_dir():
        files = _files_in(source, request)
    else:
        files = [ParquetFile.open(source, request.name)]
    header = _header_of(files)
    names = _matched_names(header, files, request)
    if size is None:
        rows = sum(file.rows for file in files)
        request.limit_rows(rows)
        size = max(rows, 1)

    chosen = list(dict.fromkeys(names.values()))
    batches = (batch for file in files for batch in _with_partitions(file, chosen, size))
    before = 0
    for batch in _gathered(batches, size):
        yield Table(
            replace(request, lines_before=before),
            list(map(tidy_name, header)),
            {name: batch.columns[own] for name, own in names.items()},
            np.arange(1, batch.rows + 1) + before,
        )
        before += batch.rows


def _files_in(folder: Path, request: Request) -> list[ParquetFile]:
    for log, kind in _LOGS.items():
        if (folder / log).exists():
            raise request.error(
                f"this is a {kind} table, whose files also hold rows that were changed or "
                "deleted. Export it as plain Parquet."
            )
    files = []
    for path in parts_of(folder):
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            files.append(ParquetFile.open(path, str(path)))
        elif start or path.suffix == ".parquet":  # Hive leaves empty files without a suffix
            raise request.error(
                f"cannot read it as one table, since {path.relative_to(folder)} in this folder is "
                "no Parquet file. Replace or move that file, or name a file in place of the folder."
            )
    if not files:
        raise request.error("cannot read it, since this folder has no Parquet file. Name a file.")
    return [file for file in files if file.rows] or files[:1]


def _partitions_of(file: ParquetFile) -> dict[str, str | None]:
    """Give the columns that only the folders around a file name, as `year=2024/` does."""
    if isinstance(file.source, bytes):
        return {}
    own = {name_key(name) for name in file.header}
    folders = itertools.takewhile(lambda folder: "=" in folder.name, file.source.parents)
    partitions = {}
    for folder in reversed(list(folders)):
        name, value = map(unquote, folder.name.split("=", 1))
        if name_key(name) not in own:
            partitions[name] = None if value == _NO_PARTITION else value
    return partitions


def _names_in(file: ParquetFile) -> list[str]:
    return [*file.header, *_partitions_of(file)]


def _header_of(files: Sequence[ParquetFile]) -> list[str]:
    header = _names_in(files[0])
    for file in files[1:]:
        header += [name for name in _names_in(file) if name not in header]
    return header


def _matched_names(
    header: Sequence[str], files: Sequence[ParquetFile], request: Request
) -> dict[str, str]:
    """Give the files' spelling of each requested column. If all are, it is those that all have."""
    names = {name: header[place] for name, place in match_columns(header, request).items()}
    for file in files:
        present = _names_in(file)
        lacking = [name for name, own in names.items() if own not in present]
        if lacking and request.wanted is not None:
            raise PerilnetError(
                f"{file.name}: there is no column '{lacking[0]}', which other files in its folder "
                "have. Export them all with the same columns."
            )
        names = {name: own for name, own in names.items() if name not in lacking}
    return names


def _with_partitions(file: ParquetFile, names: Sequence[str], size: int) -> Iterator[Batch]:
    partitions = {name: value for name, value in _partitions_of(file).items() if name in names}
    for batch in file.batches([name for name in names if name not in partitions], size):
        for name, value in partitions.items():
            batch.columns[name] = pl.repeat(value, batch.rows, dtype=pl.String, eager=True).alias(
                ""
            )
        yield batch


def _gathered(batches: Iterator[Batch], size: int) -> Iterator[Batch]:
    """Join the batches of small files, until they have `size` rows."""
    for first in batches:
        together = [first]
        rows = first.rows
        while rows < size and (batch := next(batches, None)):
            together.append(batch)
            rows += batch.rows
        columns = {name: stacked([own.columns[name] for own in together]) for name in first.columns}
        yield Batch(rows, columns)
