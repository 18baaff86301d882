"""Joint counts of several perils with one shared shape (Laporta et al. 2025)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from perilnet.arrays import Floats
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.gamma_poisson import GammaPoisson
from perilnet.families.negative_binomial import SHAPE, NegativeBinomial, log_radius
from perilnet.families.registry import declare
from perilnet.families.special import Array, exp, log, namespace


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

    def tempered(self, links: Links, outcome: Outcome, weight: float | None) -> Family:
        """By default one over the split's Pearson dispersion, which is 1 if the model is true."""
        if weight is None:
            totals = outcome.values.sum(axis=0)
            expected = totals * _shares(links)
            squares = (outcome.values - expected) ** 2 / expected.clip(1e-300)
            freedom = np.count_nonzero(totals) * (self.perils - 1)
            weight = float(min(freedom / max(squares.sum(), 1e-300), 1))
        return self if weight == 1 else _Tempered(self.perils, weight)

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


@dataclass(frozen=True)
class _Tempered(NegativeMultinomial):
    """The likelihood is that of the total count, times that of its split among the perils.

    Real splits vary far more than a multinomial allows, so here their term has only this `weight`.
    """

    weight: float = 1.0

    def loss(self, links: Links, outcome: Outcome) -> Array:
        split = -sum(n * log(x) for n, x in zip(outcome.values, _shares(links), strict=True))
        return super().loss(links, outcome) - (1 - self.weight) * split

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        *by_means, by_shape = super().gradient(links, outcome)
        expected = outcome.values.sum(axis=0) * _shares(links)
        parts = zip(by_means, expected, outcome.values, strict=True)
        return [*(whole - (1 - self.weight) * (e - n) for whole, e, n in parts), by_shape]


def _shares(links: Links) -> Array:
    """Each peril's of the expected claims, with the perils as the first axis."""
    rates = exp(namespace(links[0]).stack(list(links[:-1])))
    return rates / rates.sum(axis=0)
