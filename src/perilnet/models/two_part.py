"""Quantiles of a row's total cost: a logistic part for any cost, and quantiles given one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.encoding import EXPOSURE
from perilnet.data.portfolio import TOTAL
from perilnet.families.quantile import Quantile
from perilnet.models.forecast import Forecast
from perilnet.models.model import Fitted, Model


def with_exposure(features: pl.DataFrame, exposure: Floats) -> pl.DataFrame:
    """Neither a quantile nor the odds of a cost are proportional to exposure, so both learn how."""
    return pl.DataFrame({x.name: x for x in features} | {EXPOSURE: 1.0 * exposure})


@dataclass(frozen=True)
class CostQuantiles:
    """One peril's forecast. `logs` holds level × row quantiles of ln(cost / exposure)."""

    family: Quantile
    logs: Floats
    any_cost: Floats
    exposure: Floats
    monotone: bool = False

    def at(self, level: float) -> Floats:
        with np.errstate(divide="ignore"):
            among_positive = 1 - (1 - level) / self.any_cost
        # Beyond the fitted levels, a slope of the row's own could turn a monotone trend around.
        low, high = (self.family.levels[0], self.family.levels[-1]) if self.monotone else (1e-9, 1)
        logs = self.family.interpolate(self.logs, np.clip(among_positive, low, high))
        if self.monotone:
            logs += np.log(np.clip(among_positive / low, 1e-9, 1))
        return np.where(among_positive > 0, self.exposure * np.exp(logs), 0)


@dataclass(frozen=True)
class TwoPart(Model):
    """Quantiles of a row's cost: the chance of `any_cost`, and quantiles where it is `positive`.

    It predicts the quantile at `level`, and is tested at the `backtest` levels too. Its perils
    are those of the study, or TOTAL alone.
    """

    any_cost: Fitted
    positive: Fitted
    level: float
    backtest: Sequence[float]
    monotone: bool = False

    @property
    def kind(self) -> str:
        return "quantile"

    @property
    def perils(self) -> list[str]:
        return self.positive.perils

    @property
    def notes(self) -> list[str]:
        return [*self.positive.notes, *(f"{n} (logistic part)" for n in self.any_cost.notes)]

    def sources(self) -> Iterator[Fitted]:
        yield from self.positive.sources()
        yield self.any_cost

    def covered(self, features: pl.DataFrame) -> dict[str, Mask]:
        by_peril = super().covered(features)
        if by_peril and TOTAL in self.perils:
            return {TOTAL: np.logical_or.reduce(list(by_peril.values()))}
        return by_peril

    def quantiles(self, features: pl.DataFrame, exposure: Floats) -> dict[str, CostQuantiles]:
        """By peril, as if it covered every row."""
        features = with_exposure(features, exposure)
        any_cost, result = self.any_cost.predict_chunk(features, exposure), {}
        for peril, margin in self.forecast(features, len(exposure)).margins.items():
            (own,) = margin.components
            # Sorting uncrosses the levels, and never raises the pinball loss.
            logs = np.sort([link.mean(axis=0) for link in own.links], axis=0)
            result[peril] = CostQuantiles(
                own.family, logs, any_cost[peril], exposure, self.monotone
            )
        return result

    def forecast(self, features: pl.DataFrame, rows: int) -> Forecast:
        return self.positive.forecast(features, rows)

    def predict_chunk(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        return {peril: q.at(self.level) for peril, q in self.quantiles(features, exposure).items()}

    def joined(self, other: Self) -> Self:
        return replace(self, positive=self.positive.joined(other.positive))
