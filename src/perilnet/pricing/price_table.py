"""The table that `price` gives: a row for each member, with the notes on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.census.history import Past
from perilnet.data.census.members import Census
from perilnet.data.census.notes import unseen_in_cover
from perilnet.errors import PerilnetError, plural
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.plans.under_plan import UnderPlan
from perilnet.pricing.steps import Link, Priced, total


def price_census(
    rate: ManualRate, links: Sequence[Link], census: Census, past: Past | None
) -> Priced:
    """Take the members down the chain: their manual rate, and then a step for each link."""
    priced = Priced(predict_in_parallel(rate, census.features, census.exposure))
    if not len(census):
        return priced
    for link in links:
        priced = priced.then(link.step_for_census(census, past, priced))
    is_finite = np.isfinite(total(priced.charged))
    if not is_finite.all():
        row = census.table.table.row_numbers[is_finite.argmin()]
        raise PerilnetError(f"Row {row} has no finite price. Check its exposure.")
    return priced


def price_columns(priced: Priced, under_plan: UnderPlan | None, *, details: bool) -> dict[str, Any]:
    """A column for each peril and their `total`. Under a plan, they are for what it pays."""
    if under_plan is None:
        return priced.charged | {"total": total(priced.charged)}
    charges = under_plan.charges()
    columns: dict[str, Any] = charges.paid | {"total": total(charges.paid)}
    if under_plan.plan.expenses or under_plan.plan.rates_families:
        columns["premium"] = charges.premium
    if charges.tier is not None:
        columns["tier"] = charges.tier
    if details:
        whole = total(priced.expected_cost)
        columns["member_share"] = (whole - charges.expected).clip(0)
        columns["actuarial_value"] = charges.expected / np.where(whole > 0, whole, np.nan)
    return columns


def detail_columns(
    rate: ManualRate, cost_rate: ManualRate, census: Census, priced: Priced
) -> dict[str, Floats]:
    """The manual rate's frequencies and severities, `std`, and the columns of each later step.

    `cost_rate` is the manual rate of the expected cost, on which `std` rests.
    """
    columns = _moments(rate, census, replace(priced, basis=None))
    if priced.basis:
        columns["std"] = _moments(cost_rate, census, priced.basis)["std"]
    adjustments = priced.adjustments()
    if adjustments:
        columns["manual"] = total(priced.manual)
    for step, before, after in adjustments:
        old, new = total(before), total(after)
        factor = np.divide(new, old, out=np.ones(len(old)), where=old > 0)
        columns[step.factor_column or f"{step.name}_factor"] = factor
        columns |= step.details
    return columns


def _moments(rate: ManualRate, census: Census, priced: Priced) -> dict[str, Floats]:
    """What `ManualRate.details` gives, carried to each row's cost level and expected cost."""
    level_steps = priced.steps_of("cost level")
    exposure_factor: Floats | float = 1.0
    for step in level_steps:
        exposure_factor = exposure_factor * step.exposure_factor
    columns = rate.details(census.features, census.exposure * exposure_factor)

    if "frequency" in rate.models:
        for step in level_steps:
            for peril in rate.perils:
                of_counts = step.count_factors.get(peril, 1)
                frequency = columns[f"{peril}_frequency"]
                columns[f"{peril}_frequency"] = frequency * of_counts / step.exposure_factor
                columns[f"{peril}_severity"] *= step.factors.get(peril, 1) / of_counts
    if priced.steps_of("cost level", "cost"):
        modelled = (total(priced.base) * exposure_factor).clip(1e-300)
        columns["std"] = columns["std"] * total(priced.expected_cost) / modelled
    return columns


def notes_on_prices(rate: ManualRate, census: Census, priced: Priced) -> list[str]:
    """The rules that some rows fell under, as they were read and in each step."""
    return [*census.notes, *_notes_on_cover(rate, census), *priced.notes]


def _notes_on_cover(rate: ManualRate, census: Census) -> Iterator[str]:
    """A level that is merely misspelt must not get its cover for nothing unnoticed."""
    for peril, column, where in unseen_in_cover(rate.eligibility, census.features):
        yield (
            f"The unseen levels of '{column}', in {plural(int(where.sum()), 'row')}, are not "
            f"among those that '{peril}' covers, so they pay nothing for it."
        )


def notes_on_std(rate: ManualRate, std: Floats) -> Iterator[str]:
    """Notes on the standard deviations that cannot be trusted."""
    if rate.variance_scales is None:
        yield (
            "std rests on the models' own dispersions, and is likely too small. This tariff was "
            "saved before they were measured: run its study again."
        )
    if lacking := int(np.isnan(std).sum()):
        yield (
            f"std is empty for {plural(lacking, 'row')}. The loss has no finite variance, "
            "because a claim's cost grows with the number of claims faster than large counts "
            "thin out."
        )
