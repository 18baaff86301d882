"""What a simulated insurer's members are expected to claim on any day, and what they do claim."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.calendar import DAYS_IN_YEAR, completed_years, month_of, month_of_day
from perilnet.data.examples.insurer.people import REGIONS, hospital_factors
from perilnet.data.examples.insurer.switches import FIRST_DAY, Switches

_REVERSED = 0.02  # the share of claims that are reversed and paid again
_SEASON = np.array([1, 0.8, 0.55, 0, -0.2, -0.5, -0.8, -0.8, -0.3, 0, 0.05, 0.2])
_DIP = 0.8
_PARETO_SHAPE = 2.2
_YEARS_WITH_SHOCKS = 10  # from the first that is simulated


class Peril(NamedTuple):
    """How often a peril is claimed, what a claim costs, and how soon it is paid."""

    frequency: float  # a year, at the age of 40
    ageing: float  # of its logarithm, per year of age
    cost: float
    sigma: float  # of a claim's log cost
    lag: float  # the mean days to payment


PERILS = {
    "hospital": Peril(frequency=0.12, ageing=0.030, cost=2500, sigma=0.9, lag=75),
    "office": Peril(frequency=2.2, ageing=0.012, cost=110, sigma=0.6, lag=35),
    "pharmacy": Peril(frequency=1.8, ageing=0.025, cost=55, sigma=0.8, lag=8),
}


@dataclass(frozen=True)
class ClaimProcess:
    """The true law of the claims of these `people`.

    Each `future` but 0 draws other shocks for the years after the extract.
    """

    switches: Switches
    people: pl.DataFrame
    future: int = 0

    def yearly_cost(self, member: Ints, day: Ints) -> Floats:
        """Peril × member: what each is expected to cost in a year like that `day` throughout."""
        costs = [
            self._own_frequency(peril, member, day) * self._cost(peril, member, day)
            for peril in PERILS.values()
        ]
        return np.array(costs) * self._level_of_counts(day)

    def risk(self, peril: Peril) -> Floats:
        """Each member's factor on the peril's frequency that no column of the extract shows."""
        risk = self.people["risk"].to_numpy()
        if peril == PERILS["hospital"]:
            return risk * hospital_factors(self.people, self.switches)
        return risk

    def draw_by_cost(
        self, name: str, member: Ints, day: Ints, random: np.random.Generator
    ) -> Floats:
        """Draw a claim for each `member`, with chances in proportion to the claims' amounts."""
        peril = PERILS[name]
        size = random.lognormal(peril.sigma**2 / 2, peril.sigma, len(member))
        if self.switches.heavy_tail and name == "hospital":
            beta_prime = random.gamma(2, size=len(member)) / random.gamma(
                _PARETO_SHAPE - 1, size=len(member)
            )
            size = beta_prime * (_PARETO_SHAPE - 1)
        return self._cost(peril, member, day) * size

    def draw(self, name: str, spans: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
        """Draw a peril's claims in these closed `spans`, by thinning.

        Candidates come at each span's highest rate. Each then occurs with the ratio of its own
        day's rate to that one.
        """
        peril = PERILS[name]
        start = spans["start"].to_numpy()
        end = spans["end"].to_numpy()
        days = end - start + 1
        member_of_span = spans["member"].to_numpy()
        highest_level = self._level_of_counts(np.arange(start.min(), end.max() + 1)).max()
        highest = self._own_frequency(peril, member_of_span, end) * highest_level

        span = np.repeat(np.arange(len(start)), random.poisson(highest * days / DAYS_IN_YEAR))
        member = member_of_span[span]
        day = start[span] + random.integers(0, days[span])
        frequency = self._own_frequency(peril, member, day) * self._level_of_counts(day)
        occurs = random.random(len(span)) * highest[span] < frequency

        size = random.lognormal(-(peril.sigma**2) / 2, peril.sigma, len(span))
        if self.switches.heavy_tail and name == "hospital":
            size = random.pareto(_PARETO_SHAPE, len(span)) * (_PARETO_SHAPE - 1)
        lag = random.exponential(peril.lag, len(span))
        if self.switches.slow_large_claims:
            lag *= np.sqrt(size.clip(max=9))
        columns = {
            "member": member,
            "day": day,
            "paid": day + lag.astype(int),
            "amount": (self._cost(peril, member, day) * size).round(2).clip(0.01),
            "lines": random.integers(1, 4, len(span)) if name == "hospital" else 1,
            "is_reversed": random.random(len(span)) < _REVERSED,
        }
        return pl.DataFrame(columns).filter(occurs).with_row_index("claim")

    def _own_frequency(self, peril: Peril, member: Ints, day: Ints) -> Floats:
        age = completed_years(self.people["birth"].to_numpy()[member], day)
        by_age = np.exp(peril.ageing * (age - 40))
        by_sex = np.where(self.people["sex"] == "F", 1.1, 0.9)[member]
        return peril.frequency * by_age * by_sex * self.risk(peril)[member]

    def _cost(self, peril: Peril, member: Ints, day: Ints) -> Floats:
        region = self.people["region"].replace_strict(REGIONS).to_numpy()[member]
        return peril.cost * region * (1 + self.switches.inflation) ** _years_passed(day)

    def _level_of_counts(self, day: Ints) -> Floats:
        """The factor that all members' frequencies share on each day."""
        month = month_of(day) - month_of_day(FIRST_DAY)
        season = 1 + self.switches.season * _SEASON[month % 12]
        trend = (1 + self.switches.count_trend) ** _years_passed(day)
        return season * trend * self._shocks[month // 12]

    @cached_property
    def _shocks(self) -> Floats:
        """Each year's own factor, from the first year that is simulated."""
        deviation = self.switches.shocks
        random = random_generator(self.switches.seed, "shocks")
        shocks = random.lognormal(-(deviation**2) / 2, deviation, _YEARS_WITH_SHOCKS)
        if self.future:
            first = (month_of_day(self.switches.last_day) - month_of_day(FIRST_DAY)) // 12 + 1
            random = random_generator(self.switches.seed, "shocks", self.future)
            shocks[first:] = random.lognormal(-(deviation**2) / 2, deviation, len(shocks[first:]))
        if self.switches.dip_year:
            first_year = 1970 + month_of_day(FIRST_DAY) // 12
            shocks[self.switches.dip_year - first_year] *= _DIP
        return shocks


def _years_passed(day: Ints) -> Floats:
    return (day - FIRST_DAY) / DAYS_IN_YEAR
