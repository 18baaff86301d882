"""Every key with every family: a study that is accepted must also fit."""

import numpy as np
import pytest

from perilnet.data.checks.study import check_study
from perilnet.errors import PerilnetError
from perilnet.models.fitter import Fitter
from perilnet.study.declarations import declared_families
from perilnet.study.models import PREDICTORS
from tests.portfolios import predict, simulated, study_of

PORTFOLIO = simulated(400)
SMALL = {
    "glm": {},
    "gam": {},
    "network": {"seeds": 1, "epochs": 1, "hidden": [3], "bins": 2},
    "custom": {"seeds": 1, "epochs": 1, "bins": 2, "module": "torch.nn:Linear"},
    "boosting": {"seeds": 1, "rounds": 2, "min_leaf_rows": 20},
}
VALUES = {
    "features": [["age"], ["region"], []],
    "balance": ["none", "glm"],
    "groups": [[["a"], ["b"]]],
    "zero": ["constant"],
    "zero_link": ["probit"],
    "lasso": [0, [0.1, 1, 3]],
    "dispersion": [2.0, "claims", "plain"],
    "levels": [[0.9]],
    "backtest": [[0.5]],
    "perils": ["together"],
    "module": ["torch.nn:Linear"],
    "arguments": [{"bias": False}],
    "splines": [["age"]],
    "interactions": [[["age", "region"]], "auto"],
    "base": ["plain", "trees"],
    "hidden": [[2, 2]],
    "activation": ["tanh"],
    "numeric": ["standard"],
    "categorical": ["embedding"],
    "optimizer": ["nadam"],
    "schedule": ["one_cycle", "step", "plateau"],
    "averaging": [False],
    "validation": [0],
    "monotone": [{"age": "decreasing"}],
    "rarity": [["age"]],
    "trials": [50],
    "power": [1.9],
    **{key: [True] for key in ("exposure_offset", "count_dependent", "train_base", "batch_norm")},
    **{key: [0.3] for key in ("max_gamma", "level", "learning_rate", "decay", "dropout", "ridge")},
    **{key: [0.3] for key in ("weight_decay", "feature_fraction", "split_weight")},
    **{key: [2] for key in ("max_iterations", "seeds", "bins", "embedding_size", "decay_every")},
    **{key: [2] for key in ("epochs", "patience", "rounds", "leaves", "min_leaf_rows")},
    "batch_size": [100],
}
COMPANIONS = {"max_gamma": {"count_dependent": True}, "train_base": {"base": "plain"}}


@pytest.mark.slow
@pytest.mark.parametrize("predictor", SMALL)
@pytest.mark.parametrize("family", declared_families())
def test_each_key_is_refused_before_any_job_or_else_fits(family, predictor):
    common = {"family": family} | ({"trials": 40} if family == "binomial" else {})
    others = {"plain": {"predictor": "glm"}, "trees": {"predictor": "boosting"} | SMALL["boosting"]}
    fitted, ready = 0, {}
    for key in sorted(PREDICTORS[predictor].model_fields.keys() - {"family", "predictor"}):
        for value in VALUES[key]:
            own = SMALL[predictor] | COMPANIONS.get(key, {}) | {"predictor": predictor, key: value}
            models = {name: common | x for name, x in others.items() if name in own.values()}
            try:
                study = study_of(PORTFOLIO, models | {"model": common | own})
                check_study(study, PORTFOLIO)
            except PerilnetError:
                continue
            means = predict(Fitter(study, PORTFOLIO, fitted=ready).fit("model"), PORTFOLIO)
            assert all(np.isfinite(x).all() for x in means.values()), (key, value)
            fitted += 1
    followed = PREDICTORS[predictor].traits.fits_families_of
    assert bool(fitted) == (followed in declared_families()[family].predictors)
