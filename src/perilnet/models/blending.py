"""Choosing a blend's weights from predictions for rows that its parts did not train on."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from perilnet.arrays import Floats
from perilnet.data.portfolio import Portfolio
from perilnet.families.family import Outcome
from perilnet.models.combined import Blend
from perilnet.models.held_out import mean_losses
from perilnet.models.model import Model
from perilnet.models.targets import mean_deviance, observe

Trials = Mapping[str, Mapping[str, Floats]]
"""Held-out predictions by part and peril, for every row of the training portfolio."""


def pick_best(parts: Mapping[str, Model], trials: Trials, portfolio: Portfolio) -> Blend:
    def loss(name: str) -> float:
        return sum(mean_losses(parts[name], trials[name], portfolio).values())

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
