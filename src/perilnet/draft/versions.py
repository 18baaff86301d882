"""Columns that say which lines replace or cancel others. They are found by their values."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column

_MOST_CODES = 10
_FEWEST_LINES = 5
_NEARLY_ALL = 0.9
_FREQUENCY_REPLACES = "7"  # the codes of claim frequency on American claim forms
_FREQUENCY_VOIDS = "8"

Codes = dict[str, list[str]]


class Marking(NamedTuple):
    """A `column` whose `codes` mark some lines."""

    column: Column
    codes: list[str]

    @property
    def lines(self) -> Mask:
        return self.column.text.is_in(self.codes).fill_null(False).to_numpy()

    @property
    def as_key(self) -> Codes:
        """As a study writes it."""
        return {self.column.name: self.codes}


@dataclass(frozen=True)
class VersionColumns:
    """`free` are the other columns of a table with these five."""

    free: list[Column]
    member: Column | None
    claim_id: Column | None
    date: Column | None
    paid_date: Column | None
    amount: Column | None

    @cached_property
    def version(self) -> Column | None:
        """A column that numbers a claim's versions, or else one that puts replacements last."""
        found = self.replacements
        if self.numbered or not found or self.replaces or not self._varies(found.column):
            return self.numbered
        if self._are_paid_later(found):
            return self.paid_date
        return found.column if found.column.is_whole else None

    @cached_property
    def numbered(self) -> Column | None:
        """Versions with negative amounts hold only the change, and so add up as they are."""
        if self._has_signs:
            return None
        for column in self.free:
            is_named = column.words & says.VERSION or (
                column.words & says.ADJUSTMENT and column.words & says.SEQUENCE
            )
            if is_named and column.is_whole and column.distinct > 1 and self._varies(column):
                return column
        return None

    @cached_property
    def replacements(self) -> Marking | None:
        """None if the claims that they replace are taken back by lines of their own."""
        if self._has_signs:
            return None
        for column in self._coded:
            if codes := _codes_that_replace(column):
                found = Marking(column, codes)
                return None if self._are_cancelled(found.lines) else found
        return None

    @cached_property
    def replaces(self) -> Column | None:
        """Its values are the ids of other claims."""
        if not self.claim_id or self._has_signs or (self._repeating and not self.replacements):
            return None
        labels = (column for column in self.free if column.words & (says.CLAIM | says.LABEL))
        return next(filter(self._names_other_claims, labels), None)

    @cached_property
    def void(self) -> Codes:
        """The code of a last version that takes its claim back."""
        if not (self.version or self.replaces):
            return {}
        if (found := self.replacements) and (found.column.text == _FREQUENCY_VOIDS).any():
            return {found.column.name: [_FREQUENCY_VOIDS]}
        if (found := self._repeating) and (self.replaces or self._varies(found.column)):
            return found.as_key
        return {}

    @property
    def cancels(self) -> Codes:
        """The code of lines that reverse others, and are no versions of them."""
        return self._repeating.as_key if self._repeating and not self.void else {}

    def is_among(self, column: Column) -> bool:
        """Whether the column has codes that replace or cancel lines."""
        return any(own.column is column for own in (self.replacements, self._repeating) if own)

    @cached_property
    def _repeating(self) -> Marking | None:
        """The rare code whose lines each repeat the member, day and amount of another code's."""
        if not (self.member and self.amount) or self._has_signs:
            return None
        alike = [x.text.alias(str(place)) for place, x in enumerate(self._what_repeats)]
        for column in (x for x in self._coded if x is not self.numbered):
            lines = pl.DataFrame([*alike, column.text.alias("code")]).filter(self.amount.is_set)
            has_twin = pl.col("code").n_unique().over([x.name for x in alike]) > 1
            by_code = lines.with_columns(has_twin=has_twin).drop_nulls("code").group_by("code")
            shares = by_code.agg(pl.len(), pl.mean("has_twin"))
            found = shares.filter(
                pl.col("len") >= _FEWEST_LINES,
                pl.col("has_twin") > _NEARLY_ALL,
                ~pl.col("code").is_in(_codes_that_replace(column)),
            )
            if len(found) == 1 and found["len"].item() < len(lines) / 3:
                return Marking(column, found["code"].to_list())
        return None

    @property
    def _coded(self) -> list[Column]:
        few = (column for column in self.free if 1 < column.distinct <= _MOST_CODES)
        return [column for column in few if not column.words & {"line", "seq"}]

    def _are_cancelled(self, lines: Mask) -> bool:
        """Whether most of these `lines` share their member and day with a cancellation."""
        if not self._repeating:
            return False
        known = [x for x in (self.member, self.date) if x]
        places = pl.DataFrame({str(place): x.text for place, x in enumerate(known)}).hash_rows()
        cancelled = places.filter(self._repeating.lines)
        return bool(places.filter(lines).is_in(cancelled.implode()).to_numpy().mean() > 0.5)

    def _are_paid_later(self, found: Marking) -> bool:
        """Whether each version has one day of payment, and the replacement the claim's last."""
        if not (self.claim_id and self.paid_date):
            return False
        lines = pl.DataFrame(
            {"id": self.claim_id.text, "code": found.column.text, "paid": self.paid_date.days}
        )
        days = lines.filter(~found.lines).group_by("id", "code").agg(pl.n_unique("paid"))
        is_later = lines.select(pl.col("paid") > pl.min("paid").over("id")).to_series()
        has_original = lines.select(pl.n_unique("code").over("id") > 1).to_series().to_numpy()
        replacing = is_later.to_numpy()[found.lines & has_original]
        return bool((days["paid"] == 1).all() and len(replacing) and replacing.all())

    @property
    def _what_repeats(self) -> list[Column]:
        return [column for column in (self.member, self.date, self.amount) if column]

    @cached_property
    def _has_signs(self) -> bool:
        """Whether lines are taken back by a negative amount, as more than a stray refund."""
        return self.amount is not None and bool(np.mean(self.amount.known < 0) > 0.005)

    def _varies(self, column: Column) -> bool:
        if not self.claim_id:
            return False
        pairs = pl.DataFrame({"id": self.claim_id.text, "version": column.text}).drop_nulls()
        return pairs.n_unique() > pairs["id"].n_unique()

    def _names_other_claims(self, column: Column) -> bool:
        """They must be the same member's, since any small numbers may be among the ids."""
        if not (self.claim_id and self.member):
            return False
        own = pl.DataFrame({"id": self.claim_id.text, "member": self.member.text})
        named = own.with_columns(id=column.text).filter(column.text != self.claim_id.text)
        known = named.join(own, ["id", "member"], how="semi")
        return len(known) >= max(_FEWEST_LINES, _NEARLY_ALL * len(named))


def _codes_that_replace(column: Column) -> list[str]:
    levels = column.text.drop_nulls().unique().sort().to_list()
    if column.words & says.FREQUENCY and _FREQUENCY_REPLACES in levels:
        return [_FREQUENCY_REPLACES]
    return [level for level in levels if _says_only_replacement(level)]


def _says_only_replacement(level: str) -> bool:
    """A hip replacement is none."""
    words = set(says.words_of(level)) - says.CLAIM
    return bool(words) and words <= says.REPLACEMENT
