"""Members to be priced: the same reading and cleaning as in training, and no member left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.cover import ages
from perilnet.data.findings import Finding, Findings, counted
from perilnet.data.inspector import Inspector
from perilnet.data.intake import Intake
from perilnet.data.lookups import add_lookups
from perilnet.data.member_columns import read_exposure
from perilnet.data.priced_rows import PricedRows, priced_rows
from perilnet.data.reconciliation import Ledger
from perilnet.data.spans import read_births
from perilnet.errors import PerilnetError
from perilnet.reading import DETECT, Source, Table, read_table
from perilnet.reading.spellings import trimmed
from perilnet.study.data import EXPOSURE_COLUMN, PERIOD, Feature, FileFormat
from perilnet.study.extracts import Lookup

Paths = Sequence[str | Path]


@dataclass(frozen=True)
class NewMembers:
    """Rows to be priced, with one id, exposure and row of features each.

    Attributes:
        features: As in `Portfolio`.
        notes: Which rules were applied.
        period: The year of each row, if the tariff knows of years.
        source: The table's row that each begins with, if spans were cut into member-years.
    """

    ids: pl.Series | None
    exposure: Floats
    features: pl.DataFrame
    notes: list[str]
    period: Ints | None = None
    source: Ints | None = None

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def labels(self) -> pl.DataFrame:
        """What tells the rows apart: the id, and a member-year's period and exposure."""
        labels = [] if self.ids is None else [self.ids]
        if self.source is not None:
            labels += [pl.Series(PERIOD, self.period), pl.Series(EXPOSURE_COLUMN, self.exposure)]
        return pl.DataFrame(labels)


@dataclass(frozen=True)
class MemberReader:
    """Reads tables of members for a tariff that has these `features`, `id` and `exposure`."""

    features: Mapping[str, Feature]
    id: str | None
    exposure: str | None
    intake: Intake = field(default_factory=Intake)

    def read(
        self, source: Source, format: FileFormat = DETECT, lookups: Paths | None = None
    ) -> NewMembers:
        """From a path or a frame. One error lists every problem."""
        members = self._inspector(source, format, lookups or [])
        given = members.table.columns
        births = {n: x for n, x in self._births.items() if x in given or n not in given}
        features = members.features({n: x for n, x in self.features.items() if n not in births})
        traits = [*features.values(), *(members.keys(x) for x in births.values() if members.has(x))]
        column = self._exposure_column
        exposure = read_exposure(members, column) if column in given else None
        members.findings.stop_at_problems()

        rows = priced_rows(members, self.intake, self.id, exposure, traits)
        since = {n: read_births(members, x, self._latest_day(rows)) for n, x in births.items()}
        if rows.source is not None:
            members = members.take(rows.source)
            features = {name: values.gather(rows.source) for name, values in features.items()}
            since = {name: days[rows.source] for name, days in since.items()}
        for name, days in since.items():
            feature = self.features[name].model_copy(update={"years_since": births[name]})
            features[name] = ages(members, feature, days, rows.first_day)
        members.findings.stop_at_problems()

        for name, values in features.items():
            rule = "Priced by the tariff's rule for missing values."
            members.report(
                births.get(name, name), "a missing value", values.is_null().to_numpy(), rule
            )
        notes = [*map(_as_sentence, members.findings.found), *rows.notes]
        if rows.is_assumed and births and rows.period is not None and len(rows.period):
            notes.append(f"The table has no dates of cover, so it is priced for {rows.period[0]}.")
        if rows.exposure is None and self.exposure:
            notes.append(
                f"There is no column '{column}', so each row is priced for an exposure of 1."
            )
        years = np.ones(len(members.table)) if rows.exposure is None else rows.exposure
        frame = pl.DataFrame({name: features[name] for name in self.features})
        return NewMembers(
            _ids(members.table, self.id), years, frame, notes, rows.period, rows.source
        )

    @property
    def _births(self) -> dict[str, str]:
        return {name: x for name, x in self.intake.births.items() if name in self.features}

    @property
    def _exposure_column(self) -> str | None:
        return self.exposure or (
            EXPOSURE_COLUMN if self.intake.cover or self.intake.period else None
        )

    def _latest_day(self, rows: PricedRows) -> float:
        return float(np.max(rows.first_day, initial=0)) + 366

    def _inspector(self, source: Source, format: FileFormat, paths: Paths) -> Inspector:
        """With the columns of those lookups that the table still needs."""
        intake, births = self.intake, self._births
        lookups = [Lookup.model_validate(lookup) for lookup in intake.lookups]
        if paths and len(paths) != len(lookups):
            raise PerilnetError(
                f"This tariff's study had {counted(len(lookups), 'lookup')}, and "
                f"{len(paths)} are given. Give one file for each, in the study's order."
            )
        keys = [name for lookup in lookups for name in lookup.key]
        names = [self.id, self._exposure_column, *self.features, *births.values(), *keys]
        dates = [*intake.cover, intake.period, PERIOD] if intake.last_period else []
        wanted = list(filter(None, [*names, *dates]))
        members = Inspector(read_table(source, wanted, format, section="format"), Findings(), None)
        for place, lookup in enumerate(lookups):
            given = members.table.columns
            lacking = [x for x in self.features if x not in given and births.get(x) not in given]
            if lacking and paths:
                lookup = lookup.model_copy(update={"path": str(paths[place])})
            elif lacking and not Path(lookup.path).exists():
                raise members.table.request.error(
                    f"it lacks '{births.get(lacking[0], lacking[0])}', and the lookup "
                    f"{lookup.path} is not here. Add the column, or name that file with --lookup."
                )
            if lacking:
                needed = [*(births.get(name, name) for name in lacking), *lacking, *keys]
                add_lookups(members, [lookup], needed, Ledger())
        return members


def _ids(table: Table, column: str | None) -> pl.Series | None:
    if column is None or column not in table.columns:
        return None
    ids = table.columns[column]
    if table.separator is not None:
        ids = trimmed(ids).replace("", None)
    elif table.sheet and ids.dtype.is_float() and ids.equals(ids.cast(pl.Int64, strict=False)):
        ids = ids.cast(pl.Int64)  # a workbook has no integers
    return ids.alias(column)


def _as_sentence(found: Finding) -> str:
    if not found.column:
        return f"{found.file} has {found.finding}. {found.rule}"
    rows = f"{counted(found.rows, 'row')} ({found.examples})"
    return f"Column '{found.column}' has {found.finding} in {rows}. {found.rule}"
