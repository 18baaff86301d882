"""Counts out of a given number of trials.

The link is logit p at a full exposure, the largest in training. A shorter row keeps each claim
with the probability t = exposure / full exposure, and a longer one has more trials. So the mean is
proportional to exposure, which it is not with `exposure_offset`: logit p = η + ln(exposure).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, gammaln, logit, xlogy

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily
from perilnet.families.family import Curvatures, Family, Links, Outcome, Parameter
from perilnet.families.registry import declare
from perilnet.families.special import Array, log, namespace, sigmoid, softplus

_TINY = 1e-30


@declare("binomial", kind="frequency", keys=["trials", "exposure_offset"])
@dataclass(frozen=True)
class Binomial(CountFamily):
    trials: int
    exposure_offset: bool = False
    full_exposure: float = 1.0

    def suited_to(self, outcome: Outcome) -> Family:
        return replace(self, full_exposure=float(outcome.size.max()))

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("count")]

    def start(self, outcome: Outcome) -> list[float]:
        full = None if self.exposure_offset else self.full_exposure
        return [starting_logit(outcome.y / self.trials, outcome, full)]

    def mean(self, links: Links, size: Array) -> Array:
        trials, log_odds, kept = self._draw(links, size)
        return trials * kept * sigmoid(log_odds)

    def loss(self, links: Links, outcome: Outcome) -> Array:
        trials, log_odds, kept = self._draw(links, outcome.size)
        log_miss = log(miss(log_odds, kept))
        return outcome.y * (softplus(-log_odds) - log(kept)) - (trials - outcome.y) * log_miss

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        trials, log_odds, kept = self._draw(links, outcome.size)
        surprise = trials * kept * sigmoid(log_odds) - outcome.y
        return [surprise * sigmoid(-log_odds) / miss(log_odds, kept)]

    def hessian(self, links: Links, outcome: Outcome) -> Curvatures:
        trials, log_odds, kept = self._draw(links, outcome.size)
        p, ratio = sigmoid(log_odds), sigmoid(-log_odds) / miss(log_odds, kept)
        (slope,) = self.gradient(links, outcome)
        yield 0, 0, ratio**2 * kept * p * (trials - outcome.y) - p * slope

    def curvature(self, links: Links, outcome: Outcome, index: int) -> Floats:
        """The expected one, since the observed one can be negative."""
        trials, log_odds, kept = self._draw(links, outcome.size)
        return trials * kept * sigmoid(log_odds) * sigmoid(-log_odds) ** 2 / miss(log_odds, kept)

    def log_constant(self, outcome: Outcome) -> Floats:
        k, n = self._trials(outcome.size), outcome.y
        return gammaln(k + 1) - gammaln(n + 1) - gammaln(k - n + 1)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        k, n = self._trials(outcome.size), outcome.y
        return 2 * (xlogy(n, n / means[0]) + xlogy(k - n, (k - n) / (k - means[0])))

    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        k = self._trials(size)
        p, full, left = self.mean(links, size) / k, count >= k, np.maximum(k - count, 1)
        below, above = betainc(left, count + 1, 1 - p), betainc(count + 1, left, p)
        return np.where(full, 1, below), np.where(full, 0, above)

    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        mean, k = self.mean(links, size), self._trials(size)
        r = 1 + mean / k * np.expm1(t)
        first = mean * np.exp(t) * r ** (k - 1)
        return first, first * (1 + (k - 1) * mean / k * np.exp(t) / r)

    def _trials(self, size: Array) -> Array:
        if self.exposure_offset:
            return self.trials
        share = size / self.full_exposure * (1 - 1e-6)  # float32 must not add a trial
        return namespace(size).ceil(self.trials * share).clip(min=self.trials)

    def _draw(self, links: Links, size: Array) -> tuple[Array, Array, Array]:
        """The trials, the log odds of a claim in each, and the chance that the row keeps it."""
        trials = self._trials(size)
        if self.exposure_offset:
            return trials, links[0] + log(size.clip(min=_TINY)), 1.0 * (size > 0)
        return trials, links[0], (self.trials / trials * size / self.full_exposure).clip(max=1)


@declare("logistic", kind="probability")
@dataclass(frozen=True)
class Logistic(Binomial):
    """Whether anything is paid: the first part of a two-part model. Its odds follow exposure."""

    trials: int = 1
    exposure_offset: bool = True

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("positive")]


def starting_logit(successes: Floats, outcome: Outcome, full_exposure: float | None) -> float:
    """At `full_exposure`, or without one the intercept beside the offset ln(exposure)."""
    share = (successes.sum() + 0.5) / (len(outcome) + 1)
    if full_exposure is None:
        return float(logit(share) - outcome.log_size.mean())
    return float(logit(min(share * full_exposure / outcome.size.mean(), (1 + share) / 2)))


def miss(log_odds: Array, kept: Array) -> Array:
    """1 − kept · p, without the loss of digits near p = 1."""
    return (sigmoid(-log_odds) + (1 - kept) * sigmoid(log_odds)).clip(min=_TINY)
