"""Clustered models on 200,000 members with 1.5 million claims, and quantiles on 200,000 rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from benchmarks.harness import Figures, measure, race, timed
from benchmarks.portfolios import simulated_fund
from perilnet.evaluation.diagnostics import describe_fit
from perilnet.models.fitter import Fitter

PERIL = "diagnostics"  # whose σ² is 0.25


def one_peril(size: int, family: str, **settings: object) -> Fitter:
    fitter = simulated_fund(
        size, model={"family": family, "predictor": "glm", "splines": ["age"]} | settings
    )
    own = {
        part: {PERIL: getattr(fitter.portfolio, part)[PERIL]}
        for part in ("counts", "amounts", "capped")
    }
    return replace(fitter, portfolio=replace(fitter.portfolio, **own))


def clustered(family: str) -> Figures:
    fitter = one_peril(200_000, family)
    with timed() as figures:
        model = fitter.fit("model")
    fitted = dict(describe_fit(model)["parameters"]["parameter", "value"].rows())
    return figures | {"claims": int(fitter.portfolio.counts[PERIL].sum())} | fitted


def quantile(ours: bool) -> Figures:
    import statsmodels.api as sm

    fitter = one_peril(290_000, "quantile", levels=[0.5, 0.9], splines=[])
    paid = fitter.portfolio.amounts[PERIL] > 0
    rows = fitter.portfolio.take(paid & (paid.cumsum() <= 200_000))
    y = np.log(rows.amounts[PERIL])
    with timed() as figures:
        if ours:
            model = replace(fitter, portfolio=rows).fit_directly(fitter.study.models["model"])
            fitted = model.links(rows.features, len(rows))[0][1][0]
        else:
            x = rows.features.with_columns(pl.col("firm_size").log()).to_dummies(
                pl.selectors.string(), drop_first=True
            )
            fitted = sm.QuantReg(y, sm.add_constant(x.to_numpy())).fit(0.9).fittedvalues
    loss = np.maximum(0.9 * (y - fitted), 0.1 * (fitted - y)).mean()
    return figures | {"rows": len(rows), "pinball": f"{loss:.8f}"}


def main() -> None:
    for family in ("gamma_mixed", "gamma_gee", "lognormal_mixed"):
        measure(family, clustered, family)
    race(
        {
            "quantile regression, two levels": partial(quantile, ours=True),
            "statsmodels' QuantReg, one level": partial(quantile, ours=False),
        }
    )
