"""Today's extracts with what a tariff expects of them, and how sure the tariff is of that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import first_day_in, month_of_day
from perilnet.data.census.contracts import Start
from perilnet.data.census.notes import rules_applied, rules_worth_a_note
from perilnet.data.prepared import Prepared
from perilnet.data.row_days import RowDays
from perilnet.errors import PerilnetError
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.baseline import Baseline, FeatureBaseline, PerilBaseline, edges_of, levels_of
from perilnet.pricing.chain import Chain
from perilnet.pricing.extracts import StudySource, todays_extracts
from perilnet.pricing.monitoring.missing_claims import missing_claims
from perilnet.pricing.monitoring.watched import Scope, WatchedPeril
from perilnet.pricing.plans.shared_risk import SharedRisk, Ties
from perilnet.pricing.steps import Priced, total
from perilnet.pricing.todays_rows import as_the_tariffs, priced_without_trend, trend_or_flat
from perilnet.pricing.trend.trend import LevelRisk, Trend
from perilnet.reading.dates import iso
from perilnet.study.schema import Study
from perilnet.study.study_file import load_for_extracts

_LEAST_SHOCK = 0.02  # that a year is allowed, also by a tariff that knows of none
_UNKNOWN_SEASON = 0.1  # the deviation of a month from the year's mean
_ODD_PREMIUM = 0.02  # by which the tariff's rates may differ from the cost, before a note says so


@dataclass(frozen=True)
class WatchedBook:
    """The extracts of a `study` within a `scope`.

    Attributes:
        basis: The `tariff`, or that of its expected cost.
        priced: Its prices for all rows, at the models' cost level.
        baseline: What the tariff's data was like, if that is known or the extracts show it.
    """

    tariff: Chain
    basis: Chain
    trend: Trend
    study: Study
    prepared: Prepared
    scope: Scope
    priced: Priced
    baseline: Baseline | None
    notes: list[str]

    @classmethod
    def read(cls, tariff: Chain, source: StudySource, start: Any) -> Self:
        """Reads and checks the files that a study points at."""
        first_day = _first_day(tariff, start)
        study = load_for_extracts(source)
        prepared, notes = todays_extracts(tariff, source, study, [], about_years=False)
        rows = as_the_tariffs(prepared.portfolio, tariff)
        scope = Scope.of(rows, tariff.perils, first_day)
        if not scope.rows.any():
            raise PerilnetError(_nothing_since(scope, first_day))

        trend = trend_or_flat(tariff, rows)
        basis = tariff.cost_basis or tariff
        if not set(basis.feature_names) <= set(rows.features.columns):
            basis = tariff
            notes.append("The extracts lack a feature of the expected cost. The rates stand in.")
        baseline = tariff.baseline
        if baseline is None and not scope.rows.all():
            baseline = Baseline.of(basis, rows.take(~scope.rows), trend)
        priced = priced_without_trend(basis, rows)
        book = cls(tariff, basis, trend, study, prepared, scope, priced, baseline, notes)
        if problems := list(missing_claims(book.perils, priced, reads_past=bool(basis.experience))):
            raise PerilnetError.listing("The data", problems)
        return replace(book, notes=[*notes, *book._notes(first_day)])

    @cached_property
    def perils(self) -> list[WatchedPeril]:
        rows, priced = self.scope.portfolio, self.priced
        frequency = self.basis.models.get("frequency")
        counts = {}
        if frequency and frequency.kind == "frequency":
            counts = predict_in_parallel(frequency, rows.features, rows.exposure)
        perils = []
        for name, cost in priced.expected_cost.items():
            baseline = self.baseline.perils[name] if self.baseline else PerilBaseline()
            count = None
            if name in counts:
                of_history = cost / priced.base[name].clip(1e-300)
                count = counts[name] * of_history * self.trend.slopes[name].count_factor
            elif baseline.claims_per_cost:
                count = cost * baseline.claims_per_cost
            if name in [*self.study.data.countless, *self.tariff.intake.countless]:
                count = None
            perils.append(WatchedPeril(name, self.scope, self.trend, baseline, cost, count))
        return [peril for peril in perils if peril.expected.any()]

    @cached_property
    def expected(self) -> Floats:
        """Each row's cost within the scope."""
        return np.sum([peril.expected for peril in self.perils], axis=0)

    def bands_of(self, name: str) -> FeatureBaseline:
        """Gives a column's levels or bands: those of the baseline, or else today's."""
        if self.baseline and name in self.baseline.features:
            return self.baseline.features[name]
        rows, inside = self.scope.portfolio, self.scope.rows
        values = rows.features[name]
        edges = edges_of(values.filter(inside)) if values.dtype.is_float() else None
        return FeatureBaseline(levels_of(values, rows.members_per_row * inside, edges)[0], edges)

    @cached_property
    def months(self) -> Ints:
        return self.scope.days.months[self.scope.months]

    @property
    def last_day(self) -> int:
        return self.scope.last_day

    @property
    def share_of_fitted(self) -> float:
        """The exposure that is looked at, against that on which the tariff was fitted."""
        return self.scope.years.sum() / self.baseline.years if self.baseline else 0.0

    @cached_property
    def level_risk(self) -> LevelRisk:
        """How sure the trend is in the middle of the months."""
        days = RowDays.of(np.array([first_day_in(self.months[0])]), np.array([self.last_day]))
        risk = self.trend.level_risk([x.name for x in self.perils], days, np.zeros(1, dtype=int))
        shock = max(risk.shock_variance, _LEAST_SHOCK**2)
        return risk._replace(shock_variance=shock + self.season_variance)

    @property
    def season_variance(self) -> float:
        """What a season that the tariff does not know may add to a part of a year."""
        slopes = self.trend.slopes.values()
        if self.trend.has_months and all(own.cost_season is not None for own in slopes):
            return 0.0
        beyond_whole_years = len(self.months) % 12
        imbalance = beyond_whole_years * (1 - beyond_whole_years / 12) / len(self.months)
        return (_UNKNOWN_SEASON * imbalance) ** 2

    @property
    def shared_risk(self) -> SharedRisk:
        return self.tariff.costs.shared if self.tariff.costs else SharedRisk(level=0)

    def shared_variances(self, slice_of_row: Ints, slices: int) -> Floats:
        """Gives each slice the variance of what its groups and families share, as a quote does."""
        rows, inside = self.scope.portfolio, np.flatnonzero(self.scope.rows)
        codes = (None if x is None else x[inside] for x in (rows.named_group, rows.family))
        ties = Ties(next(codes), next(codes)).with_past(self.priced, inside)
        variances = self.shared_risk.variances(
            slice_of_row[inside], self.expected[inside], self.priced.has_past[inside], ties
        )
        return np.pad(variances, (0, slices - len(variances)))

    def _notes(self, first_day: int) -> Iterator[str]:
        rows, tariff = self.scope.portfolio, self.tariff
        inside = self.scope.rows
        yield from self.priced.notes
        if rows.features.width:
            features = rows.features.filter(inside)
            rules = rules_worth_a_note(tariff.rules, tariff.intake)
            yield from rules_applied(rules, features, rows.row_numbers[inside])
        if tariff.baseline and first_day <= tariff.baseline.last_day:
            yield (
                f"The tariff was fitted on claims up to {iso(tariff.baseline.last_day)}, so it has "
                "seen some of these months, and fits them too well."
            )
        if not self.scope.has_months and (self.scope.days.last_day[~inside] >= first_day).any():
            yield "Some claims have no month, so only the rows that begin since the start count."
        if self.scope.has_months and not all(x in rows.paid_by_month for x in tariff.perils):
            yield "Claims without `data.claims.paid_date` are taken as complete, and may look low."
        if self.season_variance:
            yield (
                "This tariff knows no season, so a part of a year may look high or low, and only "
                "a large gap is an alarm. Refit it on claims with dates."
            )
        if self.last_day < self.scope.days.end.max():
            yield f"No claim was served after {iso(self.last_day)}, so later cover is left out."
        if self.basis.experience and not self.priced.has_past[inside].any():
            yield "The extracts hold no earlier period, so the tariff's manual rates are expected."
        if self.basis is not tariff:
            charged = total(priced_without_trend(tariff, rows).charged)[inside].sum()
            cost = total(self.priced.expected_cost)[inside].sum()
            if abs(charged / cost - 1) > _ODD_PREMIUM:
                yield f"The tariff's own rates are {charged / cost:.0%} of the expected cost."


def _first_day(tariff: Chain, start: Any) -> int:
    """Claims are known by their month, so it is the first of one."""
    if start is not None:
        day = Start.of(start).day
        if day is None or day != first_day_in(month_of_day(day)):
            raise PerilnetError(
                f"Monitor from the first of a month, as in 2026-01-01, not {start}."
            )
        return day
    if tariff.baseline:
        return first_day_in(month_of_day(tariff.baseline.last_day) + 1)
    if tariff.intake.last_period is None:
        raise PerilnetError(
            f"Tariff '{tariff.name}' does not know when its data ended. Give the first day to "
            "look at with --from, or `start=` in Python."
        )
    return tariff.intake.first_day(tariff.intake.last_period + 1)


def _nothing_since(scope: Scope, first_day: int) -> str:
    unit = "month" if scope.has_months else "row"
    return (
        f"The extracts end on {iso(scope.last_day)}, and have no {unit} that begins on "
        f"{iso(first_day)} or later. Point the study at newer files, and check its "
        "`data.window.to` and `data.as_of`. A row without dated claims that ends after `as_of` is "
        "left out."
    )
