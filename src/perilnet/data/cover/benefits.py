"""Cover that differs by benefit: which benefits a member holds on the same days."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Ints
from perilnet.data.inspection.inspector import Inspector
from perilnet.reading.level_sets import as_set, parts_of_level

_MOST_BENEFITS = 30


@dataclass(frozen=True)
class BenefitCodes:
    """The benefit of each row of a members table.

    Attributes:
        names: The distinct ones. None stands for an empty cell, which covers every peril.
        code: Each row's place among them. A set of benefits is a sum of `2**code`.
    """

    names: list[str | None]
    code: Ints

    @classmethod
    def of(cls, members: Inspector, column: str, levels: pl.Series) -> Self:
        """Code the `levels` that were read from `column`."""
        names = levels.unique().sort()
        if len(names) > _MOST_BENEFITS:
            members.refuse(
                column,
                f"it has {len(names):,} levels, and `data.benefit` may have {_MOST_BENEFITS}. "
                "Name the column that says medical, dental and so on.",
            )
            members.findings.stop_at_problems()
        code = levels.alias("").replace_strict(names, range(len(names)))
        return cls(names.to_list(), code.to_numpy())

    def holder(self, member: Ints) -> Ints:
        """Give a code that the rows of one member and benefit share."""
        return member.astype("i8") * len(self.names) + self.code

    def held(self, rows: Ints, owner: Ints) -> Ints:
        """Give each `owner`, counted from 0, the set of the benefits of its `rows`."""
        return np.bincount(owner, 2.0 ** self.code[rows]).astype("i8")

    def as_levels(self, sets: Ints) -> pl.Series:
        """Give each set as one level, such as `{dental + medical}`."""
        distinct, place = np.unique(sets, return_inverse=True)
        return pl.Series([self._level(int(own)) for own in distinct], dtype=pl.String).gather(place)

    def _level(self, held: int) -> str | None:
        names = [name for code, name in enumerate(self.names) if held >> code & 1]
        if None in names:
            return None
        return as_set(part for name in names for part in parts_of_level(str(name)))
