"""Claims that were served, but not yet paid when the data was drawn."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.bundle import Tables
from perilnet.data.calendar import first_of_month, month_of
from perilnet.data.chain_ladder import developed_shares, development_factors
from perilnet.data.cover import Days
from perilnet.data.member_years import MemberYears

_LONGEST_PAUSE, _STRAY = 92, 0.002  # in days, and as a share of the payments
_LEAST_SHARE = 0.01


class Development(NamedTuple):
    """One peril's counts or amounts: the `factors` by delay, and the rest by month of service."""

    factors: Floats
    shares: Floats
    so_far: Floats


@dataclass
class Payments:
    """Sums by peril, month of service and month of payment, as the claims go by."""

    _cells: list[pl.DataFrame] = field(default_factory=list)
    _days: dict[int, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    def add(
        self, table: Ints, peril: Ints, served: Ints, paid: Ints, values: Mapping[str, Floats]
    ) -> None:
        """`table` numbers the study's claims tables, and `values` has `amount` or `count`."""
        keys = {
            "table": table,
            "peril": peril,
            "month": month_of(served),
            "paid": np.maximum(paid, served),
        }
        frame = pl.DataFrame(keys | dict(values))
        for number, day, lines in frame.group_by("table", "paid").len().rows():
            self._days[number][day] += lines
        frame = frame.with_columns(paid=month_of(frame["paid"].to_numpy()))
        self._cells.append(frame.group_by(*keys).sum())

    def completion(self, perils: Mapping[str, int], window: Days) -> "Completion":
        """For the months of the `window`, and those `perils` (with codes) that have payments."""
        first, last = month_of(np.array(window)).tolist()
        found = Completion(window, first, {}, {})
        cells = pl.concat(self._cells, how="diagonal").fill_null(0) if self._cells else None
        for name, code in perils.items():
            if cells is not None and len(own := cells.filter(peril=code)):
                drawn = min(_drawn_at(self._days[number]) for number in own["table"].unique())
                found.amounts[name] = _developed(own, "amount", first, last, drawn)
                found.counts[name] = _developed(own, "count", first, last, drawn)
        return found


@dataclass(frozen=True)
class Completion:
    """By peril, from the month `first` on."""

    window: Days
    first: int
    amounts: dict[str, Development]
    counts: dict[str, Development]

    def by_row(self, development: Development, years: MemberYears | None, rows: int) -> Floats:
        """The mean share over each row's days. Rows without `years` span the whole window."""
        edges = first_of_month(self.first + np.arange(len(development.shares) + 1))
        sums = np.append(0, np.cumsum(development.shares * np.diff(edges)))
        if years is None:
            start, after = np.interp([self.window.first, self.window.last + 1], edges, sums)
            return np.full(rows, max((after - start) / (np.ptp(self.window) + 1), _LEAST_SHARE))
        pieces = years.pieces
        start, after = (np.interp(day, edges, sums) for day in (pieces.start, pieces.end + 1))
        return (years.total(after - start) / years.total(pieces.days)).clip(_LEAST_SHARE)

    def to_tables(self) -> Tables:
        months, delays = [], []
        for peril, (factors, shares, paid) in self.amounts.items():
            month = (self.first + np.arange(len(shares))).astype("M8[M]").astype(str)
            columns = {"paid_share": shares, "count_share": self.counts[peril].shares, "paid": paid}
            unpaid = paid / shares.clip(_LEAST_SHARE) - paid
            months.append(
                pl.DataFrame({"peril": peril, "month": month, **columns, "unpaid": unpaid})
            )
            columns = {"factor": factors, "count_factor": self.counts[peril].factors}
            delays.append(
                pl.DataFrame({"peril": peril, "delay": np.arange(len(factors)), **columns})
            )
        return {"completion": pl.concat(months), "development": pl.concat(delays)} if months else {}


def _drawn_at(lines_by_day: Counter[int]) -> float:
    """When the data was drawn, in months since 1970: the end of the last day of payment.

    A stray date far ahead does not count. Where payments go out on a few days of each month, the
    last month is taken as whole.
    """
    days, lines = np.array(sorted(lines_by_day.items())).T
    later = 1 - lines.cumsum() / lines.sum()
    is_last = (np.diff(days, append=np.inf) > _LONGEST_PAUSE) & (later < _STRAY)
    last = days[is_last.argmax()]
    month = int(month_of(last))
    start, after = first_of_month(np.array([month, month + 1]))
    is_daily = len(days) > 8 * len(np.unique(month_of(days)))
    return month + ((last + 1 - start) / (after - start) if is_daily and after - last > 4 else 1)


def _developed(cells: pl.DataFrame, value: str, first: int, last: int, drawn: float) -> Development:
    origin, delay = cells["month"].to_numpy() - first, (cells["paid"] - cells["month"]).to_numpy()
    size = max(last + 1, int(np.ceil(drawn))) - first
    triangle, inside = np.zeros((size, size)), (origin >= 0) & (origin + delay < size)
    np.add.at(triangle, (origin[inside], delay[inside]), cells[value].to_numpy()[inside])
    so_far, months = triangle.sum(axis=1), np.arange(size)
    triangle[months[:, None] + months >= int(drawn) - first] = np.nan
    # Months before the first payment have lost their early payments to the extract's limits.
    factors = development_factors(triangle[max(cells["paid"].to_numpy().min() - first, 0) :])
    reached = np.append(0, developed_shares(factors))
    shares = np.interp(drawn - first - months, np.arange(size + 1), reached)
    return Development(factors, shares[: last + 1 - first], so_far[: last + 1 - first])
