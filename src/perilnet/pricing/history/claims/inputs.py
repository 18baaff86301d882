"""What the learners see of a member's past: a few dozen numbers, and the codes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, Mask, chunks
from perilnet.data.anonymity import FEWEST
from perilnet.data.calendar import month_of
from perilnet.data.monthly_amounts import MONTHS, first_months
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.history.claims import timing
from perilnet.pricing.history.claims.known import KnownPast
from perilnet.pricing.history.claims.timing import Timing
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from perilnet.pricing.history.member import MemberCredibility
from perilnet.pricing.history.record import LookBack
from perilnet.tables.grouping import group_rows

PARTS = {"months": timing.COLUMNS, "family": 2, "codes": 6}
"""What a past may lack, with its columns. Those are the last of `Inputs.numbers`, in this order."""

ONLY_CODES = np.array([part == "codes" for part in PARTS])
_CODES = int(ONLY_CODES.argmax())
_SMALL_COST = 0.02  # in usual costs, below which a cost is much like none
_SHORTEST = 0.5  # in years. A shorter past's claims are not grossed up any further.
_TINY = 1e-12
_FAMILY_PRIOR = 0.5  # in usual costs
_RARE = 0.001  # the share of the training rows beyond each of a number's bounds


def parts_of(rows: Portfolio) -> Mask:
    """Gives which of the `PARTS` the rows have."""
    return np.array([part is not None for part in (rows.dated, rows.family, rows.codes)])


@dataclass(frozen=True)
class Inputs:
    """Priced rows that have a past.

    Attributes:
        numbers: Row × number.
        codes: Row × name of the vocabulary: 1 if it is of the last year, and less if it is older.
        lacks: Row × part: which of the `PARTS` are not known.
        length: The weight of the past by its length, from 0 to 1, as the credibility has it.
        fading: Less than 1 if the past is long ago.
        reach: How far the learners are heeded: that, and less if the past is short.
        base: Row × peril: the logarithm of the credibility's factor, which they correct.
        conditions: Row × peril: what `Conditions` add to that.
    """

    numbers: Floats
    codes: sparse.csr_array
    lacks: Mask
    length: Floats
    fading: Floats
    reach: Floats
    base: Floats
    conditions: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in vars(parts[0])
            if name != "codes"
        }
        return cls(codes=sparse.vstack([part.codes for part in parts], format="csr"), **arrays)

    def __len__(self) -> int:
        return len(self.reach)

    def take(self, rows: Ints | slice) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def without(self, parts: Mask) -> Self:
        """Hides some `parts`, which are marked for all rows at once or for each."""
        lacks = self.lacks | parts
        numbers = self.numbers.copy()
        is_hidden = np.repeat(lacks, list(PARTS.values()), axis=1)
        numbers[:, -is_hidden.shape[1] :][is_hidden] = 0
        codes = self.codes.copy()
        codes.data *= np.repeat(~lacks[:, _CODES], np.diff(codes.indptr))
        codes.eliminate_zeros()
        conditions = self.conditions * ~lacks[:, [_CODES]]
        return replace(self, numbers=numbers, codes=codes, lacks=lacks, conditions=conditions)

    @property
    def lacks_codes(self) -> Mask:
        return self.lacks[:, _CODES]

    @property
    def dense(self) -> Floats:
        """All that a learner sees beside the codes."""
        return np.hstack([self.numbers, self.lacks, self.conditions], dtype="f4")


@dataclass(frozen=True)
class Scale:
    """Holds each number to its range in training, and gives it a mean of 0 and a spread of 1."""

    low: Floats
    high: Floats
    mean: Floats
    spread: Floats

    @classmethod
    def learn(cls, numbers: Floats) -> Self:
        """The range is rounded, and several rows reach its ends, so it tells of no member."""
        rare = max(_RARE, FEWEST / len(numbers))
        low, high = np.quantile(numbers, [rare, 1 - rare], axis=0)
        low, high = np.floor(10 * low) / 10, np.ceil(10 * high) / 10
        held = numbers.clip(low, high)
        return cls(low, high, held.mean(axis=0), held.std(axis=0).clip(0.05))

    def applied_to(self, inputs: Inputs) -> Inputs:
        numbers = (inputs.numbers.clip(self.low, self.high) - self.mean) / self.spread
        return replace(inputs, numbers=numbers.astype("f4"))


@dataclass(frozen=True)
class Reader:
    """Turns a known past into `Inputs`, before any scaling.

    Attributes:
        member: The credibility whose signals and factors the learners start from.
        parts: Which of the `PARTS` the training rows had. No other is read.
    """

    member: MemberCredibility
    vocabulary: Vocabulary
    parts: Mask

    def read(self, past: KnownPast, holder: Ints, start: Floats) -> Iterator[tuple[Ints, Inputs]]:
        """Gives the places and the inputs of the priced rows that have a past, in pieces."""
        record = past.record
        look_back = LookBack.of(holder, start, record.holder, record.period)
        with_past = np.flatnonzero(look_back.has_past)
        if not len(with_past):
            return
        rows = _PastRows(self, past)
        for chunk in chunks(len(with_past)):
            places = with_past[chunk]
            yield places, rows.inputs(look_back.take(places), start[places])


@dataclass(frozen=True)
class _PastRows:
    """Works out once what each past row adds to the inputs of any row that looks back on it."""

    reader: Reader
    past: KnownPast

    def inputs(self, look_back: LookBack, start: Floats) -> Inputs:
        member, record = self.reader.member, self.past.record
        first_month, last_month = self._months
        start_month = first_month[0] + MONTHS * (start - record.period[0])
        times = Timing(look_back, first_month, last_month, start_month)
        years, paid_years = look_back.sums(self._years).T
        codes = times.weights() @ self._codes
        codes.data = codes.data.clip(max=1)
        codes.sort_indices()

        signals = member.signals(look_back, self._columns)
        by_time = np.zeros((len(start), timing.COLUMNS))
        if self._monthly is not None:
            unpaid = (years - paid_years).clip(0)
            by_time = times.columns(self._monthly, MONTHS * years, MONTHS * unpaid)
        numbers = [
            signals,
            self._rates(look_back),
            by_time,
            self._family_signals(look_back),
            np.zeros((len(start), PARTS["codes"])),  # which `Profiles` fill in
        ]
        fading = 0.5 ** (times.pause / MONTHS - 1).clip(0)
        return Inputs(
            numbers=np.column_stack(numbers).astype("f4"),
            codes=codes,
            lacks=np.tile([not has for has in self._has.values()], (len(start), 1)),
            length=signals[:, -1].astype("f4"),
            fading=fading.astype("f4"),
            reach=(np.sqrt(paid_years.clip(0, 1)) * fading).astype("f4"),
            base=np.log(member.factors_of(signals, look_back, record)).astype("f4"),
            conditions=np.zeros((len(start), len(member.mean_cost)), "f4"),
        )

    @cached_property
    def _has(self) -> dict[str, bool]:
        return dict(zip(PARTS, self.reader.parts & parts_of(self.past.rows), strict=True))

    @cached_property
    def _columns(self) -> Floats:
        return self.reader.member.columns(self.past.record)

    @cached_property
    def _years(self) -> Floats:
        """Each row's exposure in years, and the part of it that is paid."""
        years = self.past.record.exposure / self.past.rows.full_year
        return np.column_stack([years, years * self.past.paid_share])

    @cached_property
    def _months(self) -> tuple[Ints, Ints]:
        """The first of each row's period, and its own last."""
        days = self.past.rows.days
        assert days is not None
        return first_months(self.past.record.period, self.past.year_starts), month_of(days.last_day)

    @cached_property
    def _base_costs(self) -> Floats:
        """Row × peril: the expected costs, in usual costs of a year at the models' level."""
        member = self.reader.member
        usual = member.mean_cost.sum() / member.usual_exposure * self.past.rows.full_year
        return np.asarray(self.past.record.base_costs) / usual

    @cached_property
    def _to_usual(self) -> Floats:
        """The factor that takes each row's amounts to that unit."""
        final = self.past.record.expected_costs.sum(axis=1) / self.past.paid_share
        return self._base_costs.sum(axis=1) / final.clip(_TINY)

    @cached_property
    def _monthly(self) -> Floats | None:
        """Row × month: the amounts, in usual costs of a month."""
        if not self._has["months"] or self.past.monthly is None:
            return None
        return self.past.monthly * (MONTHS * self._to_usual)[:, None]

    @cached_property
    def _codes(self) -> sparse.csr_array:
        vocabulary, rows = self.reader.vocabulary, self.past.rows
        if self._has["codes"] and (known := self.past.codes) is not None:
            return vocabulary.table(known, rows.row)
        return sparse.csr_array((len(rows), len(vocabulary.names)), dtype=bool)

    def _rates(self, look_back: LookBack) -> Floats:
        """Gives the logarithms of the yearly counts, costs and manual rates, by peril and in all.

        The manual rates stand for age and the like.
        """
        record, decay = self.past.record, self.reader.member.decay
        years, paid_years = look_back.sums(self._years, decay).T[:, :, None]
        rates = [
            (look_back.sums(record.counts, decay) / paid_years.clip(_SHORTEST), 1),
            (look_back.sums(self._costs, decay) / paid_years.clip(_SHORTEST), _SMALL_COST),
            (look_back.sums(self._base_costs, decay) / years.clip(_TINY), _SMALL_COST),
        ]
        return np.hstack([np.log1p(np.c_[x, x.sum(axis=1)] / small) for x, small in rates])

    @cached_property
    def _costs(self) -> Floats:
        return self.past.record.costs * self._to_usual[:, None]

    def _family_signals(self, look_back: LookBack) -> Floats:
        """Gives the relatives' actual over expected cost, and how much of a family there is."""
        sums = look_back.sums(self._of_relatives, self.reader.member.decay)
        actual, expected = _FAMILY_PRIOR + sums.T
        return np.column_stack([np.log(actual / expected), 1 - _FAMILY_PRIOR / expected])

    @cached_property
    def _of_relatives(self) -> Floats:
        """For each row, the actual and the expected cost of its relatives in that period."""
        record = self.past.record
        if not self._has["family"]:
            return np.zeros((len(record.period), 2))
        costs = [self._costs.sum(axis=1), self._base_costs.sum(axis=1) * self.past.paid_share]

        def sums_by(key: Ints) -> Floats:
            year = group_rows([key, record.period], len(key)).of_row
            return np.column_stack([np.bincount(year, column)[year] for column in costs])

        return (sums_by(np.asarray(self.past.rows.family)) - sums_by(record.member)).clip(0)
