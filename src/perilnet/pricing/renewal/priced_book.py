"""The members in force with their prices, summed up by the units that renew."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import years_later
from perilnet.data.census.members import Census
from perilnet.data.row_days import RowDays
from perilnet.pricing.chain import Chain
from perilnet.pricing.plans.charges import Charges
from perilnet.pricing.plans.under_plan import UnderPlan, reading_order
from perilnet.pricing.renewal.book import Book
from perilnet.pricing.steps import Priced, total
from perilnet.study.benefits import Benefits, Expenses
from perilnet.tables.grouping import group_rows


@dataclass(frozen=True)
class PricedBook:
    """A `book` under a `tariff` and any `plan`.

    Attributes:
        first: For each unit, the place of its first member in the `census`.
        unit: For each member, the place of their unit.
    """

    tariff: Chain
    book: Book
    plan: Benefits | None
    census: Census
    priced: Priced
    first: Ints
    unit: Ints

    @classmethod
    def of(cls, tariff: Chain, book: Book, plan: Benefits | None, *, needs_families: bool) -> Self:
        with_history = tariff.experience is not None
        request = book.request(with_history=with_history, needs_families=needs_families)
        census, priced = tariff.read_and_price(request, with_cost=True)
        roster, rows = book.in_force.roster, book.in_force.rows
        first, unit = group_rows([roster.unit_of_row[rows]], len(rows))
        if roster.unit == "group":
            order = reading_order(roster.names.gather(rows[first]).to_frame())
            first, unit = first[order], np.argsort(order)[unit]
        return cls(tariff, book, plan, census, priced, first, unit)

    def sums(self, by_member: Floats) -> Floats:
        """Gives each unit's total."""
        return np.bincount(self.unit, by_member)

    @cached_property
    def names(self) -> pl.Series:
        """Each unit's, under the name of its column."""
        in_force = self.book.in_force
        return in_force.roster.names.gather(in_force.rows[self.first])

    @cached_property
    def current(self) -> Floats:
        """Each unit's premium in force."""
        in_force = self.book.in_force
        return self.sums(in_force.insured.premium)

    @property
    def expenses(self) -> Expenses:
        return (self.plan.expenses if self.plan else None) or Expenses()

    @cached_property
    def under_plan(self) -> UnderPlan | None:
        if self.plan is None:
            return None
        return UnderPlan(self.plan, self.tariff.enrolment(self.census, self.priced))

    @cached_property
    def charges(self) -> Charges:
        """Each member's."""
        if self.under_plan:
            return self.under_plan.charges()
        priced = self.priced
        return Charges(total(priced.expected_cost), priced.charged, total(priced.charged))

    def a_year_earlier(self, plan: Benefits | None) -> Self:
        """Gives the same members, ages and past, at the cost level of a year before."""
        start = self.book.start
        earlier = years_later(start, -1)
        census = replace(self.census, contract_start=earlier, days=RowDays.of(earlier, start - 1))
        priced = _on_level_of(census, self.tariff, self.priced)
        return replace(self, plan=plan, census=census, priced=priced)


def _on_level_of(census: Census, tariff: Chain, priced: Priced) -> Priced:
    steps = [
        link.step_for_census(census, None, priced) if step.moves == "cost level" else step
        for link, step in zip(tariff.links, priced.steps, strict=True)
    ]
    basis = None
    if tariff.cost_basis and priced.basis:
        basis = _on_level_of(census, tariff.cost_basis, priced.basis)
    return Priced(priced.base, tuple(steps), basis)
