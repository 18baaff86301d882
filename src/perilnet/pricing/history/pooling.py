"""Who pays for the cost above the pooling point: each member their own expected part of it.

A flat charge would overrate young groups and short pasts, which seldom reach the point.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from perilnet.arrays import Floats

_PRIOR_POWER = 0.5  # of the rate. That of the cover has half the rate's as its prior.
_PRIOR_STD = 0.5
_LARGEST_SHARE = 0.9


@dataclass(frozen=True)
class ExcessCurve:
    """How the share of a year's cost above the point grows with its member's rate and cover.

    Attributes:
        usual_rate: The expected cost per unit of exposure at which the factor is 1.
        full_cover: The exposure at which it is.
        rate_power, cover_power: The factor's powers of those two.
    """

    usual_rate: float = 1.0
    full_cover: float = 1.0
    rate_power: float = 0.0
    cover_power: float = 0.0

    @classmethod
    def fit(cls, excess: Floats, expected: Floats, exposure: Floats) -> Self:
        """Fits the powers to members' years, by a quasi-Poisson likelihood with normal priors."""
        if not excess.any():
            return cls()
        flat = cls(float(expected.sum() / exposure.sum()), float(np.quantile(exposure, 0.9)))
        logs = flat._logs(expected, exposure)
        dispersion = excess @ excess / excess.sum()
        of_excess = logs @ excess

        def loss(powers: Floats) -> float:
            misfit = excess.sum() * np.log(expected @ np.exp(powers @ logs)) - powers @ of_excess
            from_prior = (powers - [_PRIOR_POWER, powers[0] / 2]) / _PRIOR_STD
            return misfit / dispersion + from_prior @ from_prior / 2

        rate_power, cover_power = optimize.minimize(loss, np.zeros(2), bounds=[(0, 4)] * 2).x
        return replace(flat, rate_power=float(rate_power), cover_power=float(cover_power))

    def factors(self, expected: Floats, exposure: Floats) -> Floats:
        """Gives each member's year its factor on the pooling charge."""
        return np.exp(
            np.array([self.rate_power, self.cover_power]) @ self._logs(expected, exposure)
        )

    def excess(self, charge: float, expected: Floats, exposure: Floats) -> Floats:
        """Gives each year's expected cost above the point, from the `charge` at a factor of 1."""
        shares = charge * self.factors(expected, exposure)
        return expected * shares.clip(max=max(charge, _LARGEST_SHARE))

    def _logs(self, expected: Floats, exposure: Floats) -> Floats:
        rates = expected / exposure.clip(1e-12) / self.usual_rate
        return np.log(np.array([rates, np.minimum(exposure / self.full_cover, 1)]).clip(1e-12))
