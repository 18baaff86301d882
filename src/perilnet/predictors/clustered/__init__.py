"""Regressions on single claims that resemble each other within a member (Acar et al.)."""

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.families.clustered_costs import Clustered, GammaGee, GammaMixed
from perilnet.families.family import Family
from perilnet.predictors.clustered.claim_sums import ClusteredClaims
from perilnet.predictors.clustered.gee import fit_gee, gee_equations
from perilnet.predictors.clustered.mixed import (
    Marginal,
    fit_mixed,
    gamma_marginal,
    lognormal_marginal,
)
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.maximum_likelihood import checked_terms
from perilnet.predictors.regression.regression import COLLINEAR, Regression, column_note
from perilnet.predictors.regression.sandwich import Equations
from perilnet.predictors.regression.terms import Term, dense_matrix
from perilnet.study.models import GlmSettings


def fit_clustered(task: Task, settings: GlmSettings, row: Ints, amount: Floats) -> Regression:
    """A mixed model or a GEE on single claims, each with its `amount`.

    `row` gives each claim's row in the task.
    """
    family = task.family
    terms = checked_terms(task, settings)
    claims = _claims(task, terms, row, amount)
    width = sum(term.width for term in terms)

    if isinstance(family, GammaGee):
        solution = fit_gee(claims, settings.max_iterations)
    else:
        solution = fit_mixed(claims, _marginal(family), settings.max_iterations)

    restore = _to_family_order(claims, width)
    estimate = restore @ solution.estimate

    notes = column_note(terms, np.abs(claims.whitening[:width]).sum(axis=1) == 0, COLLINEAR)
    if not solution.converged:
        notes.append("The fit did not converge. Raise `max_iterations`, or simplify the model.")
    if claims.per_member.max() == 1:
        notes.append("No member has two claims, so the clustering cannot be told from noise.")
    return Regression(
        constants=estimate[None, width:],
        notes=notes,
        curves=[],
        terms=terms,
        coefficients=estimate[None, :width],
        covariance=restore @ solution.covariance @ restore.T,
        log_likelihood=solution.log_likelihood,
        observations=len(amount),
    )


def clustered_equations(fit: Regression, task: Task, row: Ints, amount: Floats) -> Equations:
    """The equations that `fit_clustered` solved for the means, at the fitted variances."""
    family, claims = task.family, _claims(task, fit.terms, row, amount)
    (log_dispersion, strength, *gamma), size = fit.constants[0], task.outcome.size
    links = fit.predict(task.features)[0, 0] + sum(gamma) * size
    if isinstance(family, GammaGee):
        by_link, information = gee_equations(claims, np.exp(links), strength)
        restore = _to_family_order(claims, fit.coefficients.size)[:, :-2]
        bread = restore @ np.linalg.solve(information, restore.T)
    else:
        by_link = _marginal(family)(claims, links, *np.exp([log_dispersion, strength]))[1]
        bread = fit.covariance
    constant = [0 * size, 0 * size, *(-by_link * size for _ in gamma)]
    return Equations(fit.terms, task.features, task.cluster, [-by_link], constant, bread)


def _claims(task: Task, terms: list[Term], row: Ints, amount: Floats) -> ClusteredClaims:
    assert isinstance(task.family, Clustered)
    counts = [task.outcome.size] if task.family.count_dependent else []
    columns = np.vstack([dense_matrix(terms, task.features), *counts])
    return ClusteredClaims(columns.T, task.member, row, amount)


def _marginal(family: Family) -> Marginal:
    return gamma_marginal if isinstance(family, GammaMixed) else lognormal_marginal


def _to_family_order(claims: ClusteredClaims, width: int) -> Floats:
    """From whitened columns and the two variance parameters to the family's order, with γ last."""
    restore = np.zeros(np.add(claims.whitening.shape, 2))
    restore[:width, :-2] = claims.whitening[:width]
    restore[width : width + 2, -2:] = np.eye(2)
    restore[width + 2 :, :-2] = claims.whitening[width:]
    return restore
