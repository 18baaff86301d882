"""Whom a user wants priced, and reading those members with their past."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import Any

from perilnet.data.census.history import Past
from perilnet.data.census.members import Census, Paths
from perilnet.data.census.reader import CensusReader
from perilnet.errors import PerilnetError
from perilnet.pricing.history.from_study import history_table
from perilnet.reading import Source
from perilnet.study.data import FileFormat
from perilnet.study.study_file import validated

FormatSource = FileFormat | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """The arguments of `Tariff.price` and `Tariff.quote` that say who is priced, and for when.

    `needs_families` says that a plan has family terms, so that the members must name theirs.
    """

    members: Source
    period: int | None = None
    start: datetime.date | str | None = None
    history: Any = None
    format: FormatSource | None = None
    lookups: Paths | None = None
    by: str | None = None
    needs_families: bool = False
    experience: Any = None

    def read(self, reader: CensusReader, perils: list[str]) -> tuple[Census, Past | None]:
        """Gives the members, and their past if there is a history or an experience."""
        if self.history is not None and self.experience is not None:
            raise PerilnetError(
                "Give a history or an experience, and not both. Quote the prospects apart from "
                "the groups that renew."
            )
        reader = with_options(reader, self.format, self.lookups)
        census = reader.members(
            self.members,
            self.period,
            start=self.start,
            by=self.by,
            needs_families=self.needs_families,
        )
        if self.experience is not None:
            return census, reader.totals(self.experience, census, perils)
        if self.history is None:
            return census, None
        amounts = reader.reader.intake.amounts
        table, notes = history_table(self.history, amounts, with_claims=reader.reads_claims)
        past = reader.past(table, census, perils)
        return census, replace(past, notes=[*notes, *past.notes])


def with_options(
    reader: CensusReader, format: FormatSource | None, lookups: Paths | None
) -> CensusReader:
    """Gives the `reader` with what the user's `format` and `lookups` change."""
    return replace(reader, format=_as_format(format), lookups=_as_paths(lookups))


def _as_format(given: FormatSource | None) -> FileFormat:
    if isinstance(given, FileFormat):
        return given
    if not isinstance(given, Mapping | None):
        raise PerilnetError("`format` is a dict, such as {'decimal': ','}.")
    return validated(FileFormat, given or {}, source="The format")


def _as_paths(lookups: Any) -> Paths:
    """A single path stands for a list of one."""
    if lookups is None:
        return []
    paths = lookups if isinstance(lookups, list | tuple) else [lookups]
    if not all(isinstance(path, str | PathLike) for path in paths):
        raise PerilnetError("`lookups` is a list of paths, one for each of the study's lookups.")
    return [fspath(path) for path in paths]
