"""A user's plans, read and held against what a tariff can price."""

from collections.abc import Sequence
from typing import Any

from perilnet.data.census.intake import Intake
from perilnet.data.paid_columns import PaidColumn, how_to_get_allowed
from perilnet.errors import PerilnetError
from perilnet.study.benefits import Benefits, PlanSource, load_plan, names_of


def plans_for(
    given: Any, tariff_name: str, perils: Sequence[str], intake: Intake
) -> dict[str, Benefits]:
    """Gives the plans of a list by their names. A plan that is not in a list has the name ""."""
    if not isinstance(given, list | tuple):
        return {"": plan_for(given, tariff_name, perils, intake)}
    if not given:
        raise PerilnetError("The list of plans is empty. Give one at least, or no list.")
    return {
        name: plan_for(source, tariff_name, perils, intake, called=name.capitalize())
        for name, source in zip(names_of(given), given, strict=True)
    }


def plan_for(
    source: PlanSource,
    tariff_name: str,
    perils: Sequence[str],
    intake: Intake,
    called: str = "The plan",
) -> Benefits:
    """Gives one plan, or refuses it if the tariff's study lacked what its terms need."""
    plan = load_plan(source, perils, intake.countless, called)
    if intake.amounts == "paid" and plan.has_cost_sharing:
        columns = [PaidColumn(**column) for column in intake.allowed_columns]
        raise PerilnetError(
            f"Tariff '{tariff_name}' was fitted on paid amounts, so this plan's deductible, "
            "coinsurance and copays would come off a second time. Fit it again on the amounts "
            f"before the members' share. {how_to_get_allowed(columns)}"
        )
    if plan.needs_families and not intake.family:
        section = "family" if plan.has_family_terms else "rating"
        raise PerilnetError(
            f"Tariff '{tariff_name}' does not know who belongs to a family, so it cannot price the "
            f"plan's `{section}` terms. Name the column that relatives share as `data.family` in "
            "its study, and run that again."
        )
    return plan
