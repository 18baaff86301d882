"""The list that MLflow opens for a study: its first split's contestants, best first.

An address cannot choose columns, so the list is saved in the experiment, as MLflow's own
*Share* does.
"""

import json
from urllib.parse import quote, urlencode

from perilnet.evaluation.metrics import headline
from perilnet.study.schema import Study
from perilnet.tracking.names import score_name

_KEY, _BY_SPLIT = "perilnet", "tags.level = 'split'"
VIEW = f"mlflow.sharedViewState.{_KEY}"
"""The experiment's tag that holds the list."""


def view_of(study: Study) -> str:
    """The value of that tag."""
    kinds = list(dict.fromkeys(map(study.kind, [*study.tariffs, *study.models])))
    split = study.splits[study.first_split]
    names = [score_name("test", headline(kind, split), kind) for kind in kinds[:3]]
    if kinds[0] != "quantile":
        names.append(score_name("test", "gini", kinds[0]))
    metrics = [f"metrics.`{name}`" for name in names]
    view = {
        "searchFilter": f"{_BY_SPLIT} and tags.split = '{study.first_split}'",
        "orderByKey": metrics[0],
        "orderByAsc": True,
        "selectedColumns": ["tags.`kind`", *metrics],
        "columnOrder": ["tags.`kind`", *metrics],
        "columnWidths": dict.fromkeys(metrics, 190),
    }
    return json.dumps(view)


def query_for(*, has_view: bool) -> str:
    """An experiment from before the tag gets every split, in the order of the counts' deviance."""
    plain = {
        "searchFilter": _BY_SPLIT,
        "orderByKey": "metrics.`test_poisson_deviance`",
        "orderByAsc": "true",
    }
    view = {"viewStateShareKey": _KEY} if has_view else plain
    return urlencode({"workflowType": "machine_learning"} | view, quote_via=quote)
