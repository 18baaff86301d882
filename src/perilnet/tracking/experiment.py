"""A study's experiment in a store, in which this folder finds and begins its own runs."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Self

from mlflow import MlflowClient, entities
from mlflow.exceptions import MlflowException

from perilnet.study.job_graph import JobGraph
from perilnet.tracking.ownership import owner_in
from perilnet.tracking.relocation import artifact_folder
from perilnet.tracking.retirement import pages
from perilnet.tracking.run import KEY, OWNER, VERSION, Run
from perilnet.tracking.store import Store
from perilnet.version import __version__

_BATCH = 800
_PROVENANCE = {VERSION: __version__, "mlflow.source.name": f"perilnet {__version__}"}


@dataclass(frozen=True)
class Experiment:
    """`owner` is this folder's name in the store. A run's key is the name of its topmost run."""

    client: MlflowClient
    graph: JobGraph
    id: str
    owner: str

    @classmethod
    def of(cls, client: MlflowClient, store: Store, graph: JobGraph) -> Self:
        id = experiment_named(client, store, graph.study.study)
        return cls(client, graph, id, owner_in(store))

    def runs(self, key: str | None = None) -> list[entities.Run]:
        """Those of all folders with that `key`, or with any."""
        query = f"tags.`{KEY}` " + (f"= '{key}'" if key else "LIKE '%'")
        return list(pages(partial(self.client.search_runs, [self.id], query)))

    def begin(self, run: Run, key: str, parent_id: str | None) -> str:
        """Create it as running, without its settings or any metric, and give its id."""
        tags = run.tags | {KEY: key, OWNER: self.owner} | _PROVENANCE
        if parent_id:
            tags["mlflow.parentRunId"] = parent_id
        run_id = self.client.create_run(self.id, run.started, tags, run.name).info.run_id
        if not parent_id:
            self.client.log_inputs(run_id, [self.data_set])
        return run_id

    def log(
        self,
        run_id: str,
        metrics: Sequence[entities.Metric],
        params: Iterable[tuple[str, str]] = (),
    ) -> None:
        """Log any number of `metrics`, in as few calls as MLflow allows."""
        settings = [entities.Param(*item) for item in params]
        for start in range(0, max(len(metrics), bool(settings)), _BATCH):
            self.client.log_batch(
                run_id, metrics[start : start + _BATCH], [] if start else settings
            )

    @cached_property
    def data_set(self) -> entities.DatasetInput:
        """Its name and fingerprint, and nothing of its content."""
        data = self.graph.study.data
        name, source = Path(data.name).name, json.dumps({"uri": data.name})
        digest = hashlib.sha256(self.graph.data_fingerprint.encode()).hexdigest()[:12]
        return entities.DatasetInput(entities.Dataset(name, digest, "local", source), [])


def by_key(runs: list[entities.Run], owner: str | None) -> dict[str, list[entities.Run]]:
    """The `runs` of one owner, each with those of its folds."""
    grouped: dict[str, list[entities.Run]] = {}
    for run in runs:
        if run.data.tags.get(OWNER) == owner:
            grouped.setdefault(run.data.tags[KEY], []).append(run)
    return grouped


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
