"""Tables about a fit itself: its notes, parameters, learning curves and ensemble size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, chunks
from perilnet.data.portfolio import Portfolio
from perilnet.families.zero_modified import ZeroModified
from perilnet.models.combined import Blend, Copula
from perilnet.models.model import Fitted, Model, Part
from perilnet.models.targets import mean_deviance, observe, weights
from perilnet.models.two_part import TwoPart, with_exposure
from perilnet.models.uncertainty import effective_clusters, equations_of
from perilnet.predictors.regression.regression import ON_LOG_SCALE, Regression
from perilnet.predictors.regression.sandwich import clustered_covariance
from perilnet.tables.bundle import Tables, labelled

_CURVE_POINTS = 100


def describe_fit(model: Model) -> Tables:
    """What a fit reported: its notes, its constant parameters and its learning curves."""
    parameters = {"peril": pl.String, "parameter": pl.String, "value": pl.Float64}
    tables = {
        "notes": pl.DataFrame({"note": model.notes}, {"note": pl.String}),
        "parameters": pl.DataFrame(list(_parameters(model)), parameters, orient="row"),
    }
    curves = [
        labelled(_thinned(curve), peril=part.label, seed=seed)
        for part in _own_parts(model)
        for seed, curve in enumerate(part.predictor.curves, start=1)
    ]
    paths = [path for part in _own_parts(model) for path in _parameter_curves(part)]
    found = {"learning_curves": curves, "parameter_curves": paths}
    return tables | {name: pl.concat(parts) for name, parts in found.items() if parts}


def loss_by_seeds(model: Model, test: Portfolio) -> Tables:
    """The ranking deviance of the first 1, 2, … seeds' mean, and of each seed alone."""
    if not isinstance(model, Fitted) or (seeds := len(model.parts[0].shifts)) == 1:
        return {}
    totals = np.zeros((2, seeds))
    total_weight = 0.0
    for block in chunks(len(test)):
        part = test.block(block)
        for peril, margin in model.forecast(part.features, len(part)).margins.items():
            rows, outcome = observe(part, model.kind, [peril])
            (own,) = margin.take(rows).components
            means = own.family.mean(own.links, outcome.size)
            nagged = means.cumsum(axis=0) / np.arange(1, seeds + 1)[:, None]
            totals += mean_deviance(model.kind, outcome, np.array([nagged, means])).sum(axis=-1)
            total_weight += weights(model.kind, outcome).sum()
    nagged, alone = totals / (max(total_weight, 1) if model.kind == "severity" else len(test))
    return {"seeds": pl.DataFrame({"seeds": range(1, seeds + 1), "loss": nagged, "alone": alone})}


def regression_tables(model: Model, portfolio: Portfolio) -> Tables:
    """Likelihoods, coefficients and Wald tests of a fit to `portfolio`, all before balancing."""
    fits, coefficients, tests = [], [], []
    own = next(model.sources())
    sources = [own, model.any_cost] if isinstance(model, TwoPart) else [own]
    portfolio = portfolio.seen_by(model.perils)
    portfolio = replace(portfolio, features=with_exposure(portfolio.features, portfolio.exposure))
    for source, part in [(fitted, part) for fitted in sources for part in fitted.parts]:
        regression, equations = part.predictor, equations_of(source, part, portfolio)
        assert isinstance(regression, Regression)
        clustered = clustered_covariance([equations])
        group = "all" if 1 < len(part.perils) == len(model.perils) else part.label
        for peril, *coefficient in regression.summary(part.family, clustered):
            coefficients.append((group if peril is None else part.perils[peril], *coefficient))
        if source is own:
            (clusters,) = effective_clusters(equations.cluster, np.ones(len(equations.cluster)))
            tests += [(group, *test) for test in regression.wald_tests(clustered, clusters)]
            fit = (
                regression.log_likelihood,
                regression.degrees_of_freedom,
                regression.observations,
            )
            fits.append((group, *fit))

    def table(rows: list, **columns: type) -> pl.DataFrame:
        return pl.DataFrame(rows, {"peril": str} | columns, orient="row")

    misfit, size = -2 * pl.col("log_likelihood"), pl.col("parameters")
    criteria = {"aic": misfit + 2 * size, "bic": misfit + size * pl.col("observations").log()}
    return {
        "fits": table(fits, log_likelihood=float, parameters=int, observations=int)
        .with_columns(**criteria)
        .select("peril", "log_likelihood", *criteria, "parameters", "observations"),
        "coefficients": table(
            coefficients,
            part=str,
            term=str,
            estimate=float,
            std_error=float,
            robust_std_error=float,
        ),
        "wald": table(tests, feature=str, statistic=float, df=int, p_value=float),
    }


def _own_parts(model: Model) -> list[Part]:
    return next(model.sources()).parts if isinstance(model, Fitted | TwoPart) else []


def _parameters(model: Model) -> Iterator[tuple[str, str, float]]:
    if isinstance(model, Blend):
        for peril, shares in model.weights.items():
            yield from ((peril, f"weight of {name}", share) for name, share in shares.items())
    if isinstance(model, Copula):
        yield from ((peril, "loading", loading) for peril, loading in model.loadings.items())
    for part in _own_parts(model):
        for name, values in _constants(part, part.predictor.constants):
            yield part.label, name, float(values.mean())


def _constants(part: Part, links: Floats) -> Iterator[tuple[str, Floats]]:
    """The name and the values of each column of `links`, on the parameter's own scale."""
    family = part.family
    names = [parameter.part for parameter in family.parameters if not parameter.varies]
    for name, column in zip(names, links.T, strict=True):
        if name in ("zero", "positive"):
            log_odds = family.zero_part(column) if isinstance(family, ZeroModified) else column
            yield f"{name}_probability", 1 / (1 + np.exp(-log_odds))
        else:
            yield name, np.exp(column) if name in ON_LOG_SCALE else column


def _parameter_curves(part: Part) -> Iterator[pl.DataFrame]:
    for seed, curve in enumerate(part.predictor.curves, start=1):
        steps = _steps(curve)
        for name, values in _constants(part, curve[steps, 2:]) if curve.shape[1] > 2 else []:
            path = pl.DataFrame({"step": steps, "value": values})
            yield labelled(path, peril=part.label, seed=seed, parameter=name)


def _thinned(curve: Floats) -> pl.DataFrame:
    steps = _steps(curve)
    losses = {"train": curve[steps, 0], "validation": curve[steps, 1]}
    return pl.DataFrame({"step": steps} | losses, nan_to_null=True)


def _steps(curve: Floats) -> Ints:
    return np.arange(0, len(curve), 1 + len(curve) // _CURVE_POINTS)
