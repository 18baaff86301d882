"""Any claim with logit p = η₀ + ln(exposure), and then a zero-truncated count."""

from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.binomial import starting_logit
from perilnet.families.family import Links, Outcome, Parameter
from perilnet.families.negative_binomial import NegativeBinomial
from perilnet.families.poisson import Poisson
from perilnet.families.registry import declare
from perilnet.families.special import Array, exp, expm1, log, sigmoid, softplus
from perilnet.families.zero_modified import ZeroModified

_TINY = 1e-30


@dataclass(frozen=True)
class Hurdle(ZeroModified):
    @property
    def parameters(self) -> list[Parameter]:
        return [*self.base.parameters, Parameter("positive", varies=self.zero == "features")]

    def start(self, outcome: Outcome) -> list[float]:
        claimed = outcome.y > 0
        beyond_first = Outcome(outcome.values[:, claimed] - 1, outcome.size[claimed])
        return [*self.base.start(beyond_first), starting_logit(claimed, outcome)]

    def positive_weight(self, links: Links, size: Floats) -> Floats:
        size = np.maximum(size, _TINY)  # a member without exposure is priced at zero
        zeros = Outcome(np.zeros((1, len(size))), size)
        return sigmoid(links[-1] + zeros.log_size) / -expm1(-self._loss_at(links, zeros))

    def loss(self, links: Links, outcome: Outcome) -> Array:
        log_odds = links[-1] + outcome.log_size
        log_any = log(-expm1(-self._loss_at(links, _zeros_like(outcome))))
        truncated = self.base.loss(links[:-1], outcome) + log_any
        return softplus(log_odds) + (outcome.y > 0) * (truncated - log_odds)

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        claimed, zeros = outcome.y.clip(max=1), _zeros_like(outcome)
        at_zero = self._loss_at(links, zeros)
        odds_of_none = exp(-at_zero) / -expm1(-at_zero)
        slopes = zip(*(self.base.gradient(links[:-1], o) for o in (outcome, zeros)), strict=True)
        by_base = [claimed * (seen + odds_of_none * none) for seen, none in slopes]
        return [*by_base, sigmoid(links[-1] + outcome.log_size) - claimed]

    def _loss_at(self, links: Links, zeros: Outcome) -> Array:
        """−ln P(N = 0) under the base."""
        return self.base.loss(links[:-1], zeros).clip(min=_TINY / 1e6)


@declare("hurdle_poisson", kind="frequency", keys=["zero"], predictors=["glm", "network"])
class HurdlePoisson(Hurdle):
    base = Poisson()


@declare(
    "hurdle_negative_binomial",
    kind="frequency",
    keys=["zero", "dispersion"],
    predictors=["glm", "network"],
)
class HurdleNegativeBinomial(Hurdle):
    base = NegativeBinomial()


def _zeros_like(outcome: Outcome) -> Outcome:
    return Outcome(outcome.values * 0, outcome.size)
