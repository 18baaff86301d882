"""Counts out of a given number of trials, with logit p = η + ln(exposure)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammaln, logit, xlogy

from perilnet.arrays import Floats
from perilnet.families.counts import CountFamily
from perilnet.families.family import Curvatures, Links, Outcome, Parameter
from perilnet.families.registry import declare
from perilnet.families.special import Array, exp, sigmoid, softplus


@declare("binomial", kind="frequency", keys=["trials"])
@dataclass(frozen=True)
class Binomial(CountFamily):
    trials: int

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("count")]

    def start(self, outcome: Outcome) -> list[float]:
        return [starting_logit(outcome.y / self.trials, outcome)]

    def mean(self, links: Links, size: Array) -> Array:
        odds = size * exp(links[0])
        return self.trials * odds / (1 + odds)

    def loss(self, links: Links, outcome: Outcome) -> Array:
        log_odds = links[0] + outcome.log_size
        return self.trials * softplus(log_odds) - outcome.y * log_odds

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        return [self.trials * sigmoid(links[0] + outcome.log_size) - outcome.y]

    def hessian(self, links: Links, outcome: Outcome) -> Curvatures:
        p = sigmoid(links[0] + outcome.log_size)
        yield 0, 0, self.trials * p * (1 - p)

    def log_constant(self, outcome: Outcome) -> Floats:
        k, n = self.trials, outcome.y
        return gammaln(k + 1) - gammaln(n + 1) - gammaln(k - n + 1)

    def deviance(self, outcome: Outcome, means: Sequence[Floats], links: Links) -> Floats:
        n, misses = outcome.y, self.trials - outcome.y
        return 2 * (xlogy(n, n / means[0]) + xlogy(misses, misses / (self.trials - means[0])))

    def tails(self, links: Links, size: Floats, count: Floats) -> tuple[Floats, Floats]:
        p = self.mean(links, size) / self.trials
        full, left = count >= self.trials, np.maximum(self.trials - count, 1)
        below, above = betainc(left, count + 1, 1 - p), betainc(count + 1, left, p)
        return np.where(full, 1, below), np.where(full, 0, above)

    def tilted_moments(self, links: Links, size: Floats, t: Floats) -> tuple[Floats, Floats]:
        mean, k = self.mean(links, size), self.trials
        r = 1 + mean / k * np.expm1(t)
        first = mean * np.exp(t) * r ** (k - 1)
        return first, first * (1 + (k - 1) * mean / k * np.exp(t) / r)


@declare("logistic", kind="probability")
@dataclass(frozen=True)
class Logistic(Binomial):
    """Whether anything is paid: the first part of a two-part model."""

    trials: int = 1

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("positive")]


def starting_logit(successes: Floats, outcome: Outcome) -> float:
    share = (successes.sum() + 0.5) / (len(outcome) + 1)
    return float(logit(share) - outcome.log_size.mean())
