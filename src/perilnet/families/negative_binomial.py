"""Negative binomial counts, with variance μ + μ²/a."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily
from perilnet.families.family import Links, Outcome, Parameter
from perilnet.families.gamma_poisson import GammaPoisson
from perilnet.families.registry import declare

SHAPE = Parameter("shape", varies=False, upper=float(np.log(1e6)))  # Poisson, for all purposes


@declare("negative_binomial", kind="frequency", keys=["dispersion"], multiplicative=True)
@dataclass(frozen=True)
class NegativeBinomial(GammaPoisson, CountFamily):
    """A row's number of claims, more variable than Poisson. The links are ln(rate) and ln(a)."""

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("count"), SHAPE]

    def newton_terms(self, links: Links, outcome: Outcome, index: int) -> tuple[Floats, Floats]:
        if index:
            return super().newton_terms(links, outcome, index)
        mean, a = self.mean(links, outcome.size), np.exp(links[1])
        damping = a / (a + mean)
        return (mean - outcome.y) * damping, mean * (1 + outcome.y / a) * damping**2

    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        mean, a = self.mean(links, size), np.exp(links[1])
        return betainc(a, count + 1, a / (a + mean)), betainc(count + 1, a, mean / (a + mean))

    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        mean, a = self.mean(links, size), np.exp(links[1])
        log_q = log_radius(mean * np.expm1(t) / a)
        first = mean * np.exp(t - (a + 1) * log_q)
        return first, first * (1 + (1 + 1 / a) * mean * np.exp(t - log_q))


def log_radius(pull: Floats) -> Floats:
    """ln(1 − pull), or −∞ from the point where the moment generating function ends."""
    with np.errstate(divide="ignore"):
        return np.log1p(-np.minimum(pull, 1))
