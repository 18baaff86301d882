"""The default study: its time, and the share of start-up and tracking in its processor time."""

import re
import tempfile
from pathlib import Path

from benchmarks import releases
from benchmarks.harness import (
    Figures,
    job_costs,
    measure,
    processor_seconds_of_children,
    run_study,
    timed,
)


def default_study() -> Figures:
    with tempfile.TemporaryDirectory() as folder, timed() as figures:
        output = run_study(folder, env={"PYTHONPROFILEIMPORTTIME": "1"})
        jobs = job_costs(folder)
    total = processor_seconds_of_children()
    # Imports outside the jobs, and those of the tracking job, count twice: that errs against us.
    imports = sum(map(int, re.findall(r"import time: +(\d+) \|", output))) / 1e6
    snakemake = total - sum(seconds for seconds, _ in jobs.values())
    tracking = jobs["track_live"][0] + jobs["track"][0]
    explaining = sum(
        x for job, (x, _) in jobs.items() if job.startswith(("explain", "describe", "report"))
    )
    return figures | {
        "processor seconds": total,
        "imports": imports,
        "Snakemake and launching": snakemake,
        "tracking": tracking,
        "these three in %": 100 * (imports + snakemake + tracking) / total,
        "explaining and reporting": explaining,
        "largest job MB": max(megabytes for _, megabytes in jobs.values()),
    }


def processor_time(release: dict[str, str] | None) -> Figures:
    with tempfile.TemporaryDirectory() as folder, timed() as figures:
        run_study(folder, env=release)
    return figures | {"processor seconds": processor_seconds_of_children()}


def beside_release_1_3() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if release := releases.unpack("1.3.0", Path(folder)):
            measure("default study, release 1.3", processor_time, release)
            measure("default study, today", processor_time, None)


def main() -> None:
    measure("default study", default_study)
    beside_release_1_3()
