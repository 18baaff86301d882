"""Any claim with the probability p, and then a zero-truncated count.

Both hold at a full exposure, the largest in training. Another row keeps each claim with the
probability t = exposure / full exposure, so its mean is proportional to its exposure. With
`exposure_offset` it is not: each row has a hurdle of its own, with logit p = η₀ + ln(exposure).
"""

from dataclasses import dataclass, replace

import numpy as np

from perilnet.arrays import Floats
from perilnet.families.binomial import miss, starting_logit
from perilnet.families.family import Family, Links, Outcome, Parameter
from perilnet.families.negative_binomial import NegativeBinomial
from perilnet.families.poisson import Poisson
from perilnet.families.registry import declare
from perilnet.families.special import Array, expm1, log, sigmoid, softplus, where
from perilnet.families.zero_modified import ZeroModified

_TINY = 1e-30


@dataclass(frozen=True)
class Hurdle(ZeroModified):
    exposure_offset: bool = False
    full_exposure: float = 1.0

    def suited_to(self, outcome: Outcome) -> Family:
        return replace(self, full_exposure=float(outcome.size.max()))

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.base.parameters, Parameter("positive", varies=self.zero == "features")]

    def start(self, outcome: Outcome) -> list[float]:
        claimed, full = outcome.y > 0, None if self.exposure_offset else self.full_exposure
        beyond_first = Outcome(outcome.values[:, claimed] - 1, outcome.size[claimed])
        hurdle = starting_logit(claimed, outcome, full) / self.zero_part_slope(0.0)
        return [*self.base.start(beyond_first), float(hurdle)]

    def weighted_base(self, links: Links, size: Floats) -> tuple[Floats, Links]:
        size = np.maximum(size, _TINY)  # a member without exposure is priced at zero
        log_odds, full, own = self._hurdle(links, size)
        weight = sigmoid(log_odds) / self._any_claim(links, full)
        if self.exposure_offset or not (size > self.full_exposure).any():
            return weight, links[:-1]
        # Far beyond a full exposure the chance of a claim can pass 1. The base alone then serves.
        is_valid = weight * self._any_claim(links, own) < 1
        moved = links[0] + np.where(is_valid, 0, np.log(weight))
        return np.where(is_valid, weight, 1), [moved, *links[1:-1]]

    def loss(self, links: Links, outcome: Outcome) -> Array:
        log_odds, full, own = self._hurdle(links, outcome.size)
        any_full, any_own = (self._any_claim(links, zeros) for zeros in (full, own))
        claimed = self.base.loss(links[:-1], outcome) + log(any_full) + softplus(-log_odds)
        return where(outcome.y > 0, claimed, -log(miss(log_odds, any_own / any_full)))

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        log_odds, full, own = self._hurdle(links, outcome.size)
        any_full, any_own = (self._any_claim(links, zeros) for zeros in (full, own))
        kept, claimed = any_own / any_full, outcome.y > 0
        odds = kept * sigmoid(log_odds) / miss(log_odds, kept)  # of any claim in this row
        by_base = []
        slopes = (self.base.gradient(links[:-1], rows) for rows in (outcome, full, own))
        for seen, at_full, at_own in zip(*slopes, strict=True):
            by_full, by_own = at_full * (1 / any_full - 1), at_own * (1 / any_own - 1)
            by_base.append(where(claimed, seen + by_full, odds * (by_own - by_full)))
        by_log_odds = sigmoid(-log_odds) * where(claimed, -1.0, odds)
        return [*by_base, by_log_odds * self.zero_part_slope(links[-1])]

    def log_mean(self, links: Links, outcome: Outcome) -> tuple[Array, list[Array]]:
        log_odds, full, _ = self._hurdle(links, outcome.size)
        any_full = self._any_claim(links, full)
        first, *others = (x * (1 - 1 / any_full) for x in self.base.gradient(links[:-1], full))
        slopes = [1 + first, *others, sigmoid(-log_odds) * self.zero_part_slope(links[-1])]
        return links[0] + outcome.log_size - softplus(-log_odds) - log(any_full), slopes

    def log_density(self, links: Links, outcome: Outcome) -> Floats:
        if self.exposure_offset or not (outcome.size > self.full_exposure).any():
            return super().log_density(links, outcome)
        weight, base = self.weighted_base(links, outcome.size)
        density = self.base.log_density(base, outcome)
        none = (1 + weight * np.expm1(density)).clip(_TINY)
        return np.where(outcome.y > 0, density + np.log(weight), np.log(none))

    def _hurdle(self, links: Links, size: Array) -> tuple[Array, Outcome, Outcome]:
        """Its log odds, and rows without claims: of the size at which it holds, and of `size`."""
        own, log_odds = Outcome(0 * size[None], size), self.zero_part(links[-1])
        if self.exposure_offset:
            return log_odds + own.log_size, own, own
        return log_odds, Outcome(own.values, 0 * size + self.full_exposure), own

    def _any_claim(self, links: Links, zeros: Outcome) -> Array:
        """P(N > 0) under the base."""
        return -expm1(-self.base.loss(links[:-1], zeros).clip(min=_TINY / 1e6))


@declare(
    "hurdle_poisson",
    kind="frequency",
    keys=["zero", "zero_link", "exposure_offset"],
    predictors=["glm", "network"],
)
class HurdlePoisson(Hurdle):
    base = Poisson()


@declare(
    "hurdle_negative_binomial",
    kind="frequency",
    keys=["zero", "zero_link", "dispersion", "exposure_offset"],
    predictors=["glm", "network"],
)
class HurdleNegativeBinomial(Hurdle):
    base = NegativeBinomial()
