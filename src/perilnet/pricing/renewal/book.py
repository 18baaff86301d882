"""Today's extracts, in the form in which a tariff reads members and their past."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.census.contracts import Start
from perilnet.data.in_force.renewal_days import InForce
from perilnet.data.in_force.roster import Roster
from perilnet.data.members.groups import groups_of_relatives
from perilnet.data.prepared import Prepared
from perilnet.pricing.chain import Chain
from perilnet.pricing.extracts import StudySource, todays_extracts
from perilnet.pricing.request import Request
from perilnet.reading import Table
from perilnet.reading.sources import with_rows_of
from perilnet.study.data import DataSettings
from perilnet.study.study_file import load_for_extracts

_RENEWAL_DAY = "(renewal)"


@dataclass(frozen=True)
class Book:
    """The members in force, and the past of all.

    Attributes:
        census: A row for each member in force, with the columns that the tariff reads.
        past: The table of `check --output`, with the same names for its labels.
        group: The column of both that has the group, if there is one.
        notes: What was found in the extracts, and which rules were applied.
    """

    in_force: InForce
    census: Table
    past: Table
    group: str | None
    notes: list[str]

    @classmethod
    def read(cls, tariff: Chain, source: StudySource, start: Any, *, needs_families: bool) -> Self:
        """Reads and checks the files that a study points at."""
        asked = None if start is None else Start.of(start)
        study = load_for_extracts(source)
        data = study.data
        problems = _problems(tariff, data, needs_families=needs_families)
        prepared, notes = todays_extracts(tariff, source, study, list(problems))

        labels = _labels(tariff, data)
        past = _past(prepared, data, labels, with_claims=tariff.reads_claims)
        day_column = asked.column if asked else None
        roster = Roster.read(data, prepared.portfolio, [day_column] if day_column else [])
        in_force = InForce.of(roster, data, asked)
        group = (tariff.intake.group or data.group) if data.group else None
        return cls(in_force, _census(in_force, data, labels), past, group, notes + in_force.notes)

    @property
    def start(self) -> Floats:
        """The day on which each member renews."""
        return self.in_force.start[self.in_force.rows]

    def request(self, *, with_history: bool, needs_families: bool) -> Request:
        """Asks for the twelve months from each member's renewal."""
        history = self.past if with_history else None
        return Request(
            self.census, start=_RENEWAL_DAY, history=history, needs_families=needs_families
        )


def _problems(tariff: Chain, data: DataSettings, *, needs_families: bool) -> Iterator[str]:
    """Says what a renewal with this tariff lacks, before any file is read."""
    if not data.members or data.headcount:
        yield "a renewal needs a `data.members` table with a row for each member."
    if not data.premium:
        yield (
            "a renewal needs the premiums in force. Name their column as `data.premium`, with its "
            "`premium_per`, or use `quote`, which needs none."
        )
    if tariff.trend is None:
        yield (
            f"tariff '{tariff.name}' knows no dates. Give its study `data.cover`, `data.period`, "
            "or the year as `data.window`, and run that again."
        )
    if needs_families and not data.family:
        yield "`data.family` is needed for the plan's terms for families. Name that column."


def _labels(tariff: Chain, data: DataSettings) -> dict[str, str]:
    """Gives the study's column for the id, the group and the family, by the tariff's name."""
    intake = tariff.intake
    pairs = [(tariff.id, data.id), (intake.family, data.family), (intake.group, data.group)]
    return {tariffs or studys: studys for tariffs, studys in pairs if studys}


def _past(
    prepared: Prepared, data: DataSettings, labels: Mapping[str, str], *, with_claims: bool
) -> Table:
    keys = prepared.labels
    if data.group and data.family:
        keys = keys.with_columns(groups_of_relatives(keys[data.family], keys[data.group]))
    renamed = pl.DataFrame({name: keys[column] for name, column in labels.items()})
    return replace(prepared, labels=renamed).as_history(data, with_claims=with_claims)


def _census(in_force: InForce, data: DataSettings, labels: Mapping[str, str]) -> Table:
    roster, rows = in_force.roster, in_force.rows
    members, start = roster.members, in_force.start[rows]
    columns = {
        name: (roster.names if column == data.group else members.keys(column)).gather(rows)
        for name, column in labels.items()
    }
    columns |= roster.features_on(in_force.insured, start)
    columns[_RENEWAL_DAY] = pl.Series(start.astype(np.int32)).cast(pl.Date)
    return with_rows_of(members.table.name, pl.DataFrame(columns), members.table.row_numbers[rows])
