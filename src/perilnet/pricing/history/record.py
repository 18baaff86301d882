"""Past claims beside what was expected, and which of them each priced row may look back on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, ranges

_PERIODS = 10_000


@dataclass(frozen=True)
class Record:
    """Rows of the past. Counts and costs are row × peril, in the money of their own time.

    Attributes:
        holder: A code for the member or the group whose past a row belongs to.
        member: A code for its member.
    """

    holder: Ints
    member: Ints
    period: Ints
    exposure: Floats
    counts: Floats
    expected_counts: Floats
    costs: Floats
    expected_costs: Floats


@dataclass(frozen=True)
class LookBack:
    """For some priced rows, the years back to each row of a record that they may see."""

    gaps: sparse.csr_array

    @classmethod
    def of(cls, holder: Ints, period: Ints, past_holder: Ints, past_period: Ints) -> Self:
        """A row sees its holder's strictly earlier periods. A negative `holder` has none.

        >>> rows = np.array([0, 0, 1]), np.array([2023, 2025, 2025])
        >>> LookBack.of(*rows, *rows).gaps.toarray().tolist()
        [[0, 0, 0], [2, 0, 0], [0, 0, 0]]
        """
        keys = past_holder.astype("i8") * _PERIODS + past_period
        order, first = np.argsort(keys, kind="stable"), holder.astype("i8") * _PERIODS
        start, stop = np.searchsorted(keys[order], [first, first + period])
        seen = (stop - start) * (holder >= 0)
        row, place = ranges(start, seen)
        entries = (
            period[row] - past_period[order[place]],
            order[place],
            np.append(0, seen.cumsum()),
        )
        return cls(sparse.csr_array(entries, shape=(len(holder), len(keys))))

    @property
    def has_past(self) -> np.ndarray:
        return np.diff(self.gaps.indptr) > 0

    def sums(self, values: Floats, decay: float = 1.0) -> Floats:
        """Over each row's past. Last year counts in full, and each before it `decay` times less."""
        gaps = self.gaps
        weights = (decay ** np.arange(gaps.data.max(initial=1), dtype=float))[gaps.data - 1]
        return sparse.csr_array((weights, gaps.indices, gaps.indptr), gaps.shape) @ values
