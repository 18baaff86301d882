"""Shapley values of 50 RAND members over 50 background rows, with imports, against `shap`."""

from functools import partial

import numpy as np

from benchmarks.harness import Figures, race, timed
from benchmarks.portfolios import folds_of, shipped
from perilnet.explain.probing import Subject, mixed
from perilnet.explain.shapley import shapley_values


def contender(ours: bool) -> Figures:
    fitter, test = next(folds_of(shipped("config")))
    subject, rows = Subject(fitter.get("nm_glm")), test.features.sample(100, seed=0)
    # `shap` wants numbers, so each value stands for the row that it comes from.
    index = np.arange(100.0)[:, None].repeat(rows.width, axis=1)

    def by_index(x: np.ndarray) -> np.ndarray:
        return subject.predict(mixed(rows, dict(zip(rows.columns, x.T.astype(int), strict=True))))[
            -1
        ]

    with timed() as figures:
        if ours:
            values = shapley_values(
                subject.predict, rows[:50], rows[50:], np.random.default_rng(0)
            )[0][-1]
        else:
            import shap

            explainer = shap.PermutationExplainer(by_index, index[50:], seed=0)
            values = explainer(index[:50], max_evals=2 * rows.width + 1, silent=True).values
    return figures | {"mean absolute value": float(np.abs(values).mean())}


def main() -> None:
    race({"perilnet": partial(contender, ours=True), "shap": partial(contender, ours=False)})
