"""The profiles against a real Slurm, which `make test-cluster` starts."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from perilnet.tracking.run import TRAINED
from tests.workflow import runs
from tests.workflow.runs import GLM, NETWORK, finish, run, set_up, start, wait_for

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


def flags_for(profile):
    return [f"--profile={profile}", "--seconds-between-status-checks", "2", *FLAGS[profile]]


def states_since(before):
    known = {job.split()[0] for job in before}
    return [job.split()[1] for job in slurm_jobs() if job.split()[0] not in known]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("local"), models=MODELS)
    run(folder)
    return folder


@pytest.mark.parametrize("profile", FLAGS)
def test_a_study_runs_as_separate_jobs_and_gives_the_local_metrics(
    tmp_path, local, profile, monkeypatch
):
    monkeypatch.setattr(runs, "PERILNET", runs.installed_in(tmp_path / "my tools"))
    tmp_path /= "my study"
    before = {job.split()[0] for job in slurm_jobs()}
    set_up(tmp_path, models=MODELS)
    output = run(tmp_path, *flags_for(profile), "--config", "seed=1")
    assert "fold 1 took" not in output  # or a job has trained outside its allocation

    jobs = [job.split() for job in slurm_jobs() if job.split()[0] not in before]
    assert len(jobs) == 15  # 4 + 3 fits, 2 scores, 3 explanations and 3 others; 2 rules stay local
    assert all(
        memory.startswith("15") and limit in ("11:00", "12:00") for _, _, memory, limit in jobs
    )
    assert len(list(tmp_path.glob("results/tiny/work/fits/network/cv/*"))) == 4
    runs.assert_same_metrics(tmp_path, local)
    runs.assert_mirrored(tmp_path, tmp_path)
    for seeds in ("1-5", "6-6"):  # each job of a fold has its own curve
        metric = f"learning_curve/poisson/a/seeds_{seeds}/validation"
        assert len(runs.curve(tmp_path, "cv / network / fold 2", metric)) == 4
    (live,) = runs.tracked(tmp_path, filter_string="run_name = 'cv / network / fold 2'")
    assert TRAINED in live.data.tags  # which only a run has that was logged while it trained


@pytest.mark.parametrize("profile", FLAGS)
def test_a_mistake_fails_after_one_job(tmp_path, profile):
    before = slurm_jobs()
    set_up(tmp_path, models={"b": GLM | {"family": "binomial", "trials": 2}})
    output = run(tmp_path, *flags_for(profile), succeeds=False)
    assert "Error: models.b: `trials` is 2" in output
    assert "Missing files" not in output
    assert states_since(before) == ["FAILED"]


@pytest.mark.parametrize("profile", FLAGS)
def test_no_job_runs_twice_when_the_scheduler_is_silent_for_a_minute(tmp_path, profile):
    settings = Path("/etc/slurm/slurm.conf").read_text()  # which `with-slurm` wrote
    controller = int(Path(re.findall("SlurmctldPidFile=(.*)", settings)[0]).read_text())
    before = slurm_jobs()
    process = start(
        set_up(tmp_path), "run", "study.yaml", *flags_for(profile), "--until", "describe"
    )
    wait_for((tmp_path / "results/tiny/logs/prepare.log").exists)  # `srun` needs the controller
    os.kill(controller, signal.SIGSTOP)
    try:
        time.sleep(60)
    finally:
        os.kill(controller, signal.SIGCONT)
    finish(process, seconds=300)
    assert states_since(before) == ["COMPLETED"] * 2
