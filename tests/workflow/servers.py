"""Servers on 127.0.0.1 that end with their test."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

from tests.workflow.runs import wait_for


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def serving(folder, port, command, env=None):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | (env or {})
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
