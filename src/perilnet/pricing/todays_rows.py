"""Rows whose claims are known, as a tariff that was fitted on other rows prices them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from perilnet.data.encoding import Numeric
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.chain import Chain
from perilnet.pricing.steps import Priced
from perilnet.pricing.trend.trend import Slopes, Trend
from perilnet.study.data import DataSettings


def lacking_columns(tariff: Chain, data: DataSettings) -> Iterator[str]:
    """Gives a problem for each feature or key that the tariff needs and a study does not read."""
    for name, rule in tariff.rules.items():
        kind = "numeric" if isinstance(rule, Numeric) else "categorical"
        if name not in data.read_features or data.read_features[name].type != kind:
            yield f"tariff '{tariff.name}' needs '{name}'. Add it to `data.features`, as {kind}."
    key = "group" if tariff.rates_groups else "id"
    if tariff.experience and not getattr(data, key):
        yield f"`data.{key}` is needed for the tariff's history. Name that column."


def as_the_tariffs(rows: Portfolio, tariff: Chain) -> Portfolio:
    """Gives the rows with the tariff's perils, in its order, and in its unit of exposure."""
    full_year = tariff.intake.full_year
    return replace(
        rows,
        exposure=rows.exposure * full_year / rows.full_year,
        full_year=full_year,
        amounts={peril: rows.amounts[peril] for peril in tariff.perils},
        counts={peril: rows.counts[peril] for peril in tariff.perils},
    )


def trend_or_flat(tariff: Chain, rows: Portfolio) -> Trend:
    """Gives the tariff's trend, or else one under which all months of the `rows` cost the same."""
    if tariff.trend:
        return tariff.trend
    year = int(np.max(np.asarray(rows.period)))
    slopes = dict.fromkeys(tariff.perils, Slopes())
    return Trend(level=year, centre=year, slopes=slopes, unknown=tariff.perils)


def priced_without_trend(tariff: Chain, rows: Portfolio) -> Priced:
    """Gives the prices at the models' cost level. A history sees the periods before each row's."""
    priced = Priced(predict_in_parallel(tariff, rows.features, rows.exposure))
    for link in tariff.links:
        if link is not tariff.trend:
            priced = priced.then(link.step_for_portfolio(rows, priced))
    return priced
