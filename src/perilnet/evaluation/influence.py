"""Statistics that carry each row's influence, from which paired intervals follow.

A resample's statistic is, to first order, the value plus the influences of the rows drawn.
Clusters are dealt into buckets and whole buckets are resampled: related rows stay together,
two models meet the same resamples, and the cost does not grow with the portfolio.
"""

import copy
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.folds import random_folds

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
    return random_folds(cluster, BUCKETS, random_generator(seed, "buckets"))


def resampled(influences: Floats, clusters: float, seed: int) -> Floats:
    """Each resample's departure from the estimates, as statistic × resample.

    `influences` is statistic × bucket. Few `clusters` leave the spread itself unsure, which
    stretches the resamples as Student's t stretches the normal distribution.
    """
    surplus, generator = _draws(seed)
    freedom = max(clusters - 1, 1)
    spread = copy.deepcopy(generator).chisquare(freedom, RESAMPLES)
    return influences @ surplus * np.sqrt((freedom + 1) / spread)


@lru_cache(maxsize=1)
def _draws(seed: int) -> tuple[Floats, np.random.Generator]:
    """How much oftener than once each resample draws each bucket, and the generator after that."""
    generator = random_generator(seed, "resamples")
    drawn = generator.multinomial(BUCKETS, np.full(BUCKETS, 1 / BUCKETS), RESAMPLES)
    return drawn.T - 1.0, generator


def telling_clusters(influences: Floats) -> float:
    """How many normal clusters would show the spread of these statistics as surely.

    `influences` is statistic × bucket. This is Satterthwaite's rule, and gives few if a large
    claim or two make most of the spread.
    """
    squares = influences[influences.any(axis=1)] ** 2
    if not len(squares):
        return np.inf
    shares = squares / squares.sum(axis=1, keepdims=True)
    return float(1 + 2 / (shares**2).sum(axis=1).mean())


def intervals(departures: Floats) -> Floats:
    """The (low, high) × statistic bounds around the estimates, each of which holds on its own."""
    tail = (1 - CONFIDENCE) / 2
    return np.quantile(departures, [tail, 1 - tail], axis=1)


def simultaneous_reach(families: Iterable[Floats]) -> float:
    """How many standard deviations make intervals that hold for all these departures at once."""
    largest = np.zeros(RESAMPLES)
    for departures in families:
        spread = departures.std(axis=1, keepdims=True)
        standardised = np.abs(departures) / np.where(spread > 0, spread, np.inf)
        largest = np.maximum(largest, standardised.max(axis=0, initial=0))
    return float(np.quantile(largest, CONFIDENCE))
