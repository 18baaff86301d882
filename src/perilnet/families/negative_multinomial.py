"""Joint counts of several perils with one shared shape (Laporta et al. 2025)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from perilnet.arrays import Floats
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.gamma_poisson import GammaPoisson
from perilnet.families.negative_binomial import SHAPE, NegativeBinomial, log_radius
from perilnet.families.registry import declare


@declare(
    "negative_multinomial",
    kind="frequency",
    keys=["groups", "dispersion"],
    predictors=["glm", "network"],
    multiplicative=True,
)
@dataclass(frozen=True)
class NegativeMultinomial(GammaPoisson):
    perils: int = 2

    def suited_to(self, outcome: Outcome) -> Family:
        perils = len(outcome.values)
        return NegativeMultinomial(perils) if perils > 1 else NegativeBinomial()

    @property
    def parameters(self) -> list[Parameter]:
        return [*(Parameter("count", peril=peril) for peril in range(self.perils)), SHAPE]

    def log_constant(self, outcome: Outcome) -> Floats:
        return -gammaln(outcome.values + 1).sum(axis=0)

    def margin(self, links: Links, peril: int) -> tuple[Family, Links]:
        return NegativeBinomial(), [links[peril], links[-1]]

    def tilted_product(
        self, links: Links, size: Floats, perils: tuple[int, int], t: tuple[Floats, Floats]
    ) -> Floats:
        """E[N₁·N₂·exp(t₁N₁ + t₂N₂)] for two different perils."""
        first, second = (size * np.exp(links[peril]) for peril in perils)
        a = np.exp(links[-1])
        log_q = log_radius((first * np.expm1(t[0]) + second * np.expm1(t[1])) / a)
        return first * second * (1 + 1 / a) * np.exp(t[0] + t[1] - (a + 2) * log_q)
