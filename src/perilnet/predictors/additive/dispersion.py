"""How much more a term's scores vary than the likelihood says, with clusters kept together.

Without this, a member's repeated rows would make every term look real. It is found for each term,
since an employer's luck says little about the effect of age, and much about that of its trade.
"""

import numpy as np

from perilnet.arrays import Floats, Ints


def row_dispersion(slopes: Floats, curvatures: Floats) -> float:
    """Gives the dispersion of single rows, from each one's first and second derivative."""
    return float(slopes @ slopes / curvatures.sum())


class Dispersion:
    """For rows in these `clusters`, and in these `ranges` of a term."""

    def __init__(self, clusters: Ints | None, ranges: Ints) -> None:
        self._clusters, self._ranges = clusters, ranges
        if clusters is not None:
            width = ranges.max() + 1
            # A slot holds the rows of one cluster in one range.
            slots, self._slot = np.unique(clusters * width + ranges, return_inverse=True)
            self._cluster_of, self._range_of = np.divmod(slots, width)

    def of(self, slopes: Floats, curvatures: Floats) -> float:
        """From each row's first and second derivative. It is at least that of the single rows."""
        single = row_dispersion(slopes, curvatures)
        if self._clusters is None:
            return single
        shares = np.bincount(self._ranges, curvatures) / curvatures.sum()
        slots, clusters = np.bincount(self._slot, slopes), np.bincount(self._clusters, slopes)
        # The squared sums of each cluster's scores for the centred indicators of the ranges.
        squares = slots @ slots + clusters @ clusters * (shares @ shares)
        squares -= 2 * (slots * shares[self._range_of]) @ clusters[self._cluster_of]
        return max(single, float(squares / curvatures.sum() / max(1 - shares @ shares, 1e-9)))
