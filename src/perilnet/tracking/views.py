"""The list that MLflow opens for a study: its first split's contestants, best first."""

from urllib.parse import quote, urlencode

from perilnet.evaluation.metrics import headline
from perilnet.study.schema import Study

VIEW = "perilnet.view"
"""The experiment's tag that holds the query of that list."""

_BESIDES = ("log_score", "gini", "balance")


def view_of(study: Study | None) -> str:
    """Without a `study`, as for an experiment from before the tag, it lists every split."""
    condition, metrics = "tags.level = 'split'", ["tweedie_deviance", "poisson_deviance"]
    if study:
        condition += f" and tags.split = '{study.first_split}'"
        kinds = dict.fromkeys(map(study.kind, [*study.tariffs, *study.models]))
        metrics = list(dict.fromkeys(headline(x, study.splits[study.first_split]) for x in kinds))
    columns = [
        "attributes.`Dataset`",
        "tags.`kind`",
        *(f"metrics.`test_{x}`" for x in [*metrics, *_BESIDES]),
    ]
    view = {
        "workflowType": "machine_learning",
        "searchFilter": condition,
        "orderByKey": f"metrics.`test_{metrics[0]}`",
        "orderByAsc": "true",
        "selectedColumns": ",".join(columns),
    }
    return urlencode(view, quote_via=quote)
