"""Some groups' yearly totals, each times a factor that its members share, and their risk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from perilnet.arrays import Floats

_NORMAL_SCORES = np.linspace(-4.5, 4.5, 91)  # at which a lognormal factor is taken
_DENSITIES = np.exp(-(_NORMAL_SCORES**2) / 2)
_SCORE_CHANCES = _DENSITIES / _DENSITIES.sum()
_BISECTIONS = 7


@dataclass(frozen=True)
class Totals:
    """For each group, a sum on an even grid, times an independent lognormal factor of mean 1.

    Attributes:
        lows, steps: The first point of each group's grid, and the spacing.
        chances: Group × point. What they lack of 1 lies beyond the last point.
        means, variances: Those of the sums, with what lies beyond.
        chances_of_nothing: That of a sum of 0, at which the grid is too coarse to tell.
        factor_variances: Those of the factors.
    """

    lows: Floats
    steps: Floats
    chances: Floats
    means: Floats
    variances: Floats
    chances_of_nothing: Floats
    factor_variances: Floats | float = 0.0

    def with_moments(self, means: Floats, variances: Floats) -> Self:
        """Shifts and stretches the sums, so that they have these `means` and `variances`."""
        stretch = np.sqrt(variances / self.variances.clip(1e-300))
        stretch = np.where(self.variances > 0, stretch, 1)
        return replace(
            self,
            lows=means + (self.lows - self.means) * stretch,
            steps=self.steps * stretch,
            means=means,
            variances=variances,
        )

    def std(self) -> Floats:
        of_factors = self.factor_variances * (self.means**2 + self.variances)
        return np.sqrt(self.variances + of_factors)

    def quantile(self, level: float) -> Floats:
        """Gives the value at risk: the amount that is enough with the chance `level`."""
        cumulative = self._cumulative
        place = (cumulative[:, 1:-1] < level).sum(axis=1)
        before, after = np.take_along_axis(cumulative, place[:, None] + np.arange(2), axis=1).T
        inside = ((level - before) / (after - before).clip(1e-300)).clip(0, 1)
        of_sum = (self.lows + self.steps * (place + inside - 0.5)).clip(0)

        low, high = of_sum * self._factors[:, 0], of_sum * self._factors[:, -1]
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            is_enough = self._chance_within(middle) >= level
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        before, after = self._chance_within(low), self._chance_within(high)
        inside = ((level - before) / (after - before).clip(1e-12)).clip(0, 1)
        return np.where(self.chances_of_nothing < level, low + inside * (high - low), 0)

    def excess(self, points: Floats) -> Floats:
        """Gives the expected cost above each group's point, which is the net stop-loss premium."""
        of_sums = points[:, None] / self._factors
        places = (of_sums - self.lows[:, None]) / self.steps[:, None]
        excess = _interpolated(self._excess_at_points, places.clip(0))
        excess = np.maximum(excess, self.means[:, None] - of_sums).clip(0)
        return (excess * self._factors) @ _SCORE_CHANCES

    def _chance_within(self, amounts: Floats) -> Floats:
        """Each point's chance is spread over the half steps to either side of it."""
        places = (amounts[:, None] / self._factors - self.lows[:, None]) / self.steps[:, None] + 0.5
        places = places.clip(0, self.chances.shape[1])
        return _interpolated(self._cumulative, places) @ _SCORE_CHANCES

    @cached_property
    def _factors(self) -> Floats:
        """Group × score."""
        sigmas = np.sqrt(np.log1p(np.broadcast_to(self.factor_variances, self.means.shape)))
        factors = np.exp(np.outer(sigmas, _NORMAL_SCORES))
        return factors / (factors @ _SCORE_CHANCES)[:, None]

    @cached_property
    def _cumulative(self) -> Floats:
        """Group × point: the chance of all earlier points, and last that of the whole grid."""
        return np.pad(self.chances.cumsum(axis=1), [(0, 0), (1, 0)])

    @cached_property
    def _excess_at_points(self) -> Floats:
        """Group × point. Each step up lowers it by the chance of a sum above that step."""
        lowered_by = (1 - self._cumulative).cumsum(axis=1) - 1
        return (self.means - self.lows)[:, None] - self.steps[:, None] * lowered_by


def _interpolated(values: Floats, places: Floats) -> Floats:
    """Gives each row of `values` at its own `places`. The last slope goes on beyond the end."""
    rows, width = values.shape
    below = places.clip(max=width - 2).astype(int)
    fraction = places - below
    below += width * np.arange(rows)[:, None]
    at_below = values.take(below)
    return at_below + fraction * (values.take(below + 1) - at_below)
