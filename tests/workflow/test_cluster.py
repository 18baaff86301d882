"""The profiles against a real Slurm, which `make test-cluster` starts."""

import subprocess

import pytest

from tests.workflow import runs
from tests.workflow.runs import NETWORK, run, set_up

pytestmark = pytest.mark.cluster

MODELS = {"network": NETWORK | {"seeds": 6}}
FLAGS = {
    # This Slurm has no accounting database, and short jobs.
    "slurm": [
        "--slurm-no-account",
        "--slurm-status-command",
        "squeue",
        "--slurm-init-seconds-before-status-checks",
        "2",
    ],
    "generic": [],
}


def slurm_jobs():
    fields = ["squeue", "--noheader", "--states", "all", "--format", "%i %T %m %l"]
    return set(
        subprocess.run(fields, capture_output=True, text=True, check=True).stdout.splitlines()
    )


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("local"), models=MODELS)
    run(folder)
    return folder


@pytest.mark.parametrize("profile", FLAGS)
def test_a_study_runs_as_separate_jobs_and_gives_the_local_metrics(tmp_path, local, profile):
    before = {job.split()[0] for job in slurm_jobs()}
    set_up(tmp_path, models=MODELS, tracking={"live": True})
    flags = ["--profile", profile, "--seconds-between-status-checks", "2", *FLAGS[profile]]
    output = run(tmp_path, *flags)
    assert "fold 1 took" not in output  # or a job has trained outside its allocation

    jobs = [job.split() for job in slurm_jobs() if job.split()[0] not in before]
    assert len(jobs) == 15  # 4 + 3 fits, 2 scores, 3 explanations and 3 others; 2 rules stay local
    assert all(
        memory.startswith("15") and limit in ("11:00", "12:00") for _, _, memory, limit in jobs
    )
    assert len(list(tmp_path.glob("results/tiny/work/fits/network/cv/*"))) == 4
    runs.assert_same_metrics(tmp_path, local)
    runs.assert_mirrored(tmp_path, tmp_path)
    report = (tmp_path / "results/tiny/report.html").stat().st_mtime
    assert all(
        run.info.start_time / 1000 > report for run in runs.tracked(tmp_path)
    )  # no node wrote to SQLite
