"""Members to be priced: the same reading and cleaning as in training, and no member left out."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.census.contracts import Start
from perilnet.data.census.intake import Intake
from perilnet.data.census.periods import PricedRows, Schedule, notes_on_periods
from perilnet.data.census.repeats import has_twin, overfills_period, report_similar_groups
from perilnet.data.census.table import CensusColumns, has_written_days, read_ids
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.rules import ages
from perilnet.data.cover.spans import Spans, read_births
from perilnet.data.inspection.findings import Finding
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import first_rows
from perilnet.data.members.columns import read_exposure
from perilnet.data.row_days import RowDays
from perilnet.errors import PerilnetError, plural
from perilnet.reading import DETECT, Source
from perilnet.study.data import EXPOSURE_COLUMN, FIRST_DAY, LAST_DAY, PERIOD, Feature, FileFormat
from perilnet.tables.grouping import group_rows

_FARTHEST_PERIOD = 100  # from the last one fitted
_LONGEST_YEAR = 366  # days
Paths = Sequence[str | Path]


@dataclass(frozen=True)
class Census:
    """Rows to be priced, with one id, exposure and row of features each.

    Attributes:
        features: As in `Portfolio`.
        notes: Which rules were applied.
        assumptions: Those of the `notes` that say what was assumed for dates and exposure.
        table: The cells that each row was read from.
        start: Each row's first day.
        period: The year of each row, if the tariff knows of years.
        level: The year at whose cost level each is priced.
        days, contract_start: As in `PricedRows`.
        contract_year: The year in which each row's contract begins. A plan's amounts are for one.
        full_year: The exposure of a whole year.
        source: The table's row that each begins with, if spans were cut into member-years.
        is_undated: Whether the table has no dates of its own.
        spans, span_columns: Each row's days, and their columns, if dated rows stayed whole.
        has_cover: Whether the table has spans of cover.
        exposure_column: The table's own, if it has one.
    """

    ids: pl.Series | None
    exposure: Floats
    features: pl.DataFrame
    notes: list[str]
    table: Inspector
    start: Floats
    period: Ints | None = None
    level: Ints | None = None
    days: RowDays | None = None
    contract_start: Floats | None = None
    contract_year: Ints | None = None
    full_year: float = 1.0
    source: Ints | None = None
    is_undated: bool = False
    spans: Spans | None = None
    span_columns: list[str] = field(default_factory=list)
    has_cover: bool = False
    exposure_column: str | None = None
    assumptions: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def has_several_periods(self) -> bool:
        return self.period is not None and len(self) > 0 and bool(np.ptp(self.period))

    @property
    def has_several_contract_years(self) -> bool:
        return self.has_several_periods and bool(np.ptp(np.asarray(self.contract_year)))

    @property
    def years(self) -> Floats:
        """Each row's exposure in years."""
        return self.exposure / self.full_year

    @property
    def labels(self) -> pl.DataFrame:
        """What tells the rows apart: the id, and a member-year's period and exposure."""
        labels = [] if self.ids is None else [self.ids]
        if self.source is not None or self.has_several_periods:
            labels.append(pl.Series(PERIOD, self.period))
        if self.source is not None:
            labels.append(pl.Series(EXPOSURE_COLUMN, self.exposure))
        return pl.DataFrame(labels)

    def values_of(self, column: str) -> pl.Series:
        """A column of the table, or else the period or the age that its dates gave."""
        if column in self.table.table.columns:
            return self.table.keys(column)
        values = self.features.get_column(column, default=pl.Series(self.contract_year))
        return values.alias("").cast(pl.Int64)


@dataclass(frozen=True)
class MemberReader:
    """Reads tables of members for a tariff that has these `features`, `id` and `exposure`.

    Attributes:
        extra_columns: Further columns to read, which stay as they are.
        is_past: Whether the table is a history, whose spans stay whole.
        by: The column that a quote is made by, which the table must have.
        start: When the contracts begin, if the twelve months from then are to be priced.
        needs_families: Whether the table must have the study's `data.family`.
    """

    features: Mapping[str, Feature]
    id: str | None
    exposure: str | None
    intake: Intake = field(default_factory=Intake)
    extra_columns: Sequence[str] = ()
    is_past: bool = False
    by: str | None = None
    start: Start | None = None
    needs_families: bool = False

    def read(
        self,
        source: Source,
        format: FileFormat = DETECT,
        lookups: Paths | None = None,
        period: int | None = None,
    ) -> Census:
        """Read a census from a path or a frame. One error lists every problem."""
        self._check_asked_period(period)
        columns = CensusColumns(
            intake=self.intake,
            id=self.id,
            exposure=self.exposure,
            features=list(self.features),
            extra=self.extra_columns,
            by=self.by,
            start=self.start.column if self.start else None,
            needs_families=self.needs_families,
        )
        name = "The history" if self.is_past else "The table"
        members = columns.read(source, format, lookups or [], name=name)

        births = columns.births_to_read(members)
        features = members.features(
            {name: feature for name, feature in self.features.items() if name not in births}
        )
        traits = self._traits(members, features, births)
        family = self.intake.family if self.needs_families else None
        for column in dict.fromkeys([self.by, self.intake.group, family]):
            if column and column in members.table.columns:
                report_similar_groups(members, column)
        exposure_column = columns.exposure_in(members)
        exposure = self._own_exposure(members, exposure_column)
        members.findings.stop_at_problems()

        benefit, benefits = self.intake.benefit, None
        if benefit in features:
            benefits = BenefitCodes.of(members, benefit, features[benefit])
        schedule = Schedule(
            members,
            self.intake,
            self.id,
            exposure,
            traits,
            period,
            self.start,
            self.is_past,
            benefits,
        )
        rows = schedule.rows()
        birthdays = _read_birthdays(members, births, rows)
        if rows.source is not None:
            members = members.take(rows.source)
            features = {name: values.gather(rows.source) for name, values in features.items()}
            birthdays = {name: days[rows.source] for name, days in birthdays.items()}
        if benefit and rows.benefits is not None:
            features[benefit] = rows.benefits
        for name, days in birthdays.items():
            feature = self.features[name].model_copy(update={"years_since": births[name]})
            features[name] = ages(members, feature, days, rows.age_day)
        members.findings.stop_at_problems()

        _report_missing_values(members, features, births)
        self._check_own_periods(members, rows)
        size = len(members.table)
        exposure = np.full(size, self.intake.full_year) if rows.exposure is None else rows.exposure
        if not self.is_past and rows.source is None:  # spans of cover have their own rules
            self._report_repeated_members(members, rows.start, exposure, traits)
        assumptions = self._assumptions(members, rows, period, exposure_column)
        return Census(
            ids=read_ids(members.table, self.id),
            exposure=exposure,
            features=pl.DataFrame({name: features[name] for name in self.features}),
            notes=[*map(as_sentence, members.findings.found), *assumptions],
            assumptions=assumptions,
            table=members,
            start=rows.start,
            period=rows.period,
            level=rows.period if period is None else np.full(size, period),
            days=rows.days,
            contract_start=rows.contract_start,
            contract_year=rows.period if rows.contract_year is None else rows.contract_year,
            full_year=self.intake.full_year,
            source=rows.source,
            is_undated=rows.is_undated,
            spans=rows.spans,
            span_columns=rows.span_columns,
            has_cover=self.intake.cover.get("start") in members.table.columns,
            exposure_column=exposure_column,
        )

    def _own_exposure(self, members: Inspector, column: str | None) -> Floats | None:
        """That in the table's `column`, in the unit of the models."""
        if column is None:
            return None
        exposure = read_exposure(members, column)
        is_written_by_check = column == EXPOSURE_COLUMN and has_written_days(members)
        units = self.intake.units_per_year
        if column != self.exposure or is_written_by_check:
            return exposure
        if column == EXPOSURE_COLUMN and units != 1 and (exposure <= 1).all():
            rule = (
                f"Read in the study's unit, of which a year has {units:.4g}. A table from "
                f"`check --output` is in years, so keep its `{FIRST_DAY}` and `{LAST_DAY}`."
            )
            members.report(column, "at most 1 throughout", members.kept, rule)
        return exposure / units

    def _traits(
        self, members: Inspector, features: Mapping[str, pl.Series], births: Mapping[str, str]
    ) -> list[pl.Series]:
        """The columns in which a change begins a new row."""
        group = self.intake.group
        traits = []
        if group and group in members.table.columns:
            traits.append(members.keys(group))
        if self.by and self.by in members.table.columns and self.by != group:
            traits.append(members.keys(self.by))
        traits += [values for name, values in features.items() if name != self.intake.benefit]
        traits += [members.keys(column) for column in births.values()]
        return traits

    def _report_repeated_members(
        self, members: Inspector, start: Floats, exposure: Floats, traits: Sequence[pl.Series]
    ) -> None:
        """Rows that differ, and fit into their period together, are the parts of one cover."""
        if not self.id or self.id not in members.table.columns:
            return
        if members.keys(self.id).n_unique() == len(start):
            return
        period = group_rows([first_rows(members, self.id), start], len(start)).of_row
        is_repeated = overfills_period(period, exposure, is_in_years=not self.exposure)
        is_repeated |= has_twin(period, [exposure, *traits])
        rule = "Each row is priced, so a total has that member more than once."
        if self.intake.benefit:
            rule = (
                "Each row is priced apart, with a deductible of its own. To price a member's "
                "benefits together, write them in one row, as {dental + medical}."
            )
        members.report(self.id, "a member who is listed more than once", is_repeated, rule)

    def _check_asked_period(self, period: int | None) -> None:
        if period is None and self.start is None:
            return
        if period is not None and self.start:
            raise PerilnetError("Ask for a period or for the twelve months from a day, not both.")
        if not isinstance(period, numbers.Integral | None):
            raise PerilnetError(f"A period is a whole number, such as 2027, and not {period!r}.")
        last = self.intake.last_period
        if last is None:
            raise PerilnetError(
                "This tariff does not know the year of its costs, so it cannot price a period. "
                "Give its study a `data.cover`, `data.period` or `data.window`, and run it again."
            )
        if period is not None and (period < 0 or abs(period - last) >= _FARTHEST_PERIOD):
            raise PerilnetError(f"{period} is no period near the last one fitted, which is {last}.")

    def _check_own_periods(self, members: Inspector, rows: PricedRows) -> None:
        last = self.intake.last_period
        if rows.period is None or last is None:
            return
        is_far = np.abs(rows.period - last) > _FARTHEST_PERIOD
        if is_far.any():
            raise members.table.request.error(
                f"the last period fitted is {last}, and some are far from it "
                f"({members.examples('', is_far, [rows.period])}). Number them as the study does."
            )

    def _assumptions(
        self, members: Inspector, rows: PricedRows, period: int | None, exposure_column: str | None
    ) -> list[str]:
        """What was assumed for the columns that the table lacks."""
        if not len(members.table):
            return [f"{members.table.name} has no rows below its header, so nobody is priced."]
        notes = list(rows.notes)
        cover = self.intake.cover
        if cover and rows.is_undated and rows.exposure is None and not self.exposure:
            notes.append(f"There is no column '{cover['start']}', so each row is a whole year.")
        if not self.is_past:
            notes += notes_on_periods(rows, period, self.start)

        has_spans = any(column in members.table.columns for column in cover.values())
        if self.is_past and cover and not has_spans and exposure_column is None:
            notes.append(
                f"There is no column '{EXPOSURE_COLUMN}', so each row counts as a whole year."
            )
        elif self.exposure and rows.exposure is None:
            year = self.intake.full_year
            length = "an exposure of 1" if self.intake.units_per_year == year == 1 else "a year"
            notes.append(
                f"There is no column '{self.exposure}', so each row is priced for {length}."
            )
        if self.intake.full_year != 1 and not self.is_past:
            notes.append(
                f"A year is taken to be an exposure of {self.intake.full_year:g}. That is a "
                "guess, so give the tariff's study `data.exposure_unit`."
            )
        return notes


def _read_birthdays(
    members: Inspector, births: Mapping[str, str], rows: PricedRows
) -> dict[str, Floats]:
    """For each feature that counts years, the day that it counts from, by row of the table."""
    if not births:
        return {}
    latest_day = float(np.max(rows.age_day, initial=0)) + _LONGEST_YEAR
    return {name: read_births(members, column, latest_day) for name, column in births.items()}


def _report_missing_values(
    members: Inspector, features: Mapping[str, pl.Series], births: Mapping[str, str]
) -> None:
    rule = "Priced by the tariff's rule for missing values."
    for name, values in features.items():
        if values.has_nulls():
            column = births.get(name, name)
            members.report(column, "a missing value", values.is_null().to_numpy(), rule)


def as_sentence(found: Finding) -> str:
    """Word a row of the data-quality table as a note on a price."""
    if not found.column:
        return f"{found.file} has {found.finding}. {found.rule}"
    rows = plural(found.rows, "row")
    if found.examples:
        rows += f" ({found.examples})"
    return f"Column '{found.column}' has {found.finding} in {rows}. {found.rule}"
