"""A model's predictions and losses, row by row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.families.counts import poisson_deviance
from perilnet.families.family import Outcome
from perilnet.models.forecast import Component, Forecast, Mixture
from perilnet.models.model import Model, chunks
from perilnet.models.targets import YARDSTICKS, mean_deviance, observe, weights

ALL = "all"


@dataclass(frozen=True)
class Scored:
    """Some rows of a portfolio. For average costs, `size` and `weight` count the claims.

    `observed` and `predicted` are each row's totals, and so are the `losses`.
    """

    row: Ints
    observed: Floats
    predicted: Floats
    size: Floats
    weight: Floats
    losses: dict[str, Floats]

    def among(self, rows: Mask) -> Self:
        keep = rows[self.row]
        arrays = (self.observed, self.predicted, self.size, self.weight)
        losses = {name: values[keep] for name, values in self.losses.items()}
        return type(self)(self.row[keep], *(values[keep] for values in arrays), losses)  # type: ignore[call-arg,arg-type]

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        fields = ("row", "observed", "predicted", "size", "weight")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in fields}
        losses = {name: np.concatenate([p.losses[name] for p in parts]) for name in parts[0].losses}
        return cls(**arrays, losses=losses)


def score_model(model: Model, portfolio: Portfolio) -> tuple[dict[str, Floats], dict[str, Scored]]:
    """What `predict` gives, and the scored rows per peril and for ALL."""
    predictions, scores = [], []
    for block in chunks(len(portfolio)):
        part = portfolio.block(block)
        forecast, row = model.forecast(part.features, len(part)), np.arange(block.start, block.stop)
        size = np.ones(len(part)) if model.kind == "severity" else part.exposure
        predictions.append({peril: margin.mean(size) for peril, margin in forecast.margins.items()})
        scored = {
            p: _score_margin(model.kind, m, part, p, row) for p, m in forecast.margins.items()
        }
        scores.append(scored | {ALL: _over_perils(model.kind, scored, forecast, part)})
    return (
        {peril: np.concatenate([part[peril] for part in predictions]) for peril in model.perils},
        {peril: Scored.stacked([part[peril] for part in scores]) for peril in scores[0]},
    )


def score_premiums(premiums: dict[str, Floats], portfolio: Portfolio) -> dict[str, Scored]:
    """Premiums by peril, or for ALL alone, against all that was paid."""
    paid = portfolio.amounts | {ALL: portfolio.total_paid}
    scores, exposure = {}, portfolio.exposure
    for peril, premium in (premiums | {ALL: np.sum(list(premiums.values()), axis=0)}).items():
        deviance = mean_deviance("tariff", Outcome(paid[peril][None], exposure), premium)
        losses = {"deviance": deviance, "tweedie_deviance": deviance}
        losses["poisson_deviance"] = poisson_deviance(paid[peril], premium)
        row, weight = np.arange(len(portfolio)), np.ones(len(portfolio))
        scores[peril] = Scored(row, paid[peril], premium, exposure, weight, losses)
    return scores


def _score_margin(kind: str, margin: Mixture, part: Portfolio, peril: str, row: Ints) -> Scored:
    rows, outcome = observe(part, kind, [peril])
    margin = margin if rows.all() else margin.take(rows)
    mean, weight = margin.mean(outcome.size), weights(kind, outcome)
    yardstick = mean_deviance(kind, outcome, mean)
    is_blend = len(margin.components) > 1
    own = yardstick if is_blend else _own_deviance(margin.components[0], outcome, [mean])
    losses = {"deviance": own, YARDSTICKS[kind][0]: yardstick}
    if kind != "cost":
        losses["log_score"] = -margin.log_density(outcome)
    return Scored(row[rows], weight * outcome.y, weight * mean, outcome.size, weight, losses)


def _own_deviance(component: Component, outcome: Outcome, means: list[Floats]) -> Floats:
    return component.family.deviance(outcome, means, [x[:, :1].mean(0) for x in component.links])


def _over_perils(
    kind: str, scored: dict[str, Scored], forecast: Forecast, part: Portfolio
) -> Scored:
    """Claims of all perils side by side, or else each row's sums over the perils."""
    each = list(scored.values())
    if kind == "severity":
        return Scored.stacked(each)
    losses = {name: np.sum([s.losses[name] for s in each], axis=0) for name in each[0].losses}
    if forecast.joints or forecast.loadings:
        losses["log_score"] = -forecast.log_density(part.counts, part.exposure)
    for perils, joint in forecast.joints:
        outcome = observe(part, kind, perils)[1]
        losses["deviance"] += _own_deviance(joint, outcome, [scored[p].predicted for p in perils])
        losses["deviance"] -= sum(scored[peril].losses["deviance"] for peril in perils)
    observed, predicted = np.sum([(s.observed, s.predicted) for s in each], axis=0)
    return Scored(each[0].row, observed, predicted, each[0].size, each[0].weight, losses)
