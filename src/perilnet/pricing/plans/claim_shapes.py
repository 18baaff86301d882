"""The Gamma distribution of a single claim, by which a copay is priced."""

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.portfolio import Portfolio
from perilnet.families.family import Outcome
from perilnet.families.gamma import Gamma
from perilnet.predictors.regression.newton import fit_constants
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.cost_sharing import limited_mean
from perilnet.pricing.plans.observed_years import CostLevels
from perilnet.pricing.plans.single_claims import known_claims
from perilnet.pricing.trend.trend import Trend

_SAMPLE_ROWS = 50_000
_FEWEST_CLAIMANTS = 5
_FEWEST_SINGLE_CLAIMS = 200
_USUAL_COPAY = 0.2  # of the mean claim
_SHAPES = np.geomspace(0.3, 30, 100)


def fit_claim_shapes(rate: ManualRate, rows: Portfolio, trend: Trend | None) -> dict[str, float]:
    """By peril, the shape of a claim's distribution, around the severity model if there is one."""
    stride = 1 + len(rows) // _SAMPLE_ROWS
    sample = rows.take(np.arange(len(rows)) % stride == 0)
    severity = rate.models.get("severity")
    expected = severity.predict(sample.features, sample.exposure) if severity else {}
    levels = CostLevels.of(sample, rate.perils, trend).sizes
    shapes = {}
    for peril, level in zip(rate.perils, levels, strict=True):
        usual = (level * expected.get(peril, 1)).clip(1e-300)
        counts = sample.counts[peril]
        row, amounts, _ = known_claims(sample, peril)
        if len(row) >= max(_FEWEST_SINGLE_CLAIMS, counts.sum() / 2):
            shapes[peril] = _shape_by_copay(amounts / usual[row], claims=counts.sum())
        else:
            claimed = sample.has_severity(peril)
            average = (sample.amounts[peril] / usual)[claimed] / counts[claimed]
            shapes[peril] = _shape_by_likelihood(Outcome(average[None], counts[claimed]))
    return shapes


def _shape_by_copay(sizes: Floats, claims: float) -> float:
    """The shape under which a usual copay takes as much as it does of the real claims.

    Of those `claims`, all but the ones with these `sizes` cost nothing.
    """
    mean = sizes.sum() / claims
    taken = np.minimum(sizes / mean, _USUAL_COPAY).sum() / claims
    return float(np.interp(taken, limited_mean(_USUAL_COPAY, _SHAPES), _SHAPES))


def _shape_by_likelihood(averages: Outcome) -> float:
    """The maximum-likelihood shape, which follows the small claims, as a copay does."""
    if len(averages) < _FEWEST_CLAIMANTS:
        return 1.0
    _, constants = fit_constants(Gamma(), averages, None, {})
    log_dispersion = constants[0]
    return float(np.clip(np.exp(-log_dispersion), _SHAPES[0], 1000))
