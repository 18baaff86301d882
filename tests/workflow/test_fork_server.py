"""Scripts that hand themselves over to the fork server, with real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from perilnet.runner.fork_server.client import ADDRESS_VARIABLE, Order, fork_server
from tests.workflow.runs import is_running, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

SCRIPT = """\
import json, os, pathlib, sys, time
from perilnet.runner.fork_server.client import hand_over
if (status := hand_over({libraries})) is not None:
    sys.exit(status)
facts = dict(pid=os.getpid(), modules=list(sys.modules), greeting=os.environ["GREETING"])
pathlib.Path("facts.partial").write_text(json.dumps(facts))
os.replace("facts.partial", "facts.json")
{ending}
"""
THREADED = "import threading as t; t.Thread(target=t.Event().wait, daemon=True).start()"


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "threaded.py").write_text(THREADED)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with fork_server():
        yield


def launch(folder, ending="", libraries=(), **env):
    """The script's process, and what it saw where it did its work."""
    (script := folder / "script.py").write_text(SCRIPT.format(libraries=libraries, ending=ending))
    (facts := folder / "facts.json").unlink(missing_ok=True)
    env = os.environ | {"GREETING": "héllo"} | env
    process = subprocess.Popen([sys.executable, script], cwd=folder, env=env)
    wait_for(facts.exists, 60)
    return process, json.loads(facts.read_text())


def test_a_script_runs_in_a_fork_with_its_own_folder_and_variables(server, tmp_path):
    process, facts = launch(tmp_path, "import wave", libraries=["fractions"])
    assert process.wait() == 0
    assert facts["pid"] != process.pid
    assert facts["greeting"] == "héllo"
    assert {"fractions", "scipy.special", "polars"} <= set(facts["modules"])

    process, later = launch(tmp_path)
    assert process.wait() == 0
    assert "wave" not in later["modules"]


def test_polars_computes_in_a_fork(server, tmp_path):
    query = "import polars as pl; assert pl.LazyFrame({'x': [1, 2]}).sum().collect().item() == 3"
    process, facts = launch(tmp_path, query)
    assert process.wait(60) == 0
    assert facts["pid"] != process.pid


def test_the_slow_libraries_are_still_safe_to_fork(server, tmp_path):
    """A release of one that starts threads on import would silently cost every job its start."""
    process, facts = launch(tmp_path, libraries=["lightning.pytorch", "lightgbm"])
    assert process.wait() == 0
    assert facts["pid"] != process.pid
    assert {"torch", "lightgbm"} <= set(facts["modules"])


@pytest.mark.parametrize("ending", ["sys.exit(1)", "1 / 0", "os.kill(os.getpid(), 9)"])
def test_a_fork_that_fails_fails_its_script(server, tmp_path, ending):
    assert launch(tmp_path, ending)[0].wait() == 1


def test_a_fork_that_is_told_to_stop_hands_on_the_signals_status(server, tmp_path):
    assert launch(tmp_path, "os.kill(os.getpid(), 15); time.sleep(60)")[0].wait() == 143


def test_a_fork_ends_with_its_script(server, tmp_path):
    process, facts = launch(tmp_path, "time.sleep(600)")
    assert is_running(facts["pid"])
    process.send_signal(signal.SIGKILL)
    process.wait()
    wait_for(lambda: not is_running(facts["pid"]), 60)


@pytest.mark.parametrize(
    "obstacle",
    [{"libraries": ["threaded"]}, {"libraries": ["no_such_library"]}, {ADDRESS_VARIABLE: "gone"}],
    ids=["threads", "failed import", "no server"],
)
def test_a_script_runs_alone_if_a_fork_is_unsafe_or_not_to_be_had(server, tmp_path, obstacle):
    process, facts = launch(tmp_path, **obstacle)
    assert process.wait() == 0
    assert facts["pid"] == process.pid


def test_the_server_leaves_nothing_behind():
    with fork_server():
        address = Path(os.environ[ADDRESS_VARIABLE])
        assert address.parent.stat().st_mode & 0o077 == 0
    assert not address.parent.exists()
    assert ADDRESS_VARIABLE not in os.environ


def test_a_fork_whose_script_has_already_ended_leaves_quietly(tmp_path, capfd):
    order = Order(sys.executable, "script.py", str(tmp_path), {}, [])
    with fork_server():
        with socket.socket(socket.AF_UNIX) as gone:
            gone.connect(os.environ[ADDRESS_VARIABLE])
            gone.sendall(f"{json.dumps(order)}\n".encode())
        assert launch(tmp_path)[0].wait() == 0
    assert "Traceback" not in capfd.readouterr().err
