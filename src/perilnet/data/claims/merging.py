"""From lines to claims: amounts added up or taken once, and reversals cancelled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask

_DECIMALS = 6  # to which a reversal must match its claim
_TWO_PAIRS = 4


@dataclass(frozen=True)
class Merged:
    """Lines in the order of their claims, and within a claim in that of the files.

    Attributes:
        lines: The columns that `ClaimLines` describes.
        starts: The first line of each claim.
        is_twin: Which claims are lines without an id that equal the line before.
    """

    lines: dict[str, Floats]
    starts: Ints
    is_twin: Mask

    @classmethod
    def of(cls, partition: pl.DataFrame) -> Self:
        """Sort a partition's lines, and find where each claim begins."""
        order = _order_by_claim(partition["unit"].to_numpy(), partition["claim"].to_numpy())
        lines = {column.name: column.to_numpy()[order] for column in partition.drop("partition")}
        unit = lines["unit"]
        claim = lines.pop("claim")
        is_new = np.append(True, (unit[1:] != unit[:-1]) | (claim[1:] != claim[:-1]))
        is_twin = lines["alone"] & ~is_new
        starts = np.flatnonzero(is_new | lines["alone"])
        return cls(lines, starts, is_twin[starts])

    @cached_property
    def claim(self) -> Ints:
        """The claim of each line, numbered from 0."""
        return np.repeat(np.arange(len(self.starts)), self.sizes)

    @cached_property
    def sizes(self) -> Ints:
        """The number of lines in each claim."""
        return np.diff(self.starts, append=len(self.lines["unit"]))

    @cached_property
    def lowest(self) -> Floats:
        """The lowest amount among each claim's lines."""
        return self.reduce(np.minimum, "amount")

    @cached_property
    def highest(self) -> Floats:
        """The highest amount among each claim's lines."""
        return self.reduce(np.maximum, "amount")

    def first(self, column: str) -> Floats:
        """Give the column's value on each claim's first line."""
        return self.lines[column][self.starts]

    def reduce(self, function: np.ufunc, column: str) -> Floats:
        """Give the column's `np.minimum` or `np.maximum` over each claim's lines."""
        result = self.first(column)
        function.at(result, self.claim, self.lines[column])
        return result

    def varies(self, column: str) -> Mask:
        """Mark the claims whose lines differ in the column."""
        return self.reduce(np.minimum, column) != self.reduce(np.maximum, column)

    def is_alike_in_two_files(self) -> Mask:
        """Mark the claims whose lines come to the same amount in their first and last file."""
        file, amount = self.lines["file"], self.lines["amount"]
        first, last = (
            np.bincount(self.claim, amount * (file == self.reduce(end, "file")[self.claim]))
            for end in (np.minimum, np.maximum)
        )
        return np.isclose(first, last)

    def has_no_amount_once(self) -> Mask:
        """Mark the claims with several amounts, each of which stands on several lines."""
        is_marked = (self.sizes >= _TWO_PAIRS) & (self.lowest != self.highest)
        if not is_marked.any():
            return is_marked
        amount = self.lines["amount"]
        # This rules out most claims, at a fraction of the cost of what follows.
        is_marked &= np.bincount(self.claim, amount == self.highest[self.claim]) > 1
        lines = pl.DataFrame({"claim": self.claim, "amount": amount}).filter(is_marked[self.claim])
        is_marked[lines["claim"].filter(lines.is_unique())] = False
        return is_marked

    def repeats(self, is_repeated: Mask) -> Mask:
        """Mark the lines that only repeat an amount, in those claims that `is_repeated` marks.

        Each amount counts once, with the sign that most of its lines have. So a claim that was
        reversed counts with nothing, and one that was paid again with its amount.
        """
        repeats = is_repeated[self.claim]
        if not is_repeated.any():
            return repeats
        is_mixed = repeats & (self.lowest != self.highest)[self.claim]
        repeats[self.starts] = False
        repeats[is_mixed] = ~_lines_that_count(self.claim[is_mixed], self.lines["amount"][is_mixed])
        return repeats

    def days_paid(self, is_repeated: Mask) -> Ints:
        """Give each line's day of payment. A repeated amount was paid when it first appeared."""
        paid = self.lines["paid"].copy()
        affected = (is_repeated & self.varies("paid"))[self.claim]
        columns = {"claim": self.claim, "amount": self.lines["amount"], "paid": paid}
        lines = pl.DataFrame({name: values[affected] for name, values in columns.items()})
        first_paid = lines.select(pl.min("paid").over("claim", "amount"))
        paid[affected] = first_paid.to_series().to_numpy()
        return paid


def _order_by_claim(unit: Ints, claim: Ints) -> Ints:
    """Give the order that sorts lines by unit, and then by their claim's hash.

    One number sorts several times faster than two columns. So the unit takes the high bits that
    it needs, and the hash fills the rest.
    """
    offset = (unit - unit.min()).astype("u8")
    unit_bits = max(int(offset.max()).bit_length(), 1)
    key = offset << np.uint64(64 - unit_bits)
    key |= claim >> np.uint64(unit_bits)
    return np.argsort(key, kind="stable")


def _lines_that_count(claim: Ints, amount: Floats) -> Mask:
    """Among a claim's lines with one absolute amount, mark the first with the majority's sign."""
    same_size = ["claim", pl.col("amount").abs()]
    sign = pl.col("amount").sign()
    majority_sign = sign.sum().over(same_size).sign()
    lines = pl.DataFrame({"claim": claim, "amount": amount})
    lines = lines.with_columns(agrees=sign == majority_sign)
    is_first_to_agree = pl.col("agrees") & (pl.col("agrees").cum_sum().over(same_size) == 1)
    return lines.select(is_first_to_agree).to_series().to_numpy()


def cancelled(unit: Ints, peril: Ints, day: Ints, amount: Floats) -> Mask:
    """Mark each reversal, and the claim that it cancels.

    A reversal is a negative claim whose member has a claim of its peril for just that amount. A
    claim of the same day is taken first, and else the latest before it.

    >>> same = np.zeros(3, dtype=int)
    >>> cancelled(same, same, day=np.array([1, 5, 9]), amount=np.array([70.0, -70, 70]))
    array([ True,  True, False])
    """
    is_cancelled = np.zeros(len(amount), dtype=bool)
    is_refund = amount < 0
    if not is_refund.any():
        return is_cancelled

    # Only claims that are as large as some refund need a closer look.
    size = pl.Series(np.abs(amount).round(_DECIMALS))
    candidates = np.flatnonzero(size.is_in(size.filter(is_refund).implode()).to_numpy())
    claims = pl.DataFrame(
        {
            "claim": candidates,
            "unit": unit[candidates],
            "peril": peril[candidates],
            "size": size[candidates],
            "day": day[candidates],
            "refund": is_refund[candidates],
        }
    )
    alike = ["unit", "peril", "size"]
    claims = claims.filter(pl.col("refund").any().over(alike)).sort("day", maintain_order=True)

    # Within a day, the first refund cancels the first payment, the second the second, and so on.
    claims = claims.with_columns(turn=pl.int_range(pl.len()).over([*alike, "day", "refund"]))
    refunds = claims.filter("refund")
    payments = claims.filter(~pl.col("refund"))
    pairs = refunds.join(payments, on=[*alike, "day", "turn"], suffix="_paid")
    while True:
        is_cancelled[pairs["claim"]] = True
        is_cancelled[pairs["claim_paid"]] = True
        refunds = refunds.filter(~is_cancelled[refunds["claim"]])
        payments = payments.filter(~is_cancelled[payments["claim"]])
        # Where several refunds find the same earlier payment, all but the first try again.
        pairs = refunds.join_asof(
            payments, on="day", by=alike, suffix="_paid", check_sortedness=False
        )
        pairs = pairs.drop_nulls("claim_paid").unique("claim_paid", keep="first")
        if pairs.is_empty():
            return is_cancelled
