"""The figures from which each group's exhibit is worked out. None tells of a single member."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import in_years
from perilnet.data.census.history import Past
from perilnet.pricing.history.expected_claims import ExpectedClaims
from perilnet.pricing.history.group import GroupCredibility
from perilnet.pricing.history.record import Record
from perilnet.pricing.renewal.priced_book import PricedBook
from perilnet.pricing.renewal.reasons import ratio
from perilnet.pricing.renewal.renewal import Renewal
from perilnet.pricing.steps import total
from perilnet.study.benefits import Benefits, Expenses

_MOST_PERIODS = 5  # that fit on a page. The oldest are joined.
_MOST_NEGLIGIBLE_SEASON = 0.005
_DAY_ZERO = datetime.date(1970, 1, 1)
_TOGETHER = [pl.min("first_day"), pl.max("last_day"), pl.exclude("first_day", "last_day").sum()]


@dataclass(frozen=True)
class PastPeriod:
    """One column of an exhibit.

    Attributes:
        completion: The factor from what is `paid` to what will be.
        excess: The part of what is paid that lies above the pooling point.
        members_factor: From the manual rate of the period's members to that of today's.
        years: From the period's middle to that of the renewal's year.
        trend: The yearly rate.
        season: The further factor for a part year's months, and for an unusual year.
        pooling_charge: Per member and month, at the renewal's level and before the plan.
    """

    first_day: datetime.date
    last_day: datetime.date
    paid: float
    member_months: float
    years: float
    trend: float
    completion: float = 1.0
    excess: float = 0.0
    large_claimants: int = 0
    members_factor: float = 1.0
    season: float = 1.0
    pooling_charge: float = 0.0
    weight: float = 1.0


@dataclass(frozen=True)
class Account:
    """One group at its renewal. Rates are per member and month.

    Attributes:
        manual_rate: That of today's members, before the plan.
        has_scores: Whether that, and each period's `members_factor`, has the members' risk scores.
        plan_factor: The share of the claims that the plan pays.
        pooling_point: None, unless the tariff rates groups on their claims.
        full_credibility: The member months that give it, if the tariff has such a standard.
        adjustments: The tariff's further factors on the blended rate, by their labels.
        rating_factor: What the rules of a filed table do to the premium.
        spreading: The factor that pays for the caps of other groups.
        reasons: The factors of the indicated change, by their names.
    """

    name: str
    start: datetime.date
    members: int
    periods: list[PastPeriod]
    manual_rate: float
    current_rate: float
    has_scores: bool = False
    plan_factor: float = 1.0
    plan_changes: bool = False
    has_allowed_amounts: bool = False
    pooling_point: float | None = None
    credibility: float = 0.0
    full_credibility: float | None = None
    adjustments: dict[str, float] = field(default_factory=dict)
    expenses: Expenses = field(default_factory=Expenses)
    rating_factor: float = 1.0
    spreading: float = 1.0
    cap: float | None = None
    reasons: dict[str, float] = field(default_factory=dict)


def accounts_of(renewal: Renewal) -> Iterator[Account]:
    """Gives that of each group that has a name and a premium in force."""
    book, terms = renewal.book, renewal.terms
    if renewal.unit != "group":
        return
    parameters = _credibility_of(book)
    sums = _past_sums(book, parameters or GroupCredibility(pooling_point=np.inf))
    periods = _periods(book, sums)
    credibility, adjustments = _steps(book, sums)

    months = 12 * np.bincount(book.unit)
    paid = book.sums(total(book.charges.paid))
    manual_rate = book.sums(total(_scored(book, book.priced.manual))) / months
    plan_factor = ratio(paid, book.sums(total(book.priced.charged)))
    rating_factor = ratio(renewal.indicated, book.expenses.premium(paid, months / 12))
    full_credibility = None
    if parameters and parameters.full_exposure:
        full_credibility = 12 * parameters.full_exposure / book.census.full_year
    start = book.book.start[book.first]

    for unit, name in enumerate(book.names):
        if name is None or not book.current[unit]:
            continue
        yield Account(
            name=str(name),
            start=_date(start[unit]),
            members=int(months[unit]) // 12,
            periods=periods.get(unit, []),
            manual_rate=manual_rate[unit],
            current_rate=book.current[unit] / months[unit],
            has_scores=_has_scores(book),
            plan_factor=plan_factor[unit],
            plan_changes=_benefits_of(terms.plan) != _benefits_of(terms.current_plan),
            has_allowed_amounts=book.tariff.intake.amounts == "allowed",
            pooling_point=parameters.pooling_point if parameters else None,
            credibility=credibility[unit],
            full_credibility=full_credibility,
            adjustments={label: factors[unit] for label, factors in adjustments.items()},
            expenses=book.expenses,
            rating_factor=rating_factor[unit],
            spreading=renewal.spreading,
            cap=terms.cap,
            reasons={x: factors[unit] for x, factors in renewal.factors.items() if x != "cap"},
        )


def _benefits_of(plan: Benefits | None) -> dict[str, object]:
    return (plan or Benefits()).model_dump(exclude={"expenses", "stop_loss"})


def _credibility_of(book: PricedBook) -> GroupCredibility | None:
    link = book.tariff.experience
    if link and link.groups and _has_scores(book):
        return link.groups.credibility
    return link.credibility if link and isinstance(link.credibility, GroupCredibility) else None


def _has_scores(book: PricedBook) -> bool:
    return any(step.scores for step in book.priced.steps)


def _scored(book: PricedBook, rates: dict[str, Floats]) -> dict[str, Floats]:
    """Under `history: claims`, a group's manual rate is that of its members with their scores."""
    for step in book.priced.steps:
        rates = {peril: own * step.scores.get(peril, 1) for peril, own in rates.items()}
    return rates


def _record_of_groups(book: PricedBook) -> tuple[Record, Ints, dict[str, Floats]]:
    """Gives the groups' record, each member's group in it, and its costs at the models' level."""
    tariff, link = book.tariff, book.tariff.experience
    assert tariff.trend
    scores: Floats | float = 1.0
    if link and link.groups and _has_scores(book):
        past = tariff.reader(None, None).past(book.book.past, book.census, tariff.perils)
        group = np.asarray(past.group)
        record, scores = link.groups.record(
            link.scored(link.record_of(past)), group, past.seen_from
        )
    else:
        past = _past_by_group(book)
        expected_claims = ExpectedClaims(tariff.trend, None, tariff)
        if link and tariff.rates_groups:
            expected_claims = link.expected_claims
        record, group = expected_claims.record(past.rows, "group"), past.holder
    at_level = np.asarray(record.base_costs) * scores
    return record, group, dict(zip(past.rows.amounts, at_level.T, strict=True))


def _past_by_group(book: PricedBook) -> Past:
    """Reads the past as a tariff with `history: group` does, whatever this one rates on."""
    tariff = book.tariff
    reader = tariff.reader(None, None)
    intake = replace(tariff.intake, group=book.book.group)
    reader = replace(reader, reader=replace(reader.reader, intake=intake), rated_by="group")
    return reader.past(book.book.past, book.census, tariff.perils)


def _past_sums(book: PricedBook, parameters: GroupCredibility) -> pl.DataFrame:
    """Gives a row for each unit and period, with the fields of `PooledYears` and a few more.

    Those are the expected cost at the models' `level` and when `complete`, the `time` and the
    trend's `slope` that it weighs, and the first and the last day.
    """
    record, group, at_level = _record_of_groups(book)
    trend, rows = book.tariff.trend, record.rows
    assert trend
    assert rows is not None
    days = rows.days
    assert days is not None
    pooled = pl.DataFrame(parameters.years_of_groups(record)._asdict())

    complete = {peril: cost * trend.worth(peril, "costs", days) for peril, cost in at_level.items()}
    middle = in_years((days.first_day + days.last_day + 1) / 2, trend.year_starts)
    by_row = {
        "level": total(at_level),
        "complete": total(complete),
        "time": middle * rows.exposure,
        "slope": total({peril: x * trend.slopes[peril].cost for peril, x in complete.items()}),
        "first_day": days.first_day,
        "last_day": days.last_day,
    }
    keys = {"holder": record.holder, "period": record.period}
    further = pl.DataFrame(keys | by_row).group_by(*keys).agg(_TOGETHER)
    units = pl.DataFrame({"holder": group[book.first]}).with_row_index("unit")
    sums = pooled.join(further, list(keys)).join(units, "holder")

    oldest = pl.col("period").top_k(_MOST_PERIODS).min().over("unit")
    joined = sums.drop("holder").with_columns(pl.col("period").clip(oldest))
    return joined.group_by("unit", "period").agg(_TOGETHER).sort("unit", "period")


def _periods(book: PricedBook, sums: pl.DataFrame) -> dict[int, list[PastPeriod]]:
    """Gives each unit's periods, whose factors lead to its actual over expected cost."""
    assert book.tariff.trend
    of = {column.name: column.to_numpy() for column in sums}
    unit = of["unit"]
    months_now = 12 * np.bincount(book.unit)[unit]
    level_now = book.sums(total(_scored(book, book.priced.base)))[unit]
    manual_now = book.sums(total(_scored(book, book.priced.manual)))[unit]
    middle_now = in_years(book.book.start, book.tariff.trend.year_starts)[book.first][unit] + 0.5

    months = 12 * of["exposure"] / book.census.full_year
    years = middle_now - of["time"] / of["exposure"]
    change_in_level = ratio(ratio(manual_now, level_now), ratio(of["complete"], of["level"]))
    slope = ratio(of["slope"], of["complete"], 0)
    season = change_in_level / np.exp(slope * years)
    has_season = np.bincount(unit, np.abs(season - 1) > _MOST_NEGLIGIBLE_SEASON)[unit] > 0
    figures = {
        "paid": of["paid"],
        "member_months": months,
        "years": years,
        "trend": np.expm1(np.where(has_season, slope, np.log(change_in_level) / years)),
        "completion": ratio(of["complete"], of["expected"]),
        "excess": of["excess"],
        "large_claimants": of["large_claimants"].astype(int),
        "members_factor": ratio(level_now / months_now, of["level"] / months),
        "season": np.where(has_season, season, 1),
        "pooling_charge": ratio(of["charge"], of["expected"], 0) * manual_now / months_now,
        "weight": ratio(of["expected"], np.bincount(unit, of["expected"])[unit], 0),
    }
    periods: dict[int, list[PastPeriod]] = {}
    for row, own in enumerate(pl.DataFrame(figures).iter_rows(named=True)):
        period = PastPeriod(_date(of["first_day"][row]), _date(of["last_day"][row]), **own)
        periods.setdefault(int(unit[row]), []).append(period)
    return periods


def _steps(book: PricedBook, sums: pl.DataFrame) -> tuple[Floats, dict[str, Floats]]:
    """Gives each unit's credibility, and what each step of the tariff does beyond that."""
    units = len(book.first)
    credibility = np.zeros(units)
    adjustments = {}
    for step, before, after in book.priced.adjustments():
        scored = _scored(book, before) if step.scores else before
        factor = ratio(book.sums(total(after)), book.sums(total(scored)))
        if step.group_past is None:
            adjustments[f"Adjustment for {step.name}"] = factor
            continue
        credibility = step.group_past[0][book.first]
        unit = sums["unit"].to_numpy()
        actual = np.bincount(unit, sums["paid"] - sums["excess"] + sums["charge"], units)
        own = ratio(actual, np.bincount(unit, sums["expected"], units))
        adjustments["Limit on experience"] = ratio(factor, credibility * own + 1 - credibility)
    return credibility, adjustments


def _date(day: float) -> datetime.date:
    return _DAY_ZERO + datetime.timedelta(int(day))
