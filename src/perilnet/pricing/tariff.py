"""A tariff as users hold it: it prices members, quotes and renews groups, and lists its rates."""

import datetime
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilnet.data.census.members import Paths
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.pricing import display
from perilnet.pricing.chain import Chain
from perilnet.pricing.extracts import StudySource
from perilnet.pricing.large_years import large_year_columns
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.monitoring.monitoring import Monitoring
from perilnet.pricing.monthly_premiums import monthly_premiums
from perilnet.pricing.plans.loading import plans_for
from perilnet.pricing.plans.under_plan import (
    QUOTED_IN_DETAIL,
    UnderPlan,
    check_by,
    side_by_side,
)
from perilnet.pricing.price_table import (
    detail_columns,
    notes_on_prices,
    notes_on_std,
    price_columns,
)
from perilnet.pricing.renewal.renewal import Renewal
from perilnet.pricing.renewal.terms import Terms
from perilnet.pricing.request import FormatSource, Request
from perilnet.reading import is_pandas
from perilnet.study.benefits import PlanSource
from perilnet.tables.export import as_pandas


@dataclass(frozen=True, repr=False)
class Tariff(Chain):
    """A manual rate with the links that lead from it to a price.

    `perilnet.fit` and `perilnet.load_tariff` give one. Use `price`, `quote`, `renew` and `rates`.

    Attributes:
        rate_table: What `rates` gives, as the bytes of a Parquet file.
    """

    rate_table: NDArray[np.uint8] | None = None

    @classmethod
    def of(cls, rate: ManualRate, **own: Any) -> Self:
        """The tariff that has this manual `rate`, and these attributes of its `own`."""
        inherited = {entry.name: getattr(rate, entry.name) for entry in fields(ManualRate)}
        return cls(**inherited, **own)

    def price(
        self,
        members: Any,
        *,
        period: int | None = None,
        start: datetime.date | str | None = None,
        history: Any = None,
        experience: Any = None,
        plan: PlanSource | None = None,
        details: bool = False,
        format: FormatSource | None = None,
        lookups: Paths | None = None,
    ) -> Any:
        """Price each member. Rows that fall under a rule raise a `PerilnetWarning`.

        Args:
            members: A polars or pandas frame, or the path of a table, with the tariff's features.
            period: The year whose cost level is wanted. By default it is each row's own, or else
                the year after the data.
            start: In place of a `period`, the first day of the twelve months to price. It is a
                date, or the name of a column with each row's own.
            history: The members' past: a study file that points at the extracts, or a frame or a
                path in the form that `perilnet check --output` writes. Only a tariff that rates on
                history takes one.
            experience: In place of a `history`, the totals that a prospect can show: a frame or a
                path with the group's column, `from`, `to`, `member_months` and `amount`.
            plan: The deductible, limits and expenses, as a dict or the path of a YAML file.
            details: Whether to add the columns that show how each price comes about.
            format: How the file is written, where that cannot be detected: a dict with a study's
                `format` keys, such as `{"decimal": ","}`.
            lookups: Files to use in place of the study's lookups, in their order.

        Returns:
            A pandas frame if `members` is one, and else a polars frame. It has a row for each
            member. Spans of cover give a row for each member and year. Its columns are:

            - the id, if the members have one;
            - `period`, if there are spans or several years, and `exposure`, if there are spans;
            - one for each peril, with its price, or under a plan with what the plan pays;
            - `total`, the sum of those;
            - `premium`, the total with expenses, if the plan has any or has a `rating`;
            - `tier`, if that has tiers. A family's premium then stands on its subscriber's row.

            `details` adds these:

            - `member_share` and `actuarial_value`, under a plan;
            - `<peril>_frequency` and `<peril>_severity`, the number of claims and the cost of one
              at the manual rate, if the tariff has models of both;
            - `std`, the standard deviation of the member's claims before any plan;
            - `manual` and `experience_factor`, if the tariff rates on history;
            - `actual`, `expected` and `credibility`, of the past of a group that is rated on it;
            - under `history: claims`, `large_year_chance`, that the member's claims in a year pass
              `large_year`, and `group_factor`, the part of `experience_factor` that is its group's.
        """
        request = Request(members, period, start, history, format, lookups, experience=experience)
        terms = None
        if plan is not None:
            terms = self.plan_from(plan)
            request = replace(request, needs_families=terms.needs_families)
        census, priced = self.read_and_price(request, with_cost=bool(terms or details))
        notes = notes_on_prices(self, census, priced)
        under_plan = UnderPlan(terms, self.enrolment(census, priced)) if terms else None
        columns = price_columns(priced, under_plan, details=details)
        if details:
            columns |= detail_columns(self, self.cost_rate(priced), census, priced)
            columns |= large_year_columns(self, census, priced)
            notes += notes_on_std(self, columns["std"])
        if under_plan:
            notes += under_plan.notes(with_stop_loss=False)
        _warn(notes)

        prices = pl.DataFrame(census.labels.to_dict() | columns, nan_to_null=True)
        if not is_pandas(members):
            return prices
        index = members.index if census.source is None else members.index[census.source]
        return as_pandas(prices, index)

    def quote(
        self,
        members: Any,
        *,
        by: str | None = None,
        period: int | None = None,
        start: datetime.date | str | None = None,
        history: Any = None,
        experience: Any = None,
        plan: PlanSource | Sequence[PlanSource] | None = None,
        details: bool = False,
        format: FormatSource | None = None,
        lookups: Paths | None = None,
    ) -> Any:
        """Quote the members as one group, or as several.

        Args:
            members, period, start, history, experience, format, lookups: As for `price`.
            by: The column whose values name the groups. By default all members are one group.
            plan: As for `price`, and with any stop-loss. By default all claims are paid in full.
                A list of plans sets them side by side.
            details: Whether to add the exposure, and the parts of the stop-loss.

        Returns:
            A pandas frame if `members` is one, and else a polars frame. It has a row for each
            group and year. Its columns are:

            - the column `by`, and `period` if there are several years;
            - `members`, their number;
            - `expected`, what the plan is expected to pay, and `std`, its standard deviation;
            - `var_95` and `var_995`, which are exceeded in one year of 20 and of 200;
            - `tvar_99`, the mean of the worst 1% of years;
            - `stop_loss`, the part of `expected` that the stop-loss cover would pay;
            - `premium`, what the tariff charges for the plan, with its expenses. It alone has any
              risk loading, and keeps to the limits of a filed table.

            A list of plans gives a row for each. It adds the `plan`'s name, its `actuarial_value`,
            and its `relative_cost`, which is its `expected` over that of the first.

            `details` adds `exposure`, the `specific` and `aggregate` parts of `stop_loss`, and the
            95% range of the specific part, from `specific_low` to `specific_high`.
        """
        self.refuse_without_costs()
        plans = plans_for({} if plan is None else plan, self.name, self.perils, self.intake)
        is_list = isinstance(plan, list | tuple)
        check_by(by, has_several_plans=is_list)
        needs_families = any(terms.needs_families for terms in plans.values())
        request = Request(members, period, start, history, format, lookups, experience=experience)
        request = replace(request, by=by, needs_families=needs_families)
        census, priced = self.read_and_price(request, with_cost=True)
        notes = notes_on_prices(self, census, priced)

        enrolment = self.enrolment(census, priced)
        by_plan = {}
        for name, terms in plans.items():
            under_plan = UnderPlan(terms, enrolment)
            by_plan[name] = under_plan.quotes(by)
            notes += under_plan.notes(with_stop_loss=True, by=by)
        _warn(list(dict.fromkeys(notes)))

        quotes = side_by_side(by_plan) if is_list else by_plan[""].drop("actuarial_value")
        if not details:
            quotes = quotes.drop(QUOTED_IN_DETAIL)
        return as_pandas(quotes) if is_pandas(members) else quotes

    def renew(
        self,
        study: StudySource,
        *,
        start: datetime.date | str | None = None,
        plan: PlanSource | None = None,
        cap: float | None = None,
        spread: bool = False,
        current_plan: PlanSource | None = None,
        details: bool = False,
    ) -> pl.DataFrame:
        """Renew each group that is in force. Without groups, it renews families or members.

        Args:
            study: A study file or a dict, whose `data` points at today's extracts and names their
                `premium`.
            start: The day of the renewal, or the name of a column with each group's own. By
                default it is the first of the month after the claims.
            plan: As for `price`.
            cap: The most by which a premium may rise, such as 0.15.
            spread: Whether the groups below the cap pay for what it costs.
            current_plan: The plan in force, if that is not `plan`. It changes no premium, and only
                tells the plan's part in the change from that of experience.
            details: Whether to add the reasons for each change.

        Returns:
            A polars frame with a row for each group. Its amounts are for a year. Its columns are:

            - the group's own, and `members`, their number;
            - `current_premium`, the premium in force;
            - `expected`, what the plan is expected to pay;
            - `indicated_premium`, what the tariff asks for that, with the plan's expenses;
            - `premium`, the same after the cap, and its `change` from the premium in force.

            `details` adds the day `from` which it holds, and the factors that multiply to
            1 + `change`: `trend_factor`, `members_factor`, `plan_factor`, `experience_factor`,
            `expenses_factor` and `cap_factor`.
        """
        terms = Terms.of(self, plan=plan, current_plan=current_plan, cap=cap, spread=spread)
        renewal = Renewal.of(self, study, start, terms)
        _warn(renewal.notes)
        return renewal.table(details=details)

    def monitor(
        self, study: StudySource, *, start: datetime.date | str | None = None
    ) -> pl.DataFrame:
        """Set today's claims against those expected. Any verdict but to keep it is a warning.

        Args:
            study: A study file or a dict, whose `data` points at today's extracts.
            start: The first day to look at. By default it is the one after the tariff's data.

        Returns:
            A polars frame with a row for each slice of the book. Its columns are:

            - `by`, which is `all`, `peril`, `month` or a column's name, and its `level`;
            - `exposure`, in years;
            - `actual`, the claims with what is still unpaid of them, and `expected`;
            - `ratio`, from `low` to `high`. All these intervals hold together, at 95%.
        """
        monitoring = Monitoring.of(self, study, start)
        verdict = monitoring.verdict
        _warn(monitoring.notes if verdict.action == "keep" else [*monitoring.notes, str(verdict)])
        return monitoring.table

    def monthly_premiums(
        self,
        *,
        plan: PlanSource | None = None,
        by: str | Sequence[str] | None = None,
        period: int | None = None,
        start: datetime.date | str | None = None,
    ) -> pl.DataFrame:
        """The table to file: one member's premium for a month, under a plan with its expenses.

        Args:
            plan, period: As for `price`.
            by: The features to list, by default all. Any other is that of the typical member.
            start: In place of a `period`, the first day of the twelve months that it holds for.

        Returns:
            A polars frame with a row for each combination of those features, and its
            `monthly_premium`.
        """
        premiums, notes = monthly_premiums(self, self.rates, plan, by, period, start)
        _warn(notes)
        return premiums

    def rates(self) -> pl.DataFrame:
        """The rate table: for each peril a base rate, and a relativity for each level or band.

        A manual rate is the exposure × the base rate × the relativity of each row that applies.

        Returns:
            A polars frame with these columns:

            - `peril`;
            - `feature` and `level`, which say to whom the row applies. The feature `(base rate)`
              has the typical member's price, and `(not covered)` those who pay nothing;
            - `feature_2` and `level_2`, in the rows of an interaction;
            - `relativity`, with its 95% interval from `low` to `high` where that is known;
            - `exposure`, that of the training rows to which the row applies;
            - `within_band`, a formula for the further factor inside a band, since the relativity
              holds at the band's start;
            - `exact`, which is false if the tariff is no product and this is the nearest table.
        """
        if self.rate_table is None:
            raise PerilnetError(
                f"Tariff '{self.name}' was saved without its rate table. That is in its study's "
                "tables/rates.csv, and running the study again saves it here too."
            )
        return pl.read_parquet(self.rate_table.tobytes())

    def __repr__(self) -> str:
        return display.as_text(self, self.links)

    def _repr_html_(self) -> str:
        return display.as_html(self, self.links, None if self.rate_table is None else self.rates())


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, PerilnetWarning, stacklevel=3)
