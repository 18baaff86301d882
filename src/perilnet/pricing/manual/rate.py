"""From fitted models to each member's manual rate, with its standard deviation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask, chunks
from perilnet.data.portfolio import TOTAL
from perilnet.errors import PerilnetError
from perilnet.families.tweedie import Tweedie
from perilnet.models.model import Fitted, Model, Predicting, within
from perilnet.models.two_part import TwoPart
from perilnet.pricing.manual.aggregate_loss import AggregateLoss, VarianceScales

_MOST_TILT = 100  # the factor by which count dependence may raise a premium


@dataclass(frozen=True)
class Loading:
    """A risk loading, from a `model` of each peril's quantile, or of the total's.

    The premium is weight · quantile + (1 − weight) · expected cost, and with a `floor` at least
    the expected cost. The perils share a total's loading in proportion to their expected costs.
    """

    model: TwoPart
    weight: float
    floor: bool

    def added_to(
        self,
        expected: dict[str, Floats],
        covered: Mapping[str, Mask],
        features: pl.DataFrame,
        exposure: Floats,
    ) -> dict[str, Floats]:
        """Each peril's premium, given its `expected` cost in the rows that are `covered` for it."""
        quantiles = self.model.predict(features, exposure)
        if TOTAL not in quantiles:
            return {peril: self._loaded(cost, quantiles[peril]) for peril, cost in expected.items()}
        total = np.sum(list(within(covered, expected).values()), axis=0)
        loaded = self._loaded(total, quantiles[TOTAL])
        factor = np.divide(loaded, total, out=np.ones_like(total), where=total > 0)
        return {peril: factor * cost for peril, cost in expected.items()}

    def _loaded(self, cost: Floats, quantile: Floats) -> Floats:
        margin = self.weight * (quantile - cost)
        return cost + (margin.clip(0) if self.floor else margin)


@dataclass(frozen=True, repr=False)
class ManualRate(Predicting):
    """The sum over perils of frequency × severity, or of a cost that was fitted directly.

    `predict` gives it at the cost level of its models. It knows no file, period or plan.

    Attributes:
        name: That of its tariff.
        models: The `frequency` and `severity` models, or the `cost` model.
        factors: Per peril, the factor that balances the premiums to all that was paid.
        dispersions: Per peril, Pearson's φ of a `cost` model.
        usual_exposure: Where a count affects its costs, or a chance stands in for it, all rows are
            priced pro rata from this exposure. None prices each at its own.
        variance_scales: What corrects the models' own variances, if that has been measured.
    """

    name: str
    models: dict[str, Model]
    factors: dict[str, float]
    dispersions: dict[str, float]
    loading: Loading | None = None
    usual_exposure: float | None = None
    variance_scales: VarianceScales | None = None

    @property
    def kind(self) -> str:
        return "tariff"

    @property
    def perils(self) -> list[str]:
        return list(self.factors)

    @property
    def all_models(self) -> dict[str, Model]:
        """Its models by their role, with that of any loading."""
        if self.loading is None:
            return self.models
        return self.models | {"loading": self.loading.model}

    def sources(self) -> Iterator[Fitted]:
        for model in self.all_models.values():
            yield from model.sources()

    def predict_chunk(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        if "cost" in self.models:
            means = self.models["cost"].predict_chunk(features, exposure)
        else:
            loss = self.aggregate_loss(features, exposure)
            means = self._unbalanced_means(loss, self.covered(features))
        return self.premiums_from(means, features, exposure)

    def premiums_from(
        self, means: dict[str, Floats], features: pl.DataFrame, exposure: Floats
    ) -> dict[str, Floats]:
        """The models' own `means` of these rows, balanced and with any loading."""
        expected = {peril: factor * means[peril] for peril, factor in self.factors.items()}
        if self.loading is None:
            return expected
        return self.loading.added_to(expected, self.covered(features), features, exposure)

    def aggregate_loss(self, features: pl.DataFrame, exposure: Floats) -> AggregateLoss:
        """The moments of each row's claims, by the frequency and the severity model."""
        frequency = self.models["frequency"].forecast(features, len(exposure))
        severity = self.models["severity"].forecast(features, len(exposure))
        return AggregateLoss(frequency, severity, exposure)

    @property
    def tweedie(self) -> Tweedie:
        """The family that lends a `cost` model its variance function."""
        family = next(self.models["cost"].sources()).parts[0].family
        return family if isinstance(family, Tweedie) else Tweedie()

    def details(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        """The columns `<peril>_frequency`, `<peril>_severity` and `std`.

        Frequency × severity is the expected cost. A `cost` model has only `std`, which is NaN
        where the count's distribution has no such moment.
        """
        parts = [self._details(features[rows], exposure[rows]) for rows in chunks(len(exposure))]
        return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}

    def _details(self, features: pl.DataFrame, exposure: Floats) -> dict[str, Floats]:
        columns = {}
        with np.errstate(all="ignore"):
            if "cost" in self.models:
                costs, variance = self._moments_of_cost_model(features, exposure)
            else:
                loss = self.aggregate_loss(features, exposure)
                covered = self.covered(features)
                costs, variance = self._moments_of_claims(loss, covered)
                for peril, cost in costs.items():
                    frequency = loss.count(peril)
                    columns[f"{peril}_frequency"] = frequency * covered.get(peril, True)
                    columns[f"{peril}_severity"] = cost / frequency
            if scales := self.variance_scales:
                variance = scales.total * variance + scales.frailty * sum(costs.values()) ** 2
            return columns | {"std": np.where(np.isfinite(variance), np.sqrt(variance), np.nan)}

    def _moments_of_cost_model(
        self, features: pl.DataFrame, exposure: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        """Each peril's expected cost, and the variance of their total if they are independent."""
        means = self.models["cost"].predict(features, exposure)
        costs = {peril: factor * means[peril] for peril, factor in self.factors.items()}
        variance = np.zeros(len(exposure))
        for peril, cost in costs.items():
            variance += self.dispersions[peril] * self.tweedie.unit_variance(cost, exposure)
        return costs, variance

    def _moments_of_claims(
        self, loss: AggregateLoss, covered: Mapping[str, Mask]
    ) -> tuple[dict[str, Floats], Floats]:
        """Each peril's expected cost, and the variance of their total."""
        means = within(covered, self._unbalanced_means(loss, covered))
        costs = {peril: factor * means[peril] for peril, factor in self.factors.items()}
        scales = {
            peril: np.where(cost > 0, (cost / loss.mean(peril)).clip(1e-150), 0)
            for peril, cost in costs.items()
        }
        return costs, loss.total_variance(scales, self.variance_scales)

    def _unbalanced_means(
        self, loss: AggregateLoss, covered: Mapping[str, Mask]
    ) -> dict[str, Floats]:
        if self.usual_exposure is None:
            return {peril: self._checked_mean(loss, peril, covered) for peril in self.perils}
        usual = replace(loss, exposure=np.full(len(loss.exposure), self.usual_exposure))
        share = loss.exposure / self.usual_exposure
        return {peril: share * self._checked_mean(usual, peril, covered) for peril in self.perils}

    def _checked_mean(self, loss: AggregateLoss, peril: str, covered: Mapping[str, Mask]) -> Floats:
        """The peril's mean loss. It refuses one that count dependence has made explode."""
        with np.errstate(all="ignore"):
            mean = loss.mean(peril)
            if not loss.depends_on_count(peril) and np.isfinite(mean).all():
                return mean
            is_bounded = mean <= _MOST_TILT * loss.mean_if_independent(peril)
        explodes = ~is_bounded & covered.get(peril, True)
        if explodes.any():
            count = loss.count(peril)[explodes].min()
            raise PerilnetError(
                f"Tariff '{self.name}' cannot price '{peril}' for members who expect {count:.3g} "
                "claims or more. A claim's cost grows so fast with their number (γ) that the "
                f"expected loss is infinite, or over {_MOST_TILT} times that without dependence. "
                "Give the severity model a lower `max_gamma`, such as 0, or remove "
                "`count_dependent`."
            )
        return mean
