"""When, and for how long, the members of a table are priced."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import end_of_twelve_months, in_years, year_of
from perilnet.data.census.contracts import Start, implied_starts, renewing
from perilnet.data.census.intake import Intake
from perilnet.data.census.table import has_written_days
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.rules import Coverage, Days, Rows, into_years
from perilnet.data.cover.spans import Spans, read_cover, read_periods
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import first_rows
from perilnet.data.members.columns import span_columns
from perilnet.data.row_days import RowDays
from perilnet.errors import plural
from perilnet.reading.dates import iso
from perilnet.study.data import FIRST_DAY, LAST_DAY, PERIOD
from perilnet.study.extracts import Cover

_LONGEST_ROW = 150 * 365  # days


@dataclass(frozen=True)
class PricedRows:
    """The dates and the exposure of the rows that are priced.

    Attributes:
        exposure: None, if neither a column nor dates give it.
        start: Each row's first day.
        age_day: The day on which each row's ages are counted.
        period: The year of each row, if the tariff knows of years.
        days: Those at whose cost level each row is priced.
        contract_start: The first day of each row's contract, if contracts were asked for.
        contract_year: The year in which each row's contract begins, if not always its `period`.
        source: The table's row that each begins with, if spans were cut into member-years.
        benefits: Those that each such row holds, if cover differs by benefit.
        is_undated: Whether the table has no dates of its own.
        spans: Each row's days, if the table's rows stay whole. They are from `span_columns`.
    """

    exposure: Floats | None
    start: Floats
    age_day: Floats
    period: Ints | None = None
    days: RowDays | None = None
    contract_start: Floats | None = None
    contract_year: Ints | None = None
    source: Ints | None = None
    benefits: pl.Series | None = None
    is_undated: bool = False
    spans: Spans | None = None
    span_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Schedule:
    """Finds the rows to be priced in a table of `members`.

    Attributes:
        exposure: The table's own, if it has such a column.
        traits: The columns in which a change begins a new row.
        asked_period: The year that the user asks a price for, if any.
        asked_start: Or when the twelve months begin that the user asks a price for.
        is_past: Whether the table is a history, whose spans stay whole.
        benefits: Each row's, if cover differs by benefit.
    """

    members: Inspector
    intake: Intake
    id: str | None
    exposure: Floats | None
    traits: Sequence[pl.Series]
    asked_period: int | None
    asked_start: Start | None
    is_past: bool
    benefits: BenefitCodes | None = None

    def rows(self) -> PricedRows:
        """Cut spans into member-years, unless they are past. Other tables keep their rows."""
        intake = self.intake
        size = len(self.members.table)
        if intake.last_period is None:
            return PricedRows(self.exposure, start=np.zeros(size), age_day=np.zeros(size))
        year = intake.last_period + 1 if self.asked_period is None else self.asked_period

        has_cover = intake.cover.get("start") in self.members.table.columns
        spans, columns = self._read_spans() if size else (None, [])
        if size and self.asked_start:
            start = self.asked_start.days(self.members, intake.last_day(intake.last_period))
            if spans is None:
                return self._undated_contracts(start)
            return self._contracts(spans, columns, start)
        if spans is None:
            return self._undated(year)
        if has_cover and not self.is_past:
            return self._member_years(spans, columns, year)
        return self._whole_spans(spans, columns)

    def _read_spans(self) -> tuple[Spans | None, list[str]]:
        """Each row's days from its cover or its period, and the columns that they stand in."""
        intake = self.intake
        given = self.members.table.columns
        period_column = next((name for name in (intake.period, PERIOD) if name in given), None)
        if intake.cover.get("start") in given:
            cover = Cover(**{key: name for key, name in intake.cover.items() if name in given})
            spans, columns = read_cover(self.members, cover), span_columns(cover)
        elif period_column:
            spans = read_periods(self.members, period_column, intake.year_starts)
            columns = [period_column]
        else:
            return None, []
        self.members.findings.stop_at_problems()
        return spans, columns

    def _undated(self, year: int) -> PricedRows:
        period = np.full(len(self.members.table), year)
        days = self._whole_years(period)
        start = np.full(len(period), self.intake.first_day(year))
        return PricedRows(
            self.exposure, start=start, age_day=start, period=period, days=days, is_undated=True
        )

    def _undated_contracts(self, start: Floats) -> PricedRows:
        return PricedRows(
            self.exposure,
            start=start,
            age_day=start,
            period=year_of(start, self.intake.year_starts),
            days=RowDays.of(start, end_of_twelve_months(start)),
            contract_start=start,
            is_undated=True,
        )

    def _contracts(self, spans: Spans, columns: list[str], start: Floats) -> PricedRows:
        """A row for each member's cover within the twelve months from `start`."""
        members = self.members
        member = first_rows(members, self.id)
        end = end_of_twelve_months(start)
        notes = []
        renews = renewing(spans, members.kept, member, start)
        if renews.any():
            notes.append(
                f"The cover of {plural(int(renews.sum()), 'row')} ends with the table or with the "
                "old contract. It is taken to go on for all twelve months."
            )
        within = Spans(
            np.maximum(spans.start, start), np.where(renews, end, spans.end.clip(max=end))
        )
        self._leave_out(columns, "no day of cover in the twelve months", within.days < 1)

        coverage = Coverage(columns, within, member, [*self.traits, start], benefits=self.benefits)
        years = self._into_years(coverage, Days(), cut=False).years
        start, end = start[years.source], end[years.source]
        return PricedRows(
            exposure=years.total(years.pieces.days) / (end - start + 1) * self.intake.full_year,
            start=years.first_day,
            age_day=years.first_day,
            period=year_of(start, self.intake.year_starts),
            days=years.days,
            contract_start=start,
            source=years.source,
            benefits=years.benefits,
            notes=notes,
        )

    def _member_years(self, spans: Spans, columns: list[str], year: int) -> PricedRows:
        """One row for each member and year. `year` is the one asked for, or else the next."""
        year_starts = self.intake.year_starts
        member = first_rows(self.members, self.id)
        contract_start = implied_starts(spans, self.members.kept, member)
        notes = []
        is_open = np.isinf(spans.end)
        if is_open.any():
            last_year = np.maximum(year_of(spans.start, year_starts), year)
            last_day = self._whole_years(last_year).end
            spans = spans._replace(end=np.where(is_open, last_day, spans.end))
            notes = [f"Cover without an end is priced up to {iso(spans.end[is_open].min())}."]

        # An asked year that some span reaches is priced alone. If none does, all rows move to it.
        asked = Days(self.intake.first_day(year), self.intake.last_day(year))
        window = Days()
        is_moved = False
        if self.asked_period is not None:
            is_in_year = (spans.start <= asked.last) & (spans.end >= asked.first)
            if (is_in_year & self.members.kept).any():
                window = asked
                self._leave_out(columns, f"no day of cover in {year}", ~is_in_year)
                notes = [f"Only the days of cover in {year} are priced."]
            else:
                is_moved = True

        coverage = Coverage(
            columns, spans, member, self.traits, exposure=self.exposure, benefits=self.benefits
        )
        rows = self._into_years(coverage, window, cut=True)
        years = rows.years
        start = years.first_day
        contract_start = np.fmin(contract_start[years.source], start).clip(window.first)
        return PricedRows(
            rows.exposure * self.intake.full_year if self.exposure is None else rows.exposure,
            start=start,
            age_day=np.full(len(start), asked.first) if is_moved else start,
            period=years.period,
            days=self._whole_years(np.full(len(start), year)) if is_moved else years.days,
            contract_year=year_of(contract_start, year_starts),
            source=years.source,
            benefits=years.benefits,
            notes=notes,
        )

    def _into_years(self, coverage: Coverage, window: Days, *, cut: bool) -> Rows:
        members = self.members
        rows = into_years(members, coverage, window, start=self.intake.year_starts, cut=cut)
        if not members.kept.any():
            members.refuse(coverage.columns, "no row has a day of cover. Check the dates.")
        members.findings.stop_at_problems()
        assert rows is not None
        return rows

    def _leave_out(self, columns: list[str], finding: str, where: Mask) -> None:
        self.members.report(
            columns, finding, where & self.members.kept, "Such a row gets no price."
        )
        self.members.leave_out(finding, where)

    def _whole_spans(self, spans: Spans, columns: list[str]) -> PricedRows:
        """One row for each span, in the period that it begins in."""
        year_starts = self.intake.year_starts
        period = year_of(spans.start, year_starts)
        end = np.where(np.isinf(spans.end), self._whole_years(period).end, spans.end)
        exposure = self.exposure
        if exposure is None and not self.intake.has_exposure:
            exposure = in_years(end + 1, year_starts) - in_years(spans.start, year_starts)
        return PricedRows(
            exposure,
            start=spans.start,
            age_day=self._age_days(spans.start, period),
            period=period,
            days=self._days_priced(Spans(spans.start, end), period),
            spans=Spans(spans.start, end),
            span_columns=columns,
        )

    def _days_priced(self, spans: Spans, period: Ints) -> RowDays:
        """Each row's own days, or all those of the asked year if it lies in another."""
        start, end = self._written_days(spans) if has_written_days(self.members) else spans
        if self.asked_period is not None:
            is_asked = period == self.asked_period
            start = np.where(is_asked, start, self.intake.first_day(self.asked_period))
            end = np.where(is_asked, end, self.intake.last_day(self.asked_period))
        return RowDays.of(start, end)

    def _written_days(self, of_period: Spans) -> Spans:
        """The days that `check --output` wrote, where it wrote any.

        A row to be priced may have been given another period since, and then has that one's.
        """
        members = self.members
        first, last = (members.dates(column).days for column in (FIRST_DAY, LAST_DAY))
        is_odd = (last < first) | (np.abs(last - of_period.start) > _LONGEST_ROW)
        is_odd |= np.abs(first - of_period.start) > _LONGEST_ROW
        members.invalid([FIRST_DAY, LAST_DAY], "days that cannot be those of its period", is_odd)
        members.findings.stop_at_problems()
        is_used = last >= first
        if not self.is_past:
            is_used &= (first >= of_period.start) & (first <= of_period.end)
        return Spans(
            np.where(is_used, first, of_period.start), np.where(is_used, last, of_period.end)
        )

    def _whole_years(self, period: Ints) -> RowDays:
        return RowDays.whole_years(period, self.intake.year_starts)

    def _age_days(self, start: Floats, period: Ints) -> Floats:
        """As in training, all rows of a member's year have the age of the first of them."""
        day = start
        if self.asked_period is not None:
            asked_start = self.intake.first_day(self.asked_period)
            day = np.where(period == self.asked_period, start, asked_start)
        if self.intake.births and _has_several_starts_a_year(start, period):
            member = first_rows(self.members, self.id)
            rows = pl.DataFrame({"day": day, "member": member, "period": period})
            day = rows.select(pl.min("day").over("member", "period")).to_series().to_numpy()
        return day


def _has_several_starts_a_year(start: Floats, period: Ints) -> bool:
    return len(np.unique(start)) > len(np.unique(period))


def notes_on_periods(rows: PricedRows, asked_period: int | None, start: Start | None) -> list[str]:
    """Say which year the prices are for, unless all rows lie in the one that was asked for."""
    if rows.period is None or not len(rows.period):
        return []
    if start:
        return [f"These prices are for the twelve months from {start}."]
    first, last = rows.period.min(), rows.period.max()
    own = f"{first} to {last}" if last > first else str(first)
    if asked_period is None:
        if rows.is_undated:
            return [f"These prices are for {first}, the year after the last one fitted."]
        return [f"Each row is priced for its own period: {own}."]
    if own == str(asked_period):
        return []
    return [f"The rows of {own} are all priced at the cost level of {asked_period}."]
