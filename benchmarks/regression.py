"""A linear Poisson regression on freMTPL2's 610,206 learning rows, from a data frame."""

from functools import partial

import numpy as np

from benchmarks.harness import Figures, best_of, race
from benchmarks.portfolios import folds_of, shipped
from perilnet.families.counts import poisson_deviance


def contender(name: str) -> Figures:
    ((fitter, _),) = folds_of(
        shipped("examples/fremtpl2", linear={"family": "poisson", "predictor": "glm"})
    )
    train, fitted = fitter.portfolio, {}
    counts, exposure = train.counts["claims"], train.exposure
    frame = train.features.to_pandas().assign(Density=lambda rows: np.log(rows["Density"]))

    def ours() -> Figures:
        model = fitter.fit("linear")
        fitted["means"] = lambda: model.predict(train.features, exposure)["claims"]
        return {}

    def glum() -> Figures:
        from glum import GeneralizedLinearRegressor

        x = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True)
        model.fit(x, counts, offset=np.log(exposure))
        fitted["means"] = lambda: model.predict(x, offset=np.log(exposure))
        return {}

    def statsmodels() -> Figures:
        import pandas as pd
        import statsmodels.api as sm

        x = sm.add_constant(pd.get_dummies(frame, drop_first=True, dtype=float))
        fitted["means"] = sm.GLM(counts, x, sm.families.Poisson(), exposure=exposure).fit().predict
        return {}

    work = {"perilnet": ours, "glum": glum, "statsmodels": statsmodels}[name]
    figures = best_of(1 if name == "statsmodels" else 5, work)
    return figures | {
        "deviance × 100": 100 * float(poisson_deviance(counts, fitted["means"]()).mean())
    }


def main() -> None:
    race({name: partial(contender, name) for name in ("perilnet", "glum", "statsmodels")})
