"""An exhibit as one printable page, which says in words why the rate changes."""

import math
from typing import NamedTuple

from perilnet.pricing.renewal.accounts import Account
from perilnet.report.renewal.exhibit import CLAIMS, RATE, REASONS, manual_label
from perilnet.report.renewal.sheet import Form, Line, Sheet
from perilnet.report.templates import template

_FORMATS: dict[Form, str] = {
    "amount": "z,.0f",
    "rate": "z,.2f",
    "factor": ".4f",
    "share": ".1%",
    "change": "+z.1%",
    "count": ",.0f",
    "years": ".2f",
}
_NO_CHANGE = 0.0005


class _Reason(NamedTuple):
    label: str
    factor: float
    words: str
    parts: tuple["_Reason", ...] = ()


def written(value: float, form: Form) -> str:
    """Gives a figure as a page shows it."""
    return format(value, _FORMATS[form]).replace("-", "−")


def exhibit_page(account: Account, sheet: Sheet) -> str:
    """Gives the HTML of the group's exhibit, whose lines are those of the `sheet`."""
    sections = _sections(sheet)
    words = _words(account, sheet)
    reasons = []
    for line in sections[REASONS][:-1]:
        factor = line.figures[sheet.last_column].value
        parts = _parts_of_experience(account, sheet) if line.label == "Experience" else ()
        reasons.append(_Reason(line.label, factor, words[line.label], parts))
    return template("renewal/exhibit.html").render(
        account=account,
        sheet=sheet,
        headline=_headline(account, sheet, reasons),
        titles={"claims": CLAIMS, "rate": RATE, "reasons": REASONS},
        claims=sections.get(CLAIMS),
        rate=sections[RATE],
        reasons=reasons,
        widest=max(
            0.1, *(abs(reason.factor - 1) for own in reasons for reason in [own, *own.parts])
        ),
        together=sheet.value_of("All together"),
        written=written,
    )


def _sections(sheet: Sheet) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = {}
    for line in sheet.lines:
        if not line.figures:
            own = sections[line.label] = []
        else:
            own.append(line)
    return sections


def _headline(account: Account, sheet: Sheet, reasons: list[_Reason]) -> str:
    change = sheet.value_of("Rate change")
    current, new = (written(sheet.value_of(x), "rate") for x in ("Rate in force", "New rate"))
    if abs(change) < _NO_CHANGE:
        return f"The rate stays at {new} per member and month."
    is_rise = change > 0
    furthest = max if is_rise else min
    main = furthest(reasons, key=lambda reason: reason.factor)
    cause = main.label.lower()
    if main.parts:
        own_claims, in_force = main.parts
        cause = "the group's own claims"
        if furthest(own_claims.factor, in_force.factor) == in_force.factor:
            cause = f"that the rate in force is too {'low' if is_rise else 'high'}"
    text = (
        f"The rate {'rises' if is_rise else 'falls'} by {abs(change):.1%}, from {current} to {new} "
        f"per member and month. The largest reason is {cause}."
    )
    if account.cap is not None and sheet.value_of("Cap") < 1:
        text += f" Without the cap, it would rise by {sheet.value_of('Indicated change'):.1%}."
    return text


def _words(account: Account, sheet: Sheet) -> dict[str, str]:
    """Gives a sentence or two for each reason, by its label."""
    trend = _against(account.reasons["trend"], "more than", "less than", "as much as")
    plan = "The plan pays all claims."
    if account.plan_changes:
        plan = f"The plan changes, and will pay {account.plan_factor:.0%} of the claims."
    elif account.plan_factor < 1 - _NO_CHANGE:
        plan = "The plan stays. Its fixed amounts, such as a deductible, do not move with costs."
    of_expenses = account.reasons["expenses"]
    expenses = "Their share of the premium stays."
    if abs(of_expenses - 1) > _NO_CHANGE:
        expenses = f"They take a {'larger' if of_expenses > 1 else 'smaller'} share of the premium."
    return {
        "Trend": f"The same members will claim {trend} a year before.",
        "Members": "Ageing, and changes in who is covered.",
        "Plan": plan,
        "Expenses": expenses,
        "Experience": "The next two together.",
        "Cap": _on_cap(account, sheet),
    }


def _parts_of_experience(account: Account, sheet: Sheet) -> tuple[_Reason, _Reason]:
    """Tells what the group's claims do from how the rate in force stands."""
    manual = sheet.value_of(manual_label(account))
    rated = math.prod(account.adjustments.values())
    text = "The group has no past yet."
    if account.periods:
        rated *= sheet.value_of("Blended rate") / manual
        own = _against(sheet.value_of("Experience rate") / manual)
        text = f"They run {own} the manual rate. The tariff does not rate a group on that."
        if account.credibility:
            text = (
                f"After pooling, they run {own} the manual rate. At a credibility of "
                f"{account.credibility:.0%}, the group is rated {_against(rated)} it."
            )
    in_force = rated / sheet.value_of("Experience")
    stood = f"It lies {_against(in_force)} the manual rate of its own year."
    return _Reason("Own claims", rated, text), _Reason("Rate in force", 1 / in_force, stood)


def _on_cap(account: Account, sheet: Sheet) -> str:
    if account.cap is None:
        return ""
    if sheet.value_of("Cap") > 1:
        return f"The group shares in the cost of capping others' rises at {account.cap:.1%}."
    return f"No rate rises by more than {account.cap:.1%}."


def _against(factor: float, above: str = "above", below: str = "below", at: str = "at") -> str:
    """
    >>> _against(1.25), _against(0.999)
    ('25% above', 'at')
    """
    if abs(factor - 1) < 0.005:
        return at
    return f"{abs(factor - 1):.0%} {above if factor > 1 else below}"
