"""Holding predictions against rows whose outcomes are known."""

from collections.abc import Mapping

import numpy as np

from perilnet.arrays import Floats, chunks
from perilnet.data.portfolio import Portfolio
from perilnet.families.quantile import pinball
from perilnet.models.combined import sole_part
from perilnet.models.model import Model, Predicting, within
from perilnet.models.targets import mean_deviance, observe, weights
from perilnet.models.two_part import TwoPart


def conditional_means(model: Predicting, rows: Portfolio) -> dict[str, Floats]:
    """As `predict_if_covered`, but a cost per claim is that for the row's own number of claims."""
    if not isinstance(model, Model) or model.kind != "severity":
        return model.predict_if_covered(rows.features, rows.exposure)
    means: dict[str, list[Floats]] = {peril: [] for peril in model.perils}
    for part in map(rows.block, chunks(len(rows))):
        for peril, margin in model.forecast(part.features, len(part)).margins.items():
            means[peril].append(margin.mean(part.counts[peril]))
    return {peril: np.concatenate(pieces) for peril, pieces in means.items()}


def mean_losses(
    model: Predicting, means: Mapping[str, Floats], rows: Portfolio
) -> dict[str, float]:
    """Per peril, the deviance that ranks the model's kind, or a quantile's pinball loss."""
    if isinstance(model, Model) and isinstance(two_part := sole_part(model), TwoPart):
        rows = rows.seen_by(model.perils)
        means = within(rows.covered, means)
        return {p: pinball(rows.amounts[p], x, two_part.level).mean() for p, x in means.items()}
    losses = {}
    for peril, mean in means.items():
        seen, outcome = observe(rows, model.kind, [peril])
        total = mean_deviance(model.kind, outcome, mean[seen]).sum()
        losses[peril] = float(total / max(weights(model.kind, outcome).sum(), 1))
    return losses
