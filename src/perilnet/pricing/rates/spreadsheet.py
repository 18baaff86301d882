"""An exact tariff in the form that a spreadsheet's formulas can look up."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from perilnet.data.encoding import Categorical, Numeric, typical_member
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Predicting
from perilnet.predictors.additive.axes import Axis
from perilnet.pricing.rates.bands import Entry, coefficient_table, entries_of
from perilnet.pricing.rates.effects import Product, distinct_terms
from perilnet.tables.bundle import Tables


def lookup_tables(
    priced: Predicting, products: Mapping[str, Product], portfolio: Portfolio
) -> Tables:
    """Gives the table `lookups`, whose only value is a JSON object with these keys.

    - `features`: by name, how a value finds its entry.
    - `base`: by peril, the base rate.
    - `covered`: by peril, the conditions of cover, if it has any.
    - `terms`: each one's `features`, and by peril its `coefficients`. For each combination of the
      features' entries, those are the log relativity's, in the powers of the distances from the
      entries' starts.
    """
    rules = priced.rules
    typical = typical_member(rules)
    axes = [axis for product in products.values() for axis in product.axes]
    entries = {name: _entries(rule, portfolio.features[name], axes) for name, rule in rules.items()}

    terms = []
    for names in distinct_terms(products.values()):
        own_entries = [entries[name] for name in names]
        coefficients = {
            peril: coefficient_table(product, typical, names, own_entries).tolist()
            for peril, product in products.items()
        }
        terms.append({"features": names, "coefficients": coefficients})

    base_rates = priced.predict_if_covered(typical, np.ones(1))
    content = {
        "features": {name: _described(rule, entries[name]) for name, rule in rules.items()},
        "base": {peril: rate for peril, (rate,) in base_rates.items()},
        "covered": {peril: own.spelt_out for peril, own in priced.eligibility.items()},
        "terms": terms,
    }
    return {"lookups": pl.DataFrame({"content": [json.dumps(content)]})}


def _entries(rule: Numeric | Categorical, values: pl.Series, axes: Sequence[Axis]) -> list[Entry]:
    """A number always gets a last entry for the missing value, since a user may leave it empty."""
    if isinstance(rule, Numeric):
        values = values.clone().append(pl.Series([None], dtype=values.dtype))
    return entries_of(rule, values, axes, listed=False).entries


def _described(rule: Numeric | Categorical, entries: list[Entry]) -> dict[str, Any]:
    if isinstance(rule, Categorical):
        return {"levels": rule.levels, "typical": rule.typical, "fallback": rule.fallback}
    without_missing = entries[:-1]
    return {
        "starts": [float(f"{entry.points[0]:.10g}") for entry in without_missing],
        "typical": rule.typical,
        "transform": rule.transform,
        "low": rule.low,
        "high": rule.high,
        "missing": rule.missing,
    }
