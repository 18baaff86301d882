"""TabM against our networks, on the same folds, inputs, family and early stopping."""

import time
from collections import defaultdict
from typing import Any

import numpy as np

from benchmarks import tabm_module
from benchmarks.harness import Figures, measure
from benchmarks.portfolios import folds_of, shipped
from perilnet.evaluation.paired import paired_difference
from perilnet.families.counts import poisson_deviance

TABM = {"predictor": "custom", "module": f"{tabm_module.__file__}:small_tabm", "seeds": 1}
CONTENDERS = {"ours": {"predictor": "network"}, "tabm": TABM}
STUDIES = {  # each with its family, and the study's seeds that deal the folds
    "config": ("negative_multinomial", (1, 2, 3)),
    "examples/eu_health": ("negative_multinomial", (1,)),
    "examples/fremtpl2": ("poisson", (1,)),
}


def compare(
    file: str, family: str, seeds: tuple[int, ...], contenders: dict[str, dict[str, Any]]
) -> Figures:
    """Prints each one's Poisson deviance, and its change against the first with a 95% interval."""
    models = {name: keys | {"family": family} for name, keys in contenders.items()}
    deviances, seconds, clusters = defaultdict(list), defaultdict(float), []
    for seed in seeds:
        for fitter, test in folds_of(shipped(file, **models).model_copy(update={"seed": seed})):
            clusters.append(test.cluster)
            for name in models:
                started = time.process_time()
                means = fitter.get(name).predict(test.features, test.exposure)
                seconds[name] += time.process_time() - started
                deviances[name].append(
                    sum(poisson_deviance(test.counts[p], x) for p, x in means.items())
                )
    cluster = np.concatenate(clusters)
    by_row = {name: np.concatenate(parts) for name, parts in deviances.items()}
    reference = next(iter(by_row.values()))
    for name, own in by_row.items():
        change, low, high = 100 * np.array(paired_difference(own, reference, cluster))
        change, margin = np.array([change, (high - low) / 2]) / reference.mean()
        print(
            f"  {name:<16} deviance {own.mean():.5f}, {change:+.3f}% ± {margin:.3f}, "
            f"{seconds[name] / len(clusters):.1f} processor seconds a fit",
            flush=True,
        )
    return {}


def main() -> None:
    for file, (family, seeds) in STUDIES.items():
        measure(f"{shipped(file).study}: all above", compare, file, family, seeds, CONTENDERS)
