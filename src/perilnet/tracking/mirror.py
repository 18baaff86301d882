"""Bringing an experiment in line with the runs that the result files call for.

A run gets its digest last. So one without the right digest is outdated or was cut short, and
is replaced; and mirroring twice changes nothing.
"""

import time
from collections.abc import Iterable, Iterator

from mlflow import MlflowClient, entities
from mlflow.exceptions import MlflowException

from perilnet.tracking.connection import connect
from perilnet.tracking.runs import Run
from perilnet.tracking.store import Store

_KEY, _DIGEST = "perilnet.run", "perilnet.digest"
_BATCH = 800


def mirror(store: Store, study: str, runs: Iterable[Run], *, complete: bool) -> None:
    """Make the experiment of `study` hold `runs`, by replacing those that are outdated.

    If `runs` are `complete`, our other runs go. Runs that others made are never touched.
    """
    with connect(store) as client:
        experiment = _experiment(client, store, study)
        stored: dict[str, list[entities.Run]] = {}
        wanted = {run.name: run for run in runs}
        for key in [None] if complete else wanted:
            for found in _search(client, experiment, key):
                stored.setdefault(found.data.tags[_KEY], []).append(found)

        for key in stored.keys() - wanted.keys():
            _retire(client, stored[key])
        for key, run in wanted.items():
            digest, present = run.digest(), stored.get(key, [])
            is_sealed = any(found.data.tags.get(_DIGEST) == digest for found in present)
            if not is_sealed or len(present) != 1 + len(run.children):
                _retire(client, present)
                client.set_tag(_create(client, experiment, run, {_KEY: key}), _DIGEST, digest)


def _experiment(client: MlflowClient, store: Store, name: str) -> str:
    if (found := client.get_experiment_by_name(name)) is None:
        beside = store.file and store.file.resolve().parent / "mlartifacts" / name
        artifacts = beside.as_uri() if beside else None
        tags = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return client.create_experiment(name, artifacts, tags)
        except MlflowException:
            if (found := client.get_experiment_by_name(name)) is None:  # or another job was first
                raise
    if found.lifecycle_stage != "active":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id


def _search(client: MlflowClient, experiment: str, key: str | None) -> Iterator[entities.Run]:
    query, token = f"tags.`{_KEY}` " + (f"= '{key}'" if key else "LIKE '%'"), None
    while True:
        page = client.search_runs([experiment], query, max_results=200, page_token=token)
        yield from page
        if not (token := page.token):
            return


def _retire(client: MlflowClient, runs: list[entities.Run]) -> None:
    """MLflow keeps deleted runs, and its UI can show and restore them."""
    for run in sorted(runs, key=lambda run: _DIGEST not in run.data.tags):
        if run.info.status == "RUNNING":
            client.set_terminated(run.info.run_id, "KILLED")
        if run.data.tags.get("split") == "all":
            query = f"source_run_id = '{run.info.run_id}'"
            for model in client.search_logged_models([run.info.experiment_id], query):
                client.delete_logged_model(model.model_id)
        client.delete_run(run.info.run_id)


def _create(client: MlflowClient, experiment: str, run: Run, tags: dict[str, str]) -> str:
    run_id = client.create_run(experiment, tags=run.tags | tags, run_name=run.name).info.run_id
    now, params = int(time.time() * 1000), [entities.Param(*item) for item in run.params.items()]
    metrics = [entities.Metric(name, value, now, step) for name, value, step in run.metrics]
    for start in range(0, max(len(metrics), 1), _BATCH):
        client.log_batch(run_id, metrics[start : start + _BATCH], [] if start else params)
    for folder, path in run.files:
        client.log_artifact(run_id, str(path), folder)
    for name, text in run.texts.items():
        client.log_text(run_id, text, name)
    if run.tariff:
        from perilnet.tracking.pyfunc import log_tariff  # late, since it is slow to import

        log_tariff(client, experiment, run_id, run.tariff)
    for child in run.children:
        _create(client, experiment, child, tags | {"mlflow.parentRunId": run_id})
    client.set_terminated(run_id)
    return run_id
