"""What zero-inflated and hurdle counts share: positive counts keep their base's proportions."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.special import Array, exp, log_ndtr


@dataclass(frozen=True)
class ZeroModified(CountFamily):
    """The links are the base's, then the zero part's."""

    base: ClassVar[CountFamily]
    zero: Literal["features", "constant"] = "features"
    zero_link: Literal["logit", "probit"] = "logit"

    def zero_part(self, link: Array) -> Array:
        """The zero part's log odds, given its link."""
        return link if self.zero_link == "logit" else log_ndtr(link) - log_ndtr(-link)

    def zero_part_slope(self, link: Array) -> Array:
        """The derivative of `zero_part`."""
        if self.zero_link == "logit":
            return 1.0
        return exp(-(link**2 + math.log(2 * math.pi)) / 2 - log_ndtr(link) - log_ndtr(-link))

    def tempered(self, links: Links, outcome: Outcome, weight: float | None) -> Family:
        """By default one over the Pearson dispersion, which is 1 if the model is true."""
        if weight is None:
            mean, square = self.tilted_moments(links, outcome.size, np.zeros(1))
            variance = (square - mean**2).clip(1e-300)
            weight = float(min(1 / np.mean((outcome.y - mean) ** 2 / variance), 1))
        return self if weight == 1 else _Anchored(self, weight)

    @abstractmethod
    def log_mean(self, links: Links, outcome: Outcome) -> tuple[Array, list[Array]]:
        """Each row's, and its derivative by each link. It also takes tensors."""

    @abstractmethod
    def weighted_base(self, links: Links, size: Floats) -> tuple[Floats, Links]:
        """P(N = n) over the base's, which is the same for every n > 0, and the base's links."""

    def mean(self, links: Links, size: Array) -> Array:
        weight, base = self.weighted_base(links, size)
        return weight * self.base.mean(base, size)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        """The base family's deviance at this model's mean: no saturated model is agreed on."""
        return self.base.deviance(outcome, means, links[:-1])

    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        weight, base = self.weighted_base(links, size)
        above = weight * self.base.tails(base, size, count)[1]
        return np.maximum(1 - above, 0), above

    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        weight, base = self.weighted_base(links, size)
        first, second = self.base.tilted_moments(base, size, t)
        return weight * first, weight * second


@dataclass(frozen=True)
class _Anchored(Family):
    """The likelihood with the `weight`, and the Poisson loss of its mean with the rest.

    Where counts vary more than the model allows, its parts trade the mean for a better shape.
    """

    family: ZeroModified
    weight: float

    @property
    def parameters(self) -> list[Parameter]:
        return self.family.parameters

    def start(self, outcome: Outcome) -> list[float]:
        return self.family.start(outcome)

    def mean(self, links: Links, size: Array) -> Array:
        return self.family.mean(links, size)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        return self.family.deviance(outcome, means, links)

    def loss(self, links: Links, outcome: Outcome) -> Array:
        log_mean = self.family.log_mean(links, outcome)[0]
        of_mean = exp(log_mean) - outcome.y * log_mean
        return self.weight * self.family.loss(links, outcome) + (1 - self.weight) * of_mean

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        log_mean, slopes = self.family.log_mean(links, outcome)
        surprise = (1 - self.weight) * (exp(log_mean) - outcome.y)
        parts = zip(self.family.gradient(links, outcome), slopes, strict=True)
        return [self.weight * own + surprise * slope for own, slope in parts]
