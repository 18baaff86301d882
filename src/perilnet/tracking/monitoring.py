"""A tariff's monitoring in MLflow: a run for the tariff, and under it one for each look at it."""

from pathlib import Path

import polars as pl
from mlflow import MlflowClient, entities

from perilnet.data.calendar import first_day_in
from perilnet.files import fingerprint
from perilnet.pricing.monitoring.monitoring import Monitoring
from perilnet.reading.dates import iso
from perilnet.study.layout import TARIFF_FILES
from perilnet.tables.export import csv_text
from perilnet.tracking.connection import connect
from perilnet.tracking.experiment import experiment_named
from perilnet.tracking.journal import now
from perilnet.tracking.names import metric_name
from perilnet.tracking.run import VERSION
from perilnet.tracking.store import Store
from perilnet.version import __version__

_TARIFF, _MONTHS = "perilnet.monitored", "perilnet.months"


def log_monitoring(store: Store, monitoring: Monitoring, tariff_dir: Path, page: Path) -> None:
    """Logs one look. It takes the place of an earlier one at the same days.

    The tariff's own run has the figures of all looks, each at the step of its number of months.
    """
    book = monitoring.book
    first, last = iso(first_day_in(book.months[0])), iso(book.last_day)
    of_tariff = {_TARIFF: fingerprint(*(tariff_dir / name for name in TARIFF_FILES))}
    of_look = of_tariff | {_MONTHS: f"{first} to {last}"}
    name = f"monitor / {book.tariff.name}"
    metrics = _metrics(monitoring)
    with connect(store) as client:
        experiment = experiment_named(client, store, book.study.study)
        parent = _parent(client, experiment, f"{name} / from {first}", of_tariff | {_MONTHS: first})
        earlier = _runs_with(client, experiment, of_look)
        tags = of_look | {"kind": "monitoring", "verdict": monitoring.verdict.action}
        tags |= {"mlflow.parentRunId": parent, VERSION: __version__}
        run = client.create_run(experiment, tags=tags, run_name=f"{name} / to {last}").info.run_id
        params = {"tariff": book.tariff.name, "from": first, "to": last}
        client.log_batch(run, metrics, [entities.Param(*item) for item in params.items()])
        client.set_tag(run, "mlflow.note.content", str(monitoring.verdict))
        # A group may be a household, whose claims do not belong in a shared store.
        table = monitoring.rows_of("all", "peril", "month", "column")
        client.log_text(run, csv_text(table), "monitoring.csv")
        client.log_artifact(run, str(page))
        client.set_terminated(run)
        client.log_batch(parent, metrics)
        for outdated in earlier:
            client.delete_run(outdated)


def _parent(client: MlflowClient, experiment: str, name: str, tags: dict[str, str]) -> str:
    if found := _runs_with(client, experiment, tags):
        return found[0]
    run = client.create_run(experiment, tags=tags | {"kind": "monitoring"}, run_name=name)
    client.set_terminated(run.info.run_id)
    return run.info.run_id


def _runs_with(client: MlflowClient, experiment: str, tags: dict[str, str]) -> list[str]:
    query = " and ".join(f"tags.`{key}` = '{value}'" for key, value in tags.items())
    return [run.info.run_id for run in client.search_runs([experiment], query)]


def _metrics(monitoring: Monitoring) -> list[entities.Metric]:
    time, step = now(), len(monitoring.book.months)
    rows = monitoring.rows_of("all", "peril").select("level", pl.exclude("by", "level"))
    figures = rows.unpivot(index="level").rows()
    return [
        entities.Metric(metric_name(x, peril), value, time, step) for peril, x, value in figures
    ]
