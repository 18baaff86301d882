"""What a user demands of one feature's relativities."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from perilnet.arrays import Floats


@dataclass(frozen=True)
class Limits:
    """On the link scale.

    Attributes:
        direction: 1 if the values may never fall, and −1 if they may never rise.
        widest: The largest difference between two values.
        fixed: By point, values that are given up to a common constant.
        widest_from: The first of the points among which `widest` holds.
    """

    direction: int = 0
    widest: float | None = None
    fixed: Mapping[int, float] = field(default_factory=dict)
    widest_from: int = 0

    def inequalities(self, size: int) -> tuple[Floats, Floats]:
        """C and d of C · values ≥ d."""
        rules = [
            (k + 1, k, 0.0) if self.direction > 0 else (k, k + 1, 0.0) for k in range(size - 1)
        ]
        rules = rules if self.direction else []
        if self.widest is not None:
            limited = range(self.widest_from, size)
            ends = [limited[0], limited[-1]] if self.direction else limited
            rules += [(i, j, -self.widest) for i, j in itertools.permutations(ends, 2)]
        for i, j in itertools.pairwise(self.fixed):
            rules += [(i, j, self.fixed[i] - self.fixed[j]), (j, i, self.fixed[j] - self.fixed[i])]
        above, below, margins = np.array(rules).reshape(-1, 3).T
        points = np.eye(size)
        return points[above.astype(int)] - points[below.astype(int)], margins

    def enforced(self, values: Floats, shares: Floats) -> Floats:
        """The solver keeps the limits to a few digits, and this to the last.

        A wide feature is limited only here, where that moves the values least by their `shares`.

        >>> Limits(1, 1.0).enforced(np.array([0, -0.1, 0.5, 1.3]), np.ones(4)).round(6)
        array([0.1, 0.1, 0.5, 1.1])
        """
        places, given = list(self.fixed), np.array(list(self.fixed.values()))
        given = given + (values[places] - given).mean() if places else given
        low, high = np.full((2, len(values)), [[-np.inf], [np.inf]])
        low[places], high[places] = given, given
        values, order = values.clip(low, high), slice(None, None, self.direction or 1)
        if self.direction:
            ceiling = np.minimum.accumulate(high[order][::-1])[::-1]
            values = np.minimum(np.maximum.accumulate(values[order]), ceiling)[order]
        if self.widest is not None:
            limited = slice(self.widest_from, None)
            kept = values[[place for place in places if place >= self.widest_from]]
            values[limited] = _narrowed(values[limited], shares[limited], self.widest, kept)
        return values


def _narrowed(values: Floats, shares: Floats, widest: float, kept: Floats) -> Floats:
    """The `values` within a range that is no wider than `widest`, and holds those to be `kept`."""
    start, reach = values.min(), np.ptp(values)
    if reach <= widest:
        return values
    for halvings in range(50):
        pull = shares @ (values - values.clip(start, start + widest))
        start += np.sign(pull) * reach / 2 ** (halvings + 1)
    if len(kept):
        start = np.clip(start, kept.max() - widest, kept.min())
    return values.clip(start, start + widest)
