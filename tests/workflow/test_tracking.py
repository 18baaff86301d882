"""Stores and servers that are missing, locked or down."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from tests.workflow import runs
from tests.workflow.runs import GLM, finish, run, set_up, stamps, start, wait_for

pytestmark = pytest.mark.slow

PASSWORD = "s3cr%40t-Pa55"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def serving(folder, port, command):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    server = subprocess.Popen(
        [*command, "--port", str(port)], cwd=folder, env=env, start_new_session=True, **quiet
    )
    try:
        wait_for(lambda: is_listening(port))
        yield
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
        wait_for(lambda: not is_listening(port))


def mlflow_server(folder, port):
    folder.mkdir(exist_ok=True)
    flags = ["--host", "127.0.0.1", "--workers", "1", "--backend-store-uri", "sqlite:///server.db"]
    return serving(folder, port, [sys.executable, "-m", "mlflow", "server", *flags])


def test_a_server_that_goes_down_and_stays_down_gets_everything_later(tmp_path, port):
    address, home = f"http://127.0.0.1:{port}", tmp_path / "server"
    study = set_up(
        tmp_path / "study", tracking={"uri": address.replace("//", f"//ann:{PASSWORD}@")}
    )
    with mlflow_server(home, port):
        process = start(study, "run", "study.yaml")
        wait_for(lambda: any(home.glob("mlartifacts/**/*.safetensors")))  # a job logs as it ends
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
        output = run(set_up(tmp_path), "--cores", "1", env={"MLFLOW_TRACKING_URI": address})
    assert "Warning: MLflow at" in output
    assert output.count("  score ") == 1  # the first job's warning; the second did not wait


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
    output = run(tmp_path, "--cores", "8", "--until", "score")
    assert "Execute 8 jobs" in output
    assert "could not be updated" not in output
    logged = {run.info.run_id for run in runs.tracked(tmp_path)}

    run(tmp_path)
    runs.assert_mirrored(tmp_path, tmp_path)
    assert len(logged) == 8 * 3
    assert logged < {run.info.run_id for run in runs.tracked(tmp_path)}
