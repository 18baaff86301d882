"""Quantiles of ln(cost per unit of exposure) among the rows with a cost, by pinball loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from perilnet.arrays import Floats
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.registry import declare
from perilnet.families.special import Array, where
from perilnet.study.model_settings import FamilyModel


@declare("quantile", kind="quantile", keys=["levels", "level", "backtest", "perils"])
@dataclass(frozen=True)
class Quantile(Family):
    """One link for each of the ascending `levels`: that quantile of the log cost."""

    levels: list[float]

    @classmethod
    def of(cls, model: FamilyModel) -> Self:
        """Each row needs a level of its own, so a lone one gets a partner to interpolate with."""
        levels = set(model.levels)
        return cls(sorted(levels if len(levels) > 1 else levels | {0.9 if 0.5 in levels else 0.5}))

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter(f"quantile_{level:g}") for level in self.levels]

    def start(self, outcome: Outcome) -> list[float]:
        return list(np.quantile(outcome.y, self.levels))

    def loss(self, links: Links, outcome: Outcome) -> Array:
        pairs = zip(links, self.levels, strict=True)
        return sum(pinball(outcome.y, link, level) for link, level in pairs)

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        pairs = zip(links, self.levels, strict=True)
        return [where(outcome.y > link, -level, 1 - level) for link, level in pairs]

    def curvature(self, links: Links, outcome: Outcome, index: int) -> Floats:
        """The expected curvature is the density at the quantile, here a normal one's."""
        density = np.exp(-(ndtri(self.levels[index]) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.full(len(outcome), density / max(outcome.y.std(), 1e-6))

    def mean(self, links: Links, size: Floats) -> Floats:
        raise TypeError("Quantiles do not determine a mean.")

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        raise TypeError("Quantiles are scored by their pinball loss.")

    def interpolate(self, quantiles: Floats, level: Floats) -> Floats:
        """From sorted level × row `quantiles`, each row's quantile at its own `level`.

        Linear in the normal score of the level, which is exact for lognormal costs, and
        continued so beyond the grid.
        """
        grid, score = ndtri(self.levels), ndtri(level)
        left = np.clip(np.searchsorted(grid, score) - 1, 0, len(grid) - 2)
        below, above = (quantiles[side, np.arange(len(level))] for side in (left, left + 1))
        return below + (above - below) * (score - grid[left]) / np.diff(grid)[left]


def pinball(observed: Array, quantile: Array, level: float) -> Array:
    """Each row's loss, whose mean is lowest at the true quantile of `level`.

    >>> pinball(np.array([0.0, 20.0]), 10.0, 0.75)
    array([2.5, 7.5])
    """
    excess = observed - quantile
    return abs(excess) / 2 + (level - 0.5) * excess
