"""What the distributions of a claim's cost share.

A row's outcome is the average of its N claims, with variance φ·cᵖ/N for a mean cost
c = exp(s + γN). The links are s, then ln φ, and last γ if the cost depends on the count.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.family import Curvatures, Family, Links, Outcome, Parameter
from perilnet.families.special import Array, exp


class ClaimMoments(NamedTuple):
    """Given N claims, the total has E[S] = N·cost·exp(γN) and

    E[S²] = N·variance·exp(power·γN) + N²·pairing·cost²·exp(2γN).

    `pairing` exceeds 1 if the claims of one member resemble each other.
    """

    cost: Floats
    variance: Floats
    pairing: Floats
    gamma: Floats
    power: int


@dataclass(frozen=True)
class AmountFamily(Family):
    """The cost of a claim, whose variance is φ times a `power` of its mean."""

    count_dependent: bool = False
    max_gamma: float | None = None

    power: ClassVar[int]

    @abstractmethod
    def unit_deviance(self, cost: Array, mean: Array) -> Array: ...

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("mean"), Parameter("dispersion", varies=False), *self._dependence]

    @property
    def _dependence(self) -> list[Parameter]:
        upper = math.inf if self.max_gamma is None else self.max_gamma
        return [Parameter("gamma", varies=False, upper=upper)] if self.count_dependent else []

    def start(self, outcome: Outcome) -> list[float]:
        mean = np.average(outcome.y, weights=outcome.size)
        deviance = (outcome.size * self.unit_deviance(outcome.y, mean)).mean()
        dispersion = max(deviance, 1e-6 * mean ** (2 - self.power))
        return [np.log(mean), np.log(dispersion), *(min(0, p.upper) for p in self._dependence)]

    def mean(self, links: Links, size: Array) -> Array:
        return exp(links[0] + links[-1] * size if self.count_dependent else links[0])

    def loss(self, links: Links, outcome: Outcome) -> Array:
        deviance = self.unit_deviance(outcome.y, self.mean(links, outcome.size))
        return (outcome.size * exp(-links[1]) * deviance + links[1]) / 2

    def log_constant(self, outcome: Outcome) -> Floats:
        return np.log(outcome.size / (2 * np.pi * outcome.y**self.power)) / 2

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        mean, precision = self.mean(links, outcome.size), outcome.size * exp(-links[1])
        by_mean = precision * (mean - outcome.y) * mean ** (1 - self.power)
        by_dispersion = self._dispersion_slope(precision, self.unit_deviance(outcome.y, mean))
        return [by_mean, by_dispersion, *(by_mean * outcome.size for _ in self._dependence)]

    def _dispersion_slope(self, precision: Array, deviance: Array) -> Array:
        return (1 - precision * deviance) / 2

    def curvature(self, links: Links, outcome: Outcome, index: int) -> Floats:
        return outcome.size * exp(-links[1]) * self.mean(links, outcome.size) ** (2 - self.power)

    def information(self, links: Links, outcome: Outcome, fitted_terms: int) -> Curvatures:
        """Expected information at Pearson's dispersion, as R and statsmodels report it.

        Costs have heavier tails than any of these families, so that the maximum-likelihood
        dispersion would make the errors too small.
        """
        mean = self.mean(links, outcome.size)
        dispersion = self._pearson(links, outcome, fitted_terms)
        weight = outcome.size * mean ** (2 - self.power) / dispersion
        yield 0, 0, weight
        yield next(entry for entry in self.hessian(links, outcome) if entry[:2] == (1, 1))
        if self.count_dependent:
            yield 0, 2, weight * outcome.size
            yield 2, 2, weight * outcome.size**2

    def scores(self, links: Links, outcome: Outcome, fitted_terms: int) -> list[Floats]:
        by_mean, by_dispersion, *by_gamma = self.gradient(links, outcome)
        rescale = np.exp(links[1]) / self._pearson(links, outcome, fitted_terms)
        return [by_mean * rescale, by_dispersion, *(slope * rescale for slope in by_gamma)]

    def _pearson(self, links: Links, outcome: Outcome, fitted_terms: int) -> float:
        mean = self.mean(links, outcome.size)
        squares = np.maximum((outcome.y - mean) ** 2, 1e-12 * mean**2)  # all claims may be equal
        pearson = (outcome.size * squares / mean**self.power).sum()
        return pearson / max(len(outcome) - fitted_terms + 1, 1)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        return outcome.size * self.unit_deviance(outcome.y, means[0])

    def step_sizes(self, outcome: Outcome) -> list[float]:
        typical_count = float(np.average(outcome.size, weights=outcome.size))
        return [1.0, 1.0, *(1 / typical_count for _ in self._dependence)]

    def claim_moments(self, links: Links) -> ClaimMoments:
        cost, one = np.exp(links[0]), np.ones_like(links[1])
        variance = np.exp(links[1]) * cost**self.power
        return ClaimMoments(cost, variance, one, self._gamma(links), self.power)

    def _gamma(self, links: Links) -> Floats:
        return links[-1] if self.count_dependent else np.zeros_like(links[1])
