"""Summed test Poisson deviance and joint log score over the 5 folds of two shipped studies."""

import numpy as np

from benchmarks.harness import Figures, measure, timed
from benchmarks.portfolios import folds_of, shipped, summed_deviance

STUDIES = {"config": "age", "examples/eu_health": "age_at_inception"}


def contenders(file: str, names: list[str]) -> Figures:
    from benchmarks.plain_lightgbm import predict_counts

    spline = {"family": "poisson", "predictor": "glm", "splines": [STUDIES[file]]}
    scores = {name: [] for name in names}
    with timed() as figures:
        for fitter, test in folds_of(shipped(file, spline_poisson=spline)):
            for name, own in scores.items():
                if name == "plain LightGBM":
                    own.append(
                        (summed_deviance(test, predict_counts(fitter.portfolio, test)), np.nan)
                    )
                    continue
                model = fitter.get(name)
                density = model.forecast(test.features, len(test)).log_density(test)
                own.append(
                    (
                        summed_deviance(test, model.predict(test.features, test.exposure)),
                        -density.mean(),
                    )
                )
    for name, own in scores.items():
        print(
            "  {:<16} deviance {:.4f}, log score {:.4f}".format(name, *np.mean(own, axis=0)),
            flush=True,
        )
    return figures


def main() -> None:
    for file in STUDIES:
        study = shipped(file)
        ours = ["spline_poisson", *(m for m in study.models if study.kind(m) == "frequency")]
        peer = measure(f"{study.study}: the peer above", contenders, file, ["plain LightGBM"])
        measure(f"{study.study}: all ours above", contenders, file, ours, against=peer)
