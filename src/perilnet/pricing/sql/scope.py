"""What an exported query holds for: which tariffs, which year, and which table of members."""

from typing import NamedTuple

import numpy as np

from perilnet.data.encoding import Numeric, typical_member
from perilnet.errors import PerilnetError
from perilnet.pricing.chain import Chain
from perilnet.pricing.example_member import example_member
from perilnet.pricing.rates.exactness import why_no_table
from perilnet.pricing.request import Request
from perilnet.pricing.sql.syntax import comment, identifier
from perilnet.reading.dates import iso
from perilnet.version import __version__


class Scope(NamedTuple):
    """Each peril's base rate at the cost level of `period`, and what a user may not expect."""

    base_rates: dict[str, float]
    period: int | None
    notes: list[str]


def scope_of(tariff: Chain, period: int | None) -> Scope:
    """Gives the scope of the query for a `period`, or refuses a tariff that is no table."""
    _refuse_unless_table(tariff)
    census, priced = tariff.read_and_price(Request(example_member(tariff), period))
    rates = tariff.predict_if_covered(typical_member(tariff.rules), np.ones(1))
    notes = []
    for step in priced.steps_of("cost level"):
        rates = step.applied_to(rates)
        notes += step.notes
    if tariff.experience:
        notes.append(
            f"The tariff rates on each {tariff.experience.by}'s history, which the query does not "
            "see. It gives the manual rates, as `price` does without --history."
        )
    return Scope(
        base_rates={peril: float(rate) for peril, (rate,) in rates.items()},
        period=None if census.level is None else int(census.level[0]),
        notes=notes,
    )


def heading(tariff: Chain, scope: Scope) -> str:
    """Gives the comment that says what the query holds for, and what `members` must have."""
    lines = [f"The prices of the tariff '{tariff.name}', before any plan. perilnet {__version__}."]
    if scope.period is None:
        lines.append("They are at the cost level of the data that it was fitted on.")
    else:
        first, last = tariff.intake.first_day(scope.period), tariff.intake.last_day(scope.period)
        lines.append(f"They are at the cost level of {scope.period}: {iso(first)} to {iso(last)}.")
    lines += scope.notes
    lines.append("A row that `perilnet price` would refuse has NULL for its prices.")
    if not tariff.exposure:
        lines.append("Each row is priced for a whole year.")
    lines.append("The table `members` needs these columns:")
    lines += [f"- {identifier(name)}: {use}" for name, use in _columns(tariff).items()]
    lines.append(f"The perils are numbered in this order: {', '.join(tariff.perils)}.")
    return "\n".join(map(comment, lines))


def _columns(tariff: Chain) -> dict[str, str]:
    intake = tariff.intake
    columns = {}
    if tariff.id:
        columns[tariff.id] = "the id"
    if tariff.exposure:
        year = intake.full_year * intake.units_per_year
        columns[tariff.exposure] = f"the exposure, of which a year has {year:g}"
    for name, rule in tariff.rules.items():
        if name in intake.births:
            columns[name] = f"the completed years since {intake.births[name]}, on the first day"
        else:
            columns[name] = "a number" if isinstance(rule, Numeric) else "a level"
    return columns


def _refuse_unless_table(tariff: Chain) -> None:
    if reason := why_no_table(tariff):
        raise PerilnetError(
            f"Tariff '{tariff.name}' is no rate table, since {reason}. Add a tariff with "
            f"`follows: {tariff.name}` to its study, which is the nearest table, and export that."
        )
    for link in tariff.links:
        if link is not tariff.trend and link is not tariff.experience:
            raise PerilnetError(
                f"Tariff '{tariff.name}' is no rate table, since it applies `{link.name}`. "
                f"Export a tariff that has `follows: {tariff.name}`, and does not apply it."
            )
