"""What count distributions add: tails for the copula, and moments for the aggregate loss."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, xlogy

from perilnet.arrays import Floats
from perilnet.families.family import Family, Links, Outcome


class CountFamily(Family):
    @abstractmethod
    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        """P(N ≤ count) and P(N > count), each accurate where it is tiny."""

    @abstractmethod
    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        """E[N·exp(tN)] and E[N²·exp(tN)], that is M′(t) and M″(t). Infinite if there is none."""

    def log_constant(self, outcome: Outcome) -> Floats:
        return -gammaln(outcome.values + 1).sum(axis=0)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        return poisson_deviance(outcome.y, means[0])


def poisson_deviance(observed: Floats, mean: Floats) -> Floats:
    """Each row's Poisson deviance, from its observed and its expected number of claims.

    >>> poisson_deviance(np.array([0.0, 2.0]), np.array([0.5, 2.0]))
    array([1., 0.])
    """
    return 2 * (xlogy(observed, observed / mean) - observed + mean)


def log_rates(outcome: Outcome) -> list[float]:
    """Each peril's log mean per unit of size, finite even without a claim."""
    totals = outcome.values.sum(axis=1)
    return list(np.log(np.where(totals > 0, totals, 0.5) / outcome.size.sum()))
