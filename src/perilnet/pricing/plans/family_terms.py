"""What a family's deductible and maximum spare its members, beside the terms of each alone.

A year is drawn for each family some hundred times, always with the same draws. Families whose
members have about the same premiums are worked out once. See "Family terms" in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.pricing.plans.cost_sharing import coinsurances, is_deductible
from perilnet.pricing.plans.expected_payment import BandUnderPlan, PlanPayments
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.relatives import Relatives
from perilnet.study.benefits import Benefits
from perilnet.tables.grouping import group_rows

_CLASSES_PER_DOUBLING = 2  # of the premium
_MEMBERS_AT_ONCE = 128  # so that their draws stay in the processor's cache


class Relief(NamedTuple):
    """What family terms add to a plan's payments.

    Attributes:
        share: For each member's year, the expected amount as a share of its covered premium.
        variance: Its part of what they add to the variance of the family's total.
    """

    share: Floats
    variance: Floats


class _Costs(NamedTuple):
    """What decides a member's part of the claims, in some years whose claims are known.

    Attributes:
        covered: All that the plan covers, with the copays.
        without_deductible: The member's copays and coinsurance, if there were no deductible.
        towards_deductible: What the member's own deductible takes, or all that it could take.
        beyond_coinsurance: The share of a deductible that the member would not pay without it.
        paid_alone: What the plan would pay if the member had no relatives.
    """

    covered: Floats
    without_deductible: Floats
    towards_deductible: Floats
    beyond_coinsurance: Floats
    paid_alone: Floats


def family_relief(plan: Benefits, alone: PlanPayments, years: PlanYears, family: Ints) -> Relief:
    """Gives what the `plan` pays beyond its payments for each member `alone`.

    `family` has a code for each of the `years`, which those share that have one family deductible.
    """
    relief = Relief(np.zeros(len(years)), np.zeros(len(years)))
    covered = (alone.covered() * years.premiums).sum(axis=0)
    # A member who costs nothing changes nothing, and one without relatives is priced alone.
    related = np.flatnonzero((np.bincount(family, covered > 0)[family] > 1) & (covered > 0))
    if not len(related):
        return relief

    kind, kinds = _kinds_of(years, related)
    family = family[related]
    composition = _compositions(family, kind)
    first, of_year = group_rows([composition, kind], len(kind))

    # One family of each composition stands for all, with its members in the order of their kinds.
    is_example = np.zeros(family.max() + 1, dtype=bool)
    is_example[family[group_rows([composition], len(kind)).first]] = True
    members = np.flatnonzero(is_example[family])
    members = members[np.lexsort([kind[members], family[members]])]
    sizes = np.bincount(family)[family[members]]

    outcomes = _outcomes_of(plan, alone, kinds)
    premiums = np.array([own.covered_premium for own in outcomes])
    found = np.empty((2, len(members)))
    for size in np.unique(sizes):
        places = np.flatnonzero(sizes == size).reshape(-1, size)
        draws = np.stack([own.drawn(size) for own in outcomes], axis=1)
        for some in np.array_split(places, min(len(places), 1 + places.size // _MEMBERS_AT_ONCE)):
            of_members = kind[members[some]]
            costs = _Costs(*draws[:, of_members, np.arange(size)])
            found[:, some] = _relief_in(plan, costs, premiums[of_members])

    # Relatives of one kind get the same, whichever comes first.
    alike = of_year[members]
    share, variance = (np.bincount(alike, own, len(first)) / np.bincount(alike) for own in found)
    relief.share[related] = share[of_year]
    relief.variance[related] = variance[of_year]
    return relief


def _kinds_of(years: PlanYears, related: Ints) -> tuple[Ints, PlanYears]:
    """Gives the `related` years a kind each, and a year that stands for each kind.

    The kinds are in a fixed order, so that no price depends on the order of the rows.
    """
    premium_class = np.round(_CLASSES_PER_DOUBLING * np.log2(years.premiums.sum(axis=0)[related]))
    length_class = np.round(np.log2(years.length[related]))
    keys = [premium_class, length_class, years.has_past[related]]
    first, kind = group_rows(keys, len(related))
    order = np.lexsort([key[first] for key in keys])
    first = first[order]

    premiums = 2 ** (premium_class[first] / _CLASSES_PER_DOUBLING)
    length = 2 ** length_class[first]
    kinds = PlanYears.of(premiums[None], premiums, length, years.has_past[related][first])
    return np.argsort(order)[kind], kinds


def _compositions(family: Ints, kind: Ints) -> Ints:
    """Gives each member a number that is the same for all families with the same kinds."""
    fingerprints = random_generator("kinds").integers(2**63, size=kind.max() + 1, dtype=np.uint64)
    of_family = np.zeros(family.max() + 1, dtype=np.uint64)
    np.add.at(of_family, family, fingerprints[kind])
    return of_family[family]


class _Outcomes(NamedTuple):
    """The ways in which a year of one kind of member can turn out, from the cheapest on.

    Attributes:
        costs: Field of `_Costs` × way.
        reached: The cumulative chance of each.
    """

    costs: Floats
    reached: Floats
    covered_premium: float
    relatives: Relatives

    def drawn(self, size: int) -> Floats:
        """Gives field × place × draw: the `costs` in each place in a family of this `size`."""
        ways = np.searchsorted(self.reached[:-1], self.relatives.levels(size))
        return self.costs[:, ways].take(self.relatives.orders(size), axis=1)


def _outcomes_of(plan: Benefits, alone: PlanPayments, kinds: PlanYears) -> list[_Outcomes]:
    outcomes = []
    for number, premium in zip(alone.costs.nearest_band(kinds), kinds.premiums[0], strict=True):
        stored, band = alone.costs.bands[number], alone.band(number)
        factor = premium / max(stored.costs.sum(axis=0) @ stored.chances, 1e-200)
        by_bin = _costs_in(plan, band, factor)
        order = np.argsort(by_bin.covered, kind="stable")
        own = _Outcomes(
            costs=np.array(by_bin, dtype=np.float32)[:, order],
            reached=np.cumsum(band.chances[order]),
            covered_premium=max(factor * band.mean, 1e-200),
            relatives=alone.costs.shared.relatives[stored.has_past],
        )
        outcomes.append(own)
    return outcomes


def _relief_in(plan: Benefits, costs: _Costs, covered_premiums: Floats) -> Relief:
    """Gives family × member, from `costs` that are family × member × draw."""
    alone, together = costs.paid_alone, _paid(plan, costs)
    share = (together - alone).mean(axis=2) / covered_premiums
    variance = together.sum(axis=1).var(axis=1) - alone.sum(axis=1).var(axis=1)
    return Relief(share, np.broadcast_to(variance[:, None] / share.shape[1], share.shape))


def _costs_in(plan: Benefits, band: BandUnderPlan, factor: float) -> _Costs:
    """Gives the costs of each of the band's bins, once they are multiplied by the `factor`."""
    eligible = band.eligible(np.array([factor]))[:, 0]
    (copays,) = band.total_copays(np.array([factor]))
    coinsurance = coinsurances(plan, band.perils)
    counts_towards = is_deductible(plan, band.perils)
    towards = counts_towards @ eligible
    is_aggregate = plan.family.deductible and not plan.deductible
    return _Costs(
        covered=copays + eligible.sum(axis=0),
        without_deductible=copays + coinsurance @ eligible,
        towards_deductible=towards if is_aggregate else np.minimum(towards, plan.deductible),
        beyond_coinsurance=(counts_towards * (1 - coinsurance)) @ eligible / towards.clip(1e-200),
        paid_alone=band.paid(np.array([factor * band.mean]))[0],
    )


def _paid(plan: Benefits, costs: _Costs) -> Floats:
    """Gives family × member × draw: what the plan pays."""
    deducted = _cut_in_proportion(costs.towards_deductible, plan.family.deductible)
    members_part = costs.without_deductible + deducted * costs.beyond_coinsurance
    if plan.out_of_pocket_max is not None:
        members_part = np.minimum(members_part, plan.out_of_pocket_max)
    paid = costs.covered - _cut_in_proportion(members_part, plan.family.out_of_pocket_max)
    return paid if plan.limit is None else np.minimum(paid, plan.limit)


def _cut_in_proportion(amounts: Floats, most: float | None) -> Floats:
    if most is None:
        return amounts
    of_family = amounts.sum(axis=1, keepdims=True)
    return amounts * (most / of_family.clip(max(most, 1e-9)))
