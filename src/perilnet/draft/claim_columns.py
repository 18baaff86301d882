"""What the columns of a claims table stand for: amount, dates, claim id and peril."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column
from perilnet.draft.members_share import is_named_as_share
from perilnet.draft.versions import VersionColumns

MIN_CLAIM_ROWS = 5
_MOST_TYPES = 20
_NO_SERVICE = says.PAYMENT_DATE | says.PAPERWORK | says.BIRTH | says.DEATH


def by_preference(amounts: Sequence[Column]) -> list[list[Column]]:
    """Those named as paid, as allowed, as plain amounts, as billed, and the unnamed."""

    def rank(column: Column) -> int:
        if column.words & says.BILLED and not column.words & says.PAID:
            return 3
        kinds = [says.PAID, says.ALLOWED, says.MONEY, frozenset(), column.words]
        return next((place for place, words in enumerate(kinds) if column.words & words), 4)

    ranks = sorted(set(map(rank, amounts)))
    return [[column for column in amounts if rank(column) == own] for own in ranks]


@dataclass(frozen=True)
class ClaimColumns:
    """`free` are the columns of a table of claim lines, but for the `member`'s key."""

    free: list[Column]
    member: Column | None

    @cached_property
    def amounts(self) -> list[Column]:
        """All that may be what the insurer paid."""
        found = []
        for column in self.free:
            if column.words & (says.OTHERS_MONEY | says.WEALTH) or is_named_as_share(column):
                continue
            is_named = column.words & (says.MONEY | says.PAID | says.ALLOWED | says.BILLED)
            if column.may_be_money and (is_named or column.has_cents or self._is_claim(column)):
                found.append(column)
        most = max((x.is_set.sum() for x in found), default=0)
        return [column for column in found if column.is_set.sum() > most / 3]

    @property
    def best_amounts(self) -> list[Column]:
        """Several, if their names do not tell. The smallest comes first, as paid does."""
        first = by_preference(self.amounts)[0] if self.amounts else []
        return sorted(first, key=lambda column: column.known.sum())

    @cached_property
    def service_date(self) -> Column | None:
        """The earliest of those that every line has."""
        dated = [x for x in self.free if x.is_date and x.is_filled and not x.words & _NO_SERVICE]
        if self.member and 2 * self.member.distinct < len(self.member.text):
            dated = [x for x in dated if not x.is_settled_by(self.member)] or dated
        return min(
            dated, key=lambda x: (bool(x.words & says.END), np.nanmean(x.days)), default=None
        )

    @cached_property
    def paid_date(self) -> Column | None:
        named = (x for x in self.free if x.words & says.PAYMENT_DATE and x.is_date and x.is_filled)
        service = self.service_date
        return next((x for x in named if service and np.nanmean(x.days - service.days) > 0), None)

    @cached_property
    def claim_id(self) -> Column | None:
        """Each claim has one member. Without a telling name, its lines must also share a day."""
        labels = [x for x in self.free if x not in self.amounts and self._may_be_claim_id(x)]
        named = [x for x in labels if x.words & says.CLAIM or x.words <= says.ID]
        if not named and (day := self.service_date):
            named = [x for x in labels if x.words & says.LABEL and day.is_settled_by(x)]
        return min(named, key=lambda x: (not x.is_filled, x.distinct), default=None)

    @cached_property
    def versions(self) -> VersionColumns:
        used = [self.claim_id, self.service_date, *self.amounts]
        others = [column for column in self.free if column not in used]
        amount = next(iter(self.best_amounts), None)
        return VersionColumns(
            others, self.member, self.claim_id, self.service_date, self.paid_date, amount
        )

    @cached_property
    def peril(self) -> Column | None:
        named = [x for x in self.free if self._tells_perils_apart(x)]
        return min(named, key=lambda x: len(x.words - says.PERIL - says.SERVICE), default=None)

    @cached_property
    def paid_lines(self) -> dict[str, list[str]]:
        """For each column whose levels mark some lines as denied or void, the other levels."""
        found = {}
        for column in (
            x for x in self.free if x.words & says.STATUS and 1 < x.distinct <= _MOST_TYPES
        ):
            levels = column.text.drop_nulls().unique().sort().to_list()
            if (
                0
                < len(kept := [x for x in levels if not says.UNPAID.intersection(says.words_of(x))])
                < len(levels)
            ):
                found[column.name] = kept
        return found

    @property
    def possible_perils(self) -> list[Column]:
        """Whatever their names."""
        return [
            x
            for x in self.free
            if x.numbers is None
            and not x.words & says.STATUS
            and not x.is_date
            and self._divides_lines(x)
        ]

    def _is_claim(self, column: Column) -> bool:
        return column.words <= says.CLAIM and column.distinct > 30 and not column.is_whole

    def _may_be_claim_id(self, column: Column) -> bool:
        is_label = column.words & (says.CLAIM | says.LABEL) and "line" not in column.words
        if not (is_label and self.member and column.distinct >= self.member.distinct):
            return False
        is_code = (column.numbers is None or column.is_whole) and not column.is_date
        return (
            is_code
            and self.member.is_settled_by(column)
            and not (
                column.distinct == self.member.distinct < len(column.text)
                and not column.words & says.CLAIM
            )
        )

    def _tells_perils_apart(self, column: Column) -> bool:
        is_named = column.words & says.PERIL or any(
            x.endswith(("type", "class")) for x in column.words
        )
        is_code = column.words & {"code", "cd"} and not column.words & says.CLAIM
        return bool(is_named and not is_code) and self._divides_lines(column)

    def _divides_lines(self, column: Column) -> bool:
        if not (column.is_filled and 1 < column.distinct <= _MOST_TYPES):
            return False
        if self.versions.is_among(column) or column.words & says.ADJUSTMENT:
            return False
        has_repeats = self.member and 1.5 * self.member.distinct < len(column.text)
        if self.member and has_repeats and column.is_settled_by(self.member):
            return False  # it describes the member
        sizes: pl.Series = column.text.drop_nulls().unique_counts()
        return bool((sizes >= MIN_CLAIM_ROWS).all())
