"""The reply to a request: the prices, any notes, and no value that JSON lacks."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from perilnet.data.census.notes import notes_by_row, rules_worth_a_note
from perilnet.errors import PerilnetError
from perilnet.pricing.plans.under_plan import UnderPlan
from perilnet.pricing.price_table import notes_on_prices
from perilnet.pricing.request import Request
from perilnet.pricing.serving.params import Params
from perilnet.pricing.serving.past import split_past
from perilnet.pricing.tariff import Tariff

_NO_PAST = "The history has no past for this row."


def reply(tariff: Tariff, table: Any, given: Mapping[str, Any]) -> Any:
    """Gives what `Tariff.price` does for the members and the past in `table`, under these params.

    With the param `notes` it adds two columns of lists: each row's own `notes`, and the
    `request_notes`, which are the warnings of `price`.
    """
    params = Params.of(given)
    if not isinstance(table, pd.DataFrame):
        if params.notes:
            raise PerilnetError("The notes need the members as a pandas frame.")
        return tariff.price(table, period=params.period, start=params.start, plan=params.plan)

    members, past = split_past(tariff, table)
    prices = tariff.price(
        members, period=params.period, start=params.start, history=past, plan=params.plan
    )
    prices = _with_nulls(prices, tariff.id)
    if params.notes:
        notes = _notes(tariff, members, past, params)
        if taken := notes.keys() & set(prices.columns):
            raise PerilnetError(f"The prices have a column '{min(taken)}', so ask for no notes.")
        prices = prices.assign(**notes)
    return prices


def _notes(
    tariff: Tariff, members: pd.DataFrame, past: pd.DataFrame | None, params: Params
) -> dict[str, list[list[str]]]:
    """The members are read anew, since a server's threads cannot each catch their own warnings."""
    plan = None if params.plan is None else tariff.plan_from(params.plan)
    needs_families = plan is not None and plan.needs_families
    request = Request(members, params.period, params.start, past, needs_families=needs_families)
    census, priced = tariff.read_and_price(request, with_cost=plan is not None)

    of_request = notes_on_prices(tariff, census, priced)
    if plan is not None:
        of_request += UnderPlan(plan, tariff.enrolment(census, priced)).notes(with_stop_loss=False)
    rules = rules_worth_a_note(tariff.cost_rate(priced).rules | tariff.rules, tariff.intake)
    by_row = notes_by_row(census, rules, tariff.eligibility)
    if past is not None:
        for own, has_past in zip(by_row, priced.has_past, strict=True):
            if not has_past:
                own.append(_NO_PAST)
    return {"notes": by_row, "request_notes": [of_request] * len(census)}


def _with_nulls(prices: pd.DataFrame, id: str | None) -> pd.DataFrame:
    """Puts None for each NaN, which the server would write as it is."""
    for name in prices.columns[prices.isna().any()]:
        values = prices[name]
        if name == id:  # one gap has made floats of whole numbers
            values = values.convert_dtypes()
        prices[name] = values.astype(object).where(values.notna(), None)
    return prices
