"""Portfolios and fits for tests, built without files."""

import numpy as np
import polars as pl

from perilnet.data.portfolio import Portfolio
from perilnet.models.fitter import Fitter
from perilnet.study.study_file import parse_study


def portfolio_of(features, counts, amounts=None, exposure=None, member=None, **more):
    counts = {peril: np.asarray(values, dtype=float) for peril, values in counts.items()}
    amounts = {peril: np.asarray(values, dtype=float) for peril, values in (amounts or {}).items()}
    rows = len(next(iter(counts.values())))
    return Portfolio(
        row=np.arange(rows),
        member=np.arange(rows) if member is None else np.unique(member, return_inverse=True)[1],
        exposure=np.ones(rows) if exposure is None else np.asarray(exposure, dtype=float),
        features=pl.DataFrame(features).cast({pl.selectors.numeric(): pl.Float64}),
        counts=counts,
        amounts=amounts,
        capped=amounts,
        **more,
    )


def study_of(portfolio, models, covered=None, **more):
    types = {
        c.name: "categorical" if c.dtype == pl.String else "numeric" for c in portfolio.features
    }
    perils = {
        peril: {"count": f"n_{peril}"} | ({"amount": f"paid_{peril}"} if portfolio.amounts else {})
        for peril in portfolio.counts
    }
    for peril, conditions in (covered or {}).items():
        perils[peril]["covered"] = conditions
    data = {"members": "members.csv", "id": "id", "exposure": "years"}
    data |= {"features": types, "perils": perils}
    return parse_study({"study": "test", "data": data, "models": models} | more)


def fit(portfolio, family, predictor="glm", **settings):
    model = {"family": family, "predictor": predictor} | settings
    return Fitter(study_of(portfolio, {"model": model}), portfolio).fit("model")


def predict(model, portfolio):
    return model.predict(portfolio.features, portfolio.exposure)


def simulated(rows=4000, seed=0):
    """Two correlated perils. `a` has a curve in age and an age × gender interaction."""
    rng = np.random.default_rng(seed)
    age, noise = rng.integers(18, 80, rows), rng.normal(size=rows)
    female, region = rng.random(rows) < 0.5, rng.integers(0, 4, rows)
    exposure = rng.uniform(0.3, 1, rows)
    x = (age - 49) / 31
    frequency = {
        "a": exposure * np.exp(0.8 * x**2 + 1.2 * x * (female - 0.5) + 0.1 * region),
        "b": exposure * np.exp(-0.7 + 0.5 * x - 0.1 * region),
    }
    cost = {"a": np.exp(4 + 0.3 * x), "b": np.exp(5 + 0.2 * female)}
    shared = rng.gamma(3, 1 / 3, rows)
    counts = {peril: rng.poisson(mean * shared) for peril, mean in frequency.items()}
    claims, amounts = [], {}
    for peril, count in counts.items():
        row = np.repeat(np.arange(rows), count)
        amount = rng.gamma(2, cost[peril][row] / 2)
        claims.append(pl.DataFrame({"row": row, "peril": peril, "amount": amount}))
        amounts[peril] = np.bincount(row, amount, rows)
    features = {
        "age": age,
        "noise": noise,
        "gender": np.where(female, "female", "male"),
        "region": np.array(["north", "east", "south", "west"])[region],
    }
    truth = {f"frequency/{peril}": mean for peril, mean in frequency.items()}
    return portfolio_of(features, counts, amounts, exposure, truth=truth, claims=pl.concat(claims))
