"""Choosing a blend's weights from predictions for rows that its parts did not train on."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from perilnet.arrays import Floats
from perilnet.data.portfolio import Portfolio
from perilnet.families.base import Outcome
from perilnet.families.quantile import pinball
from perilnet.pricing.combined import Blend, sole_part
from perilnet.pricing.model import Model, chunks
from perilnet.pricing.outcomes import mean_deviance, observe
from perilnet.pricing.two_part import TwoPart

Trials = Mapping[str, Mapping[str, Floats]]
"""Held-out predictions by part and peril, for every row of the training portfolio."""


def trial_predictions(model: Model, held_out: Portfolio) -> dict[str, Floats]:
    """As `predict`, but a cost per claim is that for the row's own number of claims."""
    if model.kind != "severity":
        return model.predict(held_out.features, held_out.exposure)
    means: dict[str, list[Floats]] = {peril: [] for peril in model.perils}
    for rows in chunks(len(held_out)):
        margins = model.forecast(held_out.features[rows], rows.stop - rows.start).margins
        for peril, margin in margins.items():
            means[peril].append(margin.mean(held_out.counts[peril][rows]))
    return {peril: np.concatenate(pieces) for peril, pieces in means.items()}


def pick_best(parts: Mapping[str, Model], trials: Trials, portfolio: Portfolio) -> Blend:
    def loss(name: str) -> float:
        return sum(_loss(parts[name], peril, x, portfolio) for peril, x in trials[name].items())

    winner = min(parts, key=loss)
    return Blend({winner: parts[winner]}, {peril: {winner: 1.0} for peril in trials[winner]})


def fit_weights(parts: Mapping[str, Model], trials: Trials, portfolio: Portfolio) -> Blend:
    first, weights = next(iter(parts.values())), {}
    for peril in first.perils:
        rows, outcome = observe(portfolio, first.kind, [peril])
        means = np.array([trials[name][peril][rows] for name in parts])
        weights[peril] = dict(zip(parts, _least_deviance(first.kind, outcome, means), strict=True))
    used = [name for name in parts if any(shares[name] for shares in weights.values())]
    weights = {peril: {name: shares[name] for name in used} for peril, shares in weights.items()}
    return Blend({name: parts[name] for name in used}, weights)


def _least_deviance(kind: str, outcome: Outcome, means: Floats) -> list[float]:
    equal = np.full(len(means), 1 / len(means))
    scale = mean_deviance(kind, outcome, equal @ means).sum() / 100 or 1
    result = minimize(
        lambda weights: mean_deviance(kind, outcome, weights @ means).sum() / scale,
        equal,
        method="SLSQP",
        bounds=[(1e-9, 1)] * len(means),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"ftol": 1e-9},
    )
    weights = result.x.round(3)
    return (weights / weights.sum()).tolist()


def _loss(model: Model, peril: str, predicted: Floats, portfolio: Portfolio) -> float:
    if isinstance(model := sole_part(model), TwoPart):
        return pinball(portfolio.amounts[peril], predicted, model.level).mean()
    rows, outcome = observe(portfolio, model.kind, [peril])
    return float(mean_deviance(model.kind, outcome, predicted[rows]).sum())
