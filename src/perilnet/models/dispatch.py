"""Sending a task to the predictor that its settings name. Slow imports wait until needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.encoding import Encoded, Encoder, Numeric
from perilnet.data.portfolio import Portfolio
from perilnet.errors import PerilnetError
from perilnet.families.amounts import AmountFamily
from perilnet.families.family import Outcome
from perilnet.families.gamma import Gamma
from perilnet.models.model import Fitted, link_names
from perilnet.models.tasks import single_claims
from perilnet.models.uncertainty import equations_of
from perilnet.predictors.additive.fit import fit_gam
from perilnet.predictors.boosting import fit_boosting
from perilnet.predictors.predictor import Predictor, Task
from perilnet.predictors.regression.maximum_likelihood import fit_regression
from perilnet.predictors.regression.newton import fit_constants
from perilnet.predictors.regression.quantiles import fit_quantile_regression
from perilnet.predictors.regression.regression import Regression
from perilnet.predictors.regression.terms import Term
from perilnet.study.model_settings import FamilyModel
from perilnet.study.models import (
    BoostingSettings,
    CustomSettings,
    GamSettings,
    GlmSettings,
    NetworkSettings,
)
from perilnet.study.schema import Compute
from perilnet.study.tariffs import TableLimits


class Context(NamedTuple):
    """Where a task came from: `rows` are its rows in `portfolio`."""

    portfolio: Portfolio
    rows: Mask
    perils: list[str]
    base: Fitted | None
    compute: Compute
    limits: TableLimits | None = None

    def single_claims(self) -> tuple[Ints, Floats]:
        return single_claims(self.portfolio, self.rows, self.perils[0])

    def base_terms(self) -> list[Term]:
        assert self.base
        predictor = next(p.predictor for p in self.base.parts if self.perils[0] in p.perils)
        assert isinstance(predictor, Regression)
        return predictor.terms

    def base_changes(self, links: Sequence[tuple[str, str]], left_out: Mask) -> Floats:
        """How a base regression's `links` would move without some rows, as link × fit × row.

        Any other base is taken as it is.
        """
        assert self.base
        changes: dict[tuple[str, str], Floats] = {}
        for part in (part for part in self.base.parts if set(part.perils) & set(self.perils)):
            if isinstance(part.predictor, Regression) and not part.family.declaration.single_claims:
                moved = equations_of(self.base, part, self.portfolio).link_changes(left_out)
                changes |= zip(part.link_names, moved, strict=True)
        return np.array([changes.get(link, np.zeros(left_out.shape, np.float32)) for link in links])


def fit(task: Task, settings: FamilyModel, seeds: Sequence[int], context: Context) -> Predictor:
    """Fit one task with the predictor that `settings` name, once for each of the `seeds`."""
    if settings.predictor not in FITS:
        raise PerilnetError(
            f"There is no fit for the predictor '{settings.predictor}'. Add it to `FITS` in "
            f"{__name__}, which has: {', '.join(FITS)}."
        )
    predictor = FITS[settings.predictor](task, settings, seeds, context)
    if settings.dispersion == "claims":
        row, amount = context.single_claims()
        return _with_dispersion_of_claims(predictor, task, row, amount)
    return predictor


def _glm(task: Task, settings: GlmSettings, seeds: Sequence[int], context: Context) -> Predictor:
    if settings.declaration.single_claims:
        from perilnet.predictors.clustered import fit_clustered

        row, amount = context.single_claims()
        return fit_clustered(task, settings, row, amount)
    if task.family.kind == "quantile":
        return fit_quantile_regression(task, settings)
    return fit_regression(task, settings)


def _gam(task: Task, settings: GamSettings, seeds: Sequence[int], context: Context) -> Predictor:
    if settings.declaration.single_claims:
        row, amount = context.single_claims()
        return _gam_of_single_claims(task, settings, row, amount)
    return fit_gam(task, settings, context.limits)


def _network(
    task: Task, settings: NetworkSettings, seeds: Sequence[int], context: Context
) -> Predictor:
    from perilnet.predictors.network.start import Base
    from perilnet.predictors.network.training import fit_network

    base_terms = context.base_terms() if settings.train_base else []
    base = Base(base_terms, _base_changes(task, context))
    return fit_network(task, settings, seeds, context.compute, base)


def _custom(
    task: Task, settings: CustomSettings, seeds: Sequence[int], context: Context
) -> Predictor:
    from perilnet.predictors.custom.training import fit_custom
    from perilnet.predictors.network.start import Base

    base = Base(changes=_base_changes(task, context))
    return fit_custom(task, settings, seeds, context.compute, base)


def _base_changes(task: Task, context: Context) -> Callable[[Mask], Floats] | None:
    links = link_names(task.family, context.perils)
    return partial(context.base_changes, links) if context.base else None


def _boosting(
    task: Task, settings: BoostingSettings, seeds: Sequence[int], context: Context
) -> Predictor:
    return fit_boosting(task, settings, seeds, context.compute.threads)


FITS: dict[str, Callable[[Task, Any, Sequence[int], Context], Predictor]] = {
    "glm": _glm,
    "gam": _gam,
    "network": _network,
    "custom": _custom,
    "boosting": _boosting,
}
"""Each predictor's fit, by its name in a study. It is given that predictor's own settings."""


def _gam_of_single_claims(
    task: Task, settings: GamSettings, row: Ints, amount: Floats
) -> Predictor:
    """The tables come from the rows' mean claims. The single ones give the level and the spread."""
    from perilnet.predictors.clustered import fit_clustered

    plain = Gamma(settings.count_dependent)
    tables = fit_gam(replace(task, family=plain, fixed={}), settings)
    score = tables.predict(task.features)[0, 0]
    encoder = Encoder([Numeric("score", None, score.min(), score.max(), 0, False)], [])
    scored = replace(task, encoder=encoder, features=Encoded(len(score), {"score": score}, {}))
    fit = fit_clustered(scored, GlmSettings(family=settings.family), row, amount)
    shift = np.mean(fit.predict(scored.features)[0, 0] - score)
    return replace(tables, constants=fit.constants, intercepts=tables.intercepts + shift)


def _with_dispersion_of_claims(
    predictor: Predictor, task: Task, row: Ints, amount: Floats
) -> Predictor:
    """Keep the means, and take φ from the spread of single claims around them."""
    assert isinstance(task.family, AmountFamily)
    plain = replace(task.family, count_dependent=False)
    claims, constants = Outcome(amount[None], np.ones(len(amount))), predictor.constants.copy()
    varying = predictor.predict(task.features) + (0 if task.offsets is None else task.offsets)
    for links, own in zip(varying, constants, strict=True):
        mean = task.family.mean([links[0], *own], task.outcome.size)
        own[0] = fit_constants(plain, claims, np.log(mean[None, row]), {})[1][0]
    return replace(predictor, constants=constants)
