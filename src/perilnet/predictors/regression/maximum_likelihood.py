"""Fitting a regression by maximum likelihood."""

import itertools

import numpy as np

from perilnet.errors import PerilnetError
from perilnet.predictors.predictor import Task, assemble, varying_mask
from perilnet.predictors.regression.design import Design
from perilnet.predictors.regression.newton import Likelihood
from perilnet.predictors.regression.regression import COLLINEAR, Regression, column_note
from perilnet.predictors.regression.sandwich import Equations
from perilnet.predictors.regression.terms import Term, make_terms
from perilnet.study.models import GlmSettings

MAX_COEFFICIENTS = 5000
MAX_DENSE_ENTRIES = 10**9
_SHRUNK = "no finite estimate, as for a level without claims, so shrunk by a standard normal prior."


def checked_terms(task: Task, settings: GlmSettings) -> list[Term]:
    terms = make_terms(
        task.encoder, task.features, task.outcome.size, settings.splines, settings.interactions
    )
    parts = sum(parameter.varies for parameter in task.family.parameters)
    coefficients = parts * sum(term.width for term in terms)
    entries = task.features.rows * sum(term.width for term in terms if term.curves)
    if coefficients > MAX_COEFFICIENTS or entries > MAX_DENSE_ENTRIES:
        widest = max(terms, key=lambda term: term.width)
        raise PerilnetError(
            f"The regression is too large, with {coefficients:,} coefficients on "
            f"{task.features.rows:,} rows. Its widest term is {':'.join(widest.features)}: "
            "remove that, merge some of its levels, or use `predictor: gam`."
        )
    return terms


def fit_regression(task: Task, settings: GlmSettings) -> Regression:
    """The task's family with links that are linear in the terms of `settings`."""
    terms = checked_terms(task, settings)
    design = Design.of_terms(terms, task.features)
    likelihood = Likelihood(task.family, design, task.outcome, fixed=task.fixed)
    optimum = likelihood.maximise(settings.max_iterations)

    notes = column_note(terms, likelihood.split(~optimum.free)[0], COLLINEAR)
    notes += column_note(terms, likelihood.split(optimum.shrunk)[0], _SHRUNK)
    for parameter, span in zip(task.family.parameters, likelihood.spans, strict=True):
        if (optimum.estimate[span] >= parameter.upper).any():
            notes.append(f"The {parameter.part} is at its upper bound.")
        elif parameter.part == "shape" and optimum.estimate[span] < np.log(1e-5):
            notes.append("The shape runs to zero. Prices hold, but the intercept means little.")
    if not optimum.converged:
        notes.append(
            f"The fit did not converge within {settings.max_iterations} iterations. "
            "Raise `max_iterations`, or simplify the model."
        )

    coefficients, constants = likelihood.split(optimum.estimate)
    order = np.argsort(likelihood.is_constant, kind="stable")
    uncentring = np.eye(len(order))
    own_scale = np.kron(np.eye(len(coefficients)), design.uncentring())
    uncentring[: coefficients.size, : coefficients.size] = own_scale
    density = task.family.log_density(likelihood.links(optimum.estimate), task.outcome).sum()
    return Regression(
        constants=constants[None],
        notes=notes,
        curves=[],
        terms=terms,
        coefficients=coefficients @ design.uncentring().T,
        covariance=uncentring @ likelihood.covariance(optimum)[np.ix_(order, order)] @ uncentring.T,
        log_likelihood=None if np.isnan(density) else float(density),
        observations=len(task.outcome),
    )


def likelihood_equations(fit: Regression, task: Task) -> Equations:
    """The equations that `fit_regression` solved for `task`."""
    links = assemble(task.family, fit.predict(task.features)[0], fit.constants[0])
    scores = task.family.scores(links, task.outcome, fit.degrees_of_freedom)
    varies = varying_mask(task.family)
    varying, constant = (list(itertools.compress(scores, kept)) for kept in (varies, ~varies))
    return Equations(fit.terms, task.features, task.cluster, varying, constant, fit.covariance)
