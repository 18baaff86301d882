"""Claims that were served, but not yet paid when the data was drawn."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import first_day_in, first_of_month, month_of, month_of_day
from perilnet.data.claims.chain_ladder import developed_shares, development_factors, factor_errors
from perilnet.data.cover.rules import Days
from perilnet.data.inspection.findings import Finding
from perilnet.tables.bundle import Tables

_LEAST_SHARE = 0.01  # no month counts as less complete than this
_TINY = 1e-300  # keeps a divisor above zero

# Payments are strays if they follow a long pause and are few.
_LONGEST_PAUSE = 92  # days
_STRAY_SHARE = 0.002

_LATE_SHARE = 0.03  # paid in the last third of the delays, above which more must be to come

_FEW_PAYDAYS = 8  # in a month: with more, payments go out daily
_DAYS_OFF = 3  # that may pass without a payment at the end of a month


class Development(NamedTuple):
    """How one peril's counts or amounts develop.

    Attributes:
        factors: From each delay in months to the next.
        errors: The standard errors of the `factors`.
        shares: For each month of service, the share of its final value that the data holds.
        so_far: For each month of service, what the data holds.
    """

    factors: Floats
    errors: Floats
    shares: Floats
    so_far: Floats


@dataclass
class Payments:
    """Keeps sums by peril, month of service and day of payment, as the claims go by."""

    _sums: pl.DataFrame = field(default_factory=pl.DataFrame)

    def add(
        self, table: Ints, peril: Ints, served: Ints, paid: Ints, values: Mapping[str, Floats]
    ) -> None:
        """Add payments to the sums, with the days on which they were `served` and `paid`.

        `table` numbers the study's claims tables, and `values` has `amount` or `count`.
        """
        keys = {
            "table": table,
            "peril": peril,
            "month": month_of(served),
            "paid": np.maximum(paid, served),
        }
        added = pl.DataFrame(keys | dict(values)).with_columns(lines=pl.lit(1, pl.Int64))
        together = pl.concat([self._sums, added], how="diagonal")
        # The sums are added up again later, and their order decides the last digits.
        self._sums = together.group_by(list(keys), maintain_order=True).sum()

    def completion(self, perils: Mapping[str, int], window: Days) -> "Completion":
        """Develop the months of the `window`, for the `perils` (with codes) that have payments."""
        completion = Completion(window, amounts={}, counts={})
        if self._sums.is_empty():
            return completion
        for name, code in perils.items():
            of_peril = self._sums.filter(peril=code)
            if of_peril.is_empty():
                continue
            of_its_tables = self._sums.filter(pl.col("table").is_in(of_peril["table"].implode()))
            drawn = _drawn_on(of_its_tables)
            completion.amounts[name] = _developed(of_peril, "amount", window, drawn)
            completion.counts[name] = _developed(of_peril, "count", window, drawn)
        return completion


@dataclass(frozen=True)
class Completion:
    """How each peril's `amounts` and `counts` develop, in the months of the `window`."""

    window: Days
    amounts: dict[str, Development]
    counts: dict[str, Development]

    def shares(self, development: Development, months: Ints, outcome: Floats) -> Floats:
        """Give each of the `months` the share of its final value that the data holds.

        Of the rows' `outcome`, what has no date of payment is taken as complete.
        """
        dated_share = np.clip(development.so_far.sum() / max(outcome.sum(), _TINY), 0, 1)
        developed = np.interp(months, self._months(len(development.shares)), development.shares)
        to_ultimate = dated_share / developed.clip(_LEAST_SHARE) + 1 - dated_share
        return 1 / to_ultimate

    def long_tail_findings(self, file: str) -> Iterator[Finding]:
        """Warn of each peril that is still being paid at the longest delay that the data shows."""
        for peril, development in self.amounts.items():
            factors = development.factors
            last_third = len(factors) // 3
            late_share = 1 - 1 / np.prod(factors[len(factors) - last_third :])
            if late_share > _LATE_SHARE:
                yield Finding(
                    file=file,
                    column=peril,
                    finding=f"payments that go on after {len(factors) - last_third} months",
                    rows=len(development.shares),
                    examples="",
                    rule=(
                        f"They are {late_share:.0%} of the cost. None is assumed after "
                        f"{len(factors)} months, the longest delay that the data shows, so prices "
                        "may be too low. Add earlier months to the data, or later payments."
                    ),
                    severity="warning",
                )

    def to_tables(self) -> Tables:
        """Give the tables `completion`, by month of service, and `development`, by delay."""
        if not self.amounts:
            return {}
        return {
            "completion": pl.concat([self._by_month(peril) for peril in self.amounts]),
            "development": pl.concat([self._by_delay(peril) for peril in self.amounts]),
        }

    def _by_month(self, peril: str) -> pl.DataFrame:
        shares = self.amounts[peril].shares
        paid = self.amounts[peril].so_far
        return pl.DataFrame(
            {
                "peril": peril,
                "month": self._months(len(shares)).astype("M8[M]").astype(str),
                "paid_share": shares,
                "count_share": self.counts[peril].shares,
                "paid": paid,
                "unpaid": paid / shares.clip(_LEAST_SHARE) - paid,
            }
        )

    def _by_delay(self, peril: str) -> pl.DataFrame:
        factors = self.amounts[peril].factors
        return pl.DataFrame(
            {
                "peril": peril,
                "delay": np.arange(len(factors)),
                "factor": factors,
                "count_factor": self.counts[peril].factors,
                "factor_error": self.amounts[peril].errors,
            }
        )

    def _months(self, count: int) -> Ints:
        return month_of_day(self.window.first) + np.arange(count)


def _drawn_on(sums: pl.DataFrame) -> int:
    """Estimate the day on which the data was drawn.

    It is the last day of payment, or the end of its month if payments go out on a few days of
    each. A stray date far ahead does not count.
    """
    by_day = sums.group_by("paid").agg(pl.sum("lines")).sort("paid")
    days, lines = by_day.to_numpy().T
    pause_after = np.diff(days, append=np.inf)
    share_after = 1 - lines.cumsum() / lines.sum()
    could_be_last = (pause_after > _LONGEST_PAUSE) & (share_after < _STRAY_SHARE)
    last = int(days[could_be_last.argmax()])
    end_of_month = first_day_in(month_of_day(last) + 1) - 1
    is_daily = len(days) > _FEW_PAYDAYS * len(np.unique(month_of(days)))
    if is_daily and end_of_month - last > _DAYS_OFF:
        return last
    return end_of_month


def _developed(sums: pl.DataFrame, column: str, window: Days, drawn: int) -> Development:
    """Run the chain ladder on the `column` of one peril's sums."""
    first_month = month_of_day(window.first)
    last_month = month_of_day(window.last)
    drawn_month = month_of_day(drawn)
    months_in_window = last_month + 1 - first_month
    months_seen = drawn_month + 1 - first_month
    size = max(months_in_window, months_seen)

    # The triangle is origin × delay, with months counted from the window's first.
    days_paid = sums["paid"].to_numpy()
    origin = sums["month"].to_numpy() - first_month
    paid_in = _months_of_payment(days_paid, drawn) - first_month
    delay = paid_in - origin
    inside = (origin >= 0) & (paid_in < months_seen)
    triangle = np.zeros((size, size))
    np.add.at(triangle, (origin[inside], delay[inside]), sums[column].to_numpy()[inside])
    so_far = triangle.sum(axis=1)
    delays_seen = (months_seen - np.arange(size)).clip(0)  # by origin
    triangle[np.arange(size) >= delays_seen[:, None]] = np.nan

    # Months before the first payment have lost their early payments to the extract's limits.
    first_payment = min(days_paid.min(), drawn)
    first_whole_origin = max(month_of_day(first_payment) - first_month, 0)
    factors = development_factors(triangle[first_whole_origin:])
    share_by_delays_seen = np.append(0, developed_shares(factors))
    shares = share_by_delays_seen[delays_seen]
    if drawn_month == last_month:
        # The later days of that month had not been served yet, so their claims are not lacking.
        start = first_day_in(last_month)
        days_served = max(window.last, drawn) + 1 - start
        days_in_month = first_day_in(last_month + 1) - start
        shares[months_in_window - 1] /= days_served / days_in_month
    errors = factor_errors(triangle[first_whole_origin:])
    return Development(factors, errors, shares[:months_in_window], so_far[:months_in_window])


def _months_of_payment(days: Ints, drawn: int) -> Ints:
    """Give each day's month, if months end on the day of the month on which the data was `drawn`.

    So the latest month of payment is as long as the others.
    """
    month = month_of(days)
    drawn_month = month_of_day(drawn)
    if month_of_day(drawn + 1) > drawn_month:  # drawn at the end of a month
        return month
    is_past_the_end = days - first_of_month(month) > drawn - first_day_in(drawn_month)
    return np.where(is_past_the_end, month + 1, month)
