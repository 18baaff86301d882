"""How each file's lines and money got into the portfolio, or why they did not."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio

# The steps of the reconciliation, as its table words them.
READ = "read"
KEPT = "in the portfolio"
REPEATED_AMOUNT = "a repeat of its claim's amount"
REPEATED_ROW = "a repeat of an earlier row"
NO_MEMBER = "a claim without a member"
REVERSED = "reversed"
SIGN_TURNED = "the sign that cancellations lack"
REPLACED = "replaced by a later version"
VOID = "void"
DELIVERED_AGAIN = "delivered again in a later file"
NOT_COVERED = "not covered for the peril"
EXCESS_REFUNDS = "refunds above the claims"
OUTSIDE_WINDOW = "outside the window"
AFTER_AS_OF = "later than `as_of`"
EXCLUDED = "days that the study excludes"

_NEVER_PAID = [REPEATED_AMOUNT, REPEATED_ROW, REVERSED, EXCESS_REFUNDS, AFTER_AS_OF]
_NEVER_PAID += [REPLACED, VOID, DELIVERED_AGAIN, SIGN_TURNED]
_DECIMALS = 6  # what lies beyond is an error of rounding


class Booked(NamedTuple):
    """A number of lines, and the sum of their amounts."""

    lines: int
    amount: float


class Ledger:
    """Books each file's lines and money by step. What was READ is the sum of all other steps."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, np.ndarray]] = {}

    def add(self, file: str, step: str, lines: float, amount: float) -> None:
        """Book lines and their amount under a step."""
        steps = self._files.setdefault(file, defaultdict(lambda: np.zeros(2)))
        steps[step] += (lines, amount)

    def read(self, file: str, lines: float, amount: float) -> None:
        """Book lines and their amount as READ."""
        self.add(file, READ, lines, amount)

    def keep(self, file: str, lines: float, amount: float) -> None:
        """Book lines and their amount as KEPT."""
        self.add(file, KEPT, lines, amount)

    def of(self, file: str, step: str) -> Booked:
        """Give what has been booked under a step so far."""
        lines, amount = self._files.get(file, {}).get(step, (0, 0))
        return Booked(int(lines), float(amount))

    def to_table(self) -> pl.DataFrame:
        """Give the reconciliation: for each file what was read, left out and kept."""
        rows = []
        for file, steps in self._files.items():
            reasons = [
                step
                for step, booked in steps.items()
                if step not in (READ, KEPT) and booked.round(_DECIMALS).any()
            ]
            for step in [READ, *reasons, KEPT]:
                lines, amount = self.of(file, step)
                rows.append((file, step, lines, amount))
        schema = {"file": str, "step": str, "lines": int, "amount": float}
        table = pl.DataFrame(rows, schema, orient="row")
        return table.with_columns(pl.col("amount").round(_DECIMALS))


def book_members(
    ledger: Ledger,
    in_file: Inspector,
    paid_in_file: Mapping[str, Floats],
    rows: Inspector,
    paid: Mapping[str, Floats],
    portfolio: Portfolio,
) -> None:
    """Book the members table's lines, and the money that stands in its own columns.

    Args:
        in_file: The table as it was read.
        paid_in_file: Its amounts, by peril.
        rows: The member-years that were made of it, or else `in_file` again.
        paid: Their amounts, by peril.
    """
    file = in_file.table.name
    ledger.read(file, lines=0, amount=sum(amounts.sum() for amounts in paid_in_file.values()))
    for reason, where in in_file.left_out:
        ledger.add(file, reason, lines=where.sum(), amount=_total(paid_in_file, where))
    if rows is not in_file:
        for reason, where in rows.left_out:
            # A member-year is no line of the file.
            ledger.add(file, reason, lines=0, amount=_total(paid, where))
    for peril, amounts in paid.items():
        in_portfolio = amounts[portfolio.row]
        covered = portfolio.covers(peril)
        ledger.add(file, NOT_COVERED, lines=0, amount=in_portfolio[~covered].sum())
        ledger.add(file, EXCESS_REFUNDS, lines=0, amount=in_portfolio[covered].clip(max=0).sum())
    lines_left_out = sum(where.sum() for _, where in in_file.left_out)
    amount_kept = sum(portfolio.amounts[peril].sum() for peril in paid)
    ledger.keep(file, lines=len(in_file.table) - lines_left_out, amount=amount_kept)


def _total(by_peril: Mapping[str, Floats], where: Mask) -> float:
    return sum(amounts[where].sum() for amounts in by_peril.values())


def money_left_out(reconciliation: pl.DataFrame) -> tuple[float, dict[str, float]]:
    """Give all that was paid, and how much of it each reason left out, the largest first."""
    paid = reconciliation.filter(~pl.col("step").is_in([READ, *_NEVER_PAID]))
    totals = paid.group_by("step").agg(pl.sum("amount")).sort("amount", "step", descending=True)
    by_step = dict(totals.rows())
    left_out = {step: amount for step, amount in by_step.items() if step != KEPT and amount > 0}
    return sum(by_step.values()), left_out
