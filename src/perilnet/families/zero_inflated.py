"""A structural zero with probability π, and otherwise a Poisson or negative binomial count."""

from dataclasses import dataclass

from perilnet.arrays import Floats
from perilnet.families.family import Links, Outcome, Parameter
from perilnet.families.negative_binomial import NegativeBinomial
from perilnet.families.poisson import Poisson
from perilnet.families.registry import declare
from perilnet.families.special import Array, sigmoid, softplus, where
from perilnet.families.zero_modified import ZeroModified


@dataclass(frozen=True)
class ZeroInflated(ZeroModified):
    @property
    def parameters(self) -> list[Parameter]:
        return [*self.base.parameters, Parameter("zero", varies=self.zero == "features")]

    def start(self, outcome: Outcome) -> list[float]:
        return [*self.base.start(outcome), -1.5]

    def weighted_base(self, links: Links, size: Floats) -> tuple[Floats, Links]:
        return sigmoid(-self.zero_part(links[-1])), links[:-1]

    def loss(self, links: Links, outcome: Outcome) -> Array:
        base, zero = self.base.loss(links[:-1], outcome), self.zero_part(links[-1])
        return softplus(zero) + where(outcome.y > 0, base, -zero - softplus(-zero - base))

    def gradient(self, links: Links, outcome: Outcome) -> list[Array]:
        base, zero = self.base.loss(links[:-1], outcome), self.zero_part(links[-1])
        not_structural = where(outcome.y > 0, 1.0, sigmoid(-zero - base))
        by_base = [not_structural * slope for slope in self.base.gradient(links[:-1], outcome)]
        return [*by_base, (not_structural - sigmoid(-zero)) * self.zero_part_slope(links[-1])]

    def log_mean(self, links: Links, outcome: Outcome) -> tuple[Array, list[Array]]:
        zero = self.zero_part(links[-1])
        slopes = [1.0, *[0.0] * (len(links) - 2), -sigmoid(zero) * self.zero_part_slope(links[-1])]
        return links[0] + outcome.log_size - softplus(zero), slopes


@declare(
    "zero_inflated_poisson",
    kind="frequency",
    keys=["zero", "zero_link"],
    predictors=["glm", "network"],
)
class ZeroInflatedPoisson(ZeroInflated):
    base = Poisson()


@declare(
    "zero_inflated_negative_binomial",
    kind="frequency",
    keys=["zero", "zero_link", "dispersion"],
    predictors=["glm", "network"],
)
class ZeroInflatedNegativeBinomial(ZeroInflated):
    base = NegativeBinomial()
