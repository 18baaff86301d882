"""What a plan is expected to pay for each member.

Applying the plan to every bin for every member would be slow. What it pays depends on the band
and on one scale, so it is worked out on a fixed grid of scales, and members interpolate. Each
step yields a share of the member's own premium for the peril, so that none of it is lost or made.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from perilnet.arrays import Floats, Mask, chunks
from perilnet.pricing.plans.cost_distribution import CostBand, Neighbour, YearlyCosts
from perilnet.pricing.plans.cost_sharing import (
    copay_share,
    copays_in,
    is_deductible,
    payments,
    within_limits,
)
from perilnet.pricing.plans.interpolation import LogGrid
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.study.benefits import Benefits


def leading_perils(plan: Benefits, perils: list[str]) -> Mask:
    """Marks the perils whose cost decides the plan's share: those under a deductible, or all."""
    is_covered = np.array([plan.of(peril).covered for peril in perils])
    under_deductible = is_covered & is_deductible(plan, perils)
    return under_deductible if plan.deductible and under_deductible.any() else is_covered


@dataclass(frozen=True)
class BandUnderPlan:
    """One band's bins, with their covered costs parted into the copays and the rest.

    Each method multiplies all the bins by one factor, so that some amount has the mean that a
    member expects of it. It does so for each of several such means, which are its `scales`.

    Attributes:
        plan: The plan whose terms apply.
        perils: The perils, in the order of the arrays.
        chances: The probability of each bin.
        after_copays: Peril × bin: the covered cost that is left after the copays.
        copays: Peril × bin: the sum of the copays.
    """

    plan: Benefits
    perils: list[str]
    chances: Floats
    after_copays: Floats
    copays: Floats

    @property
    def mean(self) -> float:
        """The expected covered cost of the band's typical member."""
        return float((self.after_copays + self.copays).sum(axis=0) @ self.chances)

    def paid(self, scales: Floats) -> Floats:
        """Gives scale × bin: what the plan pays. `scales` are expected covered costs."""
        factors = scales / max(self.mean, 1e-200)
        eligible = self.eligible(factors)
        copays = self.total_copays(factors)
        shares = payments(self.plan, self.perils, eligible, copays)
        return (shares.of_eligible * eligible).sum(axis=0) + shares.of_copays * copays

    def share_within_limit(self, scales: Floats, peril: int) -> Floats:
        """Gives 1 × scale: the share of one peril's cost after copays that lies within its limit.

        `scales` are that peril's expected costs after copays.
        """
        mean = self.after_copays[peril] @ self.chances
        if mean:
            eligible = self.eligible(scales / mean)[peril]
            share = eligible @ self.chances / scales
        else:  # the band has no such cost to scale, so the expected cost is taken as certain
            limit = np.asarray(self.plan.of(self.perils[peril]).limit)
            share = np.minimum(limit / scales, 1)
        return share[None]

    def share_of_eligible(self, scales: Floats) -> Floats:
        """Gives peril × scale: the share of the eligible cost that the plan pays.

        `scales` are the expected costs after copays of the `leading_perils`.
        """
        mean = self.after_copays[leading_perils(self.plan, self.perils)].sum(axis=0) @ self.chances
        factors = scales / mean if mean else np.ones(len(scales))
        eligible = self.eligible(factors)
        shares = payments(self.plan, self.perils, eligible, self.total_copays(factors))
        mean_paid = (eligible * shares.of_eligible) @ self.chances
        mean_eligible = eligible @ self.chances
        # A peril without any eligible cost in this band is taken to arise when the others do.
        all_eligible = eligible.sum(axis=0)
        with_others = (all_eligible * shares.of_eligible) @ self.chances
        with_others /= mean_eligible.sum(axis=0).clip(1e-200)
        return np.where(mean_eligible > 0, mean_paid / mean_eligible.clip(1e-200), with_others)

    def share_of_copays(self, scales: Floats) -> Floats:
        """Gives 1 × scale: the share of the copays that the plan pays back.

        `scales` are the expected copays of all perils.
        """
        mean = self.copays.sum(axis=0) @ self.chances
        factors = scales / max(mean, 1e-200)
        copays = self.total_copays(factors)
        shares = payments(self.plan, self.perils, self.eligible(factors), copays)
        mean_refunded = (shares.of_copays * copays) @ self.chances
        return (mean_refunded / scales)[None]

    def eligible(self, factors: Floats) -> Floats:
        """Gives peril × factor × bin."""
        return within_limits(self.plan, self.perils, self.after_copays[:, None] * factors[:, None])

    def total_copays(self, factors: Floats) -> Floats:
        """Gives factor × bin."""
        return np.outer(factors, self.copays.sum(axis=0))


@dataclass(frozen=True)
class PlanPayments:
    """Applies a plan to a tariff's distribution of costs, and remembers what it has worked out.

    It takes each member alone, so the `plan` has no family terms.
    """

    costs: YearlyCosts
    plan: Benefits
    _bands: dict[int, BandUnderPlan] = field(default_factory=dict)

    def paid_shares(self, years: PlanYears) -> Floats:
        """Gives peril × year: the share of the premium that the plan pays."""
        return np.hstack([self._paid_shares(years.block(chunk)) for chunk in chunks(len(years))])

    def band(self, number: int) -> BandUnderPlan:
        """Gives one of the tariff's bands after the plan's exclusions and copays."""
        if number not in self._bands:
            self._bands[number] = self._under_plan(self.costs.bands[number])
        return self._bands[number]

    def covered(self) -> Floats:
        """Gives peril × 1: one if the plan covers the peril, and else zero."""
        return np.array([[float(self.plan.of(peril).covered)] for peril in self.costs.perils])

    def _paid_shares(self, years: PlanYears) -> Floats:
        plan = self.plan
        premiums = years.premiums
        if not len(years):
            return premiums
        neighbours = list(self.costs.neighbours(years))
        copay_shares = self._copay_shares(years, neighbours)
        after_copays = self.covered() - copay_shares

        shares = after_copays.copy()
        for place, peril in enumerate(self.costs.perils):
            if plan.of(peril).limit is not None:
                peril_cost = after_copays[place] * premiums[place]
                (within_limit,) = self._limit_grids[place].mean(neighbours, peril_cost)
                shares[place] *= within_limit
        if plan.deductible or plan.has_coinsurance or plan.limit is not None:
            leading_cost = leading_perils(plan, self.costs.perils) @ (after_copays * premiums)
            shares *= self._eligible_grid.mean(neighbours, leading_cost)
        if plan.out_of_pocket_max is not None and copay_shares.any():
            total_copays = (copay_shares * premiums).sum(axis=0)
            shares += copay_shares * self._copay_grid.mean(neighbours, total_copays)
        if plan.limit is not None:
            # A member with an unusual mix of perils could otherwise just pass the limit.
            paid = (shares * premiums).sum(axis=0)
            shares *= np.minimum(plan.limit / paid.clip(1e-200), 1)
        return shares.clip(0, 1)

    def _copay_shares(self, years: PlanYears, neighbours: Sequence[Neighbour]) -> Floats:
        """Gives peril × year: the share of the premium that the member pays as copays."""
        shares = np.zeros_like(years.premiums)
        for place, (peril, claim_shape) in enumerate(self.costs.claim_shapes.items()):
            copay = self.plan.of(peril).copay
            if not copay:
                continue
            if peril in years.claim_costs:
                claim_cost = years.claim_costs[peril]
            else:
                claims = self._claims_by_bands(years, neighbours, place)
                claim_cost = years.premiums[place] / claims.clip(1e-9)
            shares[place] = copay_share(copay, claim_cost, claim_shape)
        return shares

    def _claims_by_bands(
        self, years: PlanYears, neighbours: Sequence[Neighbour], peril: int
    ) -> Floats:
        """Gives each year the mean number of claims of its bands, for want of a count model."""
        band_means = np.array([band.counts[peril] @ band.chances for band in self.costs.bands])
        claims = np.zeros(len(years))
        for neighbour in neighbours:
            claims[neighbour.years] += neighbour.weight * band_means[neighbour.band]
        return claims

    def _under_plan(self, band: CostBand) -> BandUnderPlan:
        costs = band.costs * self.covered()
        chances = band.chances
        copays = np.zeros(costs.shape)
        stds = np.zeros(costs.shape)
        for place, (peril, claim_shape) in enumerate(self.costs.claim_shapes.items()):
            if copay := self.plan.of(peril).copay:
                moments = copays_in(copay, costs[place], band.counts[place], claim_shape)
                copays[place] = moments.mean
                stds[place] = moments.std
        if stds.any():
            # A limit or a deductible would be mispriced if every year had just its mean copays.
            # So each bin is split in two, one standard deviation to either side.
            costs = np.tile(costs, 2)
            chances = np.tile(chances, 2) / 2
            copays = np.hstack([copays - stds, copays + stds])
        return BandUnderPlan(
            plan=self.plan,
            perils=self.costs.perils,
            chances=chances,
            after_copays=costs - copays,
            copays=copays,
        )

    @cached_property
    def _limit_grids(self) -> list[LogGrid]:
        return [
            self._grid(partial(BandUnderPlan.share_within_limit, peril=place), width=1)
            for place in range(len(self.costs.perils))
        ]

    @cached_property
    def _eligible_grid(self) -> LogGrid:
        return self._grid(BandUnderPlan.share_of_eligible, width=len(self.costs.perils))

    @cached_property
    def _copay_grid(self) -> LogGrid:
        return self._grid(BandUnderPlan.share_of_copays, width=1)

    def _grid(self, share: Callable[[BandUnderPlan, Floats], Floats], width: int) -> LogGrid:
        return LogGrid(lambda number, scales: share(self.band(number), scales), width)
