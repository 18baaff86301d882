"""The logged model, through MLflow and its server, where perilnet is not installed."""

import json
import sys
import sysconfig
import threading
import urllib.error
import urllib.request
import venv
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import mlflow
import pandas as pd
import pytest

import perilnet
from perilnet.tracking.logged_model import _save_model
from tests.pricing.tariffs import FIXTURES
from tests.workflow.runs import tracked
from tests.workflow.servers import free_port, mlflow_server, serving

pytestmark = pytest.mark.slow
FRAME = pd.DataFrame({"ID": ["a", "b"], "AGE ": [30, 60], "Years": [0.25, 1], "unused": [1, 2]})


def model_address(where):
    (run,) = (run for run in tracked(where) if run.info.run_name == "all / t")
    return f"{run.info.artifact_uri}/model"


def post(port, content):
    address, headers = f"http://127.0.0.1:{port}/invocations", {"Content-Type": "application/json"}
    request = urllib.request.Request(address, json.dumps(content).encode(), headers)
    with urllib.request.urlopen(request) as response:
        return pd.DataFrame(json.load(response)["predictions"])


@contextmanager
def serving_without_perilnet(model, folder):
    """Yields the port. The server's Python borrows this one's libraries."""
    venv.create(bare := folder / "bare", symlinks=True)
    (packages,) = bare.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (bare / "bin/uvicorn").write_text(f'#!/bin/sh\nexec "{bare}/bin/python" -m uvicorn "$@"')
    (bare / "bin/uvicorn").chmod(0o755)
    command = [sys.executable, "-m", "mlflow", "models", "serve", "-m", model]
    env = {"PATH": f"{bare}/bin:/usr/bin:/bin", "PYTHONPATH": ""}
    with serving(folder, port := free_port(), [*command, "--env-manager", "local"], env):
        yield port


def test_a_frame_gets_the_tariffs_own_prices_where_perilnet_is_not_installed(
    new_folder, deliver, tmp_path
):
    deliver(folder := new_folder("study"))
    expected = perilnet.load_tariff(folder / "results/tiny/tariffs/t").price(FRAME)
    model = model_address(folder)
    assert mlflow.pyfunc.load_model(model).predict(FRAME).equals(expected)
    assert "perilnet" not in Path(urlsplit(model).path, "requirements.txt").read_text()

    with serving_without_perilnet(model, tmp_path) as port:
        forms = {"dataframe_split": "split", "dataframe_records": "records", "inputs": "list"}
        for key, form in forms.items():
            pd.testing.assert_frame_equal(post(port, {key: FRAME.to_dict(form)}), expected)
        with pytest.raises(urllib.error.HTTPError) as refusal:
            post(port, {"dataframe_records": [{"years": 1}]})
        assert b"no column 'age'" in refusal.value.read()


@pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
def test_the_server_takes_a_plan_and_a_past(tmp_path):
    folder = FIXTURES / "renewals_4"
    members, past = (pd.read_csv(folder / f"{name}.csv") for name in ("members", "history"))
    tariff, plan = perilnet.load_tariff(folder / "member"), {"deductible": 100, "coinsurance": 0.2}
    expected = tariff.price(members, history=past, plan=plan, start="2025-07-01")

    rows = members.to_dict("records") + past.assign(is_past=True).to_dict("records")
    params = {"plan": json.dumps(plan), "start": "2025-07-01"}
    model = _save_model(tariff, folder / "member", tmp_path)
    with serving_without_perilnet(model, tmp_path) as port:
        reply = post(port, {"dataframe_records": rows, "params": params})
    pd.testing.assert_frame_equal(reply, expected, rtol=1e-12)


def test_a_server_without_logged_models_gets_everything_else(new_folder, deliver, tmp_path):
    """MLflow 2 answers these calls with a plain 404 page."""
    port = free_port()

    class Older(BaseHTTPRequestHandler):
        def forward(self):
            if "logged-models" in self.path or "outputs" in self.path:
                return self.send_error(404)
            self.send_response(307)
            self.send_header("Location", f"http://127.0.0.1:{port}{self.path}")
            self.rfile.read(int(self.headers["Content-Length"] or 0))
            return self.end_headers()

        do_GET = do_POST = do_PUT = do_PATCH = forward  # noqa: N815

    with (
        mlflow_server(tmp_path / "server", port),
        ThreadingHTTPServer(("127.0.0.1", 0), Older) as older,
    ):
        threading.Thread(target=older.serve_forever, daemon=True).start()
        folder, address = new_folder("study"), f"http://127.0.0.1:{older.server_port}"
        assert [deliver(folder, address, seed) for seed in (1, 2)] == [None, None]
        assert len(mlflow.pyfunc.load_model(model_address(address)).predict(FRAME)) == 2
        older.shutdown()
