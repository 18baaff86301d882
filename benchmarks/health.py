"""Summed test Poisson deviance and joint log score over the 5 folds of two shipped studies."""

from collections import defaultdict

import numpy as np

from benchmarks.harness import Figures, measure, timed
from benchmarks.portfolios import folds_of, shipped, summed_deviance

STUDIES = {"config": "age", "examples/eu_health": "age_at_inception"}
SEEDS = {"config": (1, 2, 3), "examples/eu_health": (1,)}  # RAND is small, so its splits differ
NETWORKS = {
    "poisson_network": {"family": "poisson", "predictor": "network"},
    "nm_network": {"family": "negative_multinomial", "predictor": "network"},
    "nm_cann": {"family": "negative_multinomial", "predictor": "network", "base": "nm_glm"},
}


def contenders(file: str, seed: int) -> Figures:
    """Our models, the two peers, and the peers' plain average as the match for our blend."""
    from benchmarks.plain_lightgbm import predict_counts

    spline = {"family": "poisson", "predictor": "glm", "splines": [STUDIES[file]]}
    study = shipped(file, spline_poisson=spline, **NETWORKS).model_copy(update={"seed": seed})
    scores = defaultdict(list)
    with timed() as figures:
        for fitter, test in folds_of(study):
            for name in (name for name in study.models if study.kind(name) == "frequency"):
                model = fitter.get(name)
                means = model.predict(test.features, test.exposure)
                density = model.forecast(test.features, len(test)).log_density(test)
                scores[name].append((summed_deviance(test, means), -density.mean()))
            trees = predict_counts(fitter.portfolio, test)
            curves = fitter.get("spline_poisson").predict(test.features, test.exposure)
            average = {peril: (trees[peril] + curves[peril]) / 2 for peril in trees}
            for name, means in {"plain LightGBM": trees, "peers' average": average}.items():
                scores[name].append((summed_deviance(test, means), np.nan))
    for name, own in scores.items():
        deviance, log_score = np.mean(own, axis=0)
        print(f"  {name:<16} deviance {deviance:.4f}, log score {log_score:.4f}", flush=True)
    return figures


def main() -> None:
    for file in STUDIES:
        for seed in SEEDS[file]:
            measure(f"{shipped(file).study}, seed {seed}: all above", contenders, file, seed)
