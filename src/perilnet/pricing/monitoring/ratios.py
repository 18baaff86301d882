"""Actual over expected for some slices of a book, and how far chance may have moved it.

See "Monitoring" in docs/methods.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from perilnet.arrays import Floats, Ints
from perilnet.pricing.monitoring.watched import WatchedPeril
from perilnet.tables.grouping import group_rows

_BOUNDLESS = 20  # a logarithm, at which an interval has long ceased to say anything


class Ratios(NamedTuple):
    """Sums for each of some slices.

    Attributes:
        actual: The claims, each peril's completed by what should be paid in that slice.
        variance: That of `actual` by chance, as the slice's own claims show it.
        dispersion: That variance for each unit of cost, as the whole book shows it.
        completion: The relative variance that completing them adds.
    """

    actual: Floats
    expected: Floats
    variance: Floats
    dispersion: Floats
    completion: Floats

    @property
    def ratio(self) -> Floats:
        return self.actual / self.expected.clip(1e-300)

    @property
    def chance(self) -> Floats:
        """The variance of the `normalised` ratio, if nothing has changed."""
        usual = self.dispersion / self.expected.clip(1e-300)
        own = self.variance / self.expected.clip(1e-100) ** 2 / self.ratio.clip(1) ** (4 / 3)
        return np.maximum(usual, own)

    def interval(self, miss: float, further_variance: Floats) -> tuple[Floats, Floats]:
        """Gives intervals that each `miss` so often, with a relative variance beside chance.

        For chance, they are Fay and Feuer's: the claims are taken as Gamma, and the upper end
        allows for one more of the usual weight.
        """
        actual, weight = self.actual.clip(1e-100), self.dispersion.clip(1e-100)
        variance = np.maximum(self.variance, weight * actual)
        low = _gamma_quantile(miss / 2, actual, variance).clip(1e-300)
        high = _gamma_quantile(1 - miss / 2, actual + weight, variance + weight**2)
        further = -special.ndtri(miss / 2) * np.sqrt(further_variance + self.completion)
        centre = actual + weight  # so that a slice without claims has an upper end too
        down = np.hypot(np.log(actual / low), further)
        up = np.hypot(np.log(high / centre), further).clip(max=_BOUNDLESS)
        expected = self.expected.clip(1e-100)
        return self.actual * np.exp(-down) / expected, centre * np.exp(up) / expected


def normalised(ratio: Floats) -> Floats:
    """Gives a ratio's gap from 1 on the scale on which a sum of claims is nearly normal."""
    return 3 * (np.cbrt(ratio) - 1)


def _gamma_quantile(share: float, mean: Floats, variance: Floats) -> Floats:
    return special.gammaincinv(mean**2 / variance, share) * variance / mean


def residuals_of(peril: WatchedPeril) -> Floats:
    """Gives what each row was paid beyond its part of the peril's total."""
    level = peril.paid.sum() / max(peril.expected_paid.sum(), 1e-300)
    return peril.paid - level * peril.expected_paid


def by_rows(perils: Sequence[WatchedPeril], slice_of_row: Ints, slices: int) -> Ratios:
    """Gives the sums of these `perils` together, for slices that are made of whole rows."""
    member = perils[0].scope.portfolio.member
    first, member_in_slice = group_rows([member, slice_of_row], len(member))
    actual, expected, dispersion, completion = np.zeros((4, slices))
    residuals = np.zeros(len(member))
    for peril in perils:
        own = np.bincount(slice_of_row, peril.expected, slices)
        factor = own / np.bincount(slice_of_row, peril.expected_paid, slices).clip(1e-300)
        actual += factor * np.bincount(slice_of_row, peril.paid, slices)
        expected += own
        residuals += factor[slice_of_row] * residuals_of(peril)
        dispersion += own * factor * _dispersion(peril)
        completion += own**2 * peril.completion_variance(peril.expected_by_month[None])
    squares = np.bincount(member_in_slice, residuals) ** 2
    variance = np.bincount(slice_of_row[first], squares, slices)
    return _per_unit(actual, expected, variance, dispersion, completion)


def by_months(perils: Sequence[WatchedPeril]) -> Ratios:
    """Gives the sums of these `perils` together, for each month."""
    months = perils[0].scope.months
    sums = np.zeros((5, months.sum()))
    for peril in perils:
        claims, expected = peril.claims, peril.expected_by_month
        assert claims.month is not None
        factor = 1 / peril.paid_shares[months]
        sums += [
            factor * np.bincount(claims.month, claims.amount, len(months))[months].clip(0),
            expected,
            factor**2 * np.bincount(claims.month, claims.amount**2, len(months))[months],
            expected * factor * _dispersion(peril),
            expected**2 * peril.completion_variance(np.eye(len(expected))),
        ]
    return _per_unit(*sums)


def _per_unit(
    actual: Floats, expected: Floats, variance: Floats, dispersion: Floats, completion: Floats
) -> Ratios:
    unit = expected.clip(1e-100)
    return Ratios(actual, expected, variance, dispersion / unit, completion / unit**2)


def _dispersion(peril: WatchedPeril) -> float:
    """A few months may lack their large claims by luck, so the tariff's data sets a floor."""
    by_member = np.bincount(peril.scope.portfolio.member, residuals_of(peril))
    level = peril.claims.level.mean() if len(peril.claims.level) else 1
    own = by_member @ by_member / max(peril.paid.sum(), 1e-300)
    return float(max(own, level * peril.baseline.weighted_size))
