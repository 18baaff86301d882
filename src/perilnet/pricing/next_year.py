"""What a tariff asks of today's members next year, by which two tariffs' levels compare."""

from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.data.portfolio import Portfolio
from perilnet.pricing.chain import Chain
from perilnet.pricing.steps import Priced, total


def next_years_premium(tariff: Chain, priced: Priced, rows: Portfolio) -> pl.DataFrame:
    """Gives one `premium`: that of the last period's `rows`, at the next year's cost level."""
    charged = replace(priced, steps=tuple(priced.steps_of("cost", "premium"))).charged
    if rows.period is None:
        return pl.DataFrame({"premium": total(charged).sum()})
    last = int(np.max(rows.period))
    premium = 0.0
    for peril, amounts in charged.items():
        level = tariff.trend.of_year(peril, last + 1) if tariff.trend else 1
        premium += level * amounts[rows.period == last].sum()
    return pl.DataFrame({"premium": premium})
