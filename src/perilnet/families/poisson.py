"""Poisson counts with mean exposure · exp(η)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr, pdtrc

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily, log_rates
from perilnet.families.family import Curvatures, Links, Outcome, Parameter
from perilnet.families.registry import declare
from perilnet.families.special import Array, exp


@declare("poisson", kind="frequency", multiplicative=True)
@dataclass(frozen=True)
class Poisson(CountFamily):
    """A row's number of claims. The one link is ln(claims per unit of exposure)."""

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("count")]

    def start(self, outcome: Outcome) -> list[float]:
        return log_rates(outcome)

    def mean(self, links: Links, size: Array) -> Array:
        return size * exp(links[0])

    def loss(self, links: Links, outcome: Outcome) -> Array:
        return self.mean(links, outcome.size) - outcome.y * (links[0] + outcome.log_size)

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        return [self.mean(links, outcome.size) - outcome.y]

    def hessian(self, links: Links, outcome: Outcome) -> Curvatures:
        yield 0, 0, self.mean(links, outcome.size)

    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(links, size)
        return pdtr(count, mean), pdtrc(count, mean)

    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(links, size)
        first = mean * np.exp(t + mean * np.expm1(t))
        return first, first * (1 + mean * np.exp(t))
