"""A claims table beside a members table that has no counts of its own."""

from pathlib import Path
from typing import Any

import polars as pl

from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column
from perilnet.draft.roles import MIN_CLAIM_ROWS
from perilnet.errors import PerilnetError
from perilnet.reading import read_table
from perilnet.reading.headers import name_key
from perilnet.study.data import FileFormat

_TABLES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls"}
_MAX_TYPES = 20


def find_claims(
    path: Path, members: list[Column], id: str | None, format: FileFormat
) -> dict[str, Any] | None:
    """The `claims` section, if just one table in the folder is named for claims and fits."""
    named = [
        other
        for other in path.parent.glob("*")
        if other != path
        and other.suffix.lower() in _TABLES
        and says.CLAIM.intersection(says.words_of(other.stem))
    ]
    found = [section for other in named if (section := _section(other, members, id, format))]
    return found[0] if len(found) == 1 else None


def _section(
    path: Path, members: list[Column], id: str | None, format: FileFormat
) -> dict[str, Any] | None:
    try:
        table = read_table(path, None, format.shared(), section="format")
        claims = {name_key(name): Column.of(table, name) for name in table.columns}
    except PerilnetError:
        return None
    shared = [column for column in members if name_key(column.name) in claims]
    key = [column for column in shared if column.name == id]
    if key and not _is_unique(key):
        key += [column for column in shared if column.is_calendar_year or "year" in column.words]
    for column in shared:
        del claims[name_key(column.name)]
    sums = [c for c in claims.values() if len(c.known) and not c.words & (says.NUMBER | says.ID)]
    amounts = [c for c in sums if c.words & says.MONEY] or [c for c in sums if c.is_outcome]
    if not (key and _is_unique(key) and amounts):
        return None
    section = {"path": str(path), "key": [c.name for c in key], "amount": amounts[0].name}
    types = [column.name for column in claims.values() if _tells_perils_apart(column)]
    return section | {"peril": types[0]} if types else section


def _is_unique(key: list[Column]) -> bool:
    return not pl.DataFrame({str(i): c.text for i, c in enumerate(key)}).is_duplicated().any()


def _tells_perils_apart(column: Column) -> bool:
    if not (column.words & says.PERIL and 1 < column.distinct <= _MAX_TYPES):
        return False
    return bool((column.text.drop_nulls().unique_counts() >= MIN_CLAIM_ROWS).all())
