"""What one plan pays for each of some members' years, and for any groups of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.pricing.plans.convolution import Kinds, totals_of
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.expected_payment import PlanPayments
from perilnet.pricing.plans.family_terms import Relief, family_relief
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.totals import Totals
from perilnet.study.benefits import Benefits
from perilnet.tables.grouping import group_rows

CLAIMS_RISE = 1.05  # the factor on all claims by which a plan's leverage is measured

_CLASSES_PER_DOUBLING = 32  # of the payment. Members of one class and one band are taken as alike.
_SCALES = 2.0 ** np.linspace(-7, 7, 43)  # of a band's claims, among which a class's is sought


@dataclass(frozen=True)
class Payer:
    """A `plan` for some `years`. `family` has a code for each, if the plan has family terms."""

    costs: YearlyCosts
    plan: Benefits
    years: PlanYears
    family: Ints | None = None

    @cached_property
    def shares(self) -> Floats:
        """Peril × year: the share of the premium that the plan pays."""
        if self._relief is None:
            return self._shares_alone
        # The relief goes to the perils by what their member would have paid.
        premiums = self.years.premiums
        unpaid = self._alone.covered() - self._shares_alone
        relief = self._relief.share * (self._alone.covered() * premiums).sum(axis=0)
        spared = relief / (unpaid * premiums).sum(axis=0).clip(1e-200)
        return self._shares_alone + unpaid * spared.clip(0, 1)

    @cached_property
    def expected(self) -> Floats:
        """What it is expected to pay for each year."""
        return _paid(self.shares, self.years)

    @cached_property
    def rise(self) -> Floats:
        """What it would pay more for each year, if all claims rose by `CLAIMS_RISE`."""
        years = self.years
        claim_costs = {peril: CLAIMS_RISE * cost for peril, cost in years.claim_costs.items()}
        dearer = replace(years, premiums=CLAIMS_RISE * years.premiums, claim_costs=claim_costs)
        return _paid(self._alone.paid_shares(dearer), dearer) - self._expected_alone

    def totals(self, quote: Ints, common_variance: Floats) -> Iterator[tuple[Ints, Totals]]:
        """Gives the distributions of what is paid, in batches beside the numbers of their quotes.

        Quotes for which nothing is ever paid are left out.

        Args:
            quote: For each year, the quote that it belongs to, numbered from 0.
            common_variance: For each quote, that of the factor on all its claims.
        """
        expected = np.bincount(quote, self.expected)
        alone = np.bincount(quote, self._expected_alone)
        added_variance: Floats = np.zeros(len(expected))
        if self._relief is not None:
            added_variance = np.bincount(quote, self._relief.variance * self.years.pieces)
        factor_variances = leverage(expected, np.bincount(quote, self.rise)) ** 2 * common_variance

        kinds, counts = self._kinds_and_counts(quote)
        paying = np.flatnonzero(counts @ kinds.means > 0)
        for places, totals in totals_of(kinds, counts[paying]):
            own = paying[places]
            variances = totals.variances * (alone[own] / totals.means) ** 2
            variances += added_variance[own].clip(0)
            totals = totals.with_moments(expected[own], variances)
            yield own, replace(totals, factor_variances=factor_variances[own])

    def most(self, quote: Ints) -> Floats | None:
        """Gives the most that is paid for each quote, if the plan has a limit."""
        if self.plan.limit is None:
            return None
        return self.plan.limit * np.bincount(quote, np.ceil(self.years.pieces))

    @cached_property
    def _alone(self) -> PlanPayments:
        return PlanPayments(self.costs, self.plan.for_one_member())

    @cached_property
    def _shares_alone(self) -> Floats:
        return self._alone.paid_shares(self.years)

    @cached_property
    def _expected_alone(self) -> Floats:
        return _paid(self._shares_alone, self.years)

    @cached_property
    def _relief(self) -> Relief | None:
        if not (self.plan.has_family_terms and len(self.years)):
            return None
        assert self.family is not None
        return family_relief(self.plan, self._alone, self.years, self.family)

    def _kinds_and_counts(self, quote: Ints) -> tuple[Kinds, sparse.csr_array]:
        """Gives what is paid for a piece of cover of each kind, and quote × kind of such pieces."""
        paid = np.flatnonzero(self._expected_alone > 0)
        pieces = self.years.pieces[paid]
        band = self.costs.nearest_band(self.years)[paid]
        mean_class = np.round(_CLASSES_PER_DOUBLING * np.log2(self._expected_alone[paid] / pieces))
        first, kind = group_rows([band, mean_class], len(paid))

        counts = sparse.csr_array((pieces, (quote[paid], kind)), (quote.max() + 1, len(first)))
        counts.data = counts.data.round().clip(1)
        return self._kinds(band[first], 2 ** (mean_class[first] / _CLASSES_PER_DOUBLING)), counts

    def _kinds(self, bands: Ints, means: Floats) -> Kinds:
        """Gives what is paid for members of these `bands`, so that it has these `means`.

        The claims are scaled to meet them, and not the payments, so that the plan's amounts stay.
        """
        under_plan = {number: self._alone.band(number) for number in np.unique(bands)}
        width = max((len(band.chances) for band in under_plan.values()), default=0)
        kinds = Kinds(np.zeros((len(bands), width)), np.zeros((len(bands), width)))
        for number, band in under_plan.items():
            own = bands == number
            scales = band.mean * _SCALES
            log_paid = np.log((band.paid(scales) @ band.chances).clip(1e-300))
            exponents = np.interp(np.log(means[own]), log_paid, np.log(_SCALES))
            kinds.amounts[own, : len(band.chances)] = band.paid(band.mean * np.exp(exponents))
            kinds.chances[own, : len(band.chances)] = band.chances
        return kinds


def leverage(paid: Floats, rise: Floats) -> Floats:
    """Gives the percentage by which what is `paid` grows, for each percent on all claims.

    Above a deductible it is more than 1. `rise` is as in `Payer`.
    """
    return np.log1p(rise.clip(0) / paid.clip(1e-200)) / np.log(CLAIMS_RISE)


def _paid(shares: Floats, years: PlanYears) -> Floats:
    return (shares * years.premiums).sum(axis=0) * years.pieces
