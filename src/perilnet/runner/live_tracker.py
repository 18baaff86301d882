"""The process beside Snakemake that logs to MLflow while the jobs run.

It alone talks to the store. So a slow or dead store holds up no job but the last, and on a cluster
no node writes to SQLite. It outlives a run that is killed, for as long as it takes to say so in
MLflow.
"""

import json
import os
import select
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import filelock

from perilnet.process import log, thread_limits, tune_for_numerics
from perilnet.runner.script import log_cost, start_log
from perilnet.study.job_graph import JobGraph
from perilnet.study.layout import Layout
from perilnet.study.schema import Study
from perilnet.tracking.environment import configure_mlflow
from perilnet.tracking.failures import cause_of
from perilnet.tracking.news import AllDone, News, collect
from perilnet.tracking.store import Store

if TYPE_CHECKING:
    from perilnet.tracking.live import LiveRuns

_NAME = "track_live"
_SECONDS_BETWEEN_LOOKS = 0.5  # at the news
_SECONDS_BETWEEN_ROUNDS = 5  # over the journals, while there is no news
_SECONDS_AFTER_A_FAILURE = 30
_SECONDS_TO_END = 60


@contextmanager
def live_tracker(study: Study, layout: Layout) -> Iterator[None]:
    """Run the tracker within the block. A study goes on without one that cannot start."""
    process = None
    with suppress(OSError):
        layout.log(_NAME).parent.mkdir(exist_ok=True)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,  # which closes however this process ends
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | thread_limits(1),
            start_new_session=True,  # so that the signal which stops the jobs spares it
        )
        assert process.stdin
        process.stdin.write(f"{json.dumps(study.model_dump(exclude_unset=True))}\n".encode())
        process.stdin.flush()
        layout.news.mkdir()
    try:
        yield
    finally:
        if process:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.communicate(timeout=_SECONDS_TO_END)
            process.kill()


class _Tracker:
    """Sends in rounds, and pauses after a failure. MLflow is imported only once there is news."""

    def __init__(self, graph: JobGraph) -> None:
        self.graph, self.store = graph, Store.of(graph.study)
        self.runs: LiveRuns | None = None
        self.all_done: AllDone | None = None
        self.paused_until = 0.0

    def serve(self) -> None:
        """Work until all is done, or else until the run ends."""
        has_backlog, next_round = False, 0.0
        while True:
            is_over = _has_run_ended(within=0 if has_backlog else _SECONDS_BETWEEN_LOOKS)
            all_news = collect(self.graph.layout)
            for news in all_news:
                self._hear(news)
            if self.runs is not None:
                if all_news or is_over or time.monotonic() > next_round:
                    self._try(self.runs.send_fits)
                    next_round = time.monotonic() + _SECONDS_BETWEEN_ROUNDS
                has_backlog = self._try(self.runs.send_next_scores)
            if self.all_done or (is_over and not has_backlog):
                break
        if self.runs is None:
            return
        if self.all_done:
            from perilnet.tracking.delivery import deliver

            deliver(self.graph, self.all_done.token)
        else:
            self.paused_until = 0
            self._try(self.runs.close)

    def _hear(self, news: News) -> None:
        if isinstance(news, AllDone):
            self.all_done = news
            return
        if self.runs is None:
            from perilnet.tracking.live import LiveRuns

            self.runs = LiveRuns(self.store, self.graph)
        self.runs.hear(news)

    def _try(self, send: Callable[[], bool | None]) -> bool:
        if time.monotonic() < self.paused_until:
            return False
        try:
            return bool(send())
        except Exception as error:  # MLflow passes on those of SQLAlchemy, requests and the system
            log.warning("MLflow could not be updated: %s.", cause_of(error, self.store))
            self.paused_until = time.monotonic() + _SECONDS_AFTER_A_FAILURE
            return False


def _has_run_ended(within: float) -> bool:
    """Nothing follows the study on the input, so it can be read only once it is closed."""
    return bool(select.select([sys.stdin], [], [], within)[0])


def _main() -> None:
    started = time.perf_counter()
    configure_mlflow()
    tune_for_numerics()
    graph = JobGraph(Study.model_validate(json.loads(sys.stdin.readline())))
    with filelock.FileLock(graph.layout.tracking_lock):
        start_log(graph.layout.log(_NAME), _NAME)
        try:
            _Tracker(graph).serve()
        except Exception:
            log.exception("Live tracking has stopped. The last job logs the rest.")
        log_cost(started)


if __name__ == "__main__":
    _main()
    os._exit(0)  # which spares collecting all of MLflow's objects
