"""What any months are worth, and a portfolio brought to one cost level.

Models know nothing of time. They are fitted on rows that have been completed and carried to the
year after the last, so every family and predictor gets the trend and the season as an offset.
"""

from calendar import month_abbr
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import month_times
from perilnet.data.census.history import Past
from perilnet.data.census.members import Census
from perilnet.data.portfolio import Measure, Portfolio
from perilnet.data.row_days import RowDays
from perilnet.pricing.steps import Assumption, Link, Priced, Step

_FARTHEST = 3  # years past the data, beyond which a trend is called a guess
_WIDE_RANGE = 0.15  # by which the trend's error may move a price before a note says so
INTERVAL_WIDTH = 1.96  # standard errors to either side, for 95%


@dataclass(frozen=True)
class Slopes:
    """Yearly changes in the logarithm of one peril's claims and of its whole cost, with seasons.

    Attributes:
        error: The standard error of `cost`, which is 0 for a given rate.
        weight: The peril's share of all claims.
        count_factor: What its count models' means must be multiplied by, since the perils share
            one exposure, and so one mean trend in their counts.
        count_season, cost_season: A factor for each month from January on, if claims had months.
        count_years, cost_years: A factor for each past year that left the line for once.
        prior_share: The weight of the prior in `cost`, if that was fitted.
    """

    count: float = 0.0
    cost: float = 0.0
    error: float = 0.0
    weight: float = 1.0
    count_factor: float = 1.0
    count_season: Floats | None = None
    cost_season: Floats | None = None
    count_years: dict[int, float] = field(default_factory=dict)
    cost_years: dict[int, float] = field(default_factory=dict)
    prior_share: float | None = None

    def in_words(self) -> str:
        """The yearly rate, with its 95% interval and the prior's weight if it has one."""
        rate = f"{np.expm1(self.cost):+.1%}"
        if self.prior_share is None:
            return rate
        low, high = np.expm1(self.cost + INTERVAL_WIDTH * np.array([-self.error, self.error]))
        return f"{rate} ({low:+.1%} to {high:+.1%}, {self.prior_share:.0%} from the prior)"


class LevelRisk(NamedTuple):
    """How far the cost level of some rows may lie from the trend's.

    Attributes:
        covariance: Peril × peril, of the errors in the slopes.
        distance: By row, the years over which those are carried.
        shock_variance: That of the priced year's own shock, and of those in the data.
    """

    covariance: Floats
    distance: Floats
    shock_variance: float

    def variances(self, premiums: Floats, group: Ints) -> Floats:
        """The variance of a factor on the total of each `group`. `premiums` are peril × row."""
        carried = np.array([np.bincount(group, own * self.distance) for own in premiums])
        carried = carried / np.bincount(group, premiums.sum(axis=0)).clip(1e-300)
        return ((self.covariance @ carried) * carried).sum(axis=0) + self.shock_variance


@dataclass(frozen=True)
class Trend(Link):
    """The link from the models' cost level to that of each row's own months.

    Attributes:
        level: The year at whose cost level the models stand. It is the one after the data.
        centre: The mean time of the rows that they were fitted on.
        slopes: By peril.
        unknown: The perils for which a rate was neither given, nor could it be fitted.
        has_months: False for a tariff of release 1.3, which gives a part of a year the level of
            the whole, unless it is asked for the twelve months from a day.
        covariance: Peril × peril, of the errors in `Slopes.cost`. None, if they are independent.
        shock: The standard deviation of a year's own factor on all claims.
        years_fitted: The number of equally large years that the data is worth.
    """

    name = "trend"

    level: int
    centre: float
    slopes: dict[str, Slopes]
    unknown: list[str]
    year_starts: str = "01-01"
    has_months: bool = False
    covariance: Floats | None = None
    shock: float = 0.0
    years_fitted: float = 1.0

    def worth(
        self, peril: str, measure: Measure, days: RowDays, share: Floats | float = 1.0
    ) -> Floats:
        """What each row's `days` are worth, against as many average days of the models' year.

        It is their mean of season × trend × `share`. That is the share of each month's claims that
        has been paid, and is 1 for the future.
        """
        own = self.slopes[peril]
        slope = own.count if measure == "counts" else own.cost
        season = own.count_season if measure == "counts" else own.cost_season
        odd_years = own.count_years if measure == "counts" else own.cost_years

        def level_of(months: Ints) -> Floats:
            times = month_times(months, self.level, self.year_starts)
            level = np.exp(slope * (times - self.level))
            for year, factor in odd_years.items():
                level[np.floor(times) == year] *= factor
            return level if season is None else level * season[months % 12]

        (of_models_year,) = self._models_year.mean(level_of(self._models_year.months))
        return days.mean(level_of(days.months) * share) / of_models_year

    def of_year(self, peril: str, year: int) -> float:
        """The cost level of a whole `year`, against that of the models."""
        days = RowDays.whole_years(np.array([year]), self.year_starts)
        return self.worth(peril, "costs", days).item()

    def step_for_portfolio(self, rows: Portfolio, priced: Priced) -> Step:
        return Step(self.name, self.of_all_costs(rows), moves="cost level")

    def step_for_census(self, census: Census, past: Past | None, priced: Priced) -> Step:
        days = self.days_priced(census)
        counts = {peril: self.worth(peril, "counts", days) for peril in self.slopes}
        return Step(
            self.name,
            {peril: self.worth(peril, "costs", days) for peril in self.slopes},
            moves="cost level",
            notes=[*self._notes(np.asarray(census.level)), *self._notes_on_error(days, priced)],
            count_factors={p: own.count_factor * counts[p] for p, own in self.slopes.items()},
            exposure_factor=sum(own.weight * counts[p] for p, own in self.slopes.items()),
        )

    def facts(self) -> dict[str, str]:
        rates = [f"{peril} {own.in_words()}" for peril, own in self.slopes.items()]
        return {"cost level": str(self.level), "yearly trend": ", ".join(rates)}

    def assumptions(self) -> list[Assumption]:
        found = [Assumption("Trend", "Cost level of the rates", str(self.level), "default")]
        for peril in self.slopes:
            found += self._assumed_trend(peril)
        return [*found, *self._assumed_seasons()]

    def remark_on_rates(self) -> str:
        return f"at the cost level of {self.level}"

    def days_priced(self, census: Census) -> RowDays:
        """The days at whose cost level each row of the `census` is priced."""
        assert census.days is not None
        if self.has_months or census.contract_start is not None:
            return census.days
        return RowDays.whole_years(np.asarray(census.level), self.year_starts)

    def rate_error(self, peril: str) -> float:
        """The standard error that the fitted rate adds to the log cost of the models' year."""
        return self.slopes[peril].error * abs(self.level + 0.5 - self.centre)

    def level_risk(self, perils: Sequence[str], days: RowDays, rows: Ints) -> LevelRisk:
        """How sure the cost level of these `perils` is, for some of the `rows` of `days`."""
        covariance = self.covariance
        if covariance is None:
            covariance = np.diag([own.error**2 for own in self.slopes.values()])
        places = [list(self.slopes).index(peril) for peril in perils]
        months_ahead = days.mean(days.months) - self._models_year.mean(self._models_year.months)
        return LevelRisk(
            covariance[np.ix_(places, places)],
            distance=self.level + 0.5 - self.centre + months_ahead[rows] / 12,
            shock_variance=self.shock**2 * (1 + 1 / self.years_fitted),
        )

    def of_counts(self, peril: str, rows: Portfolio) -> Floats:
        """The claims that the data holds of each row, as a share of those at the models' level."""
        return self._so_far(peril, "counts", rows)

    def of_costs(self, peril: str, rows: Portfolio) -> Floats:
        """The cost that the data holds of each row, as a share of that at the models' level."""
        return self._so_far(peril, "costs", rows)

    def of_all_costs(self, rows: Portfolio) -> dict[str, Floats]:
        """`of_costs` for each peril that has amounts."""
        return {peril: self.of_costs(peril, rows) for peril in rows.amounts}

    def of_exposure(self, rows: Portfolio) -> Floats:
        """The perils' mean of `of_counts`, by which `on_level` multiplies the exposure."""
        shares = [own.weight * self.of_counts(peril, rows) for peril, own in self.slopes.items()]
        return np.sum(shares, axis=0)

    def of_amounts(self, rows: Portfolio) -> dict[str, Floats]:
        """The rest of each peril's factor, by which `on_level` divides the amounts."""
        common = self.of_exposure(rows)
        return {peril: factor / common for peril, factor in self.of_all_costs(rows).items()}

    def on_level(self, rows: Portfolio) -> Portfolio:
        """The rows completed, and at the models' cost level.

        Counts must stay whole, so the exposure is scaled in their place. Amounts are scaled.
        """
        factors = self.of_amounts(rows)
        claims = rows.claims
        if claims is not None:
            place = np.searchsorted(rows.row, claims["row"].to_numpy())
            divisor = np.ones(len(claims))
            for peril, factor in factors.items():
                own = (claims["peril"] == peril).to_numpy()
                divisor[own] = factor[place[own]]
            claims = claims.with_columns(pl.col("amount") / divisor)
        return replace(
            rows,
            exposure=rows.exposure * self.of_exposure(rows),
            amounts={peril: paid / factors[peril] for peril, paid in rows.amounts.items()},
            capped={peril: paid / factors[peril] for peril, paid in rows.capped.items()},
            claims=claims,
            dated=None,
            late=None,
            codes=None,
        )

    def _so_far(self, peril: str, measure: Measure, rows: Portfolio) -> Floats:
        assert rows.days is not None
        if peril in rows.paid_by_month:
            return self.worth(peril, measure, rows.days, rows.share_by_month(measure, peril))
        by_row = rows.known_share if measure == "counts" else rows.paid_share  # as in a history
        return self.worth(peril, measure, rows.days) * by_row.get(peril, 1)

    @cached_property
    def _models_year(self) -> RowDays:
        return RowDays.whole_years(np.array([self.level]), self.year_starts)

    def _assumed_trend(self, peril: str) -> Iterator[Assumption]:
        own = self.slopes[peril]
        if peril in self.unknown:
            yield Assumption("Trend", peril, "None, since the data cannot show one", "default")
        else:
            source = "given" if own.prior_share is None else "fitted"
            yield Assumption("Trend", f"{peril}, a year", own.in_words(), source)
        for year, factor in own.cost_years.items():
            value = f"{factor - 1:+.1%} off the line, for that year alone"
            yield Assumption("Trend", f"{peril} in {year}", value, "fitted")

    def _assumed_seasons(self) -> Iterator[Assumption]:
        without = []
        for peril, own in self.slopes.items():
            if own.cost_season is None:
                without.append(peril)
                continue
            months = zip(month_abbr[1:], own.cost_season, strict=True)
            value = ", ".join(f"{month}\N{NO-BREAK SPACE}{x:.2f}" for month, x in months)
            yield Assumption("Season", peril, value, "fitted")
        if without:
            yield Assumption("Season", ", ".join(without), "All months cost the same", "default")

    def _notes(self, period: Ints) -> Iterator[str]:
        last = self.level - 1
        if self.unknown and (period != last).any():
            yield (
                f"This tariff has no trend for {', '.join(self.unknown)}, so those prices stay at "
                f"the cost level of {last}. To move them, give its study a rate, as in "
                "`trend: 0.06`."
            )
        farthest = period.max()
        if farthest > last + _FARTHEST:
            yield (
                f"{farthest} is {farthest - last} years past the data, which end in {last}. A "
                "trend that is carried so far is a guess."
            )

    def _notes_on_error(self, days: RowDays, priced: Priced) -> Iterator[str]:
        premiums = np.array(list(priced.base.values()))
        if not (self.has_months and premiums.any()):
            return
        rows = np.arange(premiums.shape[1])
        risk = self.level_risk(list(priced.base), days, rows)._replace(shock_variance=0)
        (reach,) = INTERVAL_WIDTH * np.sqrt(risk.variances(premiums, np.zeros_like(rows)))
        if reach > _WIDE_RANGE:
            yield (
                f"The data says little about the trend, whose error may move these prices by "
                f"{reach:.0%} either way. If you know the rate, give it as `trend`."
            )
