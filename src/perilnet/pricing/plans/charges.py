"""From what a plan pays to the premium: its expenses, and its rules for families."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import first_day_of, month_of
from perilnet.pricing.plans.enrolment import Enrolment
from perilnet.pricing.plans.households import Households, ages_in
from perilnet.pricing.plans.payer import Payer
from perilnet.pricing.steps import total
from perilnet.study.benefits import Benefits, Expenses
from perilnet.tables.grouping import group_rows


class Charges(NamedTuple):
    """Amounts for each row under a plan.

    Attributes:
        expected: What the plan is expected to pay.
        paid: By peril, what it pays at the tariff's own rates.
        premium: What is charged.
        tier: That of each row's family, if the plan has tiers.
    """

    expected: Floats
    paid: dict[str, Floats]
    premium: Floats
    tier: pl.Series | None = None


def charges_for(members: Enrolment, payer: Payer, quote_of_row: Ints) -> Charges:
    """Gives the charges under the `payer`'s plan.

    Tiers keep the total of each employer, or of each quote if the members name no employer.
    """
    plan, priced = payer.plan, members.priced
    shares = dict(zip(payer.costs.perils, payer.years.by_row(payer.shares), strict=True))
    expected = total({peril: shares[peril] * priced.expected_cost[peril] for peril in shares})
    if members.pool:
        share, loading = _factors_of_the_pool(members, plan)
        paid = {peril: share * priced.charged[peril] for peril in shares}
        premium = loading * total(priced.charged)
    else:
        paid = {peril: shares[peril] * priced.charged[peril] for peril in shares}
        premium = (plan.expenses or Expenses()).premium(total(paid), members.census.years)
    charges = Charges(expected, paid, premium)
    if plan.rates_families and len(premium):
        return _for_families(charges, members, plan, quote_of_row)
    return charges


def _factors_of_the_pool(members: Enrolment, plan: Benefits) -> tuple[Floats, Floats]:
    """Gives each row the pool's two factors, for the month in which its contract or year begins."""
    assert members.pool
    census, trend = members.census, members.trend
    month = np.zeros(len(census), dtype=int)
    if census.contract_start is not None:
        month = month_of(census.contract_start)
    elif trend and census.level is not None:
        years, year_of_row = np.unique(census.level, return_inverse=True)
        first_days = [first_day_of(year, trend.year_starts) for year in years]
        month = month_of(np.array(first_days))[year_of_row]
    months, month_of_row = np.unique(month, return_inverse=True)
    factors = [members.pool.factors(plan, members.costs, trend, own) for own in months]
    share, loading = np.reshape(factors, (-1, 2))[month_of_row].T
    return share, loading


def _for_families(
    charges: Charges, members: Enrolment, plan: Benefits, quote_of_row: Ints
) -> Charges:
    years, census, first_rows = members.years, members.census, members.first_rows
    assert members.family is not None
    households = Households(members.family, ages_in(census, members.intake)[first_rows])
    premium = charges.premium
    if plan.rating.children is not None:
        premium = premium * years.by_row(households.are_charged(plan.rating.children))
    if plan.rating.tiers is None:
        return charges._replace(premium=premium)

    cover = years.by_year(census.years)
    weight = households.weights(plan.rating.tiers, cover)
    employer = members.ties.group
    keys = [quote_of_row[first_rows] if employer is None else employer]
    if census.contract_year is not None:
        keys.append(census.contract_year[first_rows])
    group = group_rows(keys, len(years)).of_row
    per_weight = np.bincount(group, years.by_year(premium)) / np.bincount(group, weight).clip(
        1e-300
    )
    per_year_of_cover = per_weight[group] * weight / cover.clip(1e-300)
    return charges._replace(
        premium=years.by_row(per_year_of_cover) * census.years,
        tier=pl.Series(years.by_row(households.tiers)),
    )
