"""The members' columns as numbers and levels: as the table has them, and then as member-years."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import in_years, year_of
from perilnet.data.claims.allocation import Claims
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.exclusions import Excluded
from perilnet.data.cover.member_years import NOWHERE, MemberYears
from perilnet.data.cover.rules import Coverage, Days, Rows, ages, into_years
from perilnet.data.cover.spans import (
    Spans,
    read_births,
    read_cover,
    read_periods,
    refuse_far_starts,
)
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import AFTER_AS_OF
from perilnet.data.members.columns import (
    leave_out_unexposed,
    read_exposure,
    refuse_unlabelled_totals,
    span_columns,
)
from perilnet.data.members.dated_claims import from_short_spans
from perilnet.data.members.outcomes import PerilTotals, from_columns
from perilnet.data.members.premiums import Premiums, read_premiums
from perilnet.data.row_days import RowDays
from perilnet.reading.dates import day_of
from perilnet.reading.levels import read_text
from perilnet.study.data import PERIOD, DataSettings, Split

_YEAR = 365  # days
_SAME_BIRTH = 366  # days, within which two dates of birth may be those of one person
_FEW_OTHER_BIRTHS = 0.02  # of the rows, which typing errors may explain


@dataclass(frozen=True)
class MemberRows:
    """The columns of a members table, with one value for each row. Only `members.kept` stay.

    Attributes:
        markers, period, days: As in `Portfolio`.
        row_of: For each row of the file, the row here that has all of it, if there is one.
        outcomes: The totals of the perils that have columns of their own.
        stated: The counts and totals that a claims table also has, by column.
        years: The rows' days of cover, once spans have become member-years.
    """

    members: Inspector
    exposure: Floats
    features: dict[str, pl.Series]
    markers: dict[str, pl.Series]
    premium: Premiums | None
    row_of: Ints
    outcomes: dict[str, PerilTotals] = field(default_factory=dict)
    stated: dict[str, Floats] = field(default_factory=dict)
    period: Ints | None = None
    days: RowDays | None = None
    years: MemberYears | None = None

    @classmethod
    def read(
        cls,
        members: Inspector,
        data: DataSettings,
        splits: Mapping[str, Split],
        *,
        perils_in_claims: Collection[str],
        known_claims: Mapping[str, Claims],
    ) -> Self:
        """Read the table's rows as they are. Ages come later, when the rows have their dates.

        The `perils_in_claims` come from claims tables. An example has its `known_claims`.
        """
        exposure = read_exposure(members, data.exposure) / data.units_per_year
        features = members.features(
            {name: own for name, own in data.read_features.items() if not own.years_since}
        )
        outcomes: dict[str, PerilTotals] = {}
        stated: dict[str, Floats] = {}
        for name, peril in data.perils.items():
            columns = [column for column in (peril.count, peril.amount) if column]
            if name in perils_in_claims:
                stated |= {column: np.nan_to_num(members.numbers(column)) for column in columns}
            elif columns:
                outcomes[name] = from_columns(members, peril, known_claims.get(name))
        premium = read_premiums(members, data, exposure) if data.premium else None
        markers = _read_markers(members, data, splits)

        counts = [totals.count for totals in outcomes.values() if totals.count.any()]
        additive = counts or _counts_and_amounts(outcomes)
        refuse_unlabelled_totals(members, [exposure, *additive] if data.exposure else additive)
        return cls(
            members=members,
            exposure=exposure,
            features=features,
            markers=markers,
            premium=premium,
            row_of=np.arange(len(exposure)),
            outcomes=outcomes,
            stated=stated,
        )

    def over_window(self, data: DataSettings, window: Days) -> Self:
        """Date the rows that have no dates of their own: they span the `window`, in its year."""
        if not np.isfinite(window.first):
            return self
        size = len(self.exposure)
        has_end = np.isfinite(window.last)
        first = window.first
        last = window.last if has_end else first
        birthdays = _read_birthdays(self.members, data, latest=last + _YEAR)
        (year,) = year_of(np.array([last]), data.year_starts)

        exposure = self.exposure
        if not data.exposure and any(table.date for table in data.claims):
            length = np.ptp(in_years(np.array([first, last + 1]), data.year_starts))
            exposure = np.full(size, length)

        spans = Spans(np.full(size, first), np.full(size, last if has_end else first + _YEAR - 1))
        excluded = Excluded.of(data.exclude)
        excluded.leave_out(self.members, [], spans, cut=not self.outcomes)
        self.members.findings.stop_at_problems()
        row, start, end = excluded.cut_out(*(np.asarray(days, dtype=int) for days in spans))
        return replace(
            self,
            exposure=exposure * (1 - excluded.days_within(spans) / spans.days),
            features=self._features_with_ages(data, birthdays, np.full(size, first)),
            period=np.full(size, year),
            days=RowDays.of(start, end, row),
        )

    def read_spans(self, data: DataSettings) -> Spans:
        """Each row's first and last day, from the columns of its cover or its period."""
        if data.cover:
            return read_cover(self.members, data.cover)
        assert data.period
        return read_periods(self.members, data.period, data.year_starts)

    def as_years(self, data: DataSettings, spans: Spans, member: Ints, window: Days) -> Self | None:
        """Turn the `spans` into member-years. Gives None after a problem, or if no row is left.

        `member` has, for each row, the first row of its member.
        """
        members = self.members
        if data.cover:
            refuse_far_starts(members, data.cover.start, spans, window.last)
        latest = np.minimum(spans.end, np.fmax(window.last, spans.start))
        birthdays = _read_birthdays(members, data, latest)
        for name, days in birthdays.items():
            _report_shared_ids(members, data, data.births[name], days, member)

        # Only a date can say which year of a span a claim belongs to.
        cut = not self.outcomes and all(table.date for table in data.claims)
        stated = {} if cut else self.stated
        if data.as_of:
            _leave_out_later(members, data, spans, cut=cut)
        figures = [*_counts_and_amounts(self.outcomes), *stated.values()]
        if data.exposure:
            has_claims = np.zeros(len(self.exposure), dtype=bool)
            for values in figures:
                has_claims |= values > 0
            leave_out_unexposed(members, data.exposure, self.exposure, has_claims)

        columns = span_columns(data.cover) if data.cover else [str(data.period)]
        traits = self._traits(data, birthdays)
        exposure = self.exposure if data.exposure else None
        coverage = Coverage(columns, spans, member, traits, figures, exposure, self.benefits(data))
        if not cut and any(table.date for table in data.claims):
            _refuse_spans_across(members, columns, spans, window)
        excluded = Excluded.of(data.exclude)
        rows = into_years(
            members, coverage, window, start=data.year_starts, cut=cut, excluded=excluded
        )
        if rows is None:
            return None

        years = rows.years
        dated = self._regrouped(rows, member, stated)
        if data.benefit and years.benefits is not None:
            dated.features[data.benefit] = years.benefits
            self._report_features_of_benefits(years, data.benefit)
        birthdays = {name: days[years.source] for name, days in birthdays.items()}
        return replace(dated, features=dated._features_with_ages(data, birthdays, years.first_day))

    def benefits(self, data: DataSettings) -> BenefitCodes | None:
        """Each row's, if cover differs by benefit."""
        if not data.benefit:
            return None
        return BenefitCodes.of(self.members, data.benefit, self.features[data.benefit])

    def _report_features_of_benefits(self, years: MemberYears, benefit: str) -> None:
        rule = (
            "The value of the row that starts last is used for every peril. Remove it from "
            "`data.features`, or give all of a member's rows one value with a `query`."
        )
        for name in (name for name in self.features if name != benefit):
            overruled = years.spans_overruled_in(self.features[name])
            where = np.bincount(overruled, minlength=len(self.exposure)) > 0
            self.members.report(name, "another value under another benefit", where, rule, "warning")

    def _traits(
        self, data: DataSettings, birthdays: Mapping[str, Floats]
    ) -> list[Floats | pl.Series]:
        """The columns in which a change begins a new row within a member's year."""
        keys = [data.group, data.headcount]
        for table in data.claims:
            if not table.date:
                keys += table.key
        return [
            *(values for name, values in self.features.items() if name != data.benefit),
            *birthdays.values(),
            *self.markers.values(),
            *(self.members.keys(column) for column in keys if column and self.members.has(column)),
        ]

    def _regrouped(self, rows: Rows, member: Ints, stated: Mapping[str, Floats]) -> Self:
        """The same columns, with one value for each of the member-years in `rows`."""
        years = rows.years
        row_of = years.rows_of_spans(rows.spans, self.members.kept, member)
        has_row = row_of != NOWHERE

        def summed(values: Floats) -> Floats:
            return np.bincount(row_of[has_row], values[has_row], len(years))

        def regrouped(own: PerilTotals) -> PerilTotals:
            dated = from_short_spans(rows.spans, row_of, own.count, own.amount)
            return replace(own.regrouped(summed, row_of), dated=dated)

        premium = self.premium
        if premium is not None:
            daily_share = premium.share / rows.span_days.clip(1)
            premium = Premiums(
                share=years.of_all_benefits(daily_share),
                rate=years.of_all_benefits(premium.rate) / years.total(years.pieces.days),
            )
        markers = {PERIOD: pl.Series(years.period).cast(pl.String)}
        markers |= {name: values.gather(years.source) for name, values in self.markers.items()}
        return type(self)(
            members=self.members.take(years.source),
            exposure=rows.exposure,
            features={name: values.gather(years.source) for name, values in self.features.items()},
            markers=markers,
            premium=premium,
            row_of=row_of,
            outcomes={name: regrouped(own) for name, own in self.outcomes.items()},
            stated={column: summed(values) for column, values in stated.items()},
            period=years.period,
            days=years.days,
            years=years,
        )

    def _features_with_ages(
        self, data: DataSettings, birthdays: Mapping[str, Floats], first_day: Floats
    ) -> dict[str, pl.Series]:
        """All features in the study's order, with those that count years up to `first_day`."""
        declared = data.read_features
        features = dict(self.features)
        for name, days in birthdays.items():
            features[name] = ages(self.members, declared[name], days, first_day)
        return {name: features[name] for name in declared}


def _read_markers(
    members: Inspector, data: DataSettings, splits: Mapping[str, Split]
) -> dict[str, pl.Series]:
    """The columns that define given splits. A dated table need not have the one called PERIOD."""
    markers = {}
    for column in [split.column for split in splits.values() if split.column]:
        comes_from_dates = (
            data.is_dated and column == PERIOD and column not in members.table.columns
        )
        if not comes_from_dates and members.has(column):
            markers[column] = read_text(members.table, column)
    return markers


def _read_birthdays(
    members: Inspector, data: DataSettings, latest: Floats | float
) -> dict[str, Floats]:
    """For each feature that counts years, the day that it counts from."""
    return {name: read_births(members, column, latest) for name, column in data.births.items()}


def _counts_and_amounts(outcomes: Mapping[str, PerilTotals]) -> list[Floats]:
    columns = []
    for totals in outcomes.values():
        columns.append(totals.count)
        if totals.amount is not None:
            columns.append(totals.amount)
    return columns


def _report_shared_ids(
    members: Inspector, data: DataSettings, column: str, birthday: Floats, member: Ints
) -> None:
    """Warn if many ids have several dates of birth, as those of families do."""
    differs = np.abs(birthday - birthday[member]) > _SAME_BIRTH
    if differs.mean() > _FEW_OTHER_BIRTHS:
        rule = (
            "Taken as one member, which understates the exposure. If the id is a family's, name it "
            "as `data.group`, remove `data.id`, and add the person's number to each `key`."
        )
        finding = "an id with several dates of birth"
        members.report([data.id or "", column], finding, differs, rule, "warning")


def _leave_out_later(members: Inspector, data: DataSettings, spans: Spans, *, cut: bool) -> None:
    """Leave out the rows that begin after `as_of`. One that cannot be `cut` must have ended."""
    assert data.as_of
    as_of = day_of(data.as_of)
    members.leave_out(AFTER_AS_OF, spans.start > as_of)
    if not cut:
        is_running = (spans.end > as_of) & members.kept
        columns = span_columns(data.cover) if data.cover else [str(data.period)]
        rule = "Left out, since its claims have no dates by which to cut them back."
        members.report(columns, "a row that runs past `as_of`", is_running, rule, "warning")
        members.leave_out(AFTER_AS_OF, is_running)


def _refuse_spans_across(
    members: Inspector, columns: list[str], spans: Spans, window: Days
) -> None:
    """Refuse the spans that cross an end of the window, if spans must stay whole.

    The window would cut their dated claims, and not their exposure.
    """
    crosses_first = (spans.start < window.first) & (spans.end >= window.first)
    crosses_last = (spans.start <= window.last) & (spans.end > window.last) & np.isfinite(spans.end)
    is_across = (crosses_first | crosses_last) & members.kept
    if is_across.any():
        members.refuse(
            columns,
            f"the cover crosses an end of the window in {members.count(columns, is_across)}, and "
            "some claims have no date to divide them by. Give every claims table a `date`, or "
            "widen `data.window`.",
        )
