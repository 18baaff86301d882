"""The user's files, each known by its first rows."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import polars as pl

from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column
from perilnet.errors import PerilnetError
from perilnet.reading import Source, Table, read_batches, read_table
from perilnet.reading.files import BATCH_ROWS, sheet_names
from perilnet.reading.headers import name_key
from perilnet.reading.levels import loosely_spelled
from perilnet.study.data import DataSettings
from perilnet.study.extracts import ClaimsTable, Lookup
from perilnet.study.file_format import FileFormat
from perilnet.study.queries import Query

_TABLES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls"}
_TABLES |= {".dta", ".sas7bdat", ".xpt", ".ssp"}
_MANY_ROWS, _SHARE_OF_BATCH = 10_000, 1
_SHARE_FOR_A_STUDY = 1 / 8
_PARQUET_PART = re.compile(
    r"""[^=]+=.*                                      # a partition
    | (part[-_.].*|data_\d+|[0-9a-f]{32}-\d+)\.parquet  # Spark and Dask, DuckDB, pandas
    | \d{6}_\d+(_copy_\d+)?                           # Hive
    """,
    re.VERBOSE,
)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_PART = re.compile(rf"(?i)\d+(?:[a-z](?=\.\w+$))?|(?<![a-z])({_MONTH})(?![a-z])")  # as in 1A.csv


@dataclass(frozen=True, eq=False)
class Sample:
    """The first rows of the table at `path`, which may be a pattern for several files.

    If there is a `frame` or a query in its place, the rows are its own, and `path` only names it.
    """

    path: str
    table: Table
    frame: Any = None

    @classmethod
    def of(
        cls,
        source: str | Query,
        format: FileFormat,
        share: float = _SHARE_OF_BATCH,
        frame: Any = None,
        *,
        lenient: bool = False,
    ) -> Self:
        """It holds a `share` of the rows that are read in one batch.

        If `lenient`, it lacks the columns that cannot be read, such as two of one name.
        """
        if frame is None:
            batches = read_batches(
                source, None, format, section="format", share=share, lenient=lenient
            )
            table = next(batches)
        else:
            head = frame.head(int(share * BATCH_ROWS))
            table = read_table(head, None, format, name=str(source), lenient=lenient)
        if not len(table):
            raise table.request.error("it has no rows below its header.")
        return cls(str(source), table, source if isinstance(source, Query) else frame)

    @classmethod
    def of_each_sheet(cls, path: str, format: FileFormat) -> list[Self]:
        """Those of a workbook that hold a table, unless `format` names one."""
        samples = []
        for sheet in [] if format.sheet else sheet_names(path):
            with suppress(PerilnetError):
                samples.append(cls.of(path, format.model_copy(update={"sheet": sheet})))
        return samples or [cls.of(path, format)]

    @cached_property
    def columns(self) -> list[Column]:
        return [Column(self.table, name) for name in self.table.columns]

    def named(self, name: str | None) -> Column | None:
        """The column that a study means by this name, if there is one."""
        return next((x for x in self.columns if name and name_key(x.name) == name_key(name)), None)

    @property
    def words(self) -> list[str]:
        """Of the names of the file and of any sheet."""
        return says.words_of(f"{Path(self.path).name.partition('.')[0]} {self.table.sheet or ''}")

    def whole(self, column: Column) -> Column:
        """With all the rows of its file, in case the sample lacks some."""
        if len(self.table) < _MANY_ROWS or column.table is not self.table:
            return column
        request = self.table.request
        source = request.name if self.frame is None else self.frame
        table = read_table(source, [column.name], request.format, name=request.name)
        return Column(table, column.name)

    @property
    def format(self) -> dict[str, object]:
        """What a study must say of this file."""
        known = self.table.request.format.model_dump() | {"sheet": self.table.sheet}
        known["encoding"] = known["encoding"] or self.table.guessed_encoding
        return {key: value for key, value in known.items() if value is not None}


@dataclass(frozen=True)
class StudySamples:
    """The first rows of a study's tables, with all their columns. Each file is read once.

    `frames` stand in for the files, by their paths in `data`.
    """

    data: DataSettings
    frames: Mapping[str, Source]
    _read: dict[tuple[str, str], Sample] = field(default_factory=dict)

    @property
    def members(self) -> Sample:
        return self._of(self.data.members or self.data.name, self.data.format)

    def other(self, given: ClaimsTable | Lookup, part: str | Query) -> Sample:
        """One of the parts of a claims table, or a lookup."""
        return self._of(part, given.format or self.data.format.shared())

    def _of(self, source: str | Query, format: FileFormat) -> Sample:
        key = str(source), format.model_dump_json()
        if key not in self._read:
            frame = self.frames.get(str(source))
            self._read[key] = Sample.of(source, format, _SHARE_FOR_A_STUDY, frame, lenient=True)
        return self._read[key]


def tables_in(folder: Path) -> list[Path]:
    """Without hidden files, and those that Excel leaves beside an open workbook."""
    paths = (path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    return sorted(
        path
        for path in paths
        if (path.suffix.lower() in _TABLES and path.is_file()) or is_table_in_parts(path)
    )


def is_table_in_parts(path: Path) -> bool:
    """Whether it is a folder whose entries are named as the parts of one Parquet table are."""
    try:
        entries = [entry for entry in path.iterdir() if not entry.name.startswith((".", "_"))]
    except OSError:  # such as a file
        return False
    if path.suffix.lower() == ".parquet":
        return True
    return bool(entries) and all(_PARQUET_PART.fullmatch(entry.name) for entry in entries)


def in_series(samples: Iterable[Sample]) -> list[list[Sample]]:
    """Files with the same columns, whose names differ only in a number or a month, go together."""
    series = defaultdict(list)
    for sample in samples:
        name = _PART.sub("*", sample.path), sample.table.sheet
        series[name, frozenset(sample.table.header)].append(sample)
    return list(series.values())


def pattern_for(paths: Sequence[str]) -> str | None:
    """One that matches just these files."""
    pattern = _PART.sub("*", glob.escape(Path(paths[0]).name))
    pattern = str(
        Path(glob.escape(str(Path(paths[0]).parent)), re.sub(r"\*[-_*]*\*", "*", pattern))
    )
    return pattern if sorted(glob.glob(pattern)) == sorted(paths) else None  # noqa: PTH207


def loosely(column: Column) -> pl.Series:
    """As keys are matched: without letter case and leading zeros."""
    return loosely_spelled(column.text)
