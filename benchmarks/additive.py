"""`gam` beside the explainable boosting machine, superglm and our spline regression.

The two peers are not among the project's requirements: pip install interpret-core superglm
"""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import polars as pl

from benchmarks.harness import THREADS, Figures, measure, race, timed
from benchmarks.portfolios import folds_of, shipped, summed_deviance
from perilnet.data.portfolio import Portfolio
from perilnet.models.fitter import Fitter
from perilnet.study.study_file import parse_study

GAM = {"family": "poisson", "predictor": "gam"}
BAGS = 2  # the boosting machine's 14 take many hours on two cores
SPLINES = {
    "config": ["age"],
    "examples/eu_health": ["age_at_inception"],
    "examples/fremtpl2": ["BonusMalus", "DrivAge", "VehAge"],
}


def ours(name: str, fitter: Fitter, test: Portfolio) -> dict[str, np.ndarray]:
    return fitter.fit(name).predict(test.features, test.exposure)


def boosting_machine(pairs: int | None, fitter: Fitter, test: Portfolio) -> dict[str, np.ndarray]:
    warnings.filterwarnings("ignore", module="interpret")
    from interpret.glassbox import ExplainableBoostingRegressor

    train, settings, means = fitter.portfolio, {} if pairs is None else {"interactions": pairs}, {}
    for peril, counts in train.counts.items():
        model = ExplainableBoostingRegressor(
            objective="poisson_deviance", outer_bags=BAGS, n_jobs=THREADS, **settings
        )
        model.fit(train.features.to_pandas(), counts / train.exposure, train.exposure)
        means[peril] = model.predict(test.features.to_pandas()) * test.exposure
    return means


def superglm(fitter: Fitter, test: Portfolio) -> dict[str, np.ndarray]:
    from superglm import Categorical, Numeric, Spline, SuperGLM

    train, means = fitter.portfolio, {}
    fill = [
        pl.col(x.name).fill_null("?" if x.dtype == pl.String else x.median())
        for x in train.features
    ]
    before, after = (rows.features.with_columns(fill).to_pandas() for rows in (train, test))
    for peril, counts in train.counts.items():
        features = {
            x.name: Categorical()
            if x.dtype == pl.String
            else Spline()
            if x.n_unique() > 10
            else Numeric()
            for x in train.features
        }
        model = SuperGLM(family="poisson", features=features, selection_penalty=0, discrete=True)
        model.fit_reml(before, counts / train.exposure, train.exposure)
        means[peril] = model.predict(after) * test.exposure
    return means


def scored(file: str, contender: partial) -> Figures:
    spline = GAM | {"predictor": "glm", "splines": SPLINES[file]}
    folds = list(
        folds_of(shipped(file, spline=spline, gam=GAM, pairs=GAM | {"interactions": "auto"}))
    )
    with timed() as figures:
        deviances = [summed_deviance(test, contender(fitter, test)) for fitter, test in folds]
    return figures | {"deviance": f"{np.mean(deviances):.5f}"}


def many_levels(levels: int) -> Figures:
    random, rows = np.random.default_rng(1), 1_000_000
    code, age = random.integers(0, max(levels, 1), rows), random.uniform(18, 80, rows).round(1)
    features = {"age": age, "sum": random.lognormal(size=rows).round(3)}
    features |= {
        name: random.integers(0, size, rows).astype(str)
        for name, size in {"sex": 2, "plan": 8}.items()
    }
    effect = random.normal(0, 0.3, max(levels, 1))[code] + np.sin(age / 15)
    frame = pl.DataFrame(features | ({"postcode": code.astype(str)} if levels else {}))
    types = {x.name: "categorical" if x.dtype == pl.String else "numeric" for x in frame}
    data = {"members": "unused", "features": types, "perils": {"p": {"count": "n"}}}
    counts = {"p": 1.0 * random.poisson(0.3 * np.exp(effect))}
    portfolio = Portfolio(np.arange(rows), np.arange(rows), np.ones(rows), frame, counts)
    with timed() as figures:
        Fitter(
            parse_study({"study": "bench", "data": data, "models": {"gam": GAM}}), portfolio
        ).fit("gam")
    return figures


def main() -> None:
    race(
        {
            "a million rows": partial(many_levels, 0),
            "with 50,000 levels": partial(many_levels, 50_000),
        }
    )
    contenders = {name: partial(ours, name) for name in ("spline", "gam", "pairs")}
    if find_spec("superglm"):
        contenders["superglm"] = partial(superglm)
    if find_spec("interpret"):
        contenders["boosting machine, no pairs"] = partial(boosting_machine, 0)
        contenders["boosting machine"] = partial(boosting_machine, None)
    for file in SPLINES:
        for label, contender in contenders.items():
            measure(f"{shipped(file).study}: {label}", scored, file, contender)
