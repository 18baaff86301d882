"""Which columns a census needs, and how they are read from its table and the study's lookups."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from perilnet.data.census.intake import Intake
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import Ledger
from perilnet.data.members.lookups import add_lookups
from perilnet.errors import PerilnetError, plural, suggest
from perilnet.reading import Source, Table, read_table
from perilnet.reading.spellings import trimmed
from perilnet.study.data import EXPOSURE_COLUMN, FIRST_DAY, LAST_DAY, PERIOD, FileFormat
from perilnet.study.extracts import Lookup


@dataclass(frozen=True)
class CensusColumns:
    """The names of the columns that a tariff reads from a census.

    Attributes:
        extra: Further columns to read, which stay as they are.
        by: The column that a quote is made by.
        start: The column with the day on which each row's contract begins.
        needs_families: Whether it must have the study's `data.family`.
    """

    intake: Intake
    id: str | None
    exposure: str | None
    features: Sequence[str]
    extra: Sequence[str]
    by: str | None
    start: str | None
    needs_families: bool

    def read(
        self, source: Source, format: FileFormat, lookup_paths: Sequence[str | Path], *, name: str
    ) -> Inspector:
        """Read the table, and add what it lacks from the study's lookups.

        `lookup_paths`, if there are any, stand in for the files that the study named.
        """
        lookups = [Lookup.model_validate(lookup) for lookup in self.intake.lookups]
        if lookup_paths and len(lookup_paths) != len(lookups):
            raise PerilnetError(
                f"This tariff's study had {plural(len(lookups), 'lookup')}, and "
                f"{len(lookup_paths)} are given. Give one file for each, in the study's order."
            )
        keys = [column for lookup in lookups for column in lookup.key]
        table = read_table(source, self._wanted(keys), format, section="format", name=name)
        members = Inspector(table, Findings(), invalid_rows=None)
        for place, lookup in enumerate(lookups):
            lacking = self._lacking(members.table)
            if not lacking:
                break
            sources = [self._births.get(column, column) for column in lacking]
            if lookup_paths:
                lookup = lookup.model_copy(update={"path": str(lookup_paths[place])})
            elif not Path(lookup.name).exists():
                if set(lacking) <= set(self._lacking_asked(members.table)):
                    break
                raise members.table.request.error(f"it lacks '{sources[0]}', and {_remedy(lookup)}")
            add_lookups(members, [lookup], [*sources, *lacking, *keys], Ledger())
        for column, use in self._lacking_asked(members.table).items():
            # Raised alone, since the lookups were searched for it in vain, and may have complained.
            choices = [*filter(None, members.table.header), *self._derived]
            hint = suggest(column, choices)
            raise table.request.error(f"there is no column '{column}' {use}. {hint}")
        return members

    def births_to_read(self, members: Inspector) -> dict[str, str]:
        """For each feature that is to be counted from a date, the column with that date.

        A table may have the feature itself instead, such as an age. If it has both, the date wins.
        """
        given = members.table.columns
        births = {}
        for name, column in self._births.items():
            if column in given:
                births[name] = column
            elif name not in given:
                problem = f"there is no column '{column}', and none with the '{name}' itself."
                members.refuse("", problem)
                members.findings.stop_at_problems()
        return births

    def exposure_in(self, members: Inspector) -> str | None:
        """The column that gives this table's exposure, if it has one."""
        given = members.table.columns
        return next((column for column in self._exposures if column in given), None)

    @property
    def _births(self) -> dict[str, str]:
        births = self.intake.births
        return {name: column for name, column in births.items() if name in self.features}

    @property
    def _derived(self) -> list[str]:
        """The columns that a census gains from its dates."""
        periods = [] if self.intake.last_period is None else [PERIOD]
        return [*self._births, *periods]

    @property
    def _exposures(self) -> list[str]:
        """The study's own column of exposure, and then the one that `check --output` writes."""
        columns = [self.exposure] if self.exposure else []
        if self.intake.last_period is not None:
            columns.append(EXPOSURE_COLUMN)
        return columns

    def _wanted(self, lookup_keys: Sequence[str]) -> list[str]:
        intake = self.intake
        columns = [self.id, intake.group, intake.family, *self._exposures, *self.features]
        columns += [*self._births.values(), *lookup_keys, *self.extra, self.by, self.start]
        if intake.last_period is not None:
            columns += [*intake.cover.values(), intake.period, PERIOD, FIRST_DAY, LAST_DAY]
        return [column for column in columns if column]

    def _lacking(self, table: Table) -> list[str]:
        """The features and groups that are needed, and that only a lookup can still give."""
        given = table.columns
        births = self._births
        lacking = [
            name for name in self.features if name not in given and births.get(name) not in given
        ]
        group = self.intake.group
        if group and group in self.extra and group not in given:
            lacking.append(group)
        return [*lacking, *self._lacking_asked(table)]

    def _lacking_asked(self, table: Table) -> dict[str, str]:
        """The lacking columns that the user has asked for, each with its use."""
        lacking = {}
        # A feature that is lacking is asked for as a feature.
        if self.by and self.by not in [*table.columns, *self.features, *self._derived]:
            lacking[self.by] = "to quote by"
        if self.start and self.start not in table.columns:
            lacking[self.start] = "with the days on which the contracts begin"
        family = self.intake.family
        if self.needs_families and family and family not in table.columns:
            lacking[family] = "to say who shares a family's deductible, maximum or premium"
        return lacking


def has_written_days(members: Inspector) -> bool:
    """Whether the table has the days that `check --output` writes, and so its unit of exposure."""
    return {PERIOD, FIRST_DAY, LAST_DAY} <= members.table.columns.keys()


def read_ids(table: Table, column: str | None) -> pl.Series | None:
    """The ids as the user wrote them, to label the prices with. None, if the table has none."""
    if column is None or column not in table.columns:
        return None
    ids = table.columns[column]
    is_text_file = table.separator is not None
    if is_text_file:
        ids = trimmed(ids).replace("", None)
    elif table.sheet and ids.dtype.is_float() and ids.equals(ids.cast(pl.Int64, strict=False)):
        ids = ids.cast(pl.Int64)  # a workbook has no integers
    return ids.alias(column)


def _remedy(lookup: Lookup) -> str:
    """A tariff remembers a query by its name alone."""
    if lookup.name.startswith("query "):
        return (
            "a tariff never runs a query. Add the column, or save the rows of the "
            f"{lookup.name} as a file, and name that with --lookup."
        )
    return f"the lookup {lookup.name} is not here. Add the column, or name that file with --lookup."
