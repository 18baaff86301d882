"""The change from the premium in force to the indicated one, as a product of five factors.

How the premium in force was made is unknown. So four factors say what has changed in a year, and
experience is the rest: how far that premium lay from what the tariff now knows of the unit.
"""

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.calendar import years_later
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.renewal.priced_book import PricedBook
from perilnet.pricing.steps import total
from perilnet.study.benefits import Benefits


def reasons_for_change(now: PricedBook, current_plan: Benefits | None) -> dict[str, Floats]:
    """Gives each unit's factors, by their names."""
    before = now.a_year_earlier(current_plan)
    claims, plan, expenses = ratio(_stages(now), _stages(before))
    members = _change_in_members(now)
    experience = ratio(before.sums(before.charges.premium), now.current * members, np.nan)
    return {
        "trend": claims,
        "members": members,
        "plan": plan,
        "experience": experience,
        "expenses": expenses,
    }


def ratio(above: Floats, below: Floats, otherwise: float = 1.0) -> Floats:
    """Divides, and gives `otherwise` where there is nothing to divide by."""
    return np.divide(above, below, out=np.full(above.shape, otherwise, float), where=below > 0)


def _stages(book: PricedBook) -> Floats:
    """Gives each unit's claims at the tariff's rates, and two factors that lead to its premium.

    One is for the plan, with its rules for families, and the other for the expenses.
    """
    claims, paid = (book.sums(total(x)) for x in (book.priced.charged, book.charges.paid))
    expenses = ratio(book.expenses.premium(paid, np.bincount(book.unit)), paid)
    return np.array([claims, ratio(book.sums(book.charges.premium), claims * expenses), expenses])


def _change_in_members(now: PricedBook) -> Floats:
    """Gives the manual rate for each unit of premium, against that of last year's members.

    A premium that goes by age has moved with the members already. Each member is taken at their
    latest premium, so that no change in the rates passes for one in the members.
    """
    in_force = now.book.in_force
    roster, before = in_force.roster, in_force.a_year_before()
    rows = before.rows
    features = pl.DataFrame(roster.features_on(before, years_later(in_force.start[rows], -1)))
    a_year = np.full(len(rows), now.census.full_year)
    manual = total(predict_in_parallel(now.tariff, features, a_year))

    premium = np.full(len(roster.member), np.nan)
    last = roster.insured(roster.spans.start < in_force.start)
    for latest in (before, last, in_force.insured):
        premium[roster.member[latest.rows]] = latest.premium

    place = np.zeros(roster.unit_of_row.max() + 1, dtype=int)
    place[roster.unit_of_row[in_force.rows]] = now.unit
    unit, units = place[roster.unit_of_row[rows]], len(now.first)
    premiums = np.bincount(unit, premium[roster.member[rows]], units)
    then = ratio(np.bincount(unit, manual, units), premiums, 0)
    change = ratio(ratio(now.sums(total(now.priced.base)), now.current, 0), then)
    return np.where(change > 0, change, 1)
