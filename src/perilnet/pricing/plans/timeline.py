"""Cover cut into years from each member's own first day, and not at the periods' ends."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, ranges
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.plans.single_claims import Claims

_ROUNDING = 1e-4  # of a year, by which a row may pass a year's end without belonging to the next


@dataclass(frozen=True)
class Timeline:
    """Each holder's rows laid end to end, in years of cover. Every holder begins a new year.

    Attributes:
        starts, lengths: Those of each row.
    """

    starts: Floats
    lengths: Floats

    @classmethod
    def of(cls, rows: Portfolio, holder: Ints) -> Self:
        """Lays out the `rows`. `holder` has a code for each, which those share that run on."""
        lengths = rows.exposure / rows.full_year
        _, holder = np.unique(holder, return_inverse=True)
        of_holder = np.bincount(holder, lengths)
        # A few days beyond whole years, as a leap year has, make no year of their own.
        years = np.ceil(of_holder - 0.01).clip(1)
        lengths = lengths * np.minimum(years / of_holder, 1)[holder]
        unused = years - np.bincount(holder, lengths)

        day = np.zeros(len(rows)) if rows.days is None else rows.days.first_day
        order = np.lexsort([day, holder])
        starts = np.empty(len(rows))
        starts[order] = np.cumsum(lengths[order]) - lengths[order]
        return cls(starts + (np.cumsum(unused) - unused)[holder], lengths)

    def by_year(self, by_row: Floats) -> Floats:
        """Spreads each row's value evenly over its cover, and gives each year's total."""
        row, year, share = self._pieces
        return np.bincount(year, by_row[row] * share)

    def in_years(self, claims: Claims, length_of_year: Floats) -> Claims:
        """Gives the claims of the rows as claims of the years."""
        row = claims.owner
        time = self.starts[row] + claims.time * self.lengths[row]
        year = time.astype(int).clip(self._first_year[row], self._last_year[row])
        time = ((time - year) / length_of_year[year]).clip(0, 1 - 1e-9)
        return Claims.joined([claims._replace(owner=year, time=time)])

    @cached_property
    def _first_year(self) -> Ints:
        return np.floor(self.starts + np.minimum(self.lengths / 2, _ROUNDING)).astype(int)

    @cached_property
    def _last_year(self) -> Ints:
        ends = self.starts + self.lengths
        return np.floor(ends - np.minimum(self.lengths / 2, _ROUNDING)).astype(int)

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints, Floats]:
        """Each row cut at the years' ends: the pieces' row, year, and share of the row."""
        row, year = ranges(self._first_year, self._last_year - self._first_year + 1)
        ends = self.starts + self.lengths
        inside = np.minimum(ends[row], year + 1) - np.maximum(self.starts[row], year)
        inside = inside.clip(1e-12)
        return row, year, inside / np.bincount(row, inside)[row]
