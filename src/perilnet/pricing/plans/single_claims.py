"""The single claims behind each row's totals: the real ones where they are known.

A deductible on a part of a year needs to know whether a dear year was one stay or many visits.
"""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask, random_generator
from perilnet.data.calendar import DAYS_IN_YEAR, first_of_month
from perilnet.data.portfolio import Portfolio

_FEWEST_LONE_CLAIMS = 200  # rows with one claim, for those to show the sizes of all
_MOST_PARTS = 100  # into which a row's total is split


class Claims(NamedTuple):
    """Some claims, each of which has a cost.

    Attributes:
        owner: The place of the row or the year that each belongs to.
        peril: The place of its peril.
        amount: Its cost.
        number: The number of claims that it stands for, which is mostly 1.
        time: The share of its owner's cover that had passed, from 0 to 1.
    """

    owner: Ints
    peril: Ints
    amount: Floats
    number: Floats
    time: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Gives all these claims, in the order of their owners."""
        whole = cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        return whole.take(np.argsort(whole.owner, kind="stable"))

    def take(self, claims: Ints | Mask) -> Self:
        """Selects some of the claims."""
        return type(self)(*(column[claims] for column in self))

    def sums(self, values: Floats, shape: tuple[int, int]) -> Floats:
        """Adds a value of each claim up to peril × owner."""
        perils, owners = shape
        return np.bincount(self.peril * owners + self.owner, values, perils * owners).reshape(shape)


def claims_of(rows: Portfolio, shapes: dict[str, float], countless: list[str]) -> Claims:
    """Gives claims that add up to each row's counts and costs.

    `shapes` has the perils, with the shape of the Gamma distribution of each one's claims.
    """
    by_peril = []
    for place, (peril, shape) in enumerate(shapes.items()):
        generator = random_generator("single claims", peril)
        amounts, counts = rows.amounts[peril], rows.counts[peril]
        if peril in countless:
            counts = _likely_counts(amounts > 0, rows.covers(peril), generator)

        row, size, month = known_claims(rows, peril)
        is_unknown = (amounts > 0) & (np.bincount(row, minlength=len(rows)) == 0)
        lone_claims = amounts[rows.has_severity(peril) & (counts == 1)]
        if peril in countless or len(lone_claims) < _FEWEST_LONE_CLAIMS:
            lone_claims = generator.gamma(shape, size=10_000)
        drawn_row, drawn_size = _split(amounts * is_unknown, counts, lone_claims, generator)

        time = generator.random(len(row) + len(drawn_row))
        if month is not None:
            time[: len(row)] = _times(rows, row, month, unknown=time[: len(row)])
        row = np.concatenate([row, drawn_row])
        size = np.concatenate([size, drawn_size])
        claims = Claims(
            owner=row,
            peril=np.full(len(row), place),
            amount=amounts[row] * size / np.bincount(row, size)[row],
            number=counts.clip(1)[row] / np.bincount(row)[row],
            time=time,
        )
        by_peril.append(claims.take(claims.amount > 0))
    return Claims.joined(by_peril)


def known_claims(rows: Portfolio, peril: str) -> tuple[Ints, Floats, Ints | None]:
    """Gives the row and the amount of each claim that the data lists, and its month if it has one.

    If the members table has a row for each month, a month's claims are one.
    """
    table = rows.dated if rows.has_months(peril) else rows.claims
    if table is None:
        return np.zeros(0, dtype=int), np.zeros(0), None
    table = table.filter(pl.col("peril") == peril, pl.col("amount") > 0)
    row = np.searchsorted(rows.row, table["row"].to_numpy())
    month = table["month"].to_numpy() if "month" in table.columns else None
    return row, table["amount"].to_numpy(), month


def _likely_counts(has_cost: Mask, is_covered: Mask, generator: np.random.Generator) -> Floats:
    """Draws counts for a peril whose data has only costs.

    As for a Poisson count, the fewer rows lack a cost, the more claims a cost is made of.
    """
    share = np.clip(has_cost.sum() / max(is_covered.sum(), 1), 1e-9, 0.9999)
    claims_per_claimant = -np.log1p(-share) / share
    return has_cost * (1.0 + generator.poisson(claims_per_claimant - 1, len(has_cost)))


def _split(
    totals: Floats, counts: Floats, usual_sizes: Floats, generator: np.random.Generator
) -> tuple[Ints, Floats]:
    """Gives a row and a relative size for each of the claims behind the `totals`.

    Sets of claims are drawn from the `usual_sizes`. Among the rows with one count, the dearest gets
    the dearest set, and so on. So a total is mostly one claim wherever that is likely.
    """
    rows = np.flatnonzero(totals > 0)
    parts = counts[rows].round().clip(1, _MOST_PARTS).astype(int)
    set_of_claim = np.repeat(np.arange(len(rows)), parts)
    sizes = generator.choice(usual_sizes, len(set_of_claim)).clip(1e-200)
    sets_in_order = np.lexsort([np.bincount(set_of_claim, sizes), parts])
    row_of_set = np.empty_like(rows)
    row_of_set[sets_in_order] = rows[np.lexsort([totals[rows], parts])]
    return row_of_set[set_of_claim], sizes


def _times(rows: Portfolio, row: Ints, month: Ints, unknown: Floats) -> Floats:
    """Gives the share of each claim's `row` that had passed by the middle of its `month`.

    A row that was covered for few of its days does not say for which, and keeps the `unknown` time.
    """
    assert rows.days is not None
    first_day = rows.days.first_day[row]
    day_after = rows.days.last_day[row] + 1
    month_begins = first_of_month(month).clip(first_day, day_after)
    month_ends = first_of_month(month + 1).clip(first_day, day_after)
    time = ((month_begins + month_ends) / 2 - first_day) / (day_after - first_day)
    covered_share = rows.exposure / rows.full_year * DAYS_IN_YEAR / rows.days.lengths
    return np.where(covered_share[row] > 0.9, time.clip(max=1 - 1e-9), unknown)
