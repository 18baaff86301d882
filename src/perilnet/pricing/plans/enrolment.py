"""A priced census as members' years, with their groups and families, ready for any plan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census
from perilnet.data.census.notes import is_unseen
from perilnet.data.encoding import Categorical
from perilnet.data.members.groups import codes_of, families_within
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.risk_pool import RiskPool
from perilnet.pricing.plans.shared_risk import Ties
from perilnet.pricing.steps import Priced, total
from perilnet.pricing.trend.trend import LevelRisk, Trend
from perilnet.tables.grouping import group_rows


@dataclass(frozen=True)
class Enrolment:
    """A `census` whose members are `priced` for all their claims.

    Attributes:
        rate: The manual rate of their expected cost.
        costs, intake, trend, pool: The tariff's.
        part_of_row: A code for each row, if rows with different ones never share a plan's amounts.
    """

    census: Census
    priced: Priced
    rate: ManualRate
    costs: YearlyCosts
    intake: Intake
    trend: Trend | None
    pool: RiskPool | None = None
    part_of_row: Ints | None = None

    def parted_by(self, part_of_row: Ints) -> Self:
        """The same members, of whom one who has rows in two parts has two years."""
        year_of_row = self._year_of_row
        if year_of_row is None or (part_of_row == part_of_row[self.first_rows][year_of_row]).all():
            return self
        return replace(self, part_of_row=part_of_row)

    @cached_property
    def years(self) -> PlanYears:
        """The members' years. Rows of one year share the plan's amounts, if they have dates."""
        return PlanYears.of(
            np.array(list(self.priced.expected_cost.values())),
            self._at_models_level,
            self.census.years,
            self.priced.has_past,
            of_row=self._year_of_row,
        )

    def years_with_claims(self, perils: list[str]) -> PlanYears:
        """The `years` with the cost of one claim of these `perils`, if a model counts claims."""
        frequency = self.rate.models.get("frequency")
        if not perils or frequency is None or frequency.kind != "frequency":
            return self.years
        counts = predict_in_parallel(frequency, self.census.features, self.census.exposure)
        for step in self.priced.steps_of("cost level"):
            counts = {peril: counts[peril] * step.count_factors.get(peril, 1) for peril in perils}
        manual, by_year = self.priced.of_cost.manual, self.years.by_year
        claim_costs = {
            peril: by_year(manual[peril]) / by_year(counts[peril]).clip(1e-300) for peril in perils
        }
        return replace(self.years, claim_costs=claim_costs)

    @cached_property
    def first_rows(self) -> Ints:
        """That of each year."""
        if self._year_of_row is None:
            return np.arange(len(self.census))
        return np.unique(self._year_of_row, return_index=True)[1]

    @cached_property
    def inflation(self) -> float:
        """The factor from a claim's cost at the models' level to that in these members' years."""
        return total(self.priced.expected_cost).sum() / max(self._at_models_level.sum(), 1e-300)

    @cached_property
    def family(self) -> Ints | None:
        """A code for each year that relatives in one group and contract share, if it is known."""
        names = self._keys(self.intake.family)
        if names is None:
            return None
        family = families_within(names, self._keys(self.intake.group))
        if not self.census.has_several_contract_years:
            return family
        contract_year = np.asarray(self.census.contract_year)[self.first_rows]
        return group_rows([family, contract_year], len(family)).of_row

    @cached_property
    def ties(self) -> Ties:
        """What the years have in common."""
        names = self._keys(self.intake.group)
        group = None if names is None else codes_of(names)
        ties = Ties(group, self.family, is_known=self._is_in_known_group())
        return ties.with_past(self.priced, self.first_rows)

    @cached_property
    def level_risk(self) -> LevelRisk | None:
        """How sure the cost level of each year is."""
        if self.trend is None or not len(self.census):
            return None
        days = self.trend.days_priced(self.census)
        return self.trend.level_risk(self.costs.perils, days, self.first_rows)

    @cached_property
    def _year_of_row(self) -> Ints | None:
        """None if each row is a year of its own."""
        census = self.census
        if census.is_undated or census.contract_year is None:
            return None
        own_row = np.arange(len(census)) if census.source is None else census.source
        keys: list[Ints | pl.Series] = [own_row]
        if census.ids is not None:
            keys = [census.ids, np.where(census.ids.is_null().to_numpy(), own_row, -1)]
        if self.part_of_row is not None:
            keys.append(self.part_of_row)
        first_rows, year_of_row = group_rows([*keys, census.contract_year], len(census))
        return year_of_row if len(first_rows) < len(census) else None

    @cached_property
    def _at_models_level(self) -> Floats:
        """Each row's expected cost, if a claim cost what it does at the models' level."""
        costs = self.priced.expected_at_base_level
        if self.trend and self.costs.follows_counts:
            slopes = self.trend.slopes
            for step in self.priced.steps_of("cost level"):
                costs = costs | {
                    peril: costs[peril] * factors / slopes[peril].count_factor
                    for peril, factors in step.count_factors.items()
                    if peril in costs
                }
        return total(costs)

    def _keys(self, column: str | None) -> pl.Series | None:
        """Each year's value in a `column`, if the table has it. It is that of its first row."""
        table = self.census.table
        if not column or column not in table.table.columns:
            return None
        return table.keys(column).gather(self.first_rows)

    def _is_in_known_group(self) -> Mask | None:
        """Marks the years whose group has a factor of its own, if the group is a feature."""
        rule = self.rate.rules.get(self.intake.group or "")
        if not isinstance(rule, Categorical):
            return None
        groups = self.census.features[rule.name].gather(self.first_rows).alias("")
        return groups.is_not_null().to_numpy() & ~is_unseen(rule, groups)
