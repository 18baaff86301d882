"""Scoring quantiles: pinball loss, exceedances and Kupiec's test."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from perilnet.arrays import Floats, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.families.quantile import pinball
from perilnet.models.model import chunks
from perilnet.models.two_part import TwoPart

COMMON_LEVELS = (0.7, 0.8, 0.9, 0.95)


@dataclass(frozen=True)
class QuantileRows:
    """One peril's rows.

    Attributes:
        pinball: By level, the loss on ln(cost), and 0 in rows without a cost.
        cost_pinball: The mean loss on the cost itself at COMMON_LEVELS, which ranks models.
        exceeded: By backtest level, whether the cost was above its quantile.
        expected: The model's own chance of that. It is below 1 − level where the quantile is
            zero, since a member who probably claims nothing cannot exceed it that often.
    """

    has_cost: Mask
    pinball: dict[float, Floats]
    cost_pinball: Floats
    exceeded: dict[float, Floats]
    expected: dict[float, Floats]


def score_quantiles(model: TwoPart, portfolio: Portfolio) -> dict[str, QuantileRows]:
    blocks = chunks(len(portfolio))
    forecasts = [model.quantiles(portfolio.features[r], portfolio.exposure[r]) for r in blocks]
    scores = {}
    for peril, paid in portfolio.amounts.items():
        parts, has_cost = [forecast[peril] for forecast in forecasts], paid > 0
        observed = np.log(np.where(has_cost, paid, 1) / portfolio.exposure)
        fitted = zip(parts[0].family.levels, np.hstack([part.logs for part in parts]), strict=True)
        covered = portfolio.covers(peril)
        any_cost = covered * np.concatenate([part.any_cost for part in parts])
        levels = sorted({*model.backtest, model.level})
        at = {
            x: covered * np.concatenate([part.at(x) for part in parts])
            for x in {*levels, *COMMON_LEVELS}
        }
        scores[peril] = QuantileRows(
            has_cost,
            {level: has_cost * pinball(observed, logs, level) for level, logs in fitted},
            np.mean([pinball(paid, at[level], level) for level in COMMON_LEVELS], axis=0),
            {level: 1.0 * (paid > at[level]) for level in levels},
            {level: np.minimum(1 - level, any_cost) for level in levels},
        )
    return scores


def kupiec(
    exceedances: Floats, rows: Floats, expected_share: Floats, design_effect: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The likelihood ratio of the observed share of exceedances, and its p-value.

    `design_effect` is how many times more the exceedances vary than independent rows' would.
    """
    share, others = exceedances / rows, rows - exceedances
    statistic = 2 * xlogy(exceedances, share / expected_share)
    statistic += 2 * xlogy(others, (1 - share) / (1 - expected_share))
    return statistic, chdtrc(1, np.maximum(statistic, 0) / design_effect)
