"""Joining fitted models into a manual rate, and balancing it on the training rows."""

from collections.abc import Mapping
from dataclasses import replace

from perilnet.arrays import Floats, Mask, weighted_quantiles
from perilnet.data.portfolio import Portfolio
from perilnet.families.family import Family, Outcome
from perilnet.models.combined import sole_part
from perilnet.models.model import Model
from perilnet.models.two_part import TwoPart
from perilnet.pricing.manual.rate import Loading, ManualRate
from perilnet.study.tariffs import TariffSettings


def fit_manual_rate(
    name: str,
    settings: TariffSettings,
    models: Mapping[str, Model],
    portfolio: Portfolio,
    train: Mask,
    cost_level: Mapping[str, Floats],
) -> tuple[ManualRate, dict[str, Floats]]:
    """The manual rate of the tariff `name`, and what it predicts for every row of `portfolio`.

    Args:
        models: By their role in the tariff. They were fitted on the rows `train`.
        cost_level: By peril, the factor from the models' level to what each row had paid by the
            end of the data. It is empty if the study has no periods.
    """
    rate = _unbalanced(name, models, list(portfolio.amounts))
    if settings.pro_rata and _needs_pro_rata(rate):
        exposure = portfolio.exposure[train]
        (median,) = weighted_quantiles(exposure, [0.5], exposure).tolist()
        rate = replace(rate, usual_exposure=median)

    means = rate.predict(portfolio.features, portfolio.exposure)
    expected = {peril: mean * cost_level.get(peril, 1) for peril, mean in means.items()}
    if settings.balance == "scale":
        rate = replace(rate, factors=_balancing_factors(expected, portfolio, train))
    if "cost" in models:
        rate = replace(rate, dispersions=_dispersions(rate, expected, portfolio, train))
    if "quantile" in models:
        rate = replace(rate, loading=_loading(models["quantile"], settings))
    return rate, rate.premiums_from(means, portfolio.features, portfolio.exposure)


def _unbalanced(name: str, models: Mapping[str, Model], perils: list[str]) -> ManualRate:
    of_means = {role: model for role, model in models.items() if role != "quantile"}
    return ManualRate(name, of_means, factors=dict.fromkeys(perils, 1.0), dispersions={})


def _needs_pro_rata(rate: ManualRate) -> bool:
    families = [part.family for source in rate.sources() for part in source.parts]
    return not all(map(_is_proportional, families))


def _is_proportional(family: Family) -> bool:
    """Whether it leaves a row's expected cost proportional to its exposure."""
    return family.kind != "probability" and not getattr(family, "count_dependent", False)


def _balancing_factors(
    expected: dict[str, Floats], portfolio: Portfolio, train: Mask
) -> dict[str, float]:
    return {
        peril: float(paid[train].sum() / expected[peril][train].sum())
        for peril, paid in portfolio.amounts.items()
    }


def _dispersions(
    rate: ManualRate, expected: dict[str, Floats], portfolio: Portfolio, train: Mask
) -> dict[str, float]:
    dispersions = {}
    for peril, factor in rate.factors.items():
        rows = train & portfolio.covers(peril)
        outcome = Outcome(portfolio.amounts[peril][None, rows], portfolio.exposure[rows])
        dispersions[peril] = rate.tweedie.dispersion(outcome, factor * expected[peril][rows])
    return dispersions


def _loading(quantiles: Model, settings: TariffSettings) -> Loading | None:
    two_part = sole_part(quantiles)
    if not isinstance(two_part, TwoPart):
        return None
    chosen = replace(two_part, level=settings.level or two_part.level)
    return Loading(chosen, settings.weight, settings.floor)
