"""Running each contender in a new process, so that its peak memory is its own."""

import multiprocessing
import os
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from perilnet.process import thread_limits, tune_for_numerics

THREADS, RUNS = 2, 3
DATA = Path(os.environ.get("PERILNET_DATA", "data")).resolve()
for _variable, _limit in thread_limits(THREADS).items():
    os.environ.setdefault(_variable, _limit)

Figures = dict[str, Any]


class MissingDataError(Exception):
    pass


def data_file(name: str) -> Path:
    """The file of that name among the data that the user fetches."""
    if not (path := DATA / Path(name).name).exists():
        raise MissingDataError(f"{path} is missing. Set PERILNET_DATA, and see docs/examples.md.")
    return path


def race(contenders: Mapping[str, Callable[[], Figures]]) -> None:
    """Run all in turn, RUNS times, and print the range of each one's time over the first's."""
    runs = [
        {label: measure(label, contender)["seconds"] for label, contender in contenders.items()}
        for _ in range(RUNS)
    ]
    ours, *peers = contenders
    for peer in peers:
        ratios = [seconds[peer] / seconds[ours] for seconds in runs]
        print(f"{peer} takes {min(ratios):.3g} to {max(ratios):.3g} times as long", flush=True)


def measure(label: str, contender: Callable[..., Figures], *arguments: Any) -> Figures:
    """Print and return the contender's figures."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        figures = pool.submit(_with_memory, contender, *arguments).result()
    shown = (
        f"{name} {x:.5g}" if isinstance(x, float) else f"{name} {x}" for name, x in figures.items()
    )
    print(f"{label:<36}", ", ".join(shown), flush=True)
    return figures


def _with_memory(contender: Callable[..., Figures], *arguments: Any) -> Figures:
    tune_for_numerics()  # as in a job, and for the peers too
    figures = contender(*arguments)
    # getrusage would give the parent's peak if that was higher, since a new process inherits it.
    peak = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    return figures | {"peak MB": int(peak) // 1024}


@contextmanager
def timed() -> Iterator[Figures]:
    figures, started = {"seconds": 0.0}, time.perf_counter()
    yield figures
    figures["seconds"] = round(time.perf_counter() - started, 3)


def best_of(repeats: int, work: Callable[[], Figures]) -> Figures:
    runs = []
    for _ in range(repeats):
        with timed() as figures:
            figures |= work()
        runs.append(figures)
    return min(runs, key=lambda figures: figures["seconds"])


def run_study(folder: str, *arguments: str, env: dict[str, str] | None = None) -> str:
    command = [sys.executable, "-m", "perilnet", "run", *arguments, "--cores", str(THREADS)]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(command, cwd=folder, env=os.environ | (env or {}), **output)
    if done.returncode:
        sys.exit(done.stdout[-3000:])
    return done.stdout


def processor_seconds_of_children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def job_costs(folder: str) -> dict[str, tuple[float, int]]:
    """Each job's processor seconds and peak megabytes, from the last line of its log."""
    costs = {}
    for log in Path(folder).glob("results/*/logs/**/*.log"):
        seconds, megabytes = re.findall(
            r"([\d.]+) s of processor time and (\d+) MB", log.read_text()
        )[-1]
        costs[str(log).partition("/logs/")[2].removesuffix(".log")] = float(seconds), int(megabytes)
    return costs
