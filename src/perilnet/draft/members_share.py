"""Whether a column of amounts is before or after the members' share, by the columns beside it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column

Basis = Literal["allowed", "paid"]

_ROUNDING = 0.025  # of a few amounts that were each rounded to the cent
_NEGLIGIBLE = 0.01  # as a share of the money, or of the rows
_FEW_ROWS = 3
_MOST_TERMS = 20  # the different deductibles or rates that an insurer has on offer
_MOST_ABOVE_ALLOWED = 0.2  # rows that paid more than was allowed, for each that paid less
_LEAST_CORRELATION = 0.3  # of the ranks of paid and allowed amounts

_ABOUT_MONEY = says.MONEY | says.PAID | says.ALLOWED | says.BILLED
_ABOUT_SHARES = says.SHARE_PART | says.WHOLE_SHARE | says.PORTION | says.BEFORE | says.AFTER
_NO_SUBJECT = _ABOUT_MONEY | _ABOUT_SHARES | says.PATIENT | says.INSURER | says.FILLER


def is_named_as_share(column: Column) -> bool:
    """Whether its name says that it is what members pay, or a part of that."""
    is_insurers = column.words & says.INSURER and not column.words & says.PATIENT
    is_relative = column.words & (says.BEFORE | says.AFTER)
    return _mentions_a_share(column) and not (is_insurers or is_relative)


@dataclass(frozen=True)
class AmountColumn:
    """A column with the cost of claims, among the `others` of its table.

    `member` is the key of a claims table. A members table has none.
    """

    column: Column
    others: list[Column]
    member: Column | None = None

    @cached_property
    def basis(self) -> Basis | None:
        """What the table plainly shows the amounts to be, if it does."""
        if is_named_as_share(self.column):
            return None
        if _is_named_as_allowed(self.column) or self._includes_the_shares:
            return "allowed"
        if self.column.words & says.BILLED and not self.column.words & says.PAID:
            return None
        if self._allowed and _are_equal(_money(self.column), _money(self._allowed)):
            return None if self.shares else "allowed"
        if self._is_below_allowed or self._is_beside_shares:
            return "paid"
        return None

    @cached_property
    def before_share(self) -> list[Column]:
        """The columns that add up to the allowed amounts: this one, another, several or none."""
        if self.basis == "allowed":
            return [self.column]
        if self._allowed and (self._holds_all_claims([self._allowed]) or not self.shares):
            return [self._allowed]
        if not self.shares:
            return []
        if self._may_be_the_total:
            return [self.column]
        parts = [self.column, *self.shares]
        total = _money(*parts)
        return next(([x] for x in self._other_money if _are_equal(_money(x), total)), parts)

    @property
    def is_before_share_complete(self) -> bool:
        return self._holds_all_claims(self.before_share)

    @property
    def has_share_taken(self) -> Mask:
        """The rows of which the member has paid a part."""
        return np.abs(_money(*self.before_share)) > np.abs(_money(self.column)) + _ROUNDING

    @cached_property
    def share_columns(self) -> list[Column]:
        """All those with what the members paid of these claims."""
        return [x for x in self._companions if is_named_as_share(x) and self._is_no_term(x)]

    @cached_property
    def shares(self) -> list[Column]:
        """Those that add up to the members' share, so not both a total and its parts."""
        parts = [x for x in self.share_columns if x.words & says.SHARE_PART or _is_copay(x)]
        totals = [[x] for x in self.share_columns if x not in parts]
        shares = max([*totals, parts], key=lambda columns: round(_volume(*columns)))
        return shares if _volume(*shares) > _NEGLIGIBLE * _volume(self.column) else []

    @cached_property
    def _other_money(self) -> list[Column]:
        telling = _ABOUT_MONEY | says.OTHER_PAYER
        named = [x for x in self.others if x.words & telling or _mentions_a_share(x)]
        sums = [x for x in named if not x.words & (says.NO_SUM - self.column.words)]
        return [x for x in sums if x.known.any() and not x.is_date]

    @cached_property
    def _companions(self) -> list[Column]:
        """The money that is about the same claims, as `dental_copay` is for `dental_paid`."""
        subject = _subject(self.column)
        has_rival = any(_is_named_as_paid(x) and _subject(x) != subject for x in self._other_money)
        companions = []
        for other in self._other_money:
            is_general = not _subject(other) and "total" not in other.words
            may_differ = not has_rival and (self.member is not None or is_general)
            if _subject(other) == subject or may_differ:
                companions.append(other)
        return companions

    @cached_property
    def _allowed(self) -> Column | None:
        """Of several, the one whose name is most like this column's."""
        named = [x for x in self._companions if _is_named_as_allowed(x) and self._rises_with(x)]
        return min(named, key=lambda x: len(x.words ^ self.column.words), default=None)

    def _rises_with(self, other: Column) -> bool:
        """Whether large amounts go with large values of `other`, as with no limit or code."""
        both = self.column.is_set & other.is_set
        pairs = pl.DataFrame({"own": _money(self.column)[both], "other": _money(other)[both]})
        correlation = pairs.select(pl.corr("own", "other", method="spearman")).item()
        return bool(correlation and correlation > _LEAST_CORRELATION)

    @property
    def _is_below_allowed(self) -> bool:
        """Whether many claims were paid in part. One that was not paid at all may be denied."""
        if not self._allowed:
            return False
        if not self.column.words & says.PAID and _subject(self.column) != _subject(self._allowed):
            return False  # it may be one of the things that the allowed amount is made of
        gap = np.abs(_money(self._allowed)) - np.abs(_money(self.column))
        both = self.column.is_set & self._allowed.is_set
        other_payers = [x for x in self._other_money if x.words & says.OTHER_PAYER]
        if other_payers and _are_equal(gap[both], np.abs(_money(*other_payers))[both]):
            return False
        below = np.sum(gap[both] > _ROUNDING)
        above = np.sum(gap[both] < -_ROUNDING)
        is_common = below >= max(_FEW_ROWS, _NEGLIGIBLE * both.sum())
        is_large = gap[gap > 0].sum() > _NEGLIGIBLE * _volume(self._allowed)
        is_one_sided = above <= _MOST_ABOVE_ALLOWED * below
        return bool(is_common and is_large and is_one_sided)

    @property
    def _is_beside_shares(self) -> bool:
        """Whether it is named as paid, and the members' share is no part of it.

        A total that includes the share is never below it, and equals it under a deductible.
        """
        if not (self.shares and self.column.words & says.PAID):
            return False
        share = np.abs(_money(*self.shares))
        rest = (np.abs(_money(self.column)) - share)[share > 0]
        is_never_below = rest.min() > -_ROUNDING
        is_sometimes_equal = _NEGLIGIBLE < np.mean(rest < _ROUNDING) < 1
        return not (is_never_below and is_sometimes_equal)

    @property
    def _may_be_the_total(self) -> bool:
        """Whether it is named as a total, not as paid, and is never below the members' share."""
        is_named = self.column.words & {"tot", "total"} and not self.column.words & says.PAID
        rest = np.abs(_money(self.column)) - np.abs(_money(*self.shares))
        return bool(is_named and rest.min() > -_ROUNDING)

    @property
    def _includes_the_shares(self) -> bool:
        """Whether it is the sum of the members' share and of another column that says paid."""
        if not self.shares:
            return False
        rest = _money(self.column) - _money(*self.shares)
        paid = filter(_is_named_as_paid, self._other_money)
        return any(_are_equal(rest, _money(other)) for other in paid)

    def _holds_all_claims(self, columns: list[Column]) -> bool:
        lacking = np.abs(_money(self.column)) - np.abs(_money(*columns))
        return bool(lacking[lacking > _ROUNDING].sum() <= _NEGLIGIBLE * _volume(self.column))

    def _is_no_term(self, share: Column) -> bool:
        """Whether it holds what was taken off the claims, and not a policy's deductible or rate."""
        if np.abs(share.known).max() <= 1:
            return False
        is_varied = share.distinct > min(_MOST_TERMS, max(_FEW_ROWS, len(share.text) / 4))
        if share.words & says.COINSURANCE:
            return is_varied
        if self.member is None:
            is_for_all = share.is_set.all() and not share.has_cents
            return (is_varied and not is_for_all) or share.betrays(self.column.is_set)
        if _is_copay(share):
            return True
        has_repeats = 1.5 * self.member.distinct < len(share.text)
        return not share.is_settled_by(self.member) if has_repeats else is_varied


def _mentions_a_share(column: Column) -> bool:
    words = column.words
    by_patient = words & says.PATIENT and words & (says.PAID | says.PORTION)
    is_cost_sharing = "cost" in words and words & {"share", "sharing"}
    is_part = words & says.SHARE_PART or _is_copay(column)
    return bool(is_part or words & says.WHOLE_SHARE or by_patient or is_cost_sharing)


def _is_copay(column: Column) -> bool:
    is_in_two_words = "co" in column.words and column.words & {"pay", "payment"}
    return bool(column.words & says.COPAY or is_in_two_words)


def _is_named_as_allowed(column: Column) -> bool:
    if column.words & says.BEFORE and _mentions_a_share(column):
        return True
    return bool(column.words & says.ALLOWED and not column.words & (says.PAID - {"net"}))


def _is_named_as_paid(column: Column) -> bool:
    is_by_others = is_named_as_share(column) or column.words & says.OTHER_PAYER
    return bool(column.words & says.PAID and not is_by_others and not _is_named_as_allowed(column))


def _subject(column: Column) -> frozenset[str]:
    """The words that say which claims a sum is about, such as `dental` in `dental_paid_amt`."""
    return column.words - _NO_SUBJECT


def _money(*columns: Column) -> Floats:
    """The sum of the columns in each row, with nothing for an empty cell."""
    return np.sum([np.nan_to_num(np.asarray(column.numbers)) for column in columns], axis=0)


def _volume(*columns: Column) -> float:
    """The money in the columns, in which a reversal does not cancel its claim."""
    return float(np.abs(_money(*columns)).sum())


def _are_equal(first: Floats, second: Floats) -> bool:
    """Whether they differ in next to none of the rows that hold money."""
    has_money = (first != 0) | (second != 0)
    differs = np.abs(first - second) > _ROUNDING
    return bool(has_money.any() and differs.sum() <= _NEGLIGIBLE * has_money.sum())
