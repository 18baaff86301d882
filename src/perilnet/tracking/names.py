"""The names of metrics in MLflow. Each is a column of its run list, and so means one thing."""

import hashlib
import re

_KIND_OF_METRIC = {
    "poisson_deviance": "frequency",
    "log_score": "frequency",
    "gamma_deviance": "severity",
    "binomial_deviance": "probability",
    "cost_pinball": "quantile",
}
"""The kind of model that has a metric under its plain name. For any other, that is a tariff."""


def score_name(sample: str, metric: str, kind: str) -> str:
    """A metric of counts and the same one of money differ in name.

    >>> score_name("test", "poisson_deviance", "frequency")
    'test_poisson_deviance'
    >>> score_name("test", "poisson_deviance", "tariff")
    'test_tariff_poisson_deviance'
    >>> score_name("test", "gini", "frequency")
    'test_frequency_gini'
    """
    owner = _KIND_OF_METRIC.get(metric.removeprefix("levelled_"), "tariff")
    is_plain = kind in (owner, "quantile")  # whose metrics no other kind has
    return f"{sample}_{metric}" if is_plain else f"{sample}_{kind}_{metric}"


def curve_name(loss: str, perils: str, figure: str, seeds: str | None) -> str:
    """MLflow draws the charts in sections, by all that comes before the last slash.

    `seeds` is the block, if several jobs share the seeds.

    >>> curve_name("gamma", "dental", "validation_max", "6-10")
    'learning_curve/gamma/dental/seeds_6-10/validation_max'
    """
    section = metric_name(f"learning_curve/{loss}", perils)
    return f"{section}/seeds_{seeds}/{figure}" if seeds else f"{section}/{figure}"


def metric_name(metric: str, peril: str) -> str:
    """MLflow allows few characters in a name. A checksum keeps changed names apart."""
    plain = re.sub(r"[^\w -]", "_", peril)[:150]
    if plain != peril.replace("+", "_"):
        plain += "_" + hashlib.sha256(peril.encode()).hexdigest()[:4]
    return metric if peril == "all" else f"{metric}/{plain}"
