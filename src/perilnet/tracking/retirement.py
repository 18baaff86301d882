"""Taking outdated runs out of an experiment, unless somebody has shown that they want them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mlflow import MlflowClient, entities
from mlflow.exceptions import MlflowException

from perilnet.study.layout import ALL_ROWS
from perilnet.tracking.run import DIGEST, KEY, OUR_TAGS

_DESCRIPTION = "mlflow.note.content"


def pages(search: Callable[..., Any]) -> Iterator[Any]:
    """All that one of MLflow's searches finds."""
    token = None
    while True:
        yield from (page := search(max_results=200, page_token=token))
        if not (token := page.token):
            return


def is_unknown_call(error: MlflowException) -> bool:
    """Whether the server lacks what was asked of it, as MLflow 2 lacks logged models."""
    return error.error_code == "ENDPOINT_NOT_FOUND"


@dataclass(frozen=True)
class Retirer:
    client: MlflowClient

    def retire(self, runs: list[entities.Run]) -> None:
        """A run with its folds. MLflow's UI can restore deleted runs, until `mlflow gc`."""
        models = [model for run in runs for model in self._models_of(run)]
        is_wanted = self._is_wanted(runs, models)
        for model in [] if is_wanted else models:
            self.client.delete_logged_model(model.model_id)
        # The sealed run goes first, so that a crash leaves nothing that passes for whole.
        for run in sorted(runs, key=lambda run: DIGEST not in run.data.tags):
            if run.info.status == "RUNNING":
                self.client.set_terminated(run.info.run_id, "KILLED")
            if is_wanted:
                self._hand_over(run)
            else:
                self.client.delete_run(run.info.run_id)

    def _is_wanted(self, runs: list[entities.Run], models: list[entities.LoggedModel]) -> bool:
        ids = [*(run.info.run_id for run in runs), *(model.model_id for model in models)]
        return (
            any(_has_users_tag(run.data.tags) or _is_renamed(run) for run in runs)
            or any(_has_users_tag(model.tags) for model in models)
            or any(id in self._registered for id in ids)
        )

    def _hand_over(self, run: entities.Run) -> None:
        """It becomes the user's own, and leaves the lists of current runs."""
        id = run.info.run_id
        if not _is_renamed(run):
            self.client.update_run(id, name=f"{run.info.run_name} (outdated)")
        self.client.set_tag(id, "level", "outdated")
        self.client.delete_tag(id, KEY)

    def _models_of(self, run: entities.Run) -> list[entities.LoggedModel]:
        if run.data.tags.get("split") != ALL_ROWS:
            return []
        query = f"source_run_id = '{run.info.run_id}'"
        try:
            return list(self.client.search_logged_models([run.info.experiment_id], query))
        except MlflowException as error:
            if is_unknown_call(error):
                return []
            raise

    @cached_property
    def _registered(self) -> str:
        """All that registered versions say of their sources. An alias leads to one of them."""
        versions = pages(self.client.search_model_versions)
        return " ".join(f"{x.run_id} {x.model_id} {x.source}" for x in versions)


def _has_users_tag(tags: Mapping[str, str]) -> bool:
    others = (key for key in tags if key not in OUR_TAGS)
    return any(key == _DESCRIPTION or not key.startswith("mlflow.") for key in others)


def _is_renamed(run: entities.Run) -> bool:
    return run.info.run_name.partition(" / fold ")[0] != run.data.tags[KEY]
