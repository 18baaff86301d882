"""A made-up member whom a tariff can price, without any row of its data."""

from typing import Any

import polars as pl

from perilnet.data.encoding import MISSING
from perilnet.pricing.chain import Chain


def example_member(tariff: Chain) -> pl.DataFrame:
    """Gives one row: the typical member for a whole year, with a made-up id and group."""
    intake = tariff.intake
    row: dict[str, Any] = {}
    if tariff.id:
        row[tariff.id] = "example"
    if intake.group and tariff.rates_groups:
        row[intake.group] = "example"
    if tariff.exposure:
        row[tariff.exposure] = intake.full_year * intake.units_per_year
    rules = tariff.cost_basis.rules | tariff.rules if tariff.cost_basis else tariff.rules
    for name, rule in rules.items():
        row[name] = None if rule.typical == MISSING else rule.typical
    return pl.DataFrame([row or {"member": "example"}])  # a frame without columns has no row
