"""What is asked of a file, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from perilnet import limits
from perilnet.arrays import Ints
from perilnet.errors import PerilnetError
from perilnet.study.data import FileFormat

Cells = list[list[str]]


@dataclass(frozen=True)
class Request:
    """Which columns to read from the file `name`, or None for all.

    `section` is where the user writes `format`, so that a message can name the setting.
    """

    name: str
    wanted: Sequence[str] | None
    format: FileFormat
    section: str

    def setting(self, key: str) -> str:
        return f"`{self.section}.{key}`"

    def error(self, problem: str) -> PerilnetError:
        return PerilnetError(f"{self.name}: {problem}")

    def limit_bytes(self, size: int) -> None:
        if size > limits.MAX_BYTES:
            raise self.error(
                f"it holds more than the limit of {limits.MAX_BYTES:,} bytes. "
                "Save it as Parquet, or leave out the columns that are not needed."
            )

    def limit_rows(self, rows: int) -> None:
        if rows > limits.MAX_ROWS:
            raise self.error(
                f"it has {rows:,} rows, and the limit is {limits.MAX_ROWS:,}. Use a part of them."
            )


@dataclass(frozen=True)
class Table:
    """The requested columns that a file has, with their values as they were saved.

    Attributes:
        header: The names of all the file's columns.
        columns: By the requested spelling. The series themselves have no name, because polars
            takes some names for patterns.
        row_numbers: The number that an editor or a spreadsheet shows for each row.
        sample: The first rows of a text file, with all their columns.
        separator: Of a text file.
        sheet: Of a workbook.
        guessed_encoding: The code page, if nothing but the letters pointed to it.
    """

    request: Request
    header: list[str]
    columns: dict[str, pl.Series]
    row_numbers: Ints
    sample: Cells = field(default_factory=list)
    separator: str | None = None
    sheet: str | None = None
    guessed_encoding: str | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def name(self) -> str:
        return self.request.name
