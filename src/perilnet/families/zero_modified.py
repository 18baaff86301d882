"""What zero-inflated and hurdle counts share: positive counts keep their base's proportions."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily
from perilnet.families.family import Links, Outcome
from perilnet.families.special import Array


@dataclass(frozen=True)
class ZeroModified(CountFamily):
    """The links are the base's, then the zero part's."""

    base: ClassVar[CountFamily]
    zero: Literal["features", "constant"] = "features"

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
