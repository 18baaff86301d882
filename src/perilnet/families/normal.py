"""Normal costs with a log link and variance φ."""

from dataclasses import dataclass

from perilnet.families.amounts import AmountFamily
from perilnet.families.registry import declare
from perilnet.families.special import Array


@declare(
    "normal",
    kind="severity",
    keys=["dispersion", "count_dependent", "max_gamma"],
    multiplicative=True,
)
@dataclass(frozen=True)
class Normal(AmountFamily):
    power = 0

    def unit_deviance(self, cost: Array, mean: Array) -> Array:
        return (cost - mean) ** 2
