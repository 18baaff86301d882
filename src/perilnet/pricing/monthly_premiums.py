"""A tariff under a plan as a list of monthly premiums, by age, area and so on."""

import datetime
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from perilnet.data.census.contracts import Start
from perilnet.data.encoding import MISSING, OTHER, Categorical, Numeric, typical_member
from perilnet.errors import PerilnetError, suggest
from perilnet.pricing.chain import Chain
from perilnet.pricing.plans.under_plan import UnderPlan
from perilnet.pricing.request import Request
from perilnet.pricing.steps import total
from perilnet.reading.levels import level_order
from perilnet.study.benefits import PlanSource

_MOST_WHOLE_NUMBERS = 130
_MOST_ROWS = 1_000_000
_START_OF_A_BAND = r"^(-?[0-9.]+(?:e[-+]?[0-9]+)?)"
_PREMIUM = "monthly_premium"


def monthly_premiums(
    tariff: Chain,
    rates: Callable[[], pl.DataFrame],
    plan: PlanSource | None,
    by: str | Sequence[str] | None,
    period: int | None,
    start: datetime.date | str | None,
) -> tuple[pl.DataFrame, list[str]]:
    """Gives the table of `Tariff.monthly_premiums`, and the notes on it."""
    if start is not None and Start.of(start).column:
        raise PerilnetError(f"The start is a date such as 2026-07-01, and not {start!r}.")
    listed = _listed(tariff, by, rates)
    typical = typical_member(tariff.rules).drop(listed.columns)
    members = listed.with_columns(pl.lit(column[0]).alias(column.name) for column in typical)
    if family := tariff.intake.family:
        members = members.with_columns(pl.Series(family, np.arange(max(len(members), 1))))

    request = Request(members, period, start)
    terms = None if plan is None else tariff.plan_from(plan)
    census, priced = tariff.read_and_price(request)
    premium = total(priced.charged)
    notes = []
    if terms:
        without_tiers = terms.rating.model_copy(update={"tiers": None})
        terms = terms.model_copy(update={"rating": without_tiers})
        premium = UnderPlan(terms, tariff.enrolment(census, priced)).charges().premium
        if not tariff.pool:
            notes.append(
                "The plan and its expenses are worked out for each member alone, which bends the "
                "table's curves. A tariff with `perils: together` keeps them."
            )
    if typical.width:
        values = ", ".join(f"{column.name} = {column[0]}" for column in typical)
        notes.append(f"These premiums are for a member with {values}.")
    return listed.with_columns(pl.Series(_PREMIUM, premium / census.years / 12)), notes


def _listed(
    tariff: Chain, by: str | Sequence[str] | None, rates: Callable[[], pl.DataFrame]
) -> pl.DataFrame:
    """Gives each combination of the values of the features."""
    rules = tariff.rules
    names = list(rules) if by is None else [by] if isinstance(by, str) else list(dict.fromkeys(by))
    for name in names:
        if name not in rules:
            raise PerilnetError(f"The tariff has no feature '{name}'. {suggest(name, rules)}")
    if not names:
        raise PerilnetError("There is no feature to list premiums by. Use `price` instead.")
    columns = [_values_of(rules[name], rates).to_frame() for name in names]
    if (rows := math.prod(map(len, columns))) > _MOST_ROWS:
        raise PerilnetError(f"The table would have {rows:,} rows. Name fewer features with --by.")
    return functools.reduce(
        lambda left, right: left.join(right, how="cross", maintain_order="left_right"), columns
    )


def _values_of(rule: Numeric | Categorical, rates: Callable[[], pl.DataFrame]) -> pl.Series:
    """Gives a feature's levels, its whole numbers, or else the starts of its bands."""
    if isinstance(rule, Categorical):
        unlisted = [MISSING] if rule.pooled else [MISSING, OTHER]
        levels = [level for level in rule.levels if level not in unlisted]
        return pl.Series(rule.name, sorted(levels, key=level_order))
    are_whole = all(float(end).is_integer() for end in (rule.low, rule.median, rule.high))
    if are_whole and rule.high - rule.low < _MOST_WHOLE_NUMBERS:
        return pl.Series(rule.name, np.arange(int(rule.low), int(rule.high) + 1))
    bands = rates().filter(pl.col("feature") == rule.name, pl.col("feature_2").is_null())["level"]
    starts = bands.str.extract(_START_OF_A_BAND).cast(pl.Float64).drop_nulls()
    return starts.unique().sort().alias(rule.name)
