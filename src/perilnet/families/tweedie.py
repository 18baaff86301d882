"""A row's total cost, fitted directly: mean μ = exposure · exp(η), variance φ·exposure¹⁻ᵖ·μᵖ.

Only the mean is fitted, by its deviance. The density is a series that no comparison here needs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.counts import log_rates
from perilnet.families.family import Curvatures, Family, Links, Outcome, Parameter
from perilnet.families.registry import declare
from perilnet.families.special import Array, exp


@declare("tweedie", kind="cost", keys=["power"], multiplicative=True)
@dataclass(frozen=True)
class Tweedie(Family):
    """A row's total cost, zeros included. The one link is ln(cost per unit of exposure)."""

    power: float = 1.5
    loss_unit: float = 1.0

    def suited_to(self, outcome: Outcome) -> Family:
        """The loss counts in the dispersion of a constant rate, so that no unit of money or of
        exposure changes its weight against a penalty."""
        mean = outcome.size * np.exp(self.start(outcome))
        return replace(self, loss_unit=self.dispersion(outcome, mean))

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("mean")]

    def start(self, outcome: Outcome) -> list[float]:
        return log_rates(outcome)

    def mean(self, links: Links, size: Array) -> Array:
        return size * exp(links[0])

    def loss(self, links: Links, outcome: Outcome) -> Array:
        expected, observed = self._sides(links, outcome)
        return expected / (2 - self.power) - observed / (1 - self.power)

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        expected, observed = self._sides(links, outcome)
        return [expected - observed]

    def hessian(self, links: Links, outcome: Outcome) -> Curvatures:
        expected, observed = self._sides(links, outcome)
        yield 0, 0, (2 - self.power) * expected - (1 - self.power) * observed

    def information(self, links: Links, outcome: Outcome, fitted_terms: int) -> Curvatures:
        dispersion = self.dispersion(outcome, self.mean(links, outcome.size), fitted_terms)
        yield 0, 0, self._sides(links, outcome)[0] * self.loss_unit / dispersion

    def scores(self, links: Links, outcome: Outcome, fitted_terms: int) -> list[Floats]:
        expected, observed = self._sides(links, outcome)
        dispersion = self.dispersion(outcome, self.mean(links, outcome.size), fitted_terms)
        return [(expected - observed) * self.loss_unit / dispersion]

    def unit_variance(self, mean: Floats, size: Floats) -> Floats:
        return mean * (mean / size.clip(min=1e-300)) ** (self.power - 1)

    def dispersion(self, outcome: Outcome, mean: Floats, fitted_terms: int = 0) -> float:
        """Pearson's estimate of φ."""
        squares = np.maximum((outcome.y - mean) ** 2, 1e-12 * mean**2)  # a fit may be perfect
        pearson = (squares / self.unit_variance(mean, outcome.size)).sum()
        return float(pearson / max(len(outcome) - fitted_terms, 1))

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links = ()) -> Floats:
        p, cost, rate = self.power, outcome.y / outcome.size, means[0] / outcome.size
        saturated = cost ** (2 - p) / ((1 - p) * (2 - p))
        fitted = cost * rate ** (1 - p) / (1 - p) - rate ** (2 - p) / (2 - p)
        return 2 * outcome.size * (saturated - fitted)

    def _sides(self, links: Links, outcome: Outcome) -> tuple[Array, Array]:
        weight = exp((1 - self.power) * links[0] - math.log(self.loss_unit))
        return weight * self.mean(links, outcome.size), weight * outcome.y
