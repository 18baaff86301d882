"""Rate tables: exact for a product of regressions or additive models, and else the nearest one."""

from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Fitted
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.rates.effects import Product, light_fits_by_peril
from perilnet.pricing.rates.exactness import products_of, why_no_table
from perilnet.pricing.rates.nearest import nearest_table
from perilnet.pricing.rates.relativities import relativities
from perilnet.pricing.rates.spreadsheet import lookup_tables
from perilnet.pricing.steps import total
from perilnet.pricing.trend.trend import Trend
from perilnet.study.schema import Study
from perilnet.study.tariffs import TableLimits
from perilnet.tables.bundle import Tables

_SURROGATE_ROWS = 50_000
_POINTS_DRAWN = 1500


def rate_tables(study: Study, rate: ManualRate, rows: Portfolio, trend: Trend | None) -> Tables:
    """The base rates and relativities of a manual `rate`, given its training `rows`.

    Beside `rates`, an exact table comes with the `lookups` of its pricing sheet. The nearest one
    comes with its `faithfulness`, and with `surrogate_points` to draw that.
    """
    on_level = trend.on_level(rows) if trend else rows
    premiums = rate.predict(on_level.features, on_level.exposure)
    if why_no_table(rate):
        return _nearest_tables(study, rate, replace(on_level, amounts=premiums), shown=rows)

    settings = study.all_tariffs[rate.name]
    products = products_of(rate)
    lookups = lookup_tables(rate, products, on_level)
    if settings.models:  # a given table has no errors, and a fit to premiums none about claims
        light_fits = light_fits_by_peril(products, on_level)
        for peril, product in products.items():
            error = trend.rate_error(peril) if trend else 0
            products[peril] = replace(product, trend_error=error).with_clustered_errors(
                on_level,
                peril,
                premiums[peril],
                light_fits[peril],
                is_balanced=settings.balance == "scale",
            )
    rates = relativities(rate, products, rows).with_columns(exact=True)
    return lookups | {"rates": rates}


def _nearest_tables(study: Study, rate: ManualRate, rows: Portfolio, shown: Portfolio) -> Tables:
    """The tables of an additive model of the premiums, which `rows` have as their amounts.

    The rate table gives the exposures of the rows `shown`, which were not brought to one level.
    """
    stride = 1 + len(rows) // _SURROGATE_ROWS
    sample = rows.block(slice(None, None, stride))
    surrogate = nearest_table(study, sample, sample.amounts, rate.feature_names, TableLimits())
    products = {peril: Product.of([surrogate], peril) for peril in rate.perils}
    rates = relativities(surrogate, products, shown).with_columns(exact=False)
    return _faithfulness(surrogate, sample) | {"rates": rates}


def _faithfulness(surrogate: Fitted, sample: Portfolio) -> Tables:
    """How near the table comes to the total premium per unit of exposure."""
    sample = sample.take(sample.has_cover)
    own = sample.total_paid / sample.exposure
    table = total(surrogate.predict(sample.features, sample.exposure)) / sample.exposure
    miss = np.abs(table / own - 1)
    summary = {
        "r_squared": _r_squared_of_logs(own, table),
        "within_5_percent": (miss <= 0.05).mean(),
        "within_10_percent": (miss <= 0.1).mean(),
    }
    points = pl.DataFrame({"premium": own, "surrogate": table})
    return {
        "faithfulness": pl.DataFrame(summary),
        "surrogate_points": points.gather_every(1 + len(own) // _POINTS_DRAWN),
    }


def _r_squared_of_logs(own: Floats, table: Floats) -> float:
    variance = np.log(own).var()
    if variance < 1e-12:  # all pay the same, which any table can say
        return 1.0
    return 1 - (np.log(table / own) ** 2).mean() / variance
