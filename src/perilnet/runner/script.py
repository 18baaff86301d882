"""The frame around each job: its threads, its log, and errors without a traceback."""

import gc
import logging
import os
import resource
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from perilnet.errors import PerilnetError
from perilnet.process import log, thread_limits, tune_for_numerics
from perilnet.runner.fork_server.client import hand_over
from perilnet.study.layout import Layout
from perilnet.tracking.environment import configure_mlflow

if TYPE_CHECKING:
    from perilnet.jobs.job import Job

PROGRESS_VARIABLE = "PERILNET_PROGRESS"  # set while the progress display has the screen

_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
_USE_LESS_MEMORY = "Lower `compute.seeds_per_job`, or run on fewer cores."


@contextmanager
def running(snakemake: Any) -> Iterator["Job"]:
    """Scripts import their work inside this block, since libraries size their pools on import."""
    started, label = time.perf_counter(), " ".join([snakemake.rule, *snakemake.wildcards])
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback from each job
    # The fork server's pools are sized for one thread, and its polars suits no large file.
    if snakemake.threads == 1 and snakemake.rule != "prepare":
        _leave_to_fork(snakemake, label)
    os.environ.update(thread_limits(snakemake.threads))
    configure_mlflow()
    tune_for_numerics()
    start_log(Path(snakemake.log[0]), label)

    from perilnet.jobs.job import Job

    job = Job.from_config(snakemake.config, snakemake.threads)
    try:
        yield job
    except PerilnetError as error:
        with suppress(OSError):
            job.layout.hopeless.touch()
        _fail(job.layout, str(error))
    except MemoryError:
        _fail(job.layout, f"Out of memory. {_USE_LESS_MEMORY}")
    except Exception as error:
        log.debug("", exc_info=True)
        where = f"The traceback is in {snakemake.log[0]}."
        _fail(job.layout, f"{label} failed with {error!r}. {where}")
    finally:
        gc.freeze()  # or leaving would collect them all once more
    log_cost(started)


def log_cost(started: float) -> None:
    """End the log with the memory of this process, and its time since `started`."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_UNIT / 2**20
    used = (time.perf_counter() - started, time.process_time(), peak)
    log.debug("done in %.1f s, with %.1f s of processor time and %.0f MB", *used)


def _leave_to_fork(snakemake: Any, label: str) -> None:
    """Exit with the job's status, if a fork of the fork server has run it."""
    try:
        status = hand_over(snakemake.params.get("libraries", []))
    except ChildProcessError:
        killed = f"{label} was killed, most likely for lack of memory. {_USE_LESS_MEMORY}"
        _fail(Layout.of(snakemake.config["study"]["study"]), killed)
    if status is not None:
        sys.exit(status)


def start_log(path: Path, label: str) -> None:
    """Everything goes to the job's log file, and progress to a terminal that shows the full log."""
    logging.raiseExceptions = False  # a full disk is reported once, by the write that matters
    screen = logging.StreamHandler()
    screen.setLevel(logging.INFO)
    screen.setFormatter(logging.Formatter(f"  {label.replace('%', '%%')}: %(message)s"))
    log.handlers = [logging.NullHandler() if PROGRESS_VARIABLE in os.environ else screen]
    log.propagate = False
    log.setLevel(logging.DEBUG)
    with suppress(OSError):
        file = logging.FileHandler(path, "w", encoding="utf-8")
        file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        log.addHandler(file)
        logging.getLogger("py.warnings").addHandler(file)
        logging.captureWarnings(True)


def _fail(layout: Layout, message: str) -> NoReturn:
    log.error(message)
    with suppress(OSError):
        (layout.failures / str(os.getpid())).write_text(message, encoding="utf-8")
    sys.exit(1)
