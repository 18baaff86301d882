"""How a member's past lies in time: when it ended, and how its last twelve months went."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.data.monthly_amounts import MONTHS
from perilnet.pricing.history.record import LookBack

_QUARTERS = 4
_SMALL_COST = 0.1  # in usual costs of a month, below which a cost is much like none
_MONTH_BACK = np.arange(MONTHS)
COLUMNS = _QUARTERS + 3


@dataclass(frozen=True)
class Timing:
    """The months of some priced rows' pasts, of which none is empty.

    Attributes:
        first_month, last_month: For each past row, the first of its period and its own last.
        start: For each priced row, its first month.
    """

    look_back: LookBack
    first_month: Ints
    last_month: Ints
    start: Floats

    @cached_property
    def end(self) -> Ints:
        """The last month of each priced row's past."""
        gaps = self.look_back.gaps
        return np.maximum.reduceat(self.last_month[gaps.indices], gaps.indptr[:-1])

    @property
    def pause(self) -> Floats:
        """The months from there to its start."""
        return (self.start - self.end - 1).clip(0)

    def weights(self) -> sparse.csr_array:
        """Gives priced row × past row: 1 in the past's last year, and half for each year before."""
        gaps = self.look_back.gaps
        years_back = (self.end[self._priced] - self.last_month[gaps.indices]) // MONTHS
        places = gaps.indices.astype("i4"), gaps.indptr.astype("i4")
        return sparse.csr_array(((0.5**years_back).astype("f4"), *places), gaps.shape)

    def columns(self, monthly: Floats, months: Floats, unpaid: Floats) -> Floats:
        """Gives the rates of cost at several times, the months with claims, and the largest one.

        Args:
            monthly: Past row × month of its period: the amounts, in usual costs of a month.
            months: For each priced row, the length of its past.
            unpaid: How many months' worth of that is not paid yet. They are taken off its end.
        """
        amounts = self._last_twelve(monthly)
        since_end = _MONTH_BACK - unpaid[:, None]
        is_paid = (since_end + 1).clip(0, 1) * (months[:, None] - _MONTH_BACK).clip(0, 1)

        def log_rate(weights: Floats) -> Floats:
            length = (weights * is_paid).sum(axis=1)
            return np.log1p((weights * amounts).sum(axis=1) / length.clip(1) / _SMALL_COST)

        # Each quarter fades into the next, so that no price jumps with the share that is paid.
        quarter = (since_end / 3 - 1 / 3).clip(0, _QUARTERS - 1)
        spans = [(1 - np.abs(quarter - place)).clip(0) for place in range(_QUARTERS)]
        last_month = (1 - since_end).clip(0, 1)
        of_year = log_rate(np.ones(MONTHS))
        nearness = np.exp(-self.pause / MONTHS)
        rates = [nearness * (log_rate(span) - of_year) for span in [last_month, *spans]]
        with_claims = (amounts > 0).sum(axis=1) / is_paid.sum(axis=1).clip(1)
        largest = np.log1p(amounts.max(axis=1) / _SMALL_COST) - of_year
        return np.column_stack([*rates, with_claims.clip(max=1), largest])

    @cached_property
    def _priced(self) -> Ints:
        """The priced row of each entry of the `look_back`."""
        return np.repeat(np.arange(len(self.start)), np.diff(self.look_back.gaps.indptr))

    def _last_twelve(self, monthly: Floats) -> Floats:
        """Gives priced row × month: the amounts, from the past's last month backwards."""
        past = self.look_back.gaps.indices
        back = (self.end[self._priced] - self.first_month[past])[:, None] - _MONTH_BACK
        is_recent = back < MONTHS
        place = self._priced[:, None] * MONTHS + back.clip(0)
        sums = np.bincount(place[is_recent], monthly[past][is_recent], len(self.start) * MONTHS)
        return sums.reshape(-1, MONTHS).clip(0)
