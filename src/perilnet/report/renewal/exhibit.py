"""A group's exhibit: the steps from its paid claims to the change in its rate."""

import math
from typing import NamedTuple

from perilnet.pricing.renewal.accounts import Account, PastPeriod
from perilnet.report.renewal.sheet import ONE, Figure, Sheet, sum_of

CLAIMS = "From paid claims to a rate"
RATE = "From that rate to the premium"
REASONS = "Why the rate changes"

_PLAN = "Plan's share of claims"


class _Experience(NamedTuple):
    rate: Figure
    member_months: Figure
    plan_factor: Figure


def exhibit_of(account: Account) -> Sheet:
    """Gives the lines of both the page and the workbook. Rates are per member and month."""
    sheet = Sheet([_months_of(period) for period in account.periods])
    experience = _add_claims(sheet, account) if account.periods else None
    sheet.heading(RATE)
    claims = _add_blend(sheet, account, experience)
    indicated = _add_expenses(sheet, account, claims)
    current = sheet.single("Rate in force", "rate", account.current_rate)
    new = _add_cap(sheet, account, indicated, current)
    sheet.single("Rate change", "change", new / current - 1, is_result=True)
    members = sheet.single("Members in force", "count", account.members)
    sheet.single("Premium for the year", "amount", new * members * 12, is_result=True)
    _add_reasons(sheet, account, indicated / current, new / indicated)
    return sheet


def _months_of(period: PastPeriod) -> str:
    return f"{period.first_day:%b %Y} to {period.last_day:%b %Y}"


def _add_claims(sheet: Sheet, account: Account) -> _Experience:
    periods, line = account.periods, sheet.by_period
    sheet.heading(CLAIMS)
    claims = _add_pooled_claims(sheet, account)
    months = line("Member months", "amount", [x.member_months for x in periods], summed=True)
    rates = line("Claims per member and month", "rate", map(Figure.__truediv__, claims, months))

    members = line("Adjustment to today's members", "factor", [x.members_factor for x in periods])
    plan = sheet.for_all_periods(_PLAN, "factor", account.plan_factor)
    trends = line("Yearly trend", "change", [x.trend for x in periods])
    years = line("Years from midpoint to midpoint", "years", [x.years for x in periods])
    growth = [(trend + 1) ** span for trend, span in zip(trends, years, strict=True)]
    factors = [members, line("Trend factor", "factor", growth)]
    if any(x.season != 1 for x in periods):
        factors.append(line("Season and unusual years", "factor", [x.season for x in periods]))
    projected = [math.prod(own, start=plan) for own in zip(rates, *factors, strict=True)]
    if account.pooling_point:
        charges = line("Plus pooling charge", "rate", [plan * x.pooling_charge for x in periods])
        projected = list(map(Figure.__add__, projected, charges))
    projected = line("Projected claims per member and month", "rate", projected, is_result=True)

    weights = line("Weight of the period", "share", [x.weight for x in periods], summed=True)
    rate = sum_of(map(Figure.__mul__, projected, weights)) / sum_of(weights)
    return _Experience(rate, sum_of(months), plan)


def _add_pooled_claims(sheet: Sheet, account: Account) -> list[Figure]:
    periods, line = account.periods, sheet.by_period
    label = "Paid claims, before cost sharing" if account.has_allowed_amounts else "Paid claims"
    paid = line(label, "amount", [x.paid for x in periods], summed=True)
    completion = line("Completion factor", "factor", [x.completion for x in periods])
    claims = line("Completed claims", "amount", map(Figure.__mul__, paid, completion), summed=True)
    if not account.pooling_point:
        return claims
    point = f"{account.pooling_point:,.0f}"
    line(f"Claimants above {point}", "count", [x.large_claimants for x in periods], summed=True)
    above = [factor * period.excess for factor, period in zip(completion, periods, strict=True)]
    excess = line(f"Less their claims above {point}, completed", "amount", above, summed=True)
    return line("Claims after pooling", "amount", map(Figure.__sub__, claims, excess), summed=True)


def manual_label(account: Account) -> str:
    """Gives the label of the line with the manual rate."""
    return "Manual rate with risk scores" if account.has_scores else "Manual rate"


def _add_blend(sheet: Sheet, account: Account, experience: _Experience | None) -> Figure:
    """Gives the claims that the tariff rates the group at."""
    if experience is None:
        plan = sheet.single(_PLAN, "factor", account.plan_factor)
        rate = sheet.single(manual_label(account), "rate", plan * account.manual_rate)
    else:
        own = sheet.single("Experience rate", "rate", experience.rate)
        manual = sheet.single(
            manual_label(account), "rate", experience.plan_factor * account.manual_rate
        )
        share = Figure(account.credibility)
        if account.full_credibility:
            full = sheet.single("Months for full credibility", "amount", account.full_credibility)
            share = ((experience.member_months / full) ** 0.5).at_most(1)
        credibility = sheet.single("Credibility", "share", share)
        blend = credibility * own + (ONE - credibility) * manual
        rate = sheet.single("Blended rate", "rate", blend, is_result=True)
    for label, factor in account.adjustments.items():
        rate = _times(sheet, rate, label, factor)
    return rate


def _add_expenses(sheet: Sheet, account: Account, claims: Figure) -> Figure:
    """Gives the indicated rate."""
    fixed = sheet.single("Expenses per member and month", "rate", account.expenses.per_member / 12)
    share = sheet.single("Expenses as a share of the premium", "share", account.expenses.share)
    rate = (claims + fixed) / (ONE - share)
    rate = _times(sheet, rate, "Rules of the filed table", account.rating_factor)
    return sheet.single("Indicated rate", "rate", rate, is_result=True)


def _add_cap(sheet: Sheet, account: Account, indicated: Figure, current: Figure) -> Figure:
    """Gives the new rate."""
    rate = indicated
    if account.cap is not None:
        sheet.single("Indicated change", "change", indicated / current - 1)
        rate = _times(sheet, rate, "Share in the cost of the caps", account.spreading)
        rate = rate.at_most(current * (sheet.single("Cap on the rise", "share", account.cap) + 1))
    return sheet.single("New rate", "rate", rate, is_result=True)


def _add_reasons(sheet: Sheet, account: Account, indicated: Figure, of_cap: Figure) -> None:
    """Experience is what the others leave, so they multiply out whatever a user types."""
    sheet.heading(REASONS)
    factors = [
        sheet.single(name.capitalize(), "factor", factor)
        for name, factor in account.reasons.items()
        if name != "experience"
    ]
    factors.append(sheet.single("Experience", "factor", indicated / math.prod(factors, start=ONE)))
    if account.cap is not None:
        factors.append(sheet.single("Cap", "factor", of_cap))
    sheet.single("All together", "factor", math.prod(factors, start=ONE), is_result=True)


def _times(sheet: Sheet, rate: Figure, label: str, factor: float) -> Figure:
    """Applies a factor, which gets a line unless it is 1."""
    return rate if math.isclose(factor, 1) else rate * sheet.single(label, "factor", factor)
