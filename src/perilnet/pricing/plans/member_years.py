"""Rows gathered into members' years, since a plan's amounts are for a member and a year."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask

SHORTEST_COVER = 1 / 12  # in years, of those for which a tariff stores a distribution of cost


@dataclass(frozen=True)
class PlanYears:
    """The members' years that are to be priced under a plan.

    Each is taken as some number of alike and independent pieces of cover, and the plan's amounts
    apply anew in each piece. Most are one piece. A row of three years has three pieces, and a row
    of a week is a quarter of a piece of one month.

    Attributes:
        premiums: Peril × year: the premium for one piece, before the plan.
        risk: The premium for twelve months of cover, if a claim cost what it does at the level of
            the tariff's models. It picks the band of the distribution of cost.
        length: The length of one piece, in years.
        pieces: The number of pieces.
        has_past: Whether the premium was rated on history.
        claim_costs: For the perils where it is known, the expected cost of one claim.
        of_row: The year that each row belongs to, or None if each row is a year of its own.
    """

    premiums: Floats
    risk: Floats
    length: Floats
    pieces: Floats
    has_past: Mask
    claim_costs: dict[str, Floats] = field(default_factory=dict)
    of_row: Ints | None = None

    @classmethod
    def of(
        cls,
        premiums: Floats,
        at_level: Floats,
        length: Floats,
        has_past: Mask,
        *,
        of_row: Ints | None = None,
    ) -> Self:
        """Adds rows up to members' years.

        Args:
            premiums: Peril × row.
            at_level: Each row's premium for all perils, with a claim's cost at the models' level.
            length: Each row's cover, in years.
            has_past: Whether each row was rated on history.
            of_row: The year that each row belongs to, or None if each row is a year of its own.
        """
        by_year = partial(_by_year, of_row)
        cover = by_year(length).clip(1e-9)
        pieces = np.where(cover < SHORTEST_COVER, cover / SHORTEST_COVER, cover.round().clip(1))
        return cls(
            premiums=np.array([by_year(of_peril) for of_peril in premiums]) / pieces,
            risk=by_year(at_level) / cover,
            length=cover / pieces,
            pieces=pieces,
            has_past=by_year(has_past) > 0,
            of_row=of_row,
        )

    def __len__(self) -> int:
        return len(self.risk)

    def block(self, years: slice) -> "PlanYears":
        """Gives a slice of the years, which no longer knows their rows."""
        return PlanYears(
            premiums=self.premiums[:, years],
            risk=self.risk[years],
            length=self.length[years],
            pieces=self.pieces[years],
            has_past=self.has_past[years],
            claim_costs={peril: costs[years] for peril, costs in self.claim_costs.items()},
        )

    def by_year(self, by_row: Floats) -> Floats:
        """Adds a value of each row up to the years."""
        return _by_year(self.of_row, by_row)

    def by_row(self, values: Floats) -> Floats:
        """Gives each row the `values` of its year. The years are the last axis."""
        return values if self.of_row is None else values[..., self.of_row]


def _by_year(of_row: Ints | None, values: Floats) -> Floats:
    return values if of_row is None else np.bincount(of_row, values)
