"""What the name and the values of a column suggest that it is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.members.groups import FEW_GROUPS
from perilnet.draft import vocabulary as says
from perilnet.reading import Table
from perilnet.reading.dates import Dates, day_of, order_in_file, read_dates
from perilnet.reading.levels import merge_cases, read_text
from perilnet.reading.numbers import read_numbers

_NEARLY_ALL = 0.95  # a few faulty cells do not change what a column is
_NO_DATE = r"^-?(\d{1,5}|\d*[.,]\d*[1-9]\d*|\d{1,5}[.,]0+)$"  # but a plain number
_FIRST_DATE, _LAST_DATE = day_of("1890-01-01"), day_of("2100-12-31")


@dataclass(frozen=True, eq=False)
class Column:
    """One of a table's columns, which is read only as far as it is asked about."""

    table: Table
    name: str

    @cached_property
    def text(self) -> pl.Series:
        return merge_cases(read_text(self.table, self.name))

    @cached_property
    def numbers(self) -> Floats | None:
        """None for a column of words, or of codes such as 0870."""
        if self.text.str.contains("^0[0-9]+$").any():
            return None
        read = read_numbers(self.table, self.name)
        if read.unreadable.sum() > (1 - _NEARLY_ALL) * self.text.count():
            return None
        if read.ambiguous.any() and not self.table.request.lenient:
            findings = Findings()
            Inspector(self.table, findings, None).numbers(self.name)
            findings.stop_at_problems()
        return np.where(np.isinf(read.values), np.nan, read.values)

    @cached_property
    def dates(self) -> Dates | None:
        """None unless it holds days or months. If the file leaves it open, the day comes first."""
        (filled,) = np.nonzero(self.text.is_not_null().to_numpy())
        head = self.text.gather(filled[:200]).replace("0", None).drop_nulls()
        is_named = self.words & (says.DATE | says.BIRTH | says.DEATH | says.START | says.END)
        are_serials = is_named and _nearly_all(np.abs(self.known - 30_000) < 29_000)  # Excel's
        if head.is_empty() or (head.str.contains(_NO_DATE).any() and not are_serials):
            return None
        first = read_dates(self.table.take(filled[:200]), self.name)
        if not _nearly_all(~first.unreadable):
            return None
        read = read_dates(self.table, self.name)
        if read.ambiguous.any():
            order = order_in_file(self.table) or "day_first"
            read = replace(read_dates(self.table, self.name, order), ambiguous=read.ambiguous)
        if not self.words & says.START:  # there, it means "long ago"
            read = read.without_placeholders()
        days = read.days[~np.isnan(read.days)]
        are_usual = np.mean((days >= _FIRST_DATE) & (days <= _LAST_DATE)) if len(days) else 0
        if self.numbers is not None and not is_named and (read.unreadable.any() or are_usual < 1):
            return None  # ids, of which some happen to spell a date
        return read if are_usual > 0.01 or is_named else None

    @property
    def days(self) -> Floats:
        """Of a column of dates."""
        assert self.dates
        return self.dates.days

    @cached_property
    def is_filled(self) -> bool:
        return _nearly_all(self.text.is_not_null().to_numpy())

    def is_settled_by(self, other: "Column") -> bool:
        """Whether nearly every value of `other` goes with just one value of this column."""
        pairs = pl.DataFrame({"own": self.text, "other": other.text}).drop_nulls().unique()
        return 0 < len(pairs) <= 1.02 * pairs["other"].n_unique()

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
        return self.dates is not None

    @property
    def is_calendar_year(self) -> bool:
        is_year = self.is_whole and _nearly_all(np.abs(self.known - 2030) < 60)
        return is_year and self.distinct <= 30 and not self.words & (says.BIRTH | {"built"})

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
            return self.distinct > rows / 150 and (self.distinct > 50 or self.distinct > rows / 5)
        if self.distinct < max(100, rows / 60) or self.words & says.WEALTH:
            return False
        if self.numbers is None and self.distinct == rows:
            return not self.is_personal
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
        return (
            self.is_named_as_exposure and _nearly_all(self.known >= 0) and not self.is_calendar_year
        )

    @property
    def is_named_as_exposure(self) -> bool:
        is_time = self.words & says.TIME and self.words <= says.TIME | says.AT_RISK
        is_time = is_time or (self.words & says.TIME and self.words & says.COVER)
        is_other = self.words & (says.DERIVED | says.ID | {"date"})
        return bool(is_time or self.words & says.EXPOSURE) and not is_other

    @property
    def is_premium(self) -> bool:
        return self.is_named_as_premium and _nearly_all(self.known > 0)

    @property
    def is_named_as_premium(self) -> bool:
        is_derived = self.words & (says.DERIVED - {"per", "rate"})
        return bool(self.words & says.PREMIUM and not is_derived and len(self.known))

    @property
    def may_be_money(self) -> bool:
        """Whether nothing says that it is a code, an id, a date or a rate."""
        labels = says.LABEL - {"line"} if self.words & says.MONEY else says.LABEL
        is_other = self.words & (labels | says.NUMBER | says.DERIVED) or self.is_named_as_id
        return not is_other and self.distinct > 2 and len(self.known) > 0 and not self.is_date

    @property
    def looks_like_money(self) -> bool:
        """Whether it holds some, by its name or by its cents."""
        is_named = self.words & (says.MONEY | says.PAID | says.ALLOWED | says.SHARE_PART)
        is_label = self.words & (says.LABEL - {"line"})
        return not is_label and bool(self.known.any()) and bool(is_named or self.has_cents)

    @cached_property
    def has_cents(self) -> bool:
        cents = 100 * self.known[self.known != 0]
        return _nearly_all(np.abs(cents - cents.round()) < 1e-3) and np.mean(cents % 100 != 0) > 0.2

    @cached_property
    def may_be_a_cost(self) -> bool:
        """Whatever its name: zero for some, and any of many large values for the rest."""
        if self.words & (says.WEALTH | says.KNOWN_BEFORE) or not self.may_be_money:
            return False
        paid = self.known[self.known > 0]
        if (
            self.distinct < 30
            or not _nearly_all(self.known >= 0)
            or len(paid) > 0.95 * len(self.known)
        ):
            return False
        return bool(paid.mean() > 100)

    @property
    def is_spread_like_costs(self) -> bool:
        paid = self.known[self.known > 0]
        return self.may_be_a_cost and bool(paid.mean() > 1.2 * np.median(paid))

    @property
    def is_personal(self) -> bool:
        is_name = self.words & says.NAME and self.words <= says.NAME | says.ID_OWNER | {
            "full",
            "given",
        }
        return bool(is_name or self.words & says.CONTACT)

    @property
    def is_outcome(self) -> bool:
        is_named = self.words & (says.CLAIM | says.MONEY | says.DEATH)
        return bool(is_named) and not self.words & says.KNOWN_BEFORE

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
