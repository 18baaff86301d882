"""Statistics that carry each row's influence, from which paired intervals follow.

A resample's statistic is, to first order, the value plus the influences of the rows drawn.
Clusters are dealt into buckets and whole buckets are resampled: related rows stay together,
two models meet the same resamples, and the cost does not grow with the portfolio.
"""

from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.folds import deal, random_generator

BUCKETS = 2000
RESAMPLES = 2000
CONFIDENCE = 0.95


class Estimate(NamedTuple):
    value: float
    influence: Floats


def ratio(numerator: Floats, denominator: Floats) -> Estimate:
    """Σ numerator / Σ denominator."""
    total = denominator.sum()
    if not total:
        return Estimate(np.nan, np.zeros(len(numerator)))
    value = numerator.sum() / total
    return Estimate(value, (numerator - value * denominator) / total)


def buckets_of(cluster: Ints, seed: int) -> Ints:
    return deal(cluster, BUCKETS, random_generator(seed, "buckets"))


def intervals(values: Floats, influences: Floats, seed: int) -> Floats:
    """The (low, high) × statistic bounds, from statistic × bucket influences."""
    drawn = random_generator(seed, "resamples").multinomial(
        BUCKETS, np.full(BUCKETS, 1 / BUCKETS), RESAMPLES
    )
    tail = (1 - CONFIDENCE) / 2
    return values + np.quantile((drawn - 1.0) @ influences.T, [tail, 1 - tail], axis=0)
