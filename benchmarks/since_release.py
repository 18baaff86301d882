"""Today's code beside release 1.1, which is taken from git: whole studies, and one row's price."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import releases
from benchmarks.harness import (
    RUNS,
    Figures,
    MissingDataError,
    measure,
    processor_seconds_of_children,
    run_study,
    timed,
)

QUOTED = ("regression", "neural", "blended")
ONE_ROW = """
import statistics, sys, timeit, perilnet
from perilnet.data.examples import load_example
row = load_example("rand_hie").members.head(1)
for folder in sys.argv[1:]:
    tariff = perilnet.load_tariff(folder)
    print(statistics.median(timeit.repeat(lambda: tariff.price(row), number=1, repeat=200)))
"""


def study(folder: str, *arguments: str, env: dict[str, str] | None = None) -> Figures:
    with timed() as figures:
        run_study(folder, *arguments, env=env)
    return figures | {"processor seconds": processor_seconds_of_children()}


def one_row(folder: str, env: dict[str, str]) -> dict[str, float]:
    """The median seconds of a price, by each tariff that the study in `folder` saved."""
    saved = [f"{folder}/results/rand_hie/tariffs/{name}" for name in QUOTED]
    printed = subprocess.check_output([sys.executable, "-c", ONE_ROW, *saved], env=os.environ | env)
    return dict(zip(QUOTED, map(float, printed.split()), strict=True))


def ratios_of_one_run(code: Path, old: dict[str, str]) -> dict[str, float]:
    config = str(code / "config" / "config.yaml")
    with tempfile.TemporaryDirectory() as top:
        before, same, default, cold = (tempfile.mkdtemp(dir=top) for _ in range(4))
        release = measure("release", partial(study, before, config, env=old))["seconds"]
        today = measure("today, the release's study", study, same, config)["seconds"]
        grown = measure("today, the default study", study, default)["seconds"]
        # No socket can have so long a path, so each job starts on its own.
        long_path = tempfile.mkdtemp("x" * 110, dir=top)
        unforked = partial(study, cold, config, env={"TMPDIR": long_path})
        alone = measure("today, without the fork server", unforked)["seconds"]
        row_before, row_today = one_row(before, old), one_row(same, {})
    print("one row, release:", row_before, "today:", row_today, flush=True)
    return {
        "the release's study": today / release,
        "the same without the fork server": alone / release,
        "the default study": grown / release,
    } | {f"one row, {name}": row_today[name] / row_before[name] for name in QUOTED}


def main() -> None:
    with tempfile.TemporaryDirectory() as code:
        if (old := releases.unpack("1.1.0", Path(code))) is None:
            raise MissingDataError("This copy has no git history to take the release from.")
        runs = [ratios_of_one_run(Path(code), old) for _ in range(RUNS)]
    for name in runs[0]:
        ratios = [run[name] for run in runs]
        print(f"{name}: {min(ratios):.3g} to {max(ratios):.3g} of the release's time")
