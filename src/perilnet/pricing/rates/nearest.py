"""The rate table that comes nearest to given premiums."""

from dataclasses import replace

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.portfolio import TOTAL, Portfolio
from perilnet.families.tweedie import Tweedie
from perilnet.models.fitter import Fitter
from perilnet.models.model import Fitted
from perilnet.study.models import GamSettings
from perilnet.study.schema import Study
from perilnet.study.tariffs import TableLimits

_MOST_ROUNDS = 12
_SETTLED = 1e-4  # the change in any row's share of the base rates, on the log scale


def nearest_table(
    study: Study,
    rows: Portfolio,
    premiums: dict[str, Floats],
    features: list[str],
    limits: TableLimits,
) -> Fitted:
    """Fits an additive model to the `premiums` of `rows`, by the deviance that ranks tariffs.

    It has the features that `limits` list, or else these `features` and any that have a limit.
    """
    names = limits.features
    if names is None:
        wanted = {*features, *limits.bands, *limits.monotone, *limits.max_ratio, *limits.fixed}
        names = [name for name in study.data.features if name in wanted]
    settings = GamSettings(family="tweedie", features=names)
    # Each row is a cluster of its own. Premiums hold no luck, so relatives say as much about
    # them as strangers do.
    rows = replace(rows, amounts=premiums, capped=premiums, group=np.arange(len(rows)))
    if limits.perils == "together":
        return _one_curve(study, rows, settings, limits)
    return Fitter(study, rows).fit_directly(settings, limits=limits)


def _one_curve(study: Study, rows: Portfolio, settings: GamSettings, limits: TableLimits) -> Fitted:
    """Fits one set of relativities to the rows' total amounts, with a base rate for each peril.

    A row is charged the base rates of only those perils that cover it. So the relativities and
    the base rates depend on each other, and are fitted in turn until they settle.
    """
    base_rates = _base_rates(rows, rows.exposure)
    for _ in range(_MOST_ROUNDS):
        shares = _covered_shares(rows, base_rates)
        curve = Fitter(study, _as_one_peril(rows, shares)).fit_directly(settings, limits=limits)
        base_rates = _base_rates(rows, curve.predict(rows.features, rows.exposure)[TOTAL])
        if np.abs(np.log(_covered_shares(rows, base_rates) / shares)).max() < _SETTLED:
            break
    (part,) = curve.parts
    parts = [
        replace(part, perils=[peril], shifts=part.shifts + np.log(rate))
        for peril, rate in base_rates.items()
    ]
    return replace(curve, parts=parts, order=list(base_rates))


def _base_rates(rows: Portfolio, relative_amounts: Floats) -> dict[str, float]:
    """Gives each peril's factor on the `relative_amounts` under which they add up to its own."""
    return {
        peril: amounts.sum() / relative_amounts[rows.covers(peril)].sum()
        for peril, amounts in rows.amounts.items()
    }


def _covered_shares(rows: Portfolio, base_rates: dict[str, float]) -> Floats:
    """Gives the share of the base rates that each row is charged, and 1 where it has no cover."""
    charged = sum(rate * rows.covers(peril) for peril, rate in base_rates.items())
    return np.where(rows.has_cover, charged / sum(base_rates.values()), 1)


def _as_one_peril(rows: Portfolio, shares: Floats) -> Portfolio:
    """Gives rows whose deviance at a rate is that of their totals at `shares` times that rate."""
    power = Tweedie().power
    totals = {TOTAL: rows.total_paid * shares ** (1 - power)}
    return replace(
        rows,
        exposure=rows.exposure * shares ** (2 - power),
        amounts=totals,
        capped=totals,
        covered={TOTAL: rows.has_cover},
    )
