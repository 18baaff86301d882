"""Poisson counts that share one Gamma factor with shape a: Cov = diag(μ) + μμᵀ/a.

One peril makes the negative binomial, and several the negative multinomial. The links are
each peril's log rate, then log a.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from perilnet.arrays import Floats
from perilnet.families.counts import log_rates
from perilnet.families.family import Curvatures, Family, Links, Outcome
from perilnet.families.special import Array, exp, log1p, namespace, sum_below


class GammaPoisson(Family):
    def start(self, outcome: Outcome) -> list[float]:
        total = outcome.values.sum(axis=0)
        mean = outcome.size * max(total.sum(), 0.5) / outcome.size.sum()
        excess = ((total - mean) ** 2 - mean).sum() / (mean**2).sum()
        return [*log_rates(outcome), -float(np.log(np.clip(excess, 0.01, 100)))]

    def mean(self, links: Links, size: Array) -> Array:
        return size * exp(links[0])

    def loss(self, links: Links, outcome: Outcome) -> Array:
        _, mean, count, a = _totals(links, outcome)
        hits = sum(n * link for n, link in zip(outcome.values, links[:-1], strict=True))
        rising = sum_below(lambda k: log1p(k / a), count)
        return (a + count) * log1p(mean / a) - rising - hits - count * outcome.log_size

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        means, mean, count, a = _totals(links, outcome)
        factor = (a + count) / (a + mean)  # the Gamma factor's mean, given the counts
        by_shape = sum_below(lambda k: k / (a + k), count) + a * log1p(mean / a) - factor * mean
        return [*(m - n for m, n in zip(means * factor, outcome.values, strict=True)), by_shape]

    def hessian(self, links: Links, outcome: Outcome) -> Curvatures:
        means, mean, count, a = _totals(links, outcome)
        shape = len(means)
        spread = (a + count) / (a + mean) ** 2
        surprise = a * (mean - count) / (a + mean) ** 2
        for i, own in enumerate(means):
            yield i, i, own * spread * (a + (mean - own))
            yield from ((i, j, -own * spread * means[j]) for j in range(i + 1, shape))
            yield i, shape, own * surprise
        rising = sum_below(lambda k: k * a / (a + k) ** 2, count)
        yield shape, shape, a * log1p(mean / a) - a * mean / (a + mean) - mean * surprise - rising

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        a, count, mean = np.exp(links[-1]), outcome.values.sum(axis=0), sum(means)
        misfit = sum(xlogy(n, n / m) for n, m in zip(outcome.values, means, strict=True))
        return 2 * (misfit - (a + count) * np.log1p((count - mean) / (a + mean)))


def _totals(links: Links, outcome: Outcome) -> tuple[Array, Array, Array, Array]:
    """The means with the perils as the first axis, their sum, the counts' sum, and a."""
    means = exp(namespace(links[0]).stack(list(links[:-1]))) * outcome.size
    return means, means.sum(0), outcome.values.sum(0), exp(links[-1])
