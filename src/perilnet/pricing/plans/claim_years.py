"""Members' years as lists of claims, so that they can be cut short, thinned and filled up.

No claim ever changes its size here. See "Plans" in docs/methods.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from perilnet.arrays import Floats, Ints, Mask, random_generator, ranges
from perilnet.data.portfolio import Portfolio
from perilnet.data.years.mix import ratio
from perilnet.pricing.plans.observed_years import CostLevels
from perilnet.pricing.plans.single_claims import Claims, claims_of
from perilnet.pricing.plans.timeline import Timeline
from perilnet.pricing.trend.trend import Trend

_MOST_ROWS = 200_000
_LONG_ENOUGH = 0.6  # of the usual length, for a year to be filled up to a whole one
_MOST_DONORS = 12
_NEGLIGIBLE_LACK = 0.003  # of a year's premium
_MOST_PERSISTENCE = 0.95


class Outcomes(NamedTuple):
    """Some ways in which a cover turned out: `costs` and `counts` as peril × way, and `weights`."""

    costs: Floats
    counts: Floats
    weights: Floats

    @property
    def totals(self) -> Floats:
        return self.costs.sum(axis=0)


@dataclass(frozen=True)
class ClaimYears:
    """Some members' years with their claims, whose sizes are those of the models' cost level.

    Attributes:
        claims: In the order of their years.
        premiums: Peril × year: what these claims were expected to cost.
        whole_premiums: Peril × year: that for twelve months, fully paid, at the models' level.
        weights: The number of real years that each stands for.
        countless: The places of the perils whose data has no counts.
    """

    claims: Claims
    premiums: Floats
    whole_premiums: Floats
    weights: Floats
    countless: list[int]

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        premiums: Floats,
        trend: Trend | None,
        shapes: dict[str, float],
        countless: list[str],
    ) -> Self:
        """Cuts each member's cover into years, and keeps those that are not much too short.

        Where claims have months, a year is any twelve months of cover, across the periods.

        Args:
            premiums: Peril × row, for what was paid so far. A row without any is left out.
            shapes, countless: As for `claims_of`.
        """
        perils = list(shapes)
        is_dated = all(portfolio.has_months(peril) for peril in perils)
        holder = portfolio.member if is_dated else portfolio.member_years().of_row
        weights = _weights_of_sample(holder, portfolio.total_paid, premiums.sum(axis=0) > 0)
        used = weights > 0
        rows = portfolio.take(used)

        levels = CostLevels.of(rows, perils, trend)
        timeline = Timeline.of(rows, holder[used])
        claims = claims_of(rows, shapes, countless)
        claims = claims._replace(amount=claims.amount / levels.sizes[claims.peril, claims.owner])
        premiums = premiums[:, used] / levels.sizes
        length = timeline.by_year(timeline.lengths)
        whole_premiums = [timeline.by_year(own) / length for own in ratio(premiums, levels.numbers)]
        years = cls(
            claims=timeline.in_years(claims, length),
            premiums=np.array([timeline.by_year(own) for own in premiums]),
            whole_premiums=np.array(whole_premiums),
            weights=timeline.by_year(weights[used] * timeline.lengths) / length,
            countless=[perils.index(peril) for peril in countless],
        )
        is_long = length >= _LONG_ENOUGH * np.quantile(length, 0.9)
        return years.take(np.flatnonzero(is_long & (years.risk > 0)))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def risk(self) -> Floats:
        """The premium for twelve months of cover, over all perils."""
        return self.whole_premiums.sum(axis=0)

    @cached_property
    def costs(self) -> Floats:
        """Peril × year: what the claims did cost."""
        return self.claims.sums(self.claims.amount, self.premiums.shape)

    def take(self, years: Ints) -> Self:
        """Selects some of the years."""
        return replace(
            self,
            claims=self._claims_of(years),
            premiums=self.premiums[:, years],
            whole_premiums=self.whole_premiums[:, years],
            weights=self.weights[years],
        )

    def beside(self, others: Self) -> Self:
        """Gives these years, and after them the `others`."""
        their_claims = others.claims._replace(owner=others.claims.owner + len(self))
        return replace(
            self,
            claims=Claims.joined([self.claims, their_claims]),
            premiums=np.hstack([self.premiums, others.premiums]),
            whole_premiums=np.hstack([self.whole_premiums, others.whole_premiums]),
            weights=np.concatenate([self.weights, others.weights]),
        )

    def made_whole(self, factors: Floats | float = 1.0) -> Self:
        """Gives the years as if they were whole, and had these `factors` on their number of claims.

        A year with too much loses claims at random. One with too little gains claims of other
        years, which are as much like it as a member's own further months would be. A peril without
        counts is scaled, since nothing tells its number of claims from their size.
        """
        generator = random_generator("whole years")
        wanted = self.whole_premiums * factors
        years = self._with_countless_scaled_to(wanted)
        claims = years.claims
        share_kept = ratio(wanted, years.premiums)[claims.peril, claims.owner]
        parts = [claims.take(generator.random(len(share_kept)) < share_kept)]

        lacking = (wanted - years.premiums).clip(0)
        donors = _Donors(years, generator)
        for _ in range(_MOST_DONORS):
            takers = np.flatnonzero(lacking.sum(axis=0) > _NEGLIGIBLE_LACK * wanted.sum(axis=0))
            if not len(takers):
                break
            donor = donors.draw_for(takers)
            taken = np.minimum(lacking[:, takers], years.premiums[:, donor])
            offered = years._claims_of(donor)
            share = ratio(taken, years.premiums[:, donor])[offered.peril, offered.owner]
            offered = offered._replace(owner=takers[offered.owner])
            parts.append(offered.take(generator.random(len(share)) < share))
            lacking[:, takers] -= taken
        return replace(years, claims=Claims.joined(parts), premiums=wanted, whole_premiums=wanted)

    def outcomes(self, length: float, most: int) -> Outcomes:
        """Cuts each year into covers of this `length`, and gives a sample of about the `most`."""
        parts = round(1 / length)
        claims = self.claims
        cover = claims.owner * parts + (claims.time * parts).astype(int)
        weights = self.weights.repeat(parts)
        totals = np.bincount(cover, claims.amount, len(weights))
        chance = _chances_by_cost(totals, most)
        is_drawn = random_generator("part years").random(len(chance)) < chance

        claims = claims._replace(owner=np.cumsum(is_drawn)[cover] - 1).take(is_drawn[cover])
        shape = (len(self.premiums), int(is_drawn.sum()))
        return Outcomes(
            costs=claims.sums(claims.amount, shape),
            counts=claims.sums(claims.number, shape),
            weights=(weights / chance)[is_drawn],
        )

    @cached_property
    def claims_per_year(self) -> Ints:
        return np.bincount(self.claims.owner, minlength=len(self))

    def _claims_of(self, years: Ints) -> Claims:
        """Gives the claims of these years, each with its year's place among them as its owner."""
        counts = self.claims_per_year
        place, claims = ranges((np.cumsum(counts) - counts)[years], counts[years])
        return self.claims.take(claims)._replace(owner=place)

    def _with_countless_scaled_to(self, wanted: Floats) -> Self:
        if not self.countless:
            return self
        premiums = self.premiums.copy()
        premiums[self.countless] = wanted[self.countless]
        claims = self.claims
        factors = ratio(premiums, self.premiums)[claims.peril, claims.owner]
        return replace(
            self, claims=claims._replace(amount=claims.amount * factors), premiums=premiums
        )


class _Donors:
    """Draws for a year other years that stand in for more of the same member.

    Years are ranked by their claims over those expected. Two covers of one member agree in that as
    far as the counts are overdispersed, and a Gaussian copula gives a donor that much likeness.
    """

    def __init__(self, years: ClaimYears, generator: np.random.Generator) -> None:
        self._generator = generator
        weights, counts = years.weights, years.claims_per_year
        premium = years.premiums.sum(axis=0).clip(1e-300)
        expected = premium * (weights @ counts) / (weights @ premium)
        squares = weights @ (counts - expected) ** 2
        self._persistence = np.clip(1 - weights @ expected / (squares + 1e-9), 0, _MOST_PERSISTENCE)

        self._order = np.lexsort([generator.random(len(years)), counts / premium])
        self._reached = np.cumsum(weights[self._order]) / weights.sum()
        scores = np.empty(len(years))
        scores[self._order] = ndtri(self._reached - weights[self._order] / weights.sum() / 2)
        self._lasting_scores = self._blurred(scores)

    def draw_for(self, years: Ints) -> Ints:
        ranks = ndtr(self._blurred(self._lasting_scores[years]))
        return self._order[np.searchsorted(self._reached[:-1], ranks)]

    def _blurred(self, scores: Floats) -> Floats:
        noise = self._generator.normal(size=len(scores))
        return np.sqrt(self._persistence) * scores + np.sqrt(1 - self._persistence) * noise


def _weights_of_sample(holder: Ints, paid: Floats, is_wanted: Mask) -> Floats:
    """Draws whole holders among the wanted rows, and gives each row its weight, or else 0."""
    rows = np.bincount(holder, is_wanted)
    holders = np.flatnonzero(rows)
    most = _MOST_ROWS * len(holders) // int(rows.sum())
    chance = _chances_by_cost(np.bincount(holder, paid * is_wanted)[holders], most)
    weights = np.zeros(len(rows))
    weights[holders] = (random_generator("years").random(len(chance)) < chance) / chance
    return weights[holder] * is_wanted


def _chances_by_cost(costs: Floats, most: int) -> Floats:
    """Gives the chances for a sample of about the `most`, which holds all that are dear."""
    if len(costs) <= most:
        return np.ones(len(costs))
    size = 1 + costs / max(costs.mean(), 1e-300)
    return np.minimum(most * size / size.sum(), 1)
