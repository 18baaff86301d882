"""A group's factor, by Bühlmann–Straub credibility on actual over expected cost.

The factor is Z·A/E + 1 − Z. E is the group's expected past cost, A its actual one after pooling,
and Z its credibility. See "Time" in docs/methods.md.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.anonymity import anonymous_quantile
from perilnet.pricing.history.pooling import ExcessCurve
from perilnet.pricing.history.record import LookBack, Record
from perilnet.pricing.steps import Assumption
from perilnet.tables.grouping import group_rows

_POOLED_SHARE = 0.01  # of the members' years, unless the study gives a pooling point
_FEWEST_PERIODS_PER_GROUP = 1.5  # on average, for periods to show how a group's luck varies
_ITERATIONS = 100
_SEVERAL_MEMBERS = 1.5  # times the exposure of the longest year that any one member had


class BuhlmannStraub(NamedTuple):
    """Bühlmann and Straub's estimates.

    Attributes:
        within: The variance of a group's ratio around its own true mean, for one unit of weight.
            This is the expected process variance, s².
        between: The variance of the groups' true means, a.
        collective: The mean of the groups' ratios, weighted by their credibility.
        premiums: Each group's credibility estimate of its ratio, in the order of their codes.
    """

    within: float
    between: float
    collective: float
    premiums: Floats


def buhlmann_straub(group: Ints, ratio: Floats, weight: Floats) -> BuhlmannStraub:
    """Gives the usual unbiased estimates, from each observation's `group`, `ratio` and `weight`.

    >>> ratios = np.array([1.0, 3, 5, 7])
    >>> buhlmann_straub(np.array([0, 0, 1, 1]), ratios, np.ones(4))
    BuhlmannStraub(within=2.0, between=7.0, collective=4.0, premiums=array([2.25, 5.75]))
    """
    _, group = np.unique(group, return_inverse=True)
    total_weight = weight.sum()
    group_weights = np.bincount(group, weight)
    group_means = np.bincount(group, weight * ratio) / group_weights
    overall_mean = group_weights @ group_means / total_weight

    groups = len(group_weights)
    observations = len(group)
    if not 1 < groups < observations:  # then the two variances cannot be told apart
        premiums = np.full(groups, overall_mean)
        return BuhlmannStraub(
            within=0.0, between=0.0, collective=float(overall_mean), premiums=premiums
        )

    within = float(weight @ (ratio - group_means[group]) ** 2 / (observations - groups))
    squares_between = group_weights @ (group_means - overall_mean) ** 2
    beyond_luck = squares_between - (groups - 1) * within
    divisor = total_weight - group_weights @ group_weights / total_weight
    between = max(float(beyond_luck / divisor), 0.0)

    credibility = _credibility(group_weights, within, between)
    collective = float(credibility @ group_means / credibility.sum() if between else overall_mean)
    premiums = collective + credibility * (group_means - collective)
    return BuhlmannStraub(within=within, between=between, collective=collective, premiums=premiums)


def bichsel_straub(weight: Floats, ratio: Floats, within: float, start: float) -> float:
    """Gives the variance between groups, with each group weighted by its credibility.

    Weights by size would let one large group decide it. `weight` and `ratio` are those of each
    group, and `start` is a first estimate.
    """
    if not start:
        return 0.0
    between = start
    for _ in range(_ITERATIONS):
        credibility = _credibility(weight, within, between)
        collective = credibility @ ratio / credibility.sum()
        between = float(credibility @ (ratio - collective) ** 2 / (len(ratio) - 1))
    return between


def _credibility(weight: Floats, within: float, between: float) -> Floats:
    """Gives Z = weight / (weight + within / between)."""
    return weight * between / (weight * between + within).clip(1e-300)


class PooledYears(NamedTuple):
    """The claims of members' or of groups' years, with what pooling does to them.

    Attributes:
        excess: The part of what was `paid` that lies above the pooling point.
        charge: What was to be expected above it, which counts in its place.
        large_claimants: The members whose year passed it.
    """

    holder: Ints
    period: Ints
    paid: Floats
    expected: Floats
    exposure: Floats
    excess: Floats
    charge: Floats
    large_claimants: Floats

    @classmethod
    def of_members(cls, record: Record) -> Self:
        """Sums a record over the perils and the rows of each member's year, and pools nothing."""
        first, year = group_rows([record.holder, record.member, record.period], len(record.holder))
        nothing = np.zeros(len(first))
        return cls(
            holder=record.holder[first],
            period=record.period[first],
            paid=np.bincount(year, record.costs.sum(axis=1)),
            expected=np.bincount(year, record.expected_costs.sum(axis=1)),
            exposure=np.bincount(year, record.exposure),
            excess=nothing,
            charge=nothing,
            large_claimants=nothing,
        )

    @property
    def actual(self) -> Floats:
        """The cost that counts against the group."""
        return self.paid - self.excess + self.charge

    def of_groups(self) -> Self:
        """Sums members' years to groups' years."""
        first, group_year = group_rows([self.holder, self.period], len(self.holder))
        sums = {name: np.bincount(group_year, getattr(self, name)) for name in self._fields[2:]}
        return type(self)(holder=self.holder[first], period=self.period[first], **sums)


@dataclass(frozen=True)
class GroupCredibility:
    """The parameters by which a group is rated on its own past.

    Attributes:
        pooling_point: The most that one member's year adds to its group's actual cost. All groups
            share what lies above it.
        pooling_charge: The cost above that point, as a share of a usual year's expected cost.
        excess_curve: How that share differs among members.
        within: The variance of a group's actual over expected by luck alone, for one unit of
            expected cost.
        between: The variance of the groups' true ratios of actual to expected.
        longest_cover: A past year with more exposure than this is the total of several members.
            It counts in full, and without a pooling charge.
        full_exposure: If it is given, Z is the root of the past's exposure over this.
    """

    pooling_point: float
    pooling_charge: float = 0.0
    within: float = 0.0
    between: float = 0.0
    excess_curve: ExcessCurve = field(default_factory=ExcessCurve)
    longest_cover: float | None = None
    full_exposure: float | None = None

    @classmethod
    def fit(cls, record: Record, pooling_point: float | None) -> Self:
        """Estimates the parameters from a record, and the pooling point too if none is given."""
        years = PooledYears.of_members(record)
        pooling_point = pooling_point or default_pooling_point(years.paid)
        excess = (years.paid - pooling_point).clip(0)
        curve = ExcessCurve.fit(excess, years.expected, years.exposure)
        charge = excess.sum() / (years.expected @ curve.factors(years.expected, years.exposure))
        model = cls(pooling_point, float(charge), excess_curve=curve)

        within, between = _variances(model._pooled(years))
        longest_cover = _SEVERAL_MEMBERS * float(years.exposure.max())
        return replace(model, within=within, between=between, longest_cover=longest_cover)

    def assumptions(self) -> list[Assumption]:
        """Gives the weight of a group's past, and how its large claims are pooled."""
        weight = "None, since the groups differ only by chance"
        if self.full_exposure:
            weight = f"Full at an exposure of {self.full_exposure:,.0f}, and its root below that"
        elif self.between:
            half = self.within / self.between
            weight = f"Bühlmann–Straub: half at expected claims of {half:,.0f}"
        point = f"{self.pooling_point:,.0f} for a member's year"
        charge = f"{self.pooling_charge:.1%} of the expected cost"
        return [
            Assumption("Credibility", "A group's past", weight, "fitted", key="full_credibility"),
            Assumption("Credibility", "Pooling point", point, "fitted", key="pooling_point"),
            Assumption("Credibility", "Pooling charge", charge, "fitted"),
        ]

    def for_totals(self, *, are_pooled: bool) -> Self:
        """Gives the parameters for a past in which no member's own claims are known.

        Totals that `are_pooled` lack their excess already, and get the charge in its place.
        """
        if are_pooled:
            return replace(self, pooling_point=np.inf, longest_cover=None)
        return replace(self, longest_cover=0)

    def years_of_groups(self, record: Record) -> PooledYears:
        """Gives each group's years in the `record`, after pooling."""
        return self._pooled(PooledYears.of_members(record)).of_groups()

    def factors(
        self, record: Record, holder: Ints, start: Floats
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """Rates rows of these holders on what the `record` has before their `start`.

        Returns:
            The factors as row × peril, which are the same for all perils; the credibility of each
            row's past, from 0 to 1; and the columns for `--details`.
        """
        past = self.years_of_groups(record)
        look_back = LookBack.of(holder, start, past_holder=past.holder, past_period=past.period)
        columns = np.column_stack([past.actual, past.expected, past.exposure])
        actual, expected, exposure = look_back.sums(columns).T
        credibility = _credibility(expected, self.within, self.between)
        if self.full_exposure:
            credibility = np.sqrt(exposure / self.full_exposure).clip(max=1) * (expected > 0)
        factor = credibility * actual / expected.clip(1e-300) + 1 - credibility

        perils = record.costs.shape[1]
        details = {"actual": actual, "expected": expected, "credibility": credibility}
        return np.repeat(factor[:, None], perils, axis=1), credibility, details

    def _pooled(self, years: PooledYears) -> PooledYears:
        is_total = years.exposure > (np.inf if self.longest_cover is None else self.longest_cover)
        excess = np.where(is_total, 0, years.paid - self.pooling_point).clip(0)
        charge = self.excess_curve.excess(self.pooling_charge, years.expected, years.exposure)
        return years._replace(
            excess=excess,
            charge=np.where(is_total, 0, charge),
            large_claimants=np.sign(excess),
        )


def _variances(of_members: PooledYears) -> tuple[float, float]:
    """Gives `within` and `between`.

    A group's periods show how its luck varies. If most have only one, its members do.
    """
    of_groups = of_members.of_groups()
    groups = len(np.unique(of_groups.holder))
    has_enough_periods = len(of_groups.holder) >= _FEWEST_PERIODS_PER_GROUP * groups
    years = of_groups if has_enough_periods else of_members

    used = years.expected > 0
    holder, actual, expected = years.holder[used], years.actual[used], years.expected[used]
    estimates = buhlmann_straub(group=holder, ratio=actual / expected, weight=expected)
    _, group = np.unique(holder, return_inverse=True)
    weight = np.bincount(group, expected)
    ratio = np.bincount(group, actual) / weight
    between = bichsel_straub(weight, ratio, estimates.within, start=estimates.between)
    return estimates.within, between


def default_pooling_point(paid: Floats) -> float:
    """Gives a high quantile of the members' yearly costs, or a higher one if that is 0."""
    return anonymous_quantile(paid, 1 - _POOLED_SHARE) or anonymous_quantile(paid, 1)
