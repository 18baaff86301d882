"""Signs that a portfolio is not the one that was meant, though each of its values is sound."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import nnls

from perilnet.arrays import Floats, Mask
from perilnet.data.checks.plausibility import by_table_row
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.study.data import DataSettings

ALL_CLAIM = "no member without a claim"
_ENOUGH = 30  # rows, below which any of these patterns may be chance
_ROWS_TRIED = 2_000
_NEARLY_ALL = 0.95
_STEADY = 0.2  # a ratio's spread, as a share of that of the amounts, both in logarithms
_BEYOND_ANY_FORECAST = 0.9  # a correlation of ranks
_ROUNDING = 0.005  # of an amount
_YEAR_AND_SLACK = 1.05  # such as a year of 53 weeks


class Double(NamedTuple):
    """A `peril` that holds the money of `others` again, as their sum or else as a multiple."""

    peril: str
    others: list[str]
    is_sum: bool

    def __str__(self) -> str:
        names = " and ".join(map(repr, self.others))
        if self.is_sum and len(self.others) == 1:
            return f"equal to {names}"
        return f"the sum of {names}" if self.is_sum else f"nearly a multiple of {names}"


class Leak(NamedTuple):
    """In words `what` a feature gives away, and that `outcome` in each row."""

    what: str
    outcome: Floats


def report_incoherent(portfolio: Portfolio, data: DataSettings, members: Inspector) -> None:
    """Warn of each such sign, with its remedy."""

    def warn(column: str, finding: str, where: Mask, rule: str, shown: Floats) -> None:
        values = by_table_row(shown, portfolio, members)
        rows = members.among_kept(where)
        members.report(column, finding, rows, rule, "warning", values=[values])

    for double in doubles_in(portfolio):
        amounts = portfolio.amounts[double.peril]
        rule = "Charged for again. If it is their total, or what was billed, delete this peril."
        warn(double.peril, f"a peril that is {double}", amounts > 0, rule, amounts)
    for feature, leak in giving_away(portfolio, list(data.features)).items():
        rule = (
            "Fitted all the same, so a member priced without it pays next to nothing. Unless it "
            "is known before the period, delete it from `data.features`. If it says who is "
            "insured, name it under the peril's `covered`."
        )
        warn(feature, f"a feature that tells {leak.what}", leak.outcome > 0, rule, leak.outcome)
    if do_all_claim(portfolio):
        counts = np.sum(list(portfolio.counts.values()), axis=0)
        rule = (
            "Priced as if every member claims. If those without claims are missing, name a table "
            "of all who were covered as `data.members`, and the claims under `data.claims`."
        )
        warn(data.id or "", ALL_CLAIM, counts > 0, rule, counts)
    if data.exposure and data.period and portfolio.headcount is None:
        years = _exposure_of_the_year(portfolio)
        rule = "Kept, which makes prices too low. Correct it, or check `data.exposure_unit`."
        finding = "a member with more than a year of exposure in a year"
        warn(data.exposure, finding, years > _YEAR_AND_SLACK, rule, years)


def doubles_in(portfolio: Portfolio) -> list[Double]:
    """Find the perils whose amounts follow from those of smaller ones."""
    amounts = portfolio.amounts
    largest_first = sorted(amounts, key=lambda peril: -amounts[peril].sum())
    doubles = []
    for place, peril in enumerate(largest_first[:-1]):
        rows = np.flatnonzero(amounts[peril])[:_ROWS_TRIED]
        if len(rows) < _ENOUGH:
            continue
        own = amounts[peril][rows]
        smaller = {name: amounts[name][rows] for name in largest_first[place + 1 :]}
        if parts := _parts_of(own, smaller):
            doubles.append(Double(peril, parts, is_sum=True))
        elif portfolio.headcount is None:  # in rating cells, all amounts grow with the members
            alike = [name for name, other in smaller.items() if _is_multiple(own, other)]
            doubles += [Double(peril, alike[:1], is_sum=False)] if alike else []
    return doubles


def _parts_of(total: Floats, others: dict[str, Floats]) -> list[str]:
    """Gives the `others` that add up to the `total`, or none."""
    columns = np.column_stack(list(others.values()))
    is_part = nnls(columns, total)[0] > 0.5
    fits = np.isclose(columns[:, is_part].sum(axis=1), total, rtol=_ROUNDING)
    parts = [name for name, used in zip(others, is_part, strict=True) if used]
    return parts if fits.mean() >= _NEARLY_ALL else []


def _is_multiple(amounts: Floats, other: Floats) -> bool:
    has_both = other > 0
    if has_both.mean() < _NEARLY_ALL:
        return False
    logs = np.log(amounts[has_both])
    return bool(np.std(logs - np.log(other[has_both])) < _STEADY * np.std(logs))


def giving_away(portfolio: Portfolio, features: list[str]) -> dict[str, Leak]:
    """Find the `features` that all but tell who claims for a peril, or what a member costs."""
    has_claim = {peril: counts > 0 for peril, counts in portfolio.counts.items()}
    found: dict[str, Leak] = {}
    for feature in features:
        for sign in _signs(portfolio.features[feature]):
            for peril, claims in has_claim.items():
                covered = portfolio.covers(peril)
                claimants = np.count_nonzero(claims & covered)
                wrong_without = min(claimants, np.count_nonzero(covered) - claimants)
                wrong_with = np.count_nonzero((sign != claims) & covered)
                if wrong_without >= _ENOUGH and wrong_with < wrong_without / 10:
                    leak = Leak(f"who claims for '{peril}'", portfolio.counts[peril])
                    found.setdefault(feature, leak)
    return _ranking_as_costs(portfolio, features) | found


def _ranking_as_costs(portfolio: Portfolio, features: list[str]) -> dict[str, Leak]:
    """Such a number may be the cost of each row, or that of all its member's rows."""
    numeric = [name for name in features if portfolio.features[name].dtype.is_numeric()]
    if not (numeric and portfolio.amounts) or portfolio.headcount is not None:
        return {}
    paid = portfolio.total_paid
    found = {}
    for cost in (paid, np.bincount(portfolio.member, paid)[portfolio.member]):
        rows = np.flatnonzero(cost)[:_ROWS_TRIED]
        if len(rows) < _ENOUGH:
            continue
        for name in numeric:
            own = portfolio.features[name].alias("")
            pairs = pl.DataFrame({"own": own.gather(rows), "cost": cost[rows]})
            likeness = pairs.fill_null(0).select(pl.corr("own", "cost", method="spearman")).item()
            if likeness > _BEYOND_ANY_FORECAST:
                found[name] = Leak("what a member has cost", paid)
    return found


def _signs(values: pl.Series) -> Iterator[Mask]:
    """Gives the ways to split the rows in two: by having a value, or by one of two values."""
    values = values.alias("")
    if values.dtype.is_numeric():
        yield (values != 0).fill_null(False).to_numpy()
        return
    yield values.is_not_null().to_numpy()
    if len(levels := values.drop_nulls().unique()) == 2:
        yield from (values.eq_missing(level).to_numpy() for level in levels)


def do_all_claim(portfolio: Portfolio) -> bool:
    """Say whether no member is without a claim, although many have just one."""
    claims = np.bincount(portfolio.member, np.sum(list(portfolio.counts.values()), axis=0))
    claims = claims[np.bincount(portfolio.member) > 0]
    has_many_with_one = np.count_nonzero(claims == 1) >= _ENOUGH
    return bool(portfolio.headcount is None and claims.all() and has_many_with_one)


def _exposure_of_the_year(portfolio: Portfolio) -> Floats:
    """Gives each row the years of all its member's rows in its period."""
    rows = pl.DataFrame(
        {"member": portfolio.member, "period": portfolio.period, "exposure": portfolio.exposure}
    )
    totals = rows.select(pl.col("exposure").sum().over("member", "period")).to_series()
    return totals.to_numpy() / portfolio.full_year
