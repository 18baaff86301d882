"""How sure a regression or an additive model is, judged on the rows that it was fitted to."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from scipy.special import stdtrit

from perilnet.arrays import Floats, Ints
from perilnet.data.encoding import Encoded
from perilnet.data.portfolio import Portfolio
from perilnet.families.gamma import Gamma
from perilnet.models.model import Fitted, Part
from perilnet.models.tasks import single_claims, task_of
from perilnet.predictors.additive.light_fit import LightFit
from perilnet.predictors.additive.tables import Additive
from perilnet.predictors.regression.maximum_likelihood import likelihood_equations
from perilnet.predictors.regression.newton import fit_constants
from perilnet.predictors.regression.quantiles import quantile_equations
from perilnet.predictors.regression.regression import Regression
from perilnet.predictors.regression.sandwich import Equations
from perilnet.tables.grouping import group_rows

_NORMAL_WIDTH = 1.96  # the standard errors that reach to the end of a 95% interval
_FEWEST_CLUSTERS_IF_SHRUNK = 4


def equations_of(model: Fitted, part: Part, portfolio: Portfolio) -> Equations:
    """The estimating equations of one of a regression's parts, on its training `portfolio`."""
    assert isinstance(part.predictor, Regression)
    encoded = model.encoder.encode(portfolio.features, len(portfolio))
    rows, task = task_of(portfolio, part.family, part.perils, model.encoder, encoded)
    if part.family.declaration.single_claims:
        from perilnet.predictors.clustered import clustered_equations  # with SciPy's optimisers

        claims = single_claims(portfolio, rows, part.perils[0])
        return clustered_equations(part.predictor, task, *claims)
    solved = quantile_equations if model.kind == "quantile" else likelihood_equations
    return solved(part.predictor, task)


def light_fit_of(model: Fitted, part: Part, portfolio: Portfolio) -> LightFit:
    """Gives the light fit of one of an additive model's parts, on its training `portfolio`."""
    additive, family = part.predictor, part.family
    assert isinstance(additive, Additive)
    encoded = model.encoder.encode(portfolio.features, len(portfolio))
    _, task = task_of(portfolio, family, part.perils, model.encoder, encoded)
    if family.declaration.single_claims:  # whose tables come from a Gamma fit to mean claims
        task = replace(task, family=Gamma(getattr(family, "count_dependent", False)))
        links = additive.predict(task.features)[0]
        _, constants = fit_constants(task.family, task.outcome, links, {})
        additive = replace(additive, constants=constants[None])
    return LightFit(task, additive)


def effective_clusters(cluster: Ints, size: Floats, band: Ints | None = None) -> Floats:
    """In each band, how many clusters of equal size would say as much as those that are there.

    `band` numbers each row's band or level. Without it, all rows are in one.

    >>> effective_clusters(np.array([0, 1, 2, 2]), np.ones(4)).round(2)
    array([2.67])
    """
    band = np.zeros(len(cluster), dtype=int) if band is None else band
    first, pair = group_rows([band, cluster], len(cluster))
    sums = np.bincount(pair, size / size.sum())
    squares = np.bincount(band[first], sums**2)
    return np.bincount(band[first], sums) ** 2 / np.where(squares > 0, squares, 1)


def t_width(clusters: Floats) -> Floats:
    """How many clustered errors reach to the end of a 95% interval that rests on `clusters`.

    >>> t_width(np.array([5, 5000])).round(2)
    array([3.1 , 1.96])
    """
    clusters = np.maximum(clusters, 2)
    return stdtrit(clusters - 1, 0.975) * np.sqrt(clusters / (clusters - 1))


class Uncertainty(NamedTuple):
    """How sure some estimates are, on the link scale.

    Attributes:
        own_variance: The fits' own variance, which holds if rows are independent.
        clustered_variance: Their variance if rows of one group or member are not.
        further_variance: What additive models add for their wide features and their bias.
        shift: How far their light fits lie above the estimates, or None without such models.
    """

    own_variance: Floats
    clustered_variance: Floats
    further_variance: Floats
    shift: Floats | None

    def margins(self, clusters: Floats) -> tuple[Floats, Floats]:
        """Gives how far the 95% intervals reach below and above estimates that rest on `clusters`.

        An interval lies around the light fit, and is stretched to the estimate if it must be.
        """
        if self.shift is not None:
            # Additive models pool no rare levels, whose scores show the penalty more than chance.
            clusters = np.maximum(clusters, _FEWEST_CLUSTERS_IF_SHRUNK)
        of_chance = np.maximum(
            _NORMAL_WIDTH * np.sqrt(self.own_variance.clip(0)),
            t_width(clusters) * np.sqrt(self.clustered_variance.clip(0)),
        )
        half_width = np.hypot(of_chance, _NORMAL_WIDTH * np.sqrt(self.further_variance.clip(0)))
        shift = 0.0 if self.shift is None else self.shift
        return (half_width - shift).clip(0), (half_width + shift).clip(0)


class PerilRegression(NamedTuple):
    """The regression of one model for one peril, whose coefficients are at `span` of all."""

    model: Fitted
    part: Part
    regression: Regression
    span: slice

    @classmethod
    def of(cls, model: Fitted, peril: str) -> Self:
        part = next(part for part in model.parts if peril in part.perils)
        regression = part.predictor
        assert isinstance(regression, Regression)
        place, width = part.perils.index(peril), regression.coefficients.shape[1]
        return cls(model, part, regression, slice(place * width, (place + 1) * width))

    def encode(self, features: pl.DataFrame, rows: int) -> Encoded:
        return self.model.encoder.encode(features, rows)
