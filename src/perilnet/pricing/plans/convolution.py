"""The distributions of many groups' totals, by the fast Fourier transform.

Members of one kind have one distribution, so groups on the same grid share its transform.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from perilnet.arrays import Floats, Ints
from perilnet.pricing.plans.totals import Totals
from perilnet.tables.grouping import group_rows

_FEWEST_POINTS = 2**10
_MOST_POINTS = 2**19
_POINTS_AT_ONCE = 2**22  # over all the groups of a batch
_STDS_BELOW = 7
_STDS_ABOVE = 16  # by Cantelli's inequality, under 0.4% of any distribution lies beyond
_DAMPING = 8.0  # what passes the grid's end comes round to its start, but smaller by exp(this)
_NEGLIGIBLE_LOG = -30.0
_FIRST_KINDS = 16


@dataclass(frozen=True)
class Kinds:
    """Some discrete distributions: `amounts` and their `chances`, both as kind × outcome."""

    amounts: Floats
    chances: Floats

    @cached_property
    def means(self) -> Floats:
        return (self.amounts * self.chances).sum(axis=1)

    @cached_property
    def variances(self) -> Floats:
        return ((self.amounts - self.means[:, None]) ** 2 * self.chances).sum(axis=1)

    @property
    def chances_of_nothing(self) -> Floats:
        return ((self.amounts <= 1e-9 * self.means[:, None]) * self.chances).sum(axis=1)


def totals_of(kinds: Kinds, counts: sparse.csr_array) -> Iterator[tuple[Ints, Totals]]:
    """Gives the distributions of sums of independent amounts, in batches beside their groups.

    `counts` is group × kind. A group's result does not depend on the other groups. Each must have
    a mean above zero.

    >>> coin = Kinds(amounts=np.array([[0.0, 1.0]]), chances=np.array([[0.5, 0.5]]))
    >>> ((_, heads),) = totals_of(coin, sparse.csr_array([[100]]))
    >>> heads.quantile(0.95).round()
    array([58.])
    """
    means = counts @ kinds.means
    variances = counts @ kinds.variances
    chances_of_nothing = np.exp(counts @ np.log(kinds.chances_of_nothing.clip(1e-300)))

    # No amount is negative, so a total hardly falls further below its mean than this.
    lows = (means - _STDS_BELOW * np.sqrt(variances + counts @ kinds.means**2)).clip(0)
    stds = np.sqrt(variances).clip(1e-3 * means)
    widths = _next_power_of_two(means - lows + _STDS_ABOVE * stds)
    # Each member's rounding to the grid adds variance, so more members need a finer one.
    steps = stds / (4 * np.sqrt(counts.sum(axis=1)))
    points = _next_power_of_two(widths / steps).clip(_FEWEST_POINTS, _MOST_POINTS).astype(int)

    first_on_grid, grid_of_group = group_rows([widths, points], len(means))
    for grid, first in enumerate(first_on_grid):
        on_grid = np.flatnonzero(grid_of_group == grid)
        step = widths[first] / points[first]
        batches = np.ceil(len(on_grid) * points[first] / _POINTS_AT_ONCE)
        for groups in np.array_split(on_grid, batches):
            starts = np.floor(lows[groups] / step)
            totals = Totals(
                lows=starts * step,
                steps=np.full(len(groups), step),
                chances=chances_on_grid(kinds, counts[groups], starts, step, points[first]),
                means=means[groups],
                variances=variances[groups],
                chances_of_nothing=chances_of_nothing[groups],
            )
            yield groups, totals


def chances_on_grid(
    kinds: Kinds, counts: sparse.csr_array, starts: Floats, step: float, points: int
) -> Floats:
    """Gives group × point: the chance of each total from `starts` × `step` on.

    Totals beyond the last point are left out, so the chances may add up to less than 1.
    """
    used = np.flatnonzero(counts.sum(axis=0))
    used = used[np.argsort(-counts.sum(axis=0)[used], kind="stable")]
    exponents = (_DAMPING + 2j * np.pi * np.arange(points // 2 + 1)) / points
    damping = np.exp(-_DAMPING * np.arange(points) / points)

    # The commonest kinds come first. A frequency that they leave negligible can only shrink.
    logs = np.zeros((len(starts), len(exponents)), dtype=complex)
    at_once = _FIRST_KINDS
    while len(used):
        block, used = used[:at_once], used[at_once:]
        transforms = fft.rfft(_rounded(kinds, block, step, points) * damping)[:, : logs.shape[1]]
        logs += counts[:, block] @ np.log(transforms + 1e-300)
        matters = (logs.real - logs.real[:, :1]).max(axis=0) > _NEGLIGIBLE_LOG
        logs = logs[:, : np.flatnonzero(matters)[-1] + 1]
        at_once = min(4 * at_once, _POINTS_AT_ONCE // points)
    if starts.any():
        logs += np.outer(starts, exponents[: logs.shape[1]])
    return fft.irfft(np.exp(logs), points) / damping


def _rounded(kinds: Kinds, block: Ints, step: float, points: int) -> Floats:
    """Gives kind × point. Each chance goes to the two nearest points, which keeps the mean."""
    places = (kinds.amounts[block] / step).clip(max=points)
    below = places.astype(int)
    chances = kinds.chances[block]
    chances_above = (places - below) * chances
    width = points + 2  # the last two points take what lies beyond the grid
    below += width * np.arange(len(block))[:, None]
    size = width * len(block)
    grid = np.bincount(below.ravel(), (chances - chances_above).ravel(), size)
    grid += np.bincount(below.ravel() + 1, chances_above.ravel(), size)
    return grid.reshape(len(block), width)[:, :points]


def _next_power_of_two(values: Floats) -> Floats:
    return 2 ** np.ceil(np.log2(values))
