"""Past claims beside what was expected, and which of them each priced row may look back on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, Mask, ranges
from perilnet.data.portfolio import Portfolio

_KEYS_PER_HOLDER = 10_000  # above any period, so that a holder and a period make one sortable key


@dataclass(frozen=True)
class Record:
    """Rows of the past, with their actual and expected claims in the money of their own time.

    Attributes:
        holder: A code for the member or the group whose past each row belongs to.
        member: A code for each row's member.
        period: Each row's year.
        exposure: Each row's exposure.
        counts: Row × peril: the actual number of claims.
        expected_counts: Row × peril: the number that was to be expected without any history.
        costs: Row × peril: the actual cost of the claims.
        expected_costs: Row × peril: the cost that was to be expected without any history.
        base_costs: Row × peril: the same at the models' cost level, once all is paid.
        rows: The rows themselves, for a credibility that reads their months and codes.
    """

    holder: Ints
    member: Ints
    period: Ints
    exposure: Floats
    counts: Floats
    expected_counts: Floats
    costs: Floats
    expected_costs: Floats
    base_costs: Floats | None = None
    rows: Portfolio | None = None

    @property
    def is_after_first_period(self) -> Mask:
        """The rows of which it can be told whether they have a past."""
        return self.period > self.period.min()

    def periods_before(self, holder: Ints, start: Floats) -> Floats:
        """For each priced row, the periods from its holder's first up to its own `start`.

        A period that has begun counts. A negative `holder` has none.
        """
        first_period = np.full(max(holder.max(), self.holder.max()) + 1, np.inf)
        np.minimum.at(first_period, self.holder, self.period)
        return np.where(holder >= 0, np.ceil(start - first_period[holder]).clip(0), 0)

    def take(self, keep: Mask) -> Self:
        """Selects some rows, without `base_costs` and `rows`."""
        own = vars(self).keys() - {"base_costs", "rows"}
        return type(self)(**{name: getattr(self, name)[keep] for name in own})

    def of_perils(self, places: Ints) -> Self:
        """Selects some of the perils."""
        return replace(
            self,
            counts=self.counts[:, places],
            expected_counts=self.expected_counts[:, places],
            costs=self.costs[:, places],
            expected_costs=self.expected_costs[:, places],
        )


@dataclass(frozen=True)
class LookBack:
    """Says which rows of the past each priced row may see.

    Attributes:
        gaps: Priced row × past row: how many years back the past row lies, and 1 at least. There
            is no entry where the priced row may not see it.
    """

    gaps: sparse.csr_array

    @classmethod
    def of(cls, holder: Ints, start: Floats, past_holder: Ints, past_period: Ints) -> Self:
        """Lets each row see its holder's periods that begin before its own `start`.

        That is its period, or a time such as 2026.5. A negative `holder` has no past.

        >>> holder = np.array([0, 0, 1])
        >>> period = np.array([2023, 2025, 2025])
        >>> LookBack.of(holder, period, holder, period).gaps.toarray().tolist()
        [[0, 0, 0], [2, 0, 0], [0, 0, 0]]
        """
        past_keys = past_holder.astype(np.int64) * _KEYS_PER_HOLDER + past_period
        order = np.argsort(past_keys, kind="stable")

        # In that order, what a row may see is one run: from its holder's start to its own period.
        first_key = holder.astype(np.int64) * _KEYS_PER_HOLDER
        stop_key = first_key + np.ceil(start).astype(np.int64)
        first, stop = np.searchsorted(past_keys[order], [first_key, stop_key])
        run_length = np.where(holder >= 0, stop - first, 0)
        row, place = ranges(first, run_length)
        past_row = order[place]

        gaps = (start[row] - past_period[past_row]).clip(1)
        row_starts = np.append(0, run_length.cumsum())
        shape = (len(holder), len(past_keys))
        return cls(sparse.csr_array((gaps, past_row, row_starts), shape=shape))

    @property
    def has_past(self) -> Mask:
        """Whether each priced row sees any past row."""
        return np.diff(self.gaps.indptr) > 0

    def take(self, rows: Ints) -> Self:
        """Selects some of the priced rows."""
        return type(self)(self.gaps[rows])

    def sums(self, values: Floats, decay: float = 1.0) -> Floats:
        """Sums `values`, which are past row × column, over each priced row's past.

        Last year has the weight 1, and each year before it `decay` times that of the next.
        """
        gaps = self.gaps
        weights = decay ** (gaps.data - 1.0)
        return sparse.csr_array((weights, gaps.indices, gaps.indptr), gaps.shape) @ values
