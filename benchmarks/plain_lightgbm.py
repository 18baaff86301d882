"""LightGBM as an actuary would run it, with settings that are strong on freMTPL2."""

import lightgbm
import numpy as np

from benchmarks.harness import THREADS
from perilnet.data.portfolio import Portfolio

SETTINGS = {
    "objective": "poisson",
    "num_leaves": 31,
    "learning_rate": 0.05,
    "min_data_in_leaf": 200,
}
SETTINGS |= {"feature_fraction": 0.7, "lambda_l2": 10, "early_stopping_round": 50}
SETTINGS |= {"num_threads": THREADS, "verbosity": -1, "seed": 1}


def predict_counts(train: Portfolio, test: Portfolio) -> dict[str, np.ndarray]:
    """It stops early on a tenth of the training members, or of their groups."""
    x, new = (rows.features.to_pandas() for rows in (train, test))
    for name in x.select_dtypes(exclude="number"):
        x[name], new[name] = x[name].astype("category"), new[name].astype("category")
    validates = np.random.default_rng(1).random(train.cluster.max() + 1)[train.cluster] < 0.1
    means = {}
    for peril, counts in train.counts.items():
        rate = counts.sum() / train.exposure.sum()
        start = np.log(rate * train.exposure)
        learn, stop = (
            lightgbm.Dataset(x[r], counts[r], init_score=start[r]) for r in (~validates, validates)
        )
        booster = lightgbm.train(SETTINGS, learn, 5000, valid_sets=[stop])
        means[peril] = rate * test.exposure * np.exp(booster.predict(new, raw_score=True))
    return means
