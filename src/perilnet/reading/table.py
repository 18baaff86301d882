"""What is asked of a file, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from perilnet import limits
from perilnet.arrays import Ints
from perilnet.errors import PerilnetError
from perilnet.study.data import FileFormat

Cells = list[list[str]]


@dataclass(frozen=True)
class Request:
    """Which columns to read from the file `name`, or None for all.

    `section` is where the user writes `format`, so that a message can name the setting. A
    `lenient` request leaves out the columns that cannot be read, where another is refused.
    """

    name: str
    wanted: Sequence[str] | None
    format: FileFormat
    section: str
    lenient: bool = False
    lines_before: int = 0  # where a part of the file is read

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
        joined: For each column that another file has added, that file's matching rows. Their
            number is 0 where it has none.
        rows_before_join: If a query only joins files, the most rows that any had given by then.
    """

    request: Request
    header: list[str]
    columns: dict[str, pl.Series]
    row_numbers: Ints
    sample: Cells = field(default_factory=list)
    separator: str | None = None
    sheet: str | None = None
    guessed_encoding: str | None = None
    joined: dict[str, "Table"] = field(default_factory=dict)
    rows_before_join: int | None = None

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def name(self) -> str:
        return self.request.name

    def home(self, column: str) -> "Table":
        """The table whose file holds `column`, and whose notation it is in."""
        return self.joined.get(column, self)

    def take(self, rows: Ints) -> "Table":
        """The `rows` in that order, with an empty one for each that is negative."""
        index = pl.Series(rows).set(pl.Series(rows < 0), None)
        return replace(
            self,
            columns={name: cells.gather(index) for name, cells in self.columns.items()},
            row_numbers=np.append(self.row_numbers, 0)[rows],
            joined={name: table.take(rows) for name, table in self.joined.items()},
        )
