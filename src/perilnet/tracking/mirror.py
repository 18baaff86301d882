"""Bringing an experiment in line with the runs that the result files call for.

A run gets its digest last. So one without the right digest is outdated or was cut short, and
is replaced; and mirroring twice changes nothing. A run that was logged live is completed instead,
if it holds just what the journal of its fit does.
"""

import tempfile
from collections.abc import Iterable

from mlflow import MlflowClient, entities
from mlflow.exceptions import MlflowException

from perilnet.files import fingerprint
from perilnet.study.job_graph import JobGraph
from perilnet.study.layout import Layout
from perilnet.tracking.connection import connect
from perilnet.tracking.experiment import Experiment, by_key
from perilnet.tracking.journal import now
from perilnet.tracking.ownership import place_inside
from perilnet.tracking.retirement import Retirer
from perilnet.tracking.run import DIGEST, REPORT, TRAINED, Run
from perilnet.tracking.store import Store
from perilnet.tracking.views import VIEW, view_of

Trained = dict[str, entities.Run]
"""Runs that were logged live, by the digest of their training."""


def mirror(store: Store, graph: JobGraph, runs: Iterable[Run], *, complete: bool) -> None:
    """Make the study's experiment hold `runs`, by replacing those that are outdated.

    If `runs` are `complete`, this folder's other runs go. Those of others are never touched.
    """
    with connect(store) as client:
        experiment, retirer = Experiment.of(client, store, graph), Retirer(client)
        wanted = {run.name: run for run in runs}
        keys: Iterable[str | None] = [None] if complete else wanted
        found = [run for key in keys for run in experiment.runs(key)]
        unowned = by_key(found, None) if complete else {}
        if unowned and _are_inherited(client, unowned, store, graph.layout):
            for key in sorted(unowned, key=lambda key: key == REPORT):  # the proof goes last
                retirer.retire(unowned[key])
        stored = by_key(found, experiment.owner)
        for key in stored.keys() - wanted.keys():
            retirer.retire(stored[key])
        for key, run in wanted.items():
            _bring_in_line(experiment, retirer, run, stored.get(key, []))
        if complete:
            client.set_experiment_tag(experiment.id, VIEW, view_of(graph.study))


def _bring_in_line(
    experiment: Experiment, retirer: Retirer, run: Run, present: list[entities.Run]
) -> None:
    digest = run.digest()
    is_sealed = any(own.data.tags.get(DIGEST) == digest for own in present)
    if is_sealed and len(present) == 1 + len(run.children):
        return
    trained = _trained_as(run, present)
    kept = {own.info.run_id for own in trained.values()}
    retirer.retire([own for own in present if own.info.run_id not in kept])
    if trained:  # so that, if this is cut short, nothing is logged to it twice
        experiment.client.delete_tag(trained[run.digest_of_training()].info.run_id, TRAINED)
    run_id = _complete(experiment, run, run.name, None, trained)
    experiment.client.set_tag(run_id, DIGEST, digest)


def _trained_as(run: Run, present: list[entities.Run]) -> Trained:
    """The `present` runs that only lack their scores. A fold counts only beside its parent."""
    live = {own.data.tags.get(TRAINED): own for own in present}
    digests = [own.digest_of_training() for own in (run, *run.children)]
    if digests[0] not in live:
        return {}
    return {digest: live[digest] for digest in digests if digest in live}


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


def _complete(
    experiment: Experiment, run: Run, key: str, parent_id: str | None, trained: Trained
) -> str:
    """Log all that the `run` and its folds still lack, and give its id."""
    client, live = experiment.client, trained.get(run.digest_of_training())
    run_id = live.info.run_id if live else experiment.begin(run, key, parent_id)
    about = {}
    if run.tariff:
        from perilnet.tracking.logged_model import log_tariff  # late, since it is slow to import

        if model_id := log_tariff(client, experiment.id, run_id, run.tariff, run.params):
            data = experiment.data_set.dataset
            about = {"model_id": model_id, "dataset_name": data.name, "dataset_digest": data.digest}
    time = now()
    scores = [entities.Metric(name, x, time, 0, **about) for name, x in run.metrics.items()]
    if live:
        experiment.log(run_id, scores)
    else:
        curves = [entities.Metric(*point) for point in run.curves]
        experiment.log(run_id, [*curves, *scores], run.params.items())
    for folder, path in run.files:
        client.log_artifact(run_id, str(path), folder)
    for name, text in run.texts.items():
        client.log_text(run_id, text, name)
    for child in run.children:
        _complete(experiment, child, key, run_id, trained)
    if not live or live.info.status != run.status:
        client.set_terminated(run_id, run.status, run.ended)
    return run_id
