"""The distribution of a member's yearly cost, as a tariff stores it.

The training years are put into bands of similar premium. Within a band, years that turned out
alike are merged into bins. See "Plans" in docs/methods.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.shared_risk import SharedRisk
from perilnet.pricing.plans.tail import Tail

# Scaling a band to a member's premium would change the size of large claims. Mixing two bands as
# they are would add the distance between them to the spread. Half of each errs far less.
_UNSCALED_SHARE = 0.5


@dataclass(frozen=True)
class CostBand:
    """How the years of members with a similar premium turned out, in a few hundred bins.

    A bin is one way in which a year can turn out, for all perils at once, so the bins keep the
    perils' dependence. Each is the mean of several similar years or a part of the fitted tail, and
    so no member's own.

    Attributes:
        has_past: Whether the premiums were rated on history, which leaves less to chance.
        length: The length of cover that the band describes, in years.
        risk: The members' typical premium for twelve months of cover.
        chances: The probability of each bin. They add up to 1.
        costs: Peril × bin: the cost of the claims, for a member with the typical premium.
        counts: Peril × bin: the number of claims.
    """

    has_past: bool
    length: float
    risk: float
    chances: Floats
    costs: Floats
    counts: Floats


class Neighbour(NamedTuple):
    """One band in the mixture of each of some members' years.

    Attributes:
        years: Which years these are. A slice stands for all of them, and saves copying.
        band: For each of them, the band's place in `YearlyCosts.bands`.
        weight: For each of them, the band's weight in the mixture.
        doublings: For each of them, how far the band's mean stays above the year's premium, as a
            binary logarithm. The rest of the way, its costs are scaled.
    """

    years: Ints | slice
    band: Ints
    weight: Floats
    doublings: Floats


@dataclass(frozen=True)
class YearlyCosts:
    """A member's cost is a mixture of the nearest bands, with the member's own premium as its mean.

    Attributes:
        bands: The bands, in the order of their `has_past`, their `length` and their `risk`.
        claim_shapes: By peril, the shape parameter of the Gamma distribution of a single claim.
        rare_cost: A round yearly cost that hardly any year exceeded, at the models' cost level.
        shared: The risks that members share.
        tail: What the bands have in place of the dearest years. A very small portfolio has none.
        follows_counts: Whether a trend in the number of claims moves a member to other bands. In
            a tariff of release 1.4 or earlier it scales the costs, and there is no `tail`.
    """

    bands: list[CostBand]
    claim_shapes: dict[str, float]
    rare_cost: float
    shared: SharedRisk
    tail: Tail | None = None
    follows_counts: bool = False

    @property
    def perils(self) -> list[str]:
        """The perils, in the order of the bands' arrays."""
        return list(self.claim_shapes)

    def neighbours(self, years: PlanYears) -> Iterator[Neighbour]:
        """Gives the bands that each year is a mixture of. A year's weights add up to 1.

        The weights are linear in the logarithms of the length and of the risk, between the bands
        on either side. So they change smoothly, and so does a price.
        """
        band_has_past = np.array([band.has_past for band in self.bands])
        band_length = np.log2([band.length for band in self.bands])
        band_risk = np.log2([band.risk for band in self.bands])
        lengths = np.unique(band_length)
        unscaled = _UNSCALED_SHARE if self.follows_counts else 0

        # A position of 2.5 lies halfway between the entries 2 and 3 of a list.
        log_length = np.log2(years.length).clip(lengths[0], lengths[-1])
        length_position = np.interp(log_length, lengths, np.arange(len(lengths)))
        log_risk = np.log2(years.risk.clip(1e-300))
        # Without bands of their own, years that were rated on history take the others.
        has_past = years.has_past & band_has_past.any()

        for past in np.unique(band_has_past):
            for place, length in enumerate(lengths):
                length_weight = 1 - np.abs(length_position - place)
                is_near = (length_weight > 0) & (has_past == past)
                if not is_near.any():
                    continue
                near = slice(None) if is_near.all() else np.flatnonzero(is_near)
                bands = np.flatnonzero((band_length == length) & (band_has_past == past))
                own_risk = log_risk[near].clip(band_risk[bands[0]], band_risk[bands[-1]])
                position = np.interp(own_risk, band_risk[bands], bands)
                lower = position.astype(int)
                upper = np.minimum(lower + 1, bands[-1])
                own_size = own_risk + log_length[near]
                for band, weight in [(lower, 1 - position + lower), (upper, position - lower)]:
                    doublings = unscaled * (band_risk[band] + length - own_size)
                    yield Neighbour(near, band, length_weight[near] * weight, doublings)

    def variation(self, years: PlanYears) -> Floats:
        """Gives the standard deviation of each year's cost, as a multiple of its mean."""
        totals = [(band.chances, band.costs.sum(axis=0)) for band in self.bands]
        squares = np.array([p @ cost**2 / max((p @ cost) ** 2, 1e-300) for p, cost in totals])
        mean, square = np.zeros((2, len(years)))
        for own in self.neighbours(years):
            mean[own.years] += own.weight * 2**own.doublings
            square[own.years] += own.weight * 4**own.doublings * squares[own.band]
        return np.sqrt((square / mean**2 - 1).clip(0) / years.pieces)

    def nearest_band(self, years: PlanYears) -> Ints:
        """Gives each year the one band that weighs most in its mixture."""
        nearest = np.zeros(len(years), int)
        largest_weight = np.zeros(len(years))
        all_years = np.arange(len(years))
        for neighbour in self.neighbours(years):
            weighs_more = neighbour.weight > largest_weight[neighbour.years]
            changed = all_years[neighbour.years][weighs_more]
            nearest[changed] = neighbour.band[weighs_more]
            largest_weight[changed] = neighbour.weight[weighs_more]
        return nearest
