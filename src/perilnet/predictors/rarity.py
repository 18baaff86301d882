"""How rare a number's exact value is, as one more column for trees.

On a bonus-malus scale, claim-free drivers share a few values, and a recent claim puts a driver
between them. Trees need two splits to single out each such value, but one on its rarity for all.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, nearest_of


@dataclass(frozen=True)
class Rarity:
    """How common each value of a numeric feature was in training.

    `rows` counts the training rows at each of the `values` that several of them share.
    """

    values: Floats
    rows: Ints

    @classmethod
    def learn(cls, column: Floats) -> Self:
        values, rows = np.unique(column, return_counts=True)
        return cls(values[rows > 1], rows[rows > 1])

    def of(self, column: Floats) -> Ints:
        """The rows that share each value. One that is new counts as unique.

        >>> Rarity.learn(np.array([50, 50, 50, 62, 95, 95.0])).of(np.array([95, 62, 50, 51.0]))
        array([2, 1, 3, 1])
        """
        if not len(self.values):
            return np.ones(len(column), dtype=int)
        nearest = nearest_of(self.values, column)
        # Not ==, since a transform's last digit may differ between machines.
        is_known = np.isclose(column, self.values[nearest], rtol=1e-14, atol=0)
        return np.where(is_known, self.rows[nearest], 1)
