"""Stores and servers that are missing, locked or down."""

import shutil
import socket
import sqlite3
import urllib.request
from contextlib import closing

import pytest

from tests.workflow import runs
from tests.workflow.runs import GLM, NETWORK, finish, run, set_up, stamps, start, wait_for
from tests.workflow.servers import free_port, mlflow_server, serving

pytestmark = pytest.mark.slow

PASSWORD = "s3cr%40t-Pa55"


@pytest.fixture
def port():
    return free_port()


def test_a_server_that_goes_down_and_stays_down_gets_everything_later(tmp_path, port):
    address, home = f"http://127.0.0.1:{port}", tmp_path / "server"
    study = set_up(
        tmp_path / "study", tracking={"uri": address.replace("//", f"//ann:{PASSWORD}@")}
    )
    with mlflow_server(home, port):
        process = start(study, "run", "study.yaml")
        wait_for(lambda: any(home.glob("mlartifacts/**/*.safetensors")))  # logged once scored
    outputs = [finish(process)]
    fits = stamps(study)
    outputs.append(run(study))
    assert all(
        f"Warning: MLflow at http://ann:***@127.0.0.1:{port}" in output for output in outputs
    )
    assert (study / "results/tiny/report.html").exists()

    with mlflow_server(home, port):
        outputs.append(run(study))
        runs.assert_mirrored(address, study)
        assert "Nothing to be done" in run(study)
    assert stamps(study) == fits
    assert any(home.glob("mlartifacts/**/report.html"))
    assert not (study / "results/mlflow.db").exists()
    written = [
        path.read_bytes()
        for path in tmp_path.rglob("*")
        if path.is_file() and path.name != "study.yaml"
    ]
    assert not any(b"t-Pa55" in content for content in [*written, *map(str.encode, outputs)])


def test_a_server_that_never_answers_is_given_up_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        set_up(tmp_path, models={"network": NETWORK})
        output = run(tmp_path, "--cores", "1", env={"MLFLOW_TRACKING_URI": address})
    assert "Warning: MLflow at" in output
    logs = tmp_path / "results/tiny/logs"
    assert "could not be updated" in (logs / "track_live.log").read_text()
    for log in [*logs.glob("fit/*/*"), *logs.glob("score/*")]:
        assert "MLflow" not in log.read_text()


def test_a_locked_store_is_caught_up_and_a_deleted_one_rebuilt(tmp_path, port):
    run(set_up(tmp_path))
    set_up(tmp_path, models={"glm": GLM | {"splines": ["age"]}})
    with closing(sqlite3.connect(tmp_path / "results/mlflow.db")) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        assert "database is locked" in run(tmp_path)
    assert "age[at" in (tmp_path / "results/tiny/tables/coefficients.csv").read_text()
    fits = stamps(tmp_path)
    run(tmp_path)
    runs.assert_mirrored(tmp_path, tmp_path)

    (tmp_path / "results/mlflow.db").unlink()
    shutil.rmtree(tmp_path / "results/mlartifacts")
    run(tmp_path)
    assert stamps(tmp_path) == fits
    with serving(tmp_path, port, [*runs.PERILNET, "ui"]):
        runs.assert_mirrored(f"http://127.0.0.1:{port}", tmp_path)


def test_eight_jobs_start_at_once_without_a_store(tmp_path):
    models = {f"glm_{knots}": GLM | {"splines": {"age": knots}} for knots in range(3, 10)}
    set_up(tmp_path, models=models, tracking={"live": True})
    run(tmp_path, "--cores", "8", "--omit-from", "score")
    assert not (tmp_path / "results/mlflow.db").exists()
    output = run(tmp_path, "--cores", "8", "--verbose", "--until", "score")
    assert "Execute 8 jobs" in output
    assert "could not be updated" not in output
    logged = {run.info.run_id for run in runs.tracked(tmp_path)}

    run(tmp_path)
    runs.assert_mirrored(tmp_path, tmp_path)
    assert len(logged) == 8 * 3
    assert logged < {run.info.run_id for run in runs.tracked(tmp_path)}


def test_a_moved_folder_shows_its_artifacts_in_the_ui_and_runs_without_training(tmp_path, port):
    run(old := set_up(tmp_path / "old"))
    fits = list(stamps(new := old.rename(tmp_path / "new")).values())
    with serving(new, port, [*runs.PERILNET, "ui"]):
        (report,) = runs.tracked(f"http://127.0.0.1:{port}", filter_string="tags.kind = 'report'")
        page = (
            f"http://127.0.0.1:{port}/get-artifact?path=report.html&run_uuid={report.info.run_id}"
        )
        with urllib.request.urlopen(page) as response:
            assert b"<html" in response.read()
    assert f"Report: {new}/" in run(new)
    assert list(stamps(new).values()) == fits
    assert not old.exists()
