"""Estimating the shared risks from products of two members' errors, which hold no own luck.

See "Shared risk" in docs/methods.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.folds import random_folds
from perilnet.data.portfolio import Portfolio
from perilnet.data.years.mix import Mix, ratio
from perilnet.pricing.plans.observed_years import (
    CostLevels,
    ObservedYears,
    families_of,
    groups_of,
    priced_rows,
)
from perilnet.pricing.plans.relatives import Relatives
from perilnet.pricing.plans.shared_risk import SharedRisk
from perilnet.pricing.training import Training
from perilnet.tables.grouping import group_rows

_DEVIATIONS = np.linspace(0, 1.2, 481) ** 2  # those that a factor may have, dense near zero
_PRIOR_LASTING = 0.15  # the means of their exponential priors
_PRIOR_YEARLY = 0.03
_ROUNDS = 3

_FOLDS = 5
_SWEEPS = 4
_PRIOR_OF_LEVELS = 0.3  # the standard deviation of a level's factor, in a fit without the group


def fit_shared_risk(training: Training, *, has_renewals: bool) -> SharedRisk:
    """Estimates the risks of the tariff's level, of groups and of families.

    `has_renewals` says that enough rows were rated on history to show what that leaves of them.
    """
    everyone = np.ones(len(training.rows), dtype=bool)
    rows, premiums = priced_rows(training.rows, training.manual, everyone)
    manual = _Errors.of(rows, premiums, training)
    rated = manual
    if has_renewals:
        renewals = priced_rows(training.rows, training.expected_cost, training.has_past)
        rated = _Errors.of(*renewals, training)

    risk = SharedRisk(
        level=manual.level_variance(),
        relatives=[manual.relatives(), rated.relatives()],
    )
    in_sample = 0.0
    if manual.shows_groups:
        in_sample = manual.groups().in_a_year
        groups = manual.without_own_group(training).groups()
        risk = replace(
            risk,
            level=groups.level,
            between=groups.between,
            yearly=groups.yearly,
            largest_group=int(np.bincount(manual.group_year).max()),
            half_credible=groups.half_credible,
        )
        if training.settings.rated_by == "member" and rated.shows_groups:
            share_left = min(rated.groups().in_a_year / in_sample, 1)
            risk = replace(risk, after_history=share_left * groups.in_a_year)
    return replace(risk, family=max(manual.family_variance() - in_sample, 0.0))


class _GroupVariances(NamedTuple):
    """As in `SharedRisk`."""

    level: float
    between: float
    yearly: float
    half_credible: float

    @property
    def in_a_year(self) -> float:
        return self.between + self.yearly


@dataclass(frozen=True)
class _Errors:
    """Members' years with what they cost, beside what they were expected to.

    Attributes:
        rows: The rows that they are made of.
        first: Each year's first row.
    """

    rows: Portfolio
    first: Ints
    paid: Floats
    expected: Floats
    length: Floats

    @classmethod
    def of(cls, rows: Portfolio, premiums: dict[str, Floats], training: Training) -> Self:
        years = ObservedYears.of(rows, premiums, training.trend)
        first, _ = rows.member_years()
        paid = years.costs.sum(axis=0)
        return cls(rows, first, paid, years.premiums.sum(axis=0), years.length)._balanced()

    def without_own_group(self, training: Training) -> Self:
        """Gives the errors of a plain model that has not seen each year's group.

        The tariff's own models may have learnt a group's factor, which no new group will have.
        """
        rows = self.rows
        levels = CostLevels.of(rows, list(rows.amounts), training.trend)
        by_peril = np.array([amounts.sum() for amounts in rows.amounts.values()])
        exposure = rows.exposure * (by_peril @ levels.numbers)
        exposure = np.bincount(rows.member_years().of_row, exposure)

        data = training.study.data
        names = [name for name in data.features if name != data.group]
        mix = Mix.of([rows.features[name].gather(self.first) for name in names])
        fold = random_folds(self.group, _FOLDS, random_generator("groups"))
        expected = exposure * self.paid.sum() / exposure.sum()
        predicted = expected.copy()
        for held_out in np.unique(fold):
            trains = fold != held_out
            own = _by_credible_factors(mix, self.paid * trains, expected, trains, self._dispersion)
            # Every fold keeps the level of all rows, as the tariff has it.
            predicted[~trains] = (own * self.paid.sum() / own.sum())[~trains]
        return replace(self, expected=predicted.clip(1e-300))._balanced()

    @cached_property
    def group(self) -> Ints:
        return np.unique(np.asarray(self.rows.named_group)[self.first], return_inverse=True)[1]

    @cached_property
    def group_year(self) -> Ints:
        return np.asarray(groups_of(self.rows, self.first))

    @cached_property
    def shows_groups(self) -> bool:
        """Whether two groups or more have members who are no relatives."""
        if self.rows.named_group is None:
            return False
        first, _ = self._households
        return bool((np.bincount(self.group[first]) > 1).sum() > 1)

    def level_variance(self) -> float:
        """Gives the relative variance of all that was paid, by chance among the clusters."""
        by_cluster = np.bincount(self.rows.cluster[self.first], self.paid - self.expected)
        return float(by_cluster @ by_cluster / self.paid.sum() ** 2)

    def groups(self) -> _GroupVariances:
        """Estimates the variances with each group weighted by its credibility, not by its size."""
        size = np.bincount(self.group, self.expected)
        ratios = np.bincount(self.group, self.paid) / size
        luck = self._dispersion / size
        of_years = np.bincount(self.group_year, self.expected)[self.group_year]
        concentration = np.bincount(self.group, self.expected * of_years) / size**2  # 1 / years

        collective, yearly, between = 1.0, 0.0, _PRIOR_LASTING**2
        for _ in range(_ROUNDS):
            noise = luck + yearly * concentration
            precision = 1 / (between + noise)
            collective = float(precision @ ratios / precision.sum())
            products, same_year = self._products(collective)
            yearly = _likely_variance(
                same_year - products,
                ratio(luck, concentration),
                _PRIOR_YEARLY,
                freedom=1 / concentration - 1,
                share=1 - concentration,
            )
            between = _likely_variance(
                products - yearly * concentration + 1 / precision.sum(), noise, _PRIOR_LASTING
            )
        return _GroupVariances(
            level=np.log(max(collective, 1e-9)) ** 2 + 1 / precision.sum(),
            between=between,
            yearly=yearly,
            half_credible=self._dispersion / between * float(np.average(concentration, None, size)),
        )

    def family_variance(self) -> float:
        """Gives the variance of the factor that relatives share, with that of their group."""
        family = families_of(self.rows, self.first)
        if family is None:
            return 0.0
        products = _over_pairs(self.paid - self.expected, family).sum()
        possible = _over_pairs(self.expected, family).sum()
        return float(products / possible) if np.bincount(family).max() > 1 else 0.0

    def relatives(self) -> Relatives:
        return Relatives.fit(families_of(self.rows, self.first), self.paid, self.expected)

    def _balanced(self) -> Self:
        """Makes each period's expected cost equal its actual one, since all groups share that."""
        period = np.zeros(len(self.paid), dtype=int)
        if self.rows.period is not None:
            period = self.rows.period[self.first] - self.rows.period.min()
        factors = ratio(np.bincount(period, self.paid), np.bincount(period, self.expected))
        return replace(self, expected=self.expected * factors.clip(1e-9)[period])

    @cached_property
    def _households(self) -> tuple[Ints, Ints]:
        """Groups the years of each family in a group, or else of each member."""
        own = self.rows.member if self.rows.family is None else self.rows.family
        return group_rows([self.group, own[self.first]], len(self.first))

    @cached_property
    def _dispersion(self) -> float:
        """The variance of a household's cost, for each unit of its expected cost."""
        _, household = self._households
        errors = np.bincount(household, self.paid - self.expected)
        return float(errors @ errors / self.expected.sum()) + 1e-300

    def _products(self, collective: float) -> tuple[Floats, Floats]:
        """Gives each group the mean product of two households' errors around the `collective`.

        The first is over all its years, and the second within single years. Both are NaN for a
        group without such a pair.
        """
        errors = self.paid / max(collective, 1e-9) - self.expected
        _, household = self._households
        means = []
        for together in (self.group, self.group_year):
            first, unit = group_rows([together, household], len(household))
            group_of = np.zeros(together.max() + 1, dtype=int)
            group_of[together] = self.group
            products, possible = (
                np.bincount(group_of, _over_pairs(np.bincount(unit, values), together[first]))
                for values in (errors, self.expected)
            )
            has_pairs = np.bincount(group_of, np.bincount(together[first]) > 1) > 0
            means.append(np.where(has_pairs, ratio(products, possible), np.nan))
        return means[0], means[1]


def _over_pairs(values: Floats, code: Ints) -> Floats:
    """Gives each code the sum of the products of two of its `values`."""
    return np.bincount(code, values) ** 2 - np.bincount(code, values**2)


def _likely_variance(
    products: Floats,
    noise: Floats,
    prior_deviation: float,
    *,
    freedom: Floats | float = 1.0,
    share: Floats | float = 1.0,
) -> float:
    """Gives the posterior mean of a variance, and so carries its error where groups are few.

    Args:
        products: For each group, an unbiased estimate of a `share` of that variance, or NaN.
        noise: The variance by which luck blurs the factor in each group.
        prior_deviation: The mean of the exponential prior on the standard deviation.
        freedom: The degrees of freedom of each group's estimate.
    """
    freedom, share = np.broadcast_arrays(freedom, share, products)[:2]
    used = np.isfinite(products) & (freedom > 0.01)
    estimates, noise, freedom = products[used] / share[used], noise[used], freedom[used]

    # Groups with about the same noise are taken together, since there may be a million.
    _, kind = np.unique(np.round(20 * np.log(noise)), return_inverse=True)
    total_freedom = np.bincount(kind, freedom)
    mean_noise = np.bincount(kind, freedom * noise) / total_freedom
    squares = np.bincount(kind, freedom * estimates) + total_freedom * mean_noise
    spread = _DEVIATIONS[:, None] ** 2 + mean_noise
    log_density = -(np.log(spread) @ total_freedom + (1 / spread) @ squares) / 2
    log_density -= _DEVIATIONS / prior_deviation
    chances = np.exp(log_density - log_density.max()) * np.gradient(_DEVIATIONS)
    return float(max(chances @ _DEVIATIONS**2 / chances.sum(), 1e-12))


def _by_credible_factors(
    mix: Mix, paid: Floats, start: Floats, trains: Floats, dispersion: float
) -> Floats:
    """Gives each year its expected cost, by a shrunk factor for each level of each feature."""
    prior = dispersion / _PRIOR_OF_LEVELS**2
    expected = start * max(paid.sum(), 1e-300) / (start @ trains)
    factors = [np.ones(code.max() + 1) for code in mix.codes]
    for _ in range(_SWEEPS):
        for place, code in enumerate(mix.codes):
            expected = expected / factors[place][code]
            without = np.bincount(code, expected * trains)
            factors[place] = (np.bincount(code, paid) + prior) / (without + prior)
            expected = expected * factors[place][code]
    return expected
