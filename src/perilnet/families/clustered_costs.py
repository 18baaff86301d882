"""Costs whose claims resemble each other within a member (Acar et al.).

`predictors/clustered` fits these on single claims. Here they describe a new member, whose own
level is unknown: every mean is marginal. A row's average is scored by the Gamma density with
the model's mean and variance.
"""

from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.amounts import ClaimMoments
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.gamma import Gamma, gamma_loss
from perilnet.families.registry import declare


@dataclass(frozen=True)
class Clustered(Gamma):
    """A claim's cost, where the claims of one member resemble each other.

    The links are s, ln φ, the strength of the clustering, and last γ if there is one.
    """

    strength = "random_variance"

    @property
    def parameters(self) -> list[Parameter]:
        mean, dispersion, *dependence = super().parameters
        return [mean, dispersion, Parameter(self.strength, varies=False), *dependence]

    def mean(self, links: Links, size: Floats) -> Floats:
        return self.claim_moments(links).cost * np.exp(self._gamma(links) * size)

    def loss(self, links: Links, outcome: Outcome) -> Floats:
        cost, variance, pairing, _, _ = self.claim_moments(links)
        # A negative GEE correlation cannot hold for arbitrarily many claims.
        relative_variance = variance / cost**2 / outcome.size + np.maximum(pairing - 1, 0)
        return gamma_loss(outcome.y, self.mean(links, outcome.size), 1 / relative_variance)

    def gradient(self, links: Links, outcome: Outcome) -> list[Floats]:
        return Family.gradient(self, links, outcome)


@declare(
    "gamma_mixed",
    kind="severity",
    keys=["count_dependent"],
    predictors=["glm"],
    multiplicative=True,
    single_claims=True,
)
@dataclass(frozen=True)
class GammaMixed(Clustered):
    """Gamma claims with a normal random intercept of variance σ² per member."""

    def claim_moments(self, links: Links) -> ClaimMoments:
        dispersion, random_variance = np.exp(links[1]), np.exp(links[2])
        cost, pairing = np.exp(links[0] + random_variance / 2), np.exp(random_variance)
        return ClaimMoments(cost, dispersion * pairing * cost**2, pairing, self._gamma(links), 2)


@declare(
    "lognormal_mixed",
    kind="severity",
    keys=["count_dependent"],
    predictors=["glm"],
    multiplicative=True,
    single_claims=True,
)
@dataclass(frozen=True)
class LognormalMixed(Clustered):
    """A linear mixed model on log amounts. Its dispersion is the residual variance."""

    def claim_moments(self, links: Links) -> ClaimMoments:
        residual, random_variance = np.exp(links[1]), np.exp(links[2])
        cost, pairing = np.exp(links[0] + (residual + random_variance) / 2), np.exp(random_variance)
        variance = np.expm1(residual) * pairing * cost**2
        return ClaimMoments(cost, variance, pairing, self._gamma(links), 2)


@declare(
    "gamma_gee",
    kind="severity",
    keys=["count_dependent"],
    predictors=["glm"],
    multiplicative=True,
    single_claims=True,
)
@dataclass(frozen=True)
class GammaGee(Clustered):
    """Variance φ·c², and one correlation between any two claims of a member."""

    strength = "correlation"

    def claim_moments(self, links: Links) -> ClaimMoments:
        cost, dispersion, correlation = np.exp(links[0]), np.exp(links[1]), links[2]
        variance = dispersion * (1 - correlation) * cost**2
        pairing = 1 + dispersion * np.maximum(correlation, 0)
        return ClaimMoments(cost, variance, pairing, self._gamma(links), 2)
