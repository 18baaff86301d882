"""The distribution of yearly cost, from how the training rows turned out against their premiums.

A fitted Gamma has far too thin a tail for a deductible. The rows' own claims have the true one, and
the true dependence between the perils, whatever models made the premium.
"""

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.data.anonymity import anonymous_quantile
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.banding import Band, bands_of, cost_bands, observed_years
from perilnet.pricing.plans.claim_shapes import fit_claim_shapes
from perilnet.pricing.plans.claim_years import ClaimYears
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.shared_risk_fit import fit_shared_risk
from perilnet.pricing.plans.tail import fit_tail
from perilnet.pricing.training import Training

_FEWEST_RENEWALS = 200  # for a distribution of their own


def fit_yearly_costs(rate: ManualRate, training: Training) -> YearlyCosts | None:
    """The distribution of a member's yearly cost, or None for rating cells, which do not show it.

    All rows show it at manual rates. Those with a past also show it at their rated cost.
    """
    rows = training.rows
    if rows.headcount is not None:
        return None
    claim_shapes = fit_claim_shapes(rate, rows, training.trend)

    def bands_for(premiums: dict[str, Floats], among: Mask | bool) -> list[Band]:
        by_peril = np.array(list(premiums.values())) * among
        countless = training.study.data.countless
        return bands_of(ClaimYears.of(rows, by_peril, training.trend, claim_shapes, countless))

    manual = bands_for(training.manual, True)
    years = observed_years(manual)
    tail = fit_tail(years)
    bands = list(cost_bands(manual, tail, has_past=False))
    has_renewals = int(training.has_past.sum()) >= _FEWEST_RENEWALS
    if has_renewals:
        rated = bands_for(training.expected_cost, training.has_past)
        bands += cost_bands(rated, tail, has_past=True)

    return YearlyCosts(
        bands,
        claim_shapes=claim_shapes,
        rare_cost=anonymous_quantile(years.totals, 1),
        shared=fit_shared_risk(training, has_renewals=has_renewals),
        tail=tail[0] if tail else None,
        follows_counts=True,
    )
