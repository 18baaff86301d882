"""Bringing an experiment in line with the runs that the result files call for.

A run gets its digest last. So one without the right digest is outdated or was cut short, and
is replaced; and mirroring twice changes nothing.
"""

import hashlib
import json
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from mlflow import MlflowClient, entities
from mlflow.exceptions import MlflowException

from perilnet.files import fingerprint
from perilnet.study.job_graph import JobGraph
from perilnet.study.layout import Layout
from perilnet.tracking.connection import connect
from perilnet.tracking.ownership import owner_in, place_inside
from perilnet.tracking.relocation import artifact_folder
from perilnet.tracking.retirement import Retirer, pages
from perilnet.tracking.runs import DIGEST, KEY, OWNER, REPORT, VERSION, Run
from perilnet.tracking.store import Store
from perilnet.tracking.views import VIEW, view_of
from perilnet.version import __version__

_BATCH = 800
_PROVENANCE = {VERSION: __version__, "mlflow.source.name": f"perilnet {__version__}"}


def mirror(store: Store, graph: JobGraph, runs: Iterable[Run], *, complete: bool) -> None:
    """Make the study's experiment hold `runs`, by replacing those that are outdated.

    If `runs` are `complete`, this folder's other runs go. Those of others are never touched.
    """
    with connect(store) as client:
        experiment, owner = experiment_named(client, store, graph.study.study), owner_in(store)
        wanted, retirer = {run.name: run for run in runs}, Retirer(client)
        keys: Iterable[str | None] = [None] if complete else wanted
        found = [run for key in keys for run in _search(client, experiment, key)]
        unowned = _by_key(found, None) if complete else {}
        if unowned and _are_inherited(client, unowned, store, graph.layout):
            for key in sorted(unowned, key=lambda key: key == REPORT):  # the proof goes last
                retirer.retire(unowned[key])
        stored = _by_key(found, owner)
        for key in stored.keys() - wanted.keys():
            retirer.retire(stored[key])
        for key, run in wanted.items():
            digest, present = run.digest(), stored.get(key, [])
            is_sealed = any(own.data.tags.get(DIGEST) == digest for own in present)
            if not is_sealed or len(present) != 1 + len(run.children):
                retirer.retire(present)
                tags = {KEY: key, OWNER: owner} | _PROVENANCE
                run_id = _create(client, experiment, run, tags, _data_set(graph))
                client.set_tag(run_id, DIGEST, digest)
        if complete:
            client.set_experiment_tag(experiment, VIEW, view_of(graph.study))


def _data_set(graph: JobGraph) -> entities.DatasetInput:
    """Its name and fingerprint, and nothing of its content."""
    data = graph.study.data
    name, source = Path(data.name).name, {"uri": data.name}
    digest = hashlib.sha256(graph.data_fingerprint.encode()).hexdigest()[:12]
    return entities.DatasetInput(entities.Dataset(name, digest, "local", json.dumps(source)), [])


def _by_key(runs: list[entities.Run], owner: str | None) -> dict[str, list[entities.Run]]:
    grouped: dict[str, list[entities.Run]] = {}
    for run in runs:
        if run.data.tags.get(OWNER) == owner:
            grouped.setdefault(run.data.tags[KEY], []).append(run)
    return grouped


def _are_inherited(
    client: MlflowClient, runs: dict[str, list[entities.Run]], store: Store, layout: Layout
) -> bool:
    """Release 1.1 kept only the runs of the last folder to finish, whose report is among them."""
    if not (layout.inheritance.exists() and REPORT in runs):
        return place_inside(store) is not None
    with tempfile.TemporaryDirectory() as scratch:
        try:
            report = client.download_artifacts(runs[REPORT][0].info.run_id, "report.html", scratch)
        except (MlflowException, OSError):
            return False
        return fingerprint(report) == layout.inheritance.read_text()


def experiment_named(client: MlflowClient, store: Store, name: str) -> str:
    """Its id. It is made, or restored, where needed."""
    if (found := client.get_experiment_by_name(name)) is None:
        artifacts = artifact_folder(store.file, name).as_uri() if store.file else None
        tags = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return client.create_experiment(name, artifacts, tags)
        except MlflowException:
            if (found := client.get_experiment_by_name(name)) is None:  # or another job was first
                raise
    if found.lifecycle_stage != "active":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id


def _search(client: MlflowClient, experiment: str, key: str | None) -> Iterable[entities.Run]:
    query = f"tags.`{KEY}` " + (f"= '{key}'" if key else "LIKE '%'")
    return pages(partial(client.search_runs, [experiment], query))


def _create(
    client: MlflowClient,
    experiment: str,
    run: Run,
    tags: dict[str, str],
    data: entities.DatasetInput,
) -> str:
    """It ends now, and so seems to have started as long ago as its fits took."""
    now, params = int(time.time() * 1000), [entities.Param(*item) for item in run.params.items()]
    start_time = now - round(1000 * run.seconds)
    run_id = client.create_run(experiment, start_time, run.tags | tags, run.name).info.run_id
    if "fold" not in run.tags:
        client.log_inputs(run_id, [data])
    model_id = None
    if run.tariff:
        from perilnet.tracking.logged_model import log_tariff  # late, since it is slow to import

        model_id = log_tariff(client, experiment, run_id, run.tariff, run.params)
    about = {"dataset_name": data.dataset.name, "dataset_digest": data.dataset.digest}
    about = about | {"model_id": model_id} if model_id else {}
    metrics = [
        entities.Metric(name, value, now, step, **about) for name, value, step in run.metrics
    ]
    for start in range(0, max(len(metrics), 1), _BATCH):
        client.log_batch(run_id, metrics[start : start + _BATCH], [] if start else params)
    for folder, path in run.files:
        client.log_artifact(run_id, str(path), folder)
    for name, text in run.texts.items():
        client.log_text(run_id, text, name)
    for child in run.children:
        _create(client, experiment, child, tags | {"mlflow.parentRunId": run_id}, data)
    client.set_terminated(run_id, end_time=now)
    return run_id
