"""What tracking leaves behind in a user's program, and in the store after a stop."""

import subprocess
import sys

from perilnet.study.layout import Layout
from perilnet.tracking.connection import connect
from perilnet.tracking.interruption import close_open_runs, delivering
from perilnet.tracking.ownership import owner_in
from perilnet.tracking.run import OWNER
from perilnet.tracking.store import Store
from tests.pricing.tariffs import FIXTURES

LOADING = """\
import os, sys
for name in [name for name in os.environ if name.startswith("MLFLOW_")]:
    del os.environ[name]
os.environ["DO_NOT_TRACK"] = "true"
import mlflow.pyfunc, polars
before = dict(os.environ), list(sys.path)
from perilnet.tracking.perilnet_loader import _load_pyfunc
_load_pyfunc(sys.argv[1])
assert (dict(os.environ), sys.path) == before, os.environ.items() - before[0].items()
"""


def test_loading_a_logged_tariff_leaves_the_environment_alone():
    tariff = FIXTURES / "format_2" / "regression"
    subprocess.run([sys.executable, "-c", LOADING, tariff], check=True)


def test_a_stop_closes_this_folders_open_runs_and_no_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store, layout = Store(f"sqlite:///{tmp_path}/results/mlflow.db"), Layout.of("tiny")
    layout.this_run.mkdir(parents=True)
    with connect(store) as client:
        experiment = client.create_experiment("tiny")
        runs = [client.create_run(experiment, tags={OWNER: x}) for x in (owner_in(store), "other")]

    def statuses():
        close_open_runs(store, layout, "tiny")
        return [client.get_run(run.info.run_id).info.status for run in runs]

    with delivering(layout):
        pass
    assert statuses() == ["RUNNING", "RUNNING"]
    with delivering(layout):
        assert statuses() == ["KILLED", "RUNNING"]
