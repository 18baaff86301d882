"""Pricing members that the tariff has not seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from perilnet.data.encoding import MISSING, Categorical, Numeric
from perilnet.data.new_members import read_new_members
from perilnet.errors import PerilnetError
from perilnet.pricing.tariff import Tariff
from perilnet.study.data import Feature, FileFormat


def rules_of(tariff: Tariff) -> dict[str, Numeric | Categorical]:
    """How each feature that the tariff uses is encoded."""
    encoders = [source.encoder for source in tariff.sources()]
    rules: list[Numeric | Categorical] = [r for e in encoders for r in [*e.numeric, *e.categorical]]
    return {rule.name: rule for rule in rules}


def price_members(
    tariff: Tariff, source: Any, details: bool, format: FileFormat
) -> tuple[pl.DataFrame, list[str]]:
    """The prices, and a note for each rule that some rows fell under."""
    rules = rules_of(tariff)
    features = {name: _declared(rule) for name, rule in rules.items()}
    members = read_new_members(
        source, features=features, id=tariff.id, exposure=tariff.exposure, format=format
    )
    notes = [*members.notes]
    for name, rule in rules.items():
        notes += _rules_applied(rule, members.features[name])

    premiums = tariff.predict(members.features, members.exposure)
    columns = premiums | {"total": np.sum(list(premiums.values()), axis=0)}
    if (broken := np.flatnonzero(~np.isfinite(columns["total"]))).size:
        raise PerilnetError(f"Member {broken[0] + 1} has no finite price. Check its exposure.")
    if details:
        columns |= tariff.details(members.features, members.exposure)
        if lacking := int(np.isnan(columns["std"]).sum()):
            notes.append(
                f"std is empty for {lacking:,} rows. Their loss has no finite variance, because "
                "a claim's cost grows with the number of claims faster than large counts thin out."
            )
    prices = pl.DataFrame(columns, nan_to_null=True)
    return prices if members.ids is None else prices.insert_column(0, members.ids), notes


def _declared(rule: Numeric | Categorical) -> Feature:
    if isinstance(rule, Categorical):
        return Feature(type="categorical")
    return Feature.model_validate({"type": "numeric", "transform": rule.transform})


def _rules_applied(rule: Numeric | Categorical, values: pl.Series) -> Iterator[str]:
    if isinstance(rule, Numeric):
        gap = (
            "the rate for missing values" if rule.flags_missing else f"the median, {rule.median:g}"
        )
        cases = {
            f"are missing, and are priced at {gap}": values.is_null(),
            f"lie outside {rule.low:g} to {rule.high:g}, and are priced at the nearer end": (
                ~values.is_between(rule.low, rule.high)
            ),
        }
    else:
        values = values.fill_null(MISSING)
        known = [level.lower() for level in [*rule.levels, *rule.pooled]]
        unseen = [level for level in values.unique() if level.lower() not in known]
        fallback = rule.levels[rule.fallback]
        cases = {f"are new levels, and are priced as '{fallback}'": values.is_in(unseen)}
    for rule_text, applies in cases.items():
        if rows := applies.arg_true().head(3).to_list():
            examples = ", ".join(f"member {row + 1}: {values[row]}" for row in rows)
            yield f"{rule.name}: {applies.sum():,} values {rule_text} ({examples})."
