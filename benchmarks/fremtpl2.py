"""Test Poisson deviance × 100 on the freMTPL2 split of Wüthrich and Merz."""

from benchmarks.harness import Figures, measure, timed
from benchmarks.portfolios import folds_of, shipped, summed_deviance

STUDY = "examples/fremtpl2"


def ours(name: str) -> Figures:
    ((fitter, test),) = folds_of(shipped(STUDY))
    with timed() as figures:
        means = fitter.get(name).predict(test.features, test.exposure)
    return figures | {"deviance": 100 * summed_deviance(test, means)}


def peer() -> Figures:
    ((fitter, test),) = folds_of(shipped(STUDY))
    with timed() as figures:
        from benchmarks.plain_lightgbm import predict_counts

        means = predict_counts(fitter.portfolio, test)
    return figures | {"deviance": 100 * summed_deviance(test, means)}


def main() -> None:
    measure("plain LightGBM", peer)
    for name in ("constant", "poisson_glm", "poisson_trees", "poisson_network"):
        measure(name, ours, name)
