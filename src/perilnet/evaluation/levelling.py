"""Deviances once the level is right, which show how well the members are ordered.

On a later period, a deviance mixes that with how well inflation was guessed. One factor matches the
predicted total to the observed one. It serves the score alone, and changes no prediction.
"""

from collections.abc import Mapping

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.evaluation.influence import Estimate, ratio
from perilnet.evaluation.scored_rows import ALL, Scored
from perilnet.families.family import Outcome
from perilnet.models.targets import RANKING_DEVIANCES, mean_deviance

LEVELLED = {
    kind: f"levelled_{RANKING_DEVIANCES[kind][0]}"
    for kind in ("frequency", "severity", "cost", "tariff")
}
_NUDGE = 1e-4


def levelled_deviances(kind: str, scores: Mapping[str, Scored]) -> dict[str, Estimate]:
    """By peril. For ALL, a tariff has one factor for its total, and a model one for each peril."""
    losses = {
        p: levelled_losses(kind, x) for p, x in scores.items() if p != ALL or kind == "tariff"
    }
    if kind == "severity":
        losses[ALL] = np.concatenate(list(losses.values()))
    elif kind != "tariff":
        everyone: Ints = scores[ALL].row
        places = [np.searchsorted(everyone, scores[peril].row) for peril in losses]
        pooled = np.concatenate(list(losses.values()))
        losses[ALL] = np.bincount(np.concatenate(places), pooled, len(everyone))
    return {peril: ratio(values, scores[peril].weight) for peril, values in losses.items()}


def levelled_losses(kind: str, scored: Scored) -> Floats:
    """Each row's deviance, plus its effect on all through the factor, which adds up to zero."""
    observed = scored.observed.sum()
    if not observed:
        return np.zeros(len(scored.row))
    predicted = scored.predicted * (observed / scored.predicted.sum())
    outcome = Outcome((scored.observed / scored.weight)[None], scored.size)
    here, above = (
        mean_deviance(kind, outcome, x * predicted / scored.weight) for x in (1, 1 + _NUDGE)
    )
    return here + (above - here).sum() / _NUDGE * (scored.observed - predicted) / observed
