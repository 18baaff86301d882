"""What the name and the values of a column suggest that it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.clusters import FEW_GROUPS
from perilnet.data.findings import Findings
from perilnet.data.inspector import Inspector
from perilnet.draft import vocabulary as says
from perilnet.reading import Table
from perilnet.reading.levels import merge_cases, read_text
from perilnet.reading.numbers import read_numbers

_NEARLY_ALL = 0.95  # a few faulty cells do not change what a column is
_DATE = r"^([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})\b"


@dataclass(frozen=True, eq=False)
class Column:
    """`numbers` is None for a column of words or of codes such as 0870."""

    name: str
    text: pl.Series
    numbers: Floats | None

    @classmethod
    def of(cls, table: Table, name: str) -> Self:
        text = read_text(table, name)
        read = read_numbers(table, name)
        is_code = text.str.contains("^0[0-9]+$").any()
        if is_code or read.unreadable.sum() > (1 - _NEARLY_ALL) * text.count():
            return cls(name, merge_cases(text), None)
        if read.ambiguous.any():
            findings = Findings()
            Inspector(table, findings, None).numbers(name)
            findings.stop_at_problems()
        return cls(name, text, np.where(np.isinf(read.values), np.nan, read.values))

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(says.words_of(self.name))

    @cached_property
    def known(self) -> Floats:
        return np.zeros(0) if self.numbers is None else self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def distinct(self) -> int:
        values = self.text.drop_nulls() if self.numbers is None else pl.Series(self.known)
        return values.n_unique()

    @cached_property
    def is_whole(self) -> bool:
        return _nearly_all((self.known % 1 == 0) & (self.known >= 0))

    @cached_property
    def is_set(self) -> Mask:
        """The rows that hold something other than zero."""
        if self.numbers is None:
            return self.text.is_not_null().to_numpy()
        return np.nan_to_num(self.numbers) != 0

    @property
    def is_date(self) -> bool:
        return _nearly_all(self.text.drop_nulls().head(1000).str.contains(_DATE).to_numpy())

    @property
    def is_calendar_year(self) -> bool:
        is_year = self.is_whole and _nearly_all(np.abs(self.known - 2030) < 60)
        return is_year and self.distinct <= 30 and not self.words & {"birth", "born", "built"}

    @property
    def is_named_as_id(self) -> bool:
        rest = self.words - says.ID_OWNER - says.NUMBER
        return bool(self.words & says.ID or (self.words & says.ID_OWNER and not rest))

    @property
    def is_id(self) -> bool:
        rows = len(self.text)
        if not (self.numbers is None or self.is_whole) or self.is_date or self.is_outcome:
            return False
        if self.is_named_as_id:
            return self.distinct > rows / 20 and (self.distinct > 50 or self.distinct > rows / 5)
        if self.distinct < max(100, rows / 10):
            return False
        is_in_runs = self.text.rle().len() == self.distinct
        is_ordered = self.numbers is None or bool(np.all(np.diff(self.known) >= 0))
        return is_in_runs and (is_ordered or self.distinct < rows / 2)

    @property
    def is_group(self) -> bool:
        rest = self.words - says.GROUP - says.ID - says.NUMBER - {"code", "name"}
        is_shared = FEW_GROUPS <= self.distinct < self.text.count()
        return bool(self.words & says.GROUP) and not rest and is_shared

    @property
    def is_headcount(self) -> bool:
        is_named = self.words & says.HEADS and self.words <= says.HEADS | says.NUMBER | {"of"}
        return bool(is_named) and self.is_whole and self.known.min() > 0 and self.known.mean() > 10

    @property
    def is_exposure(self) -> bool:
        is_time = self.words & says.TIME and self.words <= says.TIME | says.AT_RISK
        is_named = bool(is_time or self.words & says.EXPOSURE) and not self.words & says.DERIVED
        return is_named and _nearly_all(self.known >= 0) and not self.is_calendar_year

    @property
    def is_premium(self) -> bool:
        is_named = self.words & says.PREMIUM and not self.words & says.DERIVED
        return bool(is_named) and _nearly_all(self.known > 0)

    @property
    def is_outcome(self) -> bool:
        return bool(self.words & (says.CLAIM | says.MONEY)) and not self.words & says.KNOWN_BEFORE

    @property
    def is_named_as_count(self) -> bool:
        is_named = self.words & (says.NUMBER | says.CLAIM)
        is_other = self.words & (says.MONEY | says.KNOWN_BEFORE | says.DERIVED | says.ID | {"has"})
        return bool(is_named) and not is_other and self.is_whole and not self.is_exposure

    @property
    def is_count(self) -> bool:
        if not self.is_named_as_count:
            return False
        claimed = self.known[self.known > 0]
        return self.known.min() == 0 and (not len(claimed) or bool(np.median(claimed) < 50))

    @property
    def stem(self) -> str:
        """The name without the words that say count or amount."""
        words = says.words_of(self.name)
        return "_".join(word for word in words if word not in says.NUMBER | says.MONEY | {"of"})

    def test_values(self) -> list[str]:
        """The levels that mark test rows, if this column holds a given split."""
        levels = self.text.drop_nulls().unique().sort().to_list() if self.distinct <= 4 else []
        has_training = any(level.lower() in says.TRAIN for level in levels)
        return [level for level in levels if has_training and level.lower() in says.TEST]

    def overlap(self, other: "Column") -> float:
        """The share of rows with a value in either column that have one in both."""
        either = int((self.is_set | other.is_set).sum())
        return int((self.is_set & other.is_set).sum()) / max(either, 1)

    def betrays(self, outcome: Mask) -> bool:
        """Whether having a value, or one of two values, all but proves the outcome."""
        signs = [self.is_set]
        if self.distinct == 2:
            levels = self.text.drop_nulls().unique()[:2]
            signs += [self.text.eq_missing(level).to_numpy() for level in levels]
        for sign in signs:
            by_chance = sign.sum() * (1 - outcome.mean())
            if by_chance >= 10 and (sign & ~outcome).sum() < by_chance / 10:
                return True
        return False


def _nearly_all(holds: Mask) -> bool:
    return len(holds) > 0 and bool(holds.mean() >= _NEARLY_ALL)
