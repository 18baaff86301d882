"""A renewal summed up over the book."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats
from perilnet.pricing.renewal.renewal import Renewal


@dataclass(frozen=True)
class BookTotals:
    """Yearly amounts, of all units that have a premium in force.

    Attributes:
        capped: The number of units whose premium stands at the cap.
        cost_of_cap: By how much their indicated premiums lie above it.
        changes: Each unit's.
        factors: The reasons for the book's change. They multiply to it, as a unit's do.
    """

    current: float
    expected: float
    indicated: float
    premium: float
    capped: int
    cost_of_cap: float
    changes: Floats
    factors: dict[str, float]

    @classmethod
    def of(cls, renewal: Renewal) -> Self:
        pays = renewal.book.current > 0
        current = renewal.book.current[pays]
        above_cap = (renewal.indicated - renewal.ceilings)[pays].clip(0)
        factors = {}
        before = current
        for name, factor in renewal.factors.items():
            after = before * factor[pays]
            factors[name] = float(after.sum() / before.sum())
            before = after
        if renewal.terms.cap is None:
            del factors["cap"]
        return cls(
            current=current.sum(),
            expected=renewal.expected[pays].sum(),
            indicated=renewal.indicated[pays].sum(),
            premium=renewal.premium[pays].sum(),
            capped=int(np.count_nonzero(renewal.premium == renewal.ceilings)),
            cost_of_cap=above_cap.sum(),
            changes=renewal.premium[pays] / current - 1,
            factors=factors,
        )

    @property
    def change(self) -> float:
        return self.premium / self.current - 1

    def changes_at(self, shares: list[float]) -> Floats:
        """Gives the changes that these `shares` of the units stay below."""
        return np.quantile(self.changes, shares)
