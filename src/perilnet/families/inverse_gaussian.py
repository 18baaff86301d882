"""Inverse Gaussian costs, with variance φ·c³."""

from dataclasses import dataclass

from perilnet.families.amounts import AmountFamily
from perilnet.families.special import Array


@dataclass(frozen=True)
class InverseGaussian(AmountFamily):
    power = 3

    def unit_deviance(self, cost: Array, mean: Array) -> Array:
        return (cost / mean - 1) ** 2 / cost
