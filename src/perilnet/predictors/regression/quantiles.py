"""Quantile regression by the interior-point method of Portnoy and Koenker (1997)."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from perilnet.arrays import Floats, Mask
from perilnet.families.quantile import Quantile
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.design import Design, independent_columns
from perilnet.predictors.regression.maximum_likelihood import checked_terms
from perilnet.predictors.regression.newton import solve_positive
from perilnet.predictors.regression.regression import COLLINEAR, Regression, column_note
from perilnet.predictors.regression.sandwich import Equations
from perilnet.study.models import GlmSettings


def fit_quantile_regression(task: Task, settings: GlmSettings) -> Regression:
    """One linear fit for each of the family's levels, by least pinball loss."""
    assert isinstance(task.family, Quantile)
    levels, y = np.array(task.family.levels), task.outcome.y
    terms = checked_terms(task, settings)
    design = Design.of_terms(terms, task.features)
    gram = design.gram(np.ones(len(y)))
    free = independent_columns(gram)

    notes = column_note(terms, ~free, COLLINEAR)
    coefficients, breads = [], []
    for level in levels:
        estimate, converged = _minimise_pinball(design, free, y, level, settings.max_iterations)
        if not converged:
            notes.append(f"The fit at level {level:g} did not converge. Raise `max_iterations`.")
        coefficients.append(design.uncentring() @ estimate)
        breads.append(_bread(design, free, y - design.times(estimate), level))

    bread = np.vstack(breads)
    bridge = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    return Regression(
        constants=np.zeros((1, 0)),
        notes=notes,
        curves=[],
        terms=terms,
        coefficients=np.array(coefficients),
        covariance=np.kron(bridge, np.ones_like(gram)) * (bread @ gram @ bread.T),
        log_likelihood=None,
        observations=len(y),
    )


def quantile_equations(fit: Regression, task: Task) -> Equations:
    """The equations that `fit_quantile_regression` solved for `task`."""
    assert isinstance(task.family, Quantile)
    design, links = Design.of_terms(fit.terms, task.features), fit.predict(task.features)[0]
    free = independent_columns(design.gram(np.ones(len(task.outcome))))
    breads = [
        _bread(design, free, task.outcome.y - link, level) @ design.uncentring().T
        for link, level in zip(links, task.family.levels, strict=True)
    ]
    slopes = task.family.gradient(list(links), task.outcome)
    return Equations(fit.terms, task.features, task.cluster, slopes, [], block_diag(*breads))


def _bread(design: Design, free: Mask, residual: Floats, level: float) -> Floats:
    """From scores by the centred columns to coefficients on the features' own scale."""
    return design.uncentring() @ _inverse(design.gram(_density_at_zero(residual, level)), free)


def _minimise_pinball(
    design: Design, free: Mask, y: Floats, level: float, max_iterations: int
) -> tuple[Floats, bool]:
    """Mehrotra's predictor and corrector on the dual: max yᵀa, Xᵀa = (1−τ)Xᵀ1, 0 ≤ a ≤ 1.

    `dual` holds a and 1 − a, and `slack` the residuals' negative and positive parts.
    """
    estimate = _inverse(design.gram(np.ones(len(y))), free) @ design.transposed_times(y)
    residual = y - design.times(estimate)
    dual = np.array([[1 - level], [level]]).repeat(len(y), axis=1)
    slack = np.maximum([-residual, residual], 0) + 0.1 * residual.std() + 1e-6

    def direction(target: Floats) -> tuple[Floats, Floats, Floats]:
        pull = target[0] / dual[0] - target[1] / dual[1]
        change = inverse @ design.transposed_times(weight * pull)
        by_dual = weight * (pull - design.times(change)) * np.array([[1], [-1]])
        return change, by_dual, (target - slack * by_dual) / dual

    for _ in range(max_iterations):
        gaps = dual * slack
        if gaps.mean() < 1e-11:
            return estimate, True
        weight = 1 / (slack / dual).sum(axis=0)
        inverse = _inverse(design.gram(weight), free)
        _, by_dual, by_slack = direction(-gaps)
        reached = (dual + _room(dual, by_dual) * by_dual) * (
            slack + _room(slack, by_slack) * by_slack
        )
        centring = gaps.mean() * (reached.mean() / gaps.mean()) ** 3
        change, by_dual, by_slack = direction(centring - gaps - by_dual * by_slack)
        dual = dual + _room(dual, by_dual) * by_dual
        length = _room(slack, by_slack)
        estimate, slack = estimate + length * change, slack + length * by_slack
    return estimate, False


def _room(positive: Floats, change: Floats) -> float:
    """The longest step, up to 1, that keeps `positive` so."""
    return 0.9995 / max((-change / positive).max(), 0.9995)


def _inverse(gram: Floats, free: Mask) -> Floats:
    inverse, block = np.zeros_like(gram), np.ix_(free, free)
    inverse[block] = solve_positive(gram[block], np.eye(free.sum()))
    return inverse


def _density_at_zero(residual: Floats, level: float) -> Floats:
    """Powell's kernel weights, with the bandwidth of Hall and Sheather."""
    z = ndtri(level)
    height = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    reach = (1.96**2 * 1.5 * height**2 / (2 * z**2 + 1) / len(residual)) ** (1 / 3)
    reach = min(reach, level / 2, (1 - level) / 2)
    spread = min(residual.std(), np.ptp(np.quantile(residual, [0.25, 0.75])) / 1.34)
    width = max(spread * (ndtri(level + reach) - ndtri(level - reach)), 1e-6)
    return np.exp(-((residual / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
