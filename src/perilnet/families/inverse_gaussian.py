"""Inverse Gaussian costs, with variance φ·c³."""

from dataclasses import dataclass

from perilnet.families.amounts import AmountFamily
from perilnet.families.registry import declare
from perilnet.families.special import Array


@declare(
    "inverse_gaussian",
    kind="severity",
    keys=["dispersion", "count_dependent", "max_gamma"],
    multiplicative=True,
)
@dataclass(frozen=True)
class InverseGaussian(AmountFamily):
    power = 3

    def unit_deviance(self, cost: Array, mean: Array) -> Array:
        return (cost / mean - 1) ** 2 / cost
