"""The book on which a filed table's plan and expenses are worked out, once for all members.

A member's own share under a plan rises with their cost, and expenses for each member weigh most on
the young. Either would bend the filed curve.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.calendar import first_of_month
from perilnet.data.portfolio import Portfolio
from perilnet.data.row_days import RowDays
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.households import Households, age_among
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.payer import Payer
from perilnet.pricing.training import Training
from perilnet.pricing.trend.trend import Trend
from perilnet.study.benefits import Benefits, Expenses

_MEMBERS = 4000
_MOST_CHILDREN = 8
_AN_ADULT = 40  # for a missing age
_STEPS_PER_DOUBLING = 16  # to which costs are rounded, so that none tells a member's features


@dataclass(frozen=True)
class RiskPool:
    """Some families of the last year fitted. All amounts are for a year at the models' level.

    Attributes:
        costs: Peril × member: the expected cost.
        family: A code for each member's.
        mean_premiums: By peril, the mean of the table's rates for all members of that year.
        charged_shares: The share of that which is charged, if a family pays for 0, 1, … children.
    """

    costs: Floats
    family: Ints
    mean_premiums: Floats
    charged_shares: Floats

    @classmethod
    def of(cls, table: ManualRate, cost_rate: ManualRate, training: Training) -> Self:
        """Draws whole families from the training rows."""
        rows = training.rows
        if rows.period is not None:
            rows = rows.take(rows.period == rows.period.max())
            rows = rows.take(np.isin(np.arange(len(rows)), rows.member_years().first))
        a_year = np.full(len(rows), rows.full_year)
        premiums = np.array(list(table.predict(rows.features, a_year).values()))
        costs = np.array(list(cost_rate.predict(rows.features, a_year).values()))

        family = rows.member if rows.family is None else rows.family
        lots = random_generator(training.study.seed, "pool").random(family.max() + 1)[family]
        drawn = np.argsort(lots, kind="stable")[:_MEMBERS]
        steps = np.round(_STEPS_PER_DOUBLING * np.log2(costs[:, drawn].clip(1e-100)))
        return cls(
            costs=2 ** (steps / _STEPS_PER_DOUBLING),
            family=np.unique(lots[drawn], return_inverse=True)[1],
            mean_premiums=premiums.mean(axis=1),
            charged_shares=_charged_shares(rows, family, premiums.sum(axis=0), training),
        )

    def factors(
        self, plan: Benefits, costs: YearlyCosts, trend: Trend | None, month: int
    ) -> tuple[float, float]:
        """Gives the share that the `plan` pays, and the factor from the table to the premium.

        They hold for the twelve months from a `month`.
        """
        of_costs = of_counts = np.ones((len(costs.perils), 1))
        if trend:
            first, after = first_of_month(np.array([[month], [month + 12]]))
            days = RowDays.of(first, after - 1)
            of_costs = np.array([trend.worth(peril, "costs", days) for peril in costs.perils])
            of_counts = np.array([trend.worth(peril, "counts", days) for peril in costs.perils])
        members = len(self.family)
        years = PlanYears.of(
            premiums=self.costs * of_costs,
            at_level=(self.costs * of_counts).sum(axis=0),
            length=np.ones(members),
            has_past=np.zeros(members, dtype=bool),
        )
        share = Payer(costs, plan, years, self.family).expected.sum() / years.premiums.sum()
        (mean_rate,) = self.mean_premiums @ of_costs
        needed = (plan.expenses or Expenses()).premium(share * mean_rate, 1)
        children = plan.rating.children
        if children is not None and children < len(self.charged_shares):
            needed /= self.charged_shares[children]
        return share, needed / mean_rate


def _charged_shares(rows: Portfolio, family: Ints, premiums: Floats, training: Training) -> Floats:
    age = age_among(rows.features, training.study.data.births)
    if age is None:
        return np.ones(0)
    households = Households(family, rows.features[age].fill_null(_AN_ADULT).to_numpy())
    charged = [premiums @ households.are_charged(count) for count in range(_MOST_CHILDREN)]
    return np.round(charged / premiums.sum(), 4).clip(1e-4)
