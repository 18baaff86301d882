"""The values that `where`, `void` and `cancels` name, held against those that the lines have."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from perilnet.data.inspection.findings import Finding
from perilnet.errors import suggest
from perilnet.reading import Table
from perilnet.reading.levels import match_levels, read_text
from perilnet.study.extracts import ClaimsTable

_MOST_LEVELS = 1000  # a column with more is no status or code, and is not followed


class NamedLevels:
    """Collects one table's levels batch by batch, since a misspelt one would match in silence."""

    def __init__(self, given: ClaimsTable) -> None:
        self._name = given.name
        self._named = {"where": given.where, "void": given.void, "cancels": given.cancels}
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._lines = 0

    def see(self, table: Table) -> None:
        """Take in a batch of lines."""
        self._lines += len(table)
        for column in {column for named in self._named.values() for column in named}:
            if len(self._seen[column]) <= _MOST_LEVELS:
                distinct = replace(table, columns={column: table.columns[column].unique()})
                self._seen[column].update(read_text(distinct, column).drop_nulls())

    def findings(self) -> Iterator[Finding]:
        """Give a warning for each value that no line has."""
        for key, named in self._named.items():
            for column, levels in named.items():
                for level in self._absent(column, levels):
                    yield Finding(
                        file=self._name,
                        column=column,
                        finding=f"no '{level}'",
                        rows=self._lines,
                        examples=suggest(level, sorted(self._seen[column])),
                        rule=f"It has no effect under `data.claims.{key}`. Check its spelling.",
                        severity="warning",
                    )

    def _absent(self, column: str, levels: list[str]) -> list[str]:
        if len(self._seen[column]) > _MOST_LEVELS:
            return []
        found = match_levels((level.strip() for level in levels), self._seen[column])
        return [level for level in levels if level.strip() not in found]
