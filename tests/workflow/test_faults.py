"""Kills, full disks and changed inputs, each caused for real."""

import os
import signal
import subprocess
from contextlib import suppress

import polars as pl
import psutil
import pytest

from tests.workflow import runs
from tests.workflow.runs import GLM, NETWORK, finish, run, set_up, stamps, start, table, wait_for

pytestmark = pytest.mark.slow

MODELS = {"glm": GLM, "cann": NETWORK | {"base": "glm", "epochs": 60, "patience": 60}}


def kill_when(process, condition):
    wait_for(condition)
    assert process.poll() is None
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


def test_a_killed_study_resumes_to_the_tables_of_an_undisturbed_one(tmp_path):
    calm, killed = (set_up(tmp_path / name, models=MODELS) for name in ("calm", "killed"))
    run(calm)
    log = killed / "results/tiny/logs/fit/cann/cv.folds_1-2.seeds_1-2.log"
    kill_when(
        start(killed, "run", "study.yaml", "--cores", "1"),
        lambda: log.exists() and "fold 1 took" in log.read_text(),
    )
    finished = stamps(killed)
    assert any("glm" in path.parts for path in finished)
    assert not any("cann" in path.parts for path in finished)

    kill_when(
        start(killed, "run", "study.yaml"), lambda: any(killed.glob("results/*/work/scores/cann*"))
    )
    assert "fold 1 is kept from an earlier try" in log.read_text()
    assert "fold 1 took" not in log.read_text()
    run(killed)
    assert finished.items() <= stamps(killed).items()
    for path in (calm / "results/tiny/tables").iterdir():
        assert (killed / path.relative_to(calm)).read_bytes() == path.read_bytes(), path.name
    runs.assert_mirrored(killed, killed)


def train_without_end(folder):
    """A run, and the process in it that trains a network, once MLflow shows its curve."""
    endless = NETWORK | {"epochs": 10**6, "validation": 0}
    process = start(set_up(folder, models={"endless": endless}), "run", "study.yaml")
    log = str(folder.resolve() / "results/tiny/logs/fit/endless/cv.folds_1-2.seeds_1-2.log")

    def trainer():
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if log in (file.path for file in child.open_files()):
                    return child
        return None

    wait_for(trainer)
    wait_for(lambda: runs.curve(folder, "cv / endless / fold 1"))
    return process, trainer()


def assert_shown_as_killed(folder):
    statuses = runs.statuses(folder)
    assert statuses["cv / endless"] == statuses["cv / endless / fold 1"] == "KILLED"
    assert "RUNNING" not in statuses.values()


def test_a_curve_grows_in_mlflow_and_ends_as_killed_even_with_the_whole_run(tmp_path):
    process, _ = train_without_end(tmp_path)
    so_far = len(runs.curve(tmp_path, "cv / endless / fold 1"))
    wait_for(lambda: len(runs.curve(tmp_path, "cv / endless / fold 1")) > so_far)
    assert runs.statuses(tmp_path)["cv / endless"] == "RUNNING"

    kill_when(process, lambda: True)
    wait_for(lambda: "RUNNING" not in runs.statuses(tmp_path).values())
    assert_shown_as_killed(tmp_path)


def test_a_job_that_the_system_kills_is_named_with_a_remedy(tmp_path):
    process, trainer = train_without_end(tmp_path)
    trainer.kill()
    assert "Error: fit endless cv 1-2 1-2 was killed" in finish(process, succeeds=False)
    assert_shown_as_killed(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_as_a_stop_and_not_as_a_failure(tmp_path, number):
    process, trainer = train_without_end(tmp_path)
    os.killpg(process.pid, number)
    output = finish(process, succeeds=False)
    assert process.returncode == 128 + number
    assert output.splitlines()[-1].startswith("Stopped by")
    assert not any(word in output for word in ("failed", "killed", "Error")), output
    assert not any(tmp_path.glob("results/tiny/work/this_run/failures/*"))
    assert not runs.is_running(trainer.pid)
    assert_shown_as_killed(tmp_path)


def test_a_stop_leaves_no_open_run_in_mlflow(tmp_path):
    process = start(set_up(tmp_path), "run", "study.yaml")
    wait_for(lambda: any(tmp_path.glob("results/mlartifacts/*/*")))
    os.killpg(process.pid, signal.SIGINT)
    finish(process, succeeds=False)
    assert {run.info.status for run in runs.tracked(tmp_path)} <= {"FINISHED", "KILLED"}


def test_a_diverging_member_is_restarted_and_named_in_the_report(tmp_path):
    output = run(set_up(tmp_path, models={"wild": NETWORK | {"learning_rate": 1e5}}), "--verbose")
    assert "Seed 2 diverged" in output
    assert "Seed 1 diverged" in (tmp_path / "results/tiny/report.html").read_text()
    assert table(tmp_path)["value"].is_finite().all()


def test_nothing_stale_outlives_new_data_or_a_removed_model(tmp_path):
    changing = set_up(
        tmp_path / "changing", models={"glm": GLM, "spare": GLM | {"splines": ["age"]}}
    )
    run(changing)
    data, before = changing / "members.csv", (changing / "members.csv").stat()
    runs.members(seed=1).write_csv(data)
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    run(changing)
    fits = stamps(changing)
    run(set_up(changing))
    assert stamps(changing) == fits

    (fresh := tmp_path / "fresh").mkdir()
    runs.members(seed=1).write_csv(fresh / "members.csv")
    run(set_up(fresh))
    for pattern in ("tables/*", "figures/*", "predictions/*/*", "report.html"):
        ours, expected = (
            {path.name: path.read_bytes() for path in (x / "results/tiny").glob(pattern)}
            for x in (changing, fresh)
        )
        assert ours == expected
    runs.assert_mirrored(changing, changing)


def test_two_studies_share_a_folder_but_one_study_runs_once(tmp_path):
    set_up(set_up(tmp_path), name="other.yaml", study=runs.TINY | {"study": "other", "seed": 2})
    first, other = (start(tmp_path, "run", name) for name in ("study.yaml", "other.yaml"))
    wait_for((tmp_path / "results/tiny/work/this_run").exists)
    assert "Another run of this study" in run(tmp_path, succeeds=False)
    finish(first)
    finish(other)
    for study, file in {"tiny": "study.yaml", "other": "other.yaml"}.items():
        runs.assert_mirrored(tmp_path, tmp_path, study)
        assert "Nothing to be done" in run(tmp_path, study=file)


@pytest.fixture
def small_disk(tmp_path):
    disk = set_up(tmp_path) / "results"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield disk
    subprocess.run(["umount", disk], check=True)


def test_a_full_or_read_only_disk_leaves_earlier_results_whole(tmp_path, small_disk):
    def published():
        """A small job may still fit into the space of its old log, and replace its predictions."""
        predictions = small_disk.glob("tiny/predictions/*/*")
        assert [len(pl.read_parquet(path)) for path in predictions] == [800, 800]
        files = [small_disk / "tiny/report.html", *small_disk.glob("tiny/tables/*")]
        return {path: path.read_bytes() for path in files}

    run(tmp_path)
    before = published()
    set_up(tmp_path, models={"glm": GLM | {"splines": ["age"]}})
    (filler := small_disk / "filler").touch()
    subprocess.run(["dd", "if=/dev/zero", f"of={filler}", "bs=4k"], capture_output=True)
    assert "No space left on device. Free some space" in run(tmp_path, succeeds=False)
    assert published() == before

    filler.unlink()
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert "Cannot write to results/tiny: it is read-only" in run(tmp_path, succeeds=False)
    assert published() == before

    subprocess.run(["mount", "-o", "remount,rw", small_disk], check=True)
    run(tmp_path)
    assert "age[at" in (small_disk / "tiny/tables/coefficients.csv").read_text()
