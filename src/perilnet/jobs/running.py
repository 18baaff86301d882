"""The frame around each job: its threads, its log, and errors without a traceback."""

import gc
import logging
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from perilnet.errors import PerilnetError
from perilnet.process import tune_for_numerics

if TYPE_CHECKING:
    from perilnet.jobs.job import Job

log = logging.getLogger("perilnet")

_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "POLARS_MAX_THREADS",
)


@contextmanager
def running(snakemake: Any) -> Iterator["Job"]:
    """Scripts import their work inside this block, since libraries size their pools on import."""
    started = time.perf_counter()
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(snakemake.threads)))
    tune_for_numerics()
    label = " ".join([snakemake.rule, *snakemake.wildcards])
    _start_log(Path(snakemake.log[0]), label)

    from perilnet.jobs.job import Job

    job = Job.from_config(snakemake.config, snakemake.threads)
    if snakemake.rule != "track" and not (snakemake.rule == "score" and job.tracks_live):
        # LightGBM imports these if it can, which takes longer than most jobs. None is Python's
        # own way to mark a module as absent.
        sys.modules.update(dict.fromkeys(("pandas", "sklearn")))  # type: ignore[arg-type]
    try:
        yield job
    except (PerilnetError, MemoryError) as error:
        too_large = "Out of memory. Lower `compute.seeds_per_job`, or run on fewer cores."
        _fail(job, str(error) if isinstance(error, PerilnetError) else too_large)
    except Exception as error:
        log.debug("", exc_info=True)
        _fail(job, f"{label} failed with {error!r}. The traceback is in {snakemake.log[0]}.")
    finally:
        gc.freeze()  # or leaving would collect them all once more
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_UNIT / 2**20
    used = (time.perf_counter() - started, time.process_time(), peak)
    log.debug("done in %.1f s, with %.1f s of processor time and %.0f MB", *used)


def _start_log(path: Path, label: str) -> None:
    """Everything goes to the job's log file, and progress to the terminal too."""
    logging.raiseExceptions = False  # a full disk is reported once, by the write that matters
    screen = logging.StreamHandler()
    screen.setLevel(logging.INFO)
    screen.setFormatter(logging.Formatter(f"  {label.replace('%', '%%')}: %(message)s"))
    log.handlers, log.propagate = [screen], False
    log.setLevel(logging.DEBUG)
    with suppress(OSError):
        file = logging.FileHandler(path, "w", encoding="utf-8")
        file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        log.addHandler(file)
        logging.getLogger("py.warnings").addHandler(file)
        logging.captureWarnings(True)


def _fail(job: "Job", message: str) -> None:
    log.error(message)
    with suppress(OSError):
        (job.layout.failures / str(os.getpid())).write_text(message, encoding="utf-8")
    sys.exit(1)
