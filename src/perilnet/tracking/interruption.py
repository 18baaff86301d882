"""The runs that a stopped job left open. MLflow is imported only if there may be any."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from perilnet.study.layout import Layout
from perilnet.tracking.environment import configure_mlflow
from perilnet.tracking.ownership import owner_in
from perilnet.tracking.store import Store

_MARK = "delivering"


@contextmanager
def delivering(layout: Layout) -> Iterator[None]:
    """Mark that this process writes to the store. The mark stays if a signal ends the process."""
    mark = layout.this_run / f"{_MARK}.{os.getpid()}"
    with suppress(OSError):
        mark.touch()
    try:
        yield
    finally:
        with suppress(OSError):
            mark.unlink()


def close_open_runs(store: Store, layout: Layout, experiment: str) -> None:
    """Do `kill_open_runs`, if a job is `delivering` or was stopped at it."""
    if any(layout.this_run.glob(f"{_MARK}.*")):
        kill_open_runs(store, experiment)


def kill_open_runs(store: Store, experiment: str) -> None:
    """Give this folder's open runs the status KILLED, which is MLflow's word for stopped."""
    configure_mlflow()
    from perilnet.tracking.connection import connect
    from perilnet.tracking.retirement import pages
    from perilnet.tracking.run import OWNER

    with connect(store) as client:
        if (found := client.get_experiment_by_name(experiment)) is None:
            return
        search = partial(client.search_runs, [found.experiment_id], "status = 'RUNNING'")
        for run in list(pages(search)):
            if run.data.tags.get(OWNER) == owner_in(store):
                client.set_terminated(run.info.run_id, "KILLED")
