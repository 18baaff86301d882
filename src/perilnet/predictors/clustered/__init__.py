"""Regressions on single claims that resemble each other within a member (Acar et al.)."""

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.families.clustered_costs import Clustered, GammaGee, GammaMixed
from perilnet.predictors.clustered.claim_sums import ClusteredClaims
from perilnet.predictors.clustered.gee import fit_gee
from perilnet.predictors.clustered.mixed import fit_mixed, gamma_marginal, lognormal_marginal
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.maximum_likelihood import checked_terms
from perilnet.predictors.regression.regression import COLLINEAR, Regression, column_note
from perilnet.predictors.regression.terms import dense_matrix
from perilnet.study.models import GlmSettings


def fit_clustered(task: Task, settings: GlmSettings, row: Ints, amount: Floats) -> Regression:
    """A mixed model or a GEE on single claims, each with its `amount`.

    `row` gives each claim's row in the task.
    """
    family = task.family
    assert isinstance(family, Clustered)
    terms = checked_terms(task, settings)
    columns = dense_matrix(terms, task.features)
    width = len(columns)
    if family.count_dependent:
        columns = np.vstack([columns, task.outcome.size])
    claims = ClusteredClaims(columns.T, task.member, row, amount)

    if isinstance(family, GammaGee):
        solution = fit_gee(claims, settings.max_iterations)
    else:
        marginal = gamma_marginal if isinstance(family, GammaMixed) else lognormal_marginal
        solution = fit_mixed(claims, marginal, settings.max_iterations)

    # From whitened columns and the two variance parameters to the family's order, with γ last.
    restore = np.zeros((len(columns) + 2, len(solution.estimate)))
    restore[:width, :-2] = claims.whitening[:width]
    restore[width : width + 2, -2:] = np.eye(2)
    restore[width + 2 :, :-2] = claims.whitening[width:]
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
