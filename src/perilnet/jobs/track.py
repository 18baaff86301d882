"""The last job, which brings MLflow in line with the results. A failing store fails no study."""

import filelock

from perilnet.jobs.job import Job
from perilnet.process import log
from perilnet.tracking.failures import warning_for
from perilnet.tracking.interruption import delivering
from perilnet.tracking.news import LastJobBegun, tell
from perilnet.tracking.ownership import owner_in
from perilnet.tracking.runs import contestant_runs, final_runs
from perilnet.tracking.store import Receipt, Store

_SECONDS_FOR_THE_LIVE_TRACKER = 600


def track(job: Job, token: str) -> None:
    graph, layout, store = job.graph, job.layout, Store.of(job.study)
    tell(layout, LastJobBegun())
    scored = [run for name in job.study.contestants for run in contestant_runs(graph, name)]
    runs, warning = [*scored, *final_runs(graph)], None

    from perilnet.tracking.mirror import mirror  # late, so that the live tracker ends meanwhile

    try:
        with (
            filelock.FileLock(layout.tracking_lock, timeout=_SECONDS_FOR_THE_LIVE_TRACKER),
            delivering(layout),
        ):
            mirror(store, graph, runs, complete=True)
    except Exception as error:  # MLflow passes on those of SQLAlchemy, requests and the system
        log.warning(warning := warning_for(error, store, layout.root))
    Receipt(token, store.identity(job.study.study), warning, owner_in(store)).write(layout.receipt)
