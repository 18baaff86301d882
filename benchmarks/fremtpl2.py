"""Test Poisson deviance × 100 on the freMTPL2 split of Wüthrich and Merz."""

from benchmarks.harness import Figures, measure, timed
from benchmarks.portfolios import folds_of, shipped, summed_deviance


def contender(name: str | None) -> Figures:
    ((fitter, test),) = folds_of(shipped("examples/fremtpl2"))
    with timed() as figures:
        if name:
            means = fitter.get(name).predict(test.features, test.exposure)
        else:
            from benchmarks.plain_lightgbm import predict_counts

            means = predict_counts(fitter.portfolio, test)
    return figures | {"deviance": 100 * summed_deviance(test, means)}


def main() -> None:
    peer = measure("plain LightGBM", contender, None)
    for name in ("constant", "poisson_glm", "poisson_trees", "poisson_network"):
        measure(name, contender, name, against=peer)
