"""Gamma costs, with variance φ·c²."""

from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.amounts import AmountFamily
from perilnet.families.family import Links, Outcome
from perilnet.families.registry import declare
from perilnet.families.special import Array, digamma, exp, log, log_gamma


@declare(
    "gamma",
    kind="severity",
    keys=["dispersion", "count_dependent", "max_gamma"],
    multiplicative=True,
)
@dataclass(frozen=True)
class Gamma(AmountFamily):
    """A claim's cost, whose standard deviation is proportional to its mean."""

    power = 2

    def unit_deviance(self, cost: Array, mean: Array) -> Array:
        return gamma_deviance(cost, mean)

    def loss(self, links: Links, outcome: Outcome) -> Array:
        shape = outcome.size * exp(-links[1])
        return gamma_loss(outcome.y, self.mean(links, outcome.size), shape)

    def log_constant(self, outcome: Outcome) -> Floats:
        return -np.log(outcome.y)

    def _dispersion_slope(self, precision: Array, deviance: Array) -> Array:
        return precision * (log(precision) - digamma(precision) - deviance / 2)


def gamma_deviance(cost: Array, mean: Array) -> Array:
    ratio = cost / mean
    return 2 * (ratio - 1 - log(ratio))


def gamma_loss(cost: Array, mean: Array, shape: Array) -> Array:
    return shape * (gamma_deviance(cost, mean) / 2 + 1 - log(shape)) + log_gamma(shape)
