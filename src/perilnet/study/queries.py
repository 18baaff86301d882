"""Where a table of the study comes from: files, a query over files, or a query in a database."""

import glob
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, PrivateAttr, WrapValidator, model_validator

from perilnet.ordering import with_padded_numbers
from perilnet.study.addresses import file_behind, without_secrets
from perilnet.study.file_format import FileFormat
from perilnet.study.settings import Settings
from perilnet.study.sql_outline import Outline, outline_of

Address = Annotated[str, AfterValidator(without_secrets)]

_FIRST_TABLE = re.compile(r"(?is)\bfrom\s+([\w.\"`\[\]]+)(?![\w.]*\))")


def files_matching(pattern: str) -> list[str]:
    """Give the files that a pattern matches, with 9 before 10, or else the pattern itself."""
    if Path(pattern).exists():
        return [pattern]
    files = glob.glob(pattern, recursive=True)  # noqa: PTH207
    return sorted(files, key=lambda name: (with_padded_numbers(name), name)) or [pattern]


class Query(Settings):
    """One SELECT, which DuckDB runs over files, unless it has a `database` to run in.

    As text, it is what messages call it, such as `query on claims.csv`.
    """

    query: str
    database: Address | None = None
    _number: int | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _reads_files(self) -> Self:
        if self.database:
            return self
        if not self.patterns:
            raise ValueError("the query reads no file. Name one, as in: select * from 'claims.csv'")
        for pattern in self.patterns:
            if "://" in pattern:
                raise ValueError(f"a query reads files on this machine. Fetch {pattern} first.")
        return self

    def __str__(self) -> str:
        name = f"query {self._number}" if self._number else "query"
        if not self.database:
            return f"{name} on {self.patterns[0]}"
        table = _FIRST_TABLE.search(self.query)
        return f"{name} on {table[1] if table else 'the database'}"

    def number(self, number: int) -> None:
        """Tell it apart from the study's other queries, which may read the same table."""
        self._number = number

    @property
    def outline(self) -> Outline:
        """That of a query over files."""
        return outline_of(self.query)

    @property
    def patterns(self) -> list[str]:
        """The files and patterns that it reads, as they are written."""
        if self.database:
            return list(filter(None, [file_behind(self.database)]))
        return [*self.outline.tables, *self.outline.arguments]

    @property
    def files(self) -> list[str]:
        return [file for pattern in self.patterns for file in files_matching(pattern)]

    @property
    def is_remote(self) -> bool:
        """Whether its rows can change without a change to any file."""
        return not self.patterns


def _path_or_query(given: Any, as_path: Any) -> Any:
    """So that a mistake gets one message, and not one for each of the two."""
    if isinstance(given, dict):
        return Query.model_validate(given)
    if isinstance(given, list | bool):
        raise ValueError("give one file. To stack several, write {query: \"from 'a_*.csv'\"}.")
    return as_path(given)


PathOrQuery = Annotated[str | Query, WrapValidator(_path_or_query)]


def files_behind(source: str | Query) -> list[str]:
    """Give the files that a table is read from."""
    return source.files if isinstance(source, Query) else [source]


class TableSource(Settings):
    """The keys that lookups and claims tables share: a `path` or a `query`, and a `format`."""

    path: str | None = None
    query: str | None = None
    database: Address | None = None
    format: FileFormat | None = None
    _query: Query | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.database and not self.query:
            raise ValueError("`database` needs a `query`, such as: select * from claims")
        if (self.path is None) == (self.query is None):
            raise ValueError("give either `path` (your file) or `query` (SQL).")
        if self.query is not None:
            self._query = Query(query=self.query, database=self.database)
        return self

    @property
    def source(self) -> str | Query:
        """The path, or else the query."""
        return self._query or str(self.path)

    @property
    def name(self) -> str:
        """What messages and the reconciliation call it."""
        return str(self.source)
