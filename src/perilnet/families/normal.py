"""Normal costs with a log link and variance φ."""

from dataclasses import dataclass

from perilnet.families.amounts import AmountFamily
from perilnet.families.special import Array


@dataclass(frozen=True)
class Normal(AmountFamily):
    power = 0

    def unit_deviance(self, cost: Array, mean: Array) -> Array:
        return (cost - mean) ** 2
