"""The months that are looked at: what each row was expected to claim in them, and what it did."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.data.calendar import first_day_in, first_of_month
from perilnet.data.claims.chain_ladder import developed_shares
from perilnet.data.portfolio import Measure, Portfolio
from perilnet.data.row_days import RowDays
from perilnet.pricing.baseline import Claims, PerilBaseline, development_of, each_month
from perilnet.pricing.trend.trend import Trend

_MANY_A_MONTH = 10  # claims
_CHANGE_IN_SPEED = 0.05  # the deviation by which the unpaid share may differ from the usual one


@dataclass(frozen=True)
class Scope:
    """The `rows` of a portfolio and the `months` of its days that are looked at."""

    portfolio: Portfolio
    rows: Mask
    months: Mask
    has_months: bool

    @classmethod
    def of(cls, portfolio: Portfolio, perils: list[str], start: int) -> Self:
        """Takes the months from `start` on, or the rows from then if some claims have no month."""
        days = portfolio.days
        assert days is not None
        if all(map(portfolio.has_months, perils)):
            months = (first_of_month(days.months) >= start) & ~_after_the_last_claim(portfolio)
            return cls(portfolio, days.mean(months) > 0, months, has_months=True)
        rows = days.first_day >= start
        return cls(portfolio, rows, days.by_month(rows) > 0, has_months=False)

    @property
    def days(self) -> RowDays:
        assert self.portfolio.days is not None
        return self.portfolio.days

    @property
    def last_day(self) -> int:
        """That of the cover, or of the last month with claims."""
        last = int(self.days.end.max())
        if not self.has_months:
            return last
        months = self.days.months[~_after_the_last_claim(self.portfolio)]
        return min(last, first_day_in(months[-1] + 1) - 1)

    @cached_property
    def years(self) -> Floats:
        """Each row's exposure within it."""
        years = self.portfolio.exposure / self.portfolio.full_year
        return years * self.rows * self.days.mean(self.months)

    def by_month(self, by_row: Floats) -> Floats:
        """Spreads each row's value over all its days, and sums up each month that is looked at."""
        return self.days.by_month(by_row * self.rows)[self.months]


def _after_the_last_claim(portfolio: Portfolio) -> Mask:
    """Marks the months of cover that the extracts do not reach, unless chance may explain them."""
    assert portfolio.days is not None
    assert portfolio.dated is not None
    months, served = portfolio.days.months, portfolio.dated["month"].to_numpy()
    is_after = months > served.max()
    return is_after & (len(served) >= _MANY_A_MONTH * np.count_nonzero(~is_after))


@dataclass(frozen=True)
class WatchedPeril:
    """One peril within a `scope`.

    Attributes:
        cost: What each row was expected to cost for all its days, at the models' level.
        count: The same for its number of claims, if that is known.
    """

    name: str
    scope: Scope
    trend: Trend
    baseline: PerilBaseline
    cost: Floats
    count: Floats | None

    @cached_property
    def claims(self) -> Claims:
        """Those within the scope."""
        claims = Claims.of(self.scope.portfolio, self.name, self.trend)
        is_in = self.scope.rows[claims.place]
        if claims.month is not None:
            is_in &= self.scope.months[claims.month]
        return claims.take(is_in)

    @cached_property
    def paid(self) -> Floats:
        """By row."""
        return np.bincount(self.claims.place, self.claims.amount, len(self.cost)).clip(0)

    @cached_property
    def expected(self) -> Floats:
        """By row, once all is paid."""
        return self.cost * self._worth("costs", 1.0)

    @cached_property
    def expected_paid(self) -> Floats:
        """By row, so far."""
        return self.cost * self._worth("costs", self.paid_shares)

    @property
    def expected_count(self) -> float | None:
        """The claims that should be known so far."""
        if self.count is None:
            return None
        return float(self.count @ self._worth("counts", self._shares("counts")))

    @cached_property
    def expected_by_month(self) -> Floats:
        """For the months of the scope, once all is paid."""
        level = self.trend.worth(self.name, "costs", each_month(self.scope.days.months))
        return self.scope.by_month(self.cost) * level[self.scope.months]

    @cached_property
    def paid_shares(self) -> Floats:
        """By month of the portfolio, the share that should be paid so far."""
        return self._shares("costs")

    def completion_variance(self, by_month: Floats) -> Floats:
        """Gives the relative variance of the share paid, for sums that weigh the scope's months so.

        `by_month` is sum × month. The variance has the errors of the triangle's factors, and allows
        for payments that have run faster or slower than they used to.
        """
        shares = self.paid_shares[self.scope.months]
        paid = by_month * shares
        in_all = paid.sum(axis=1).clip(1e-300)
        development = development_of(self.scope.portfolio, self.name)
        factors, errors = development["factor"].to_numpy(), development["factor_error"].to_numpy()
        reached = self.scope.portfolio.share_by_month("costs", self.name)[self.scope.months]
        is_ahead = developed_shares(factors)[:-1] >= reached[:, None] - 1e-9  # month × factor
        of_triangle = (paid @ is_ahead / in_all[:, None]) ** 2 @ (errors / factors) ** 2
        unpaid = by_month.sum(axis=1) / in_all - 1
        return of_triangle + (_CHANGE_IN_SPEED * unpaid.clip(0)) ** 2

    def _shares(self, measure: Measure) -> Floats:
        """A short extract shows no late payments, so the tariff's own data supplies those."""
        own = self.scope.portfolio.share_by_month(measure, self.name)
        if self.name not in self.scope.portfolio.paid_by_month:
            return own
        baseline = self.baseline
        earlier = baseline.development if measure == "costs" else baseline.count_development
        delays_seen = len(development_of(self.scope.portfolio, self.name))
        return own / np.prod(earlier[delays_seen:])

    def _worth(self, measure: Measure, shares: Floats | float) -> Floats:
        scope = self.scope
        return scope.rows * self.trend.worth(self.name, measure, scope.days, shares * scope.months)
