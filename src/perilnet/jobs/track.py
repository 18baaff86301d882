"""The last job, which sees to it that MLflow is in line with the results."""

from contextlib import nullcontext

import filelock

from perilnet.jobs.job import Job
from perilnet.process import log
from perilnet.tracking.news import AllDone, tell
from perilnet.tracking.store import Receipt


def track(job: Job, token: str) -> None:
    """A live tracker that is at work delivers the runs itself, since it has MLflow imported."""
    layout = job.layout
    layout.receipt.unlink(missing_ok=True)
    is_told = tell(layout, AllDone(token))
    with filelock.FileLock(layout.tracking_lock) if is_told else nullcontext():
        if not layout.receipt.exists():
            from perilnet.tracking.delivery import deliver

            deliver(job.graph, token)
    if (receipt := Receipt.read(layout.receipt)) and receipt.warning:
        log.warning(receipt.warning)
