"""The codes that enough members have to be learnt from, and to be saved."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from perilnet.arrays import Ints, Mask
from perilnet.data.codes.spelling import with_parents
from perilnet.data.portfolio import Portfolio

FEWEST_MEMBERS = 10


@dataclass(frozen=True)
class Vocabulary:
    """Codes and the broader ones that they begin with. Any other is read as its nearest parent.

    Attributes:
        names: In the order of the alphabet.
    """

    names: list[str]

    @classmethod
    def of_rows(cls, rows: Portfolio, counts: Mask) -> Self:
        """Keeps the codes that `FEWEST_MEMBERS` have in the rows that are marked.

        A parent is left out if it has no member beyond those of one child.
        """
        if rows.codes is None:
            return cls([])
        place = _places_among(rows.row, rows.codes["row"].to_numpy())
        codes, member = (
            rows.codes.filter(counts[place]),
            rows.member.astype("i4")[place[counts[place]]],
        )
        written = _written(codes)
        shape = (len(written), member.max(initial=0) + 1)
        by_code = _marks(codes["code"].to_physical().to_numpy(), member, shape)
        below = defaultdict(list)
        for number, code in enumerate(written):
            for name in with_parents(code):
                below[name].append(number)

        def members_of(places: list[int]) -> int:
            if len(places) == 1:
                return int(by_code.indptr[places[0] + 1] - by_code.indptr[places[0]])
            return len(np.unique(by_code[places].indices))

        members = {name: members_of(places) for name, places in below.items()}
        idle = {
            parent
            for name in members
            for parent in with_parents(name)[1:2]
            if members[parent] == members[name]
        }
        return cls(sorted(x for x in members if members[x] >= FEWEST_MEMBERS and x not in idle))

    @cached_property
    def lineage(self) -> sparse.csr_array:
        """Name × name: 1 where the second is the first, or one of its parents."""
        pairs = [
            (place, self._places[parent])
            for place, name in enumerate(self.names)
            for parent in with_parents(name)
            if parent in self._places
        ]
        own, parent = np.array(pairs, dtype=int).reshape(-1, 2).T
        return _marks(own, parent, (len(self.names), len(self.names))).astype("f4")

    def places_of(self, codes: Sequence[str]) -> Ints:
        """Gives the place of each code or else of its nearest parent, and -1 if it has neither."""
        known = (
            [self._places[x] for x in with_parents(code) if x in self._places] for code in codes
        )
        return np.array([places[0] if places else -1 for places in known], dtype="i4")

    def having(self, codes: sparse.csr_array, places: Ints) -> sparse.csr_array:
        """Gives row × place: how far each row of `codes` has these names or their children."""
        having = codes @ self.lineage[:, places]
        having.data = having.data.clip(max=1)
        return having

    def share_of(self, codes: pl.DataFrame) -> float:
        """Gives the share of the lines of `codes` that it can read. Of none, it can read all."""
        return float(np.mean(self._of_lines(codes) >= 0)) if len(codes) else 1.0

    def table(self, codes: pl.DataFrame, rows: Ints) -> sparse.csr_array:
        """Marks the names that each of the `rows` has among the lines of `codes`."""
        name = self._of_lines(codes)
        place = _places_among(rows, codes["row"].to_numpy()[name >= 0])
        return _marks(place, name[name >= 0], (len(rows), len(self.names)))

    def _of_lines(self, codes: pl.DataFrame) -> Ints:
        return self.places_of(_written(codes))[codes["code"].to_physical().to_numpy()]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}


def _written(codes: pl.DataFrame) -> list[str]:
    kind = codes["code"].dtype
    assert isinstance(kind, pl.Enum)
    return kind.categories.to_list()


def _places_among(rows: Ints, wanted: Ints) -> Ints:
    places = np.zeros(rows.max() + 1, dtype="i4")
    places[rows] = np.arange(len(rows))
    return places[wanted]


def _marks(row: Ints, column: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    places = row.astype("i4", copy=False), column.astype("i4", copy=False)
    return sparse.csr_array((np.ones(len(row), dtype=bool), places), shape)
