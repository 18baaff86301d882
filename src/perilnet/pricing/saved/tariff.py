"""What a saved tariff charges for a study's rows, and which of them it may have seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Fitted, Predicting, within
from perilnet.pricing.chain import Chain
from perilnet.pricing.steps import Priced
from perilnet.pricing.todays_rows import as_the_tariffs, priced_without_trend, trend_or_flat


@dataclass(frozen=True)
class SavedTariff:
    """A `tariff` from a `folder`, under its `name` in a study whose rows are the `portfolio`."""

    name: str
    folder: str
    tariff: Chain
    portfolio: Portfolio

    def priced(self) -> Priced:
        """Gives each row's price for its own months, times the share that is paid so far.

        Rows without dates are priced as `Tariff.price` does, for the year after the tariff's data.
        """
        rows = as_the_tariffs(self.portfolio, self.tariff)
        priced = priced_without_trend(self.tariff, rows)
        in_order = {peril: priced.base[peril] for peril in self.portfolio.amounts}
        priced = replace(priced, base=within(rows.covered, in_order))
        if rows.period is None:
            return priced
        level = trend_or_flat(self.tariff, rows).step_for_portfolio(rows, priced)
        return replace(priced, steps=(level, *priced.steps))

    def manual_rate(self, year: int | None) -> Predicting:
        """Gives its manual rate at the cost level of a `year`, in the study's unit of exposure."""
        trend = self.tariff.trend
        factors = dict.fromkeys(self.portfolio.amounts, 1.0)
        if trend and year is not None:
            factors = {peril: trend.of_year(peril, year) for peril in factors}
        return _Carried(
            self.tariff, self.tariff.intake.full_year / self.portfolio.full_year, factors
        )

    @property
    def last_day(self) -> int | None:
        """That of its data. An older tariff knows only the last period, and the oldest nothing."""
        baseline, intake = self.tariff.baseline, self.tariff.intake
        if baseline:
            return baseline.last_day
        return None if intake.last_period is None else intake.last_day(intake.last_period)

    @property
    def later_rows(self) -> Mask:
        """The rows that are known to begin after its data."""
        if self.last_day is None or self.portfolio.days is None:
            return np.zeros(len(self.portfolio), dtype=bool)
        return self.portfolio.days.first_day > self.last_day


@dataclass(frozen=True)
class _Carried(Predicting):
    """A manual `rate` with a factor for each peril, for an exposure that it takes as `units`."""

    rate: Predicting
    units: float
    factors: dict[str, float]

    @property
    def kind(self) -> str:
        return self.rate.kind

    @property
    def perils(self) -> list[str]:
        return list(self.factors)

    def sources(self) -> Iterator[Fitted]:
        return self.rate.sources()

    def predict_chunk(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        premiums = self.rate.predict_chunk(features, exposure * self.units)
        return {peril: factor * premiums[peril] for peril, factor in self.factors.items()}
