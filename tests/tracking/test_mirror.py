"""A real store, shared, moved, and added to by its users."""

import shutil
import subprocess
import sys

import mlflow
import pytest

import perilnet
from perilnet.study.layout import Layout
from perilnet.tracking.local_server import leaderboards
from perilnet.tracking.ownership import note_inheritance
from perilnet.tracking.run import OWNER
from perilnet.tracking.store import Receipt
from tests.workflow import runs
from tests.workflow.runs import client, members, tracked

pytestmark = pytest.mark.slow


@pytest.fixture
def shared(tmp_path):
    return f"sqlite:///{tmp_path}/shared/q.db?timeout=30"


def ids(where):
    return {run.info.run_id for run in tracked(where)}


def named(where, name):
    (run,) = (run for run in tracked(where) if run.info.run_name == name)
    return run


def test_a_folder_replaces_only_its_own_runs_even_after_a_move_or_a_copy(
    new_folder, deliver, shared, tmp_path
):
    deliver(first := new_folder("first"), shared)
    own = ids(shared)
    deliver(shutil.copytree(first, tmp_path / "copy"), shared, seed=2)
    theirs = ids(shared) - own
    assert own < ids(shared)
    assert len(theirs) == len(own)

    deliver(first.rename(tmp_path / "moved"), shared, seed=3)
    assert theirs < ids(shared)
    assert len(ids(shared) & own) == 1  # the report, which no seed changes here
    assert len(ids(shared)) == 2 * len(own)
    assert {path.name for path in (tmp_path / "shared").glob("q.db*")} <= {"q.db", "q.db.lock"}


def test_runs_without_an_owner_go_to_the_folder_that_has_their_report(new_folder, deliver, shared):
    maker, other, layout = new_folder("maker"), new_folder("other"), Layout.of("tiny")
    deliver(maker, shared)
    for id in (old := ids(shared)):
        client(shared).delete_tag(id, OWNER)
    shutil.copy(maker / layout.report, maker / layout.inherited_report)
    (other / layout.inherited_report).write_text("another report")

    for folder, survivors in [(other, old), (maker, set())]:
        Receipt("token", "identity").write(folder / layout.receipt)
        note_inheritance(Layout(folder / layout.root))
        deliver(folder, shared)
        assert ids(shared) & old == survivors


def test_what_a_user_registered_or_marked_survives_a_rerun_and_gc(new_folder, deliver):
    deliver(folder := new_folder("study"))
    store, uri = client(folder), f"sqlite:///{folder}/results/mlflow.db"
    kept = [named(folder, name).info.run_id for name in ("all / t", "cv / glm", "cv / cost")]
    mlflow.register_model(f"runs:/{kept[0]}/model", "filed")
    store.set_registered_model_alias("filed", "champion", 1)
    store.set_tag(named(folder, "cv / glm / fold 2").info.run_id, "approved", "yes")
    store.set_tag(kept[2], "mlflow.note.content", "Shown to the committee")
    flat = named(folder, "all / flat")
    store.set_logged_model_tags(flat.outputs.model_outputs[0].model_id, {"keep": "yes"})
    unmarked = named(folder, "cv / t").info.run_id

    for seed in (2, 3):
        deliver(folder, seed=seed)
    subprocess.run([sys.executable, "-m", "mlflow", "gc", "--backend-store-uri", uri], check=True)

    assert {*kept, flat.info.run_id} < ids(folder)
    assert unmarked not in ids(folder)
    assert named(folder, "all / t (outdated)").info.run_id == kept[0]
    prices = mlflow.pyfunc.load_model("models:/filed@champion").predict(
        members().drop("id").to_pandas()
    )
    assert prices["total"].sum() == pytest.approx(members()["paid_a"].sum())


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_store_finds_its_own_artifacts(new_folder, deliver, tmp_path, carry):
    deliver(old := new_folder("old"))
    mlflow.register_model(f"runs:/{named(old, 'all / t').info.run_id}/model", "filed")
    before = ids(old)
    deliver(new := carry(old, tmp_path / "new place"))
    assert ids(new) == before
    deliver(new, seed=2)
    assert old.exists() == (carry is shutil.copytree)
    shutil.rmtree(old, ignore_errors=True)

    assert client(new).list_artifacts(named(new, "report").info.run_id)
    assert (
        len(mlflow.pyfunc.load_model("models:/filed/1").predict(members().drop("id").to_pandas()))
        == 800
    )


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("./mlruns", "no longer writes to a plain folder"),
        ("htp://127.0.0.1", "no such kind of address"),
        ("sqlite:///members.csv", "not a database"),
    ],
)
def test_a_failure_that_will_not_pass_gets_its_cause(new_folder, deliver, uri, cause):
    warning = deliver(new_folder("study"), uri)
    assert cause in warning
    assert "again" not in warning


def test_runs_carry_their_data_their_version_and_their_fits_duration(new_folder, deliver):
    folder = new_folder("timed")
    for fold, (started, ended) in {1: (1000, 71_000), 2: (71_000, 101_000)}.items():
        (folder / Layout.of("tiny").journal("glm", "cv", fold, "1-1")).write_text(
            f'{{"started": {started}}}\n{{"ended": {ended}, "status": "FINISHED"}}\n'
        )
    assert deliver(folder) is None
    found = {run.info.run_name: run for run in runs.tracked(folder)}
    info, saved = found["cv / glm"].info, found["all / t"]
    assert (info.start_time, info.end_time) == (1000, 101_000)
    tariff = found["cv / t"].info
    assert tariff.end_time - tariff.start_time == pytest.approx(100_000, abs=10_000)
    assert saved.data.tags["perilnet.version"] == perilnet.__version__
    assert saved.inputs.dataset_inputs[0].dataset.name == "members.csv"
    (model,) = runs.client(folder).search_logged_models([info.experiment_id], "name = 't'")
    deviance = {x.key: x.value for x in model.metrics}["test_tweedie_deviance"]
    assert deviance == found["cv / t"].data.metrics["test_tweedie_deviance"]
    key = leaderboards(5000)["tiny"].partition("viewStateShareKey=")[2]
    tags = runs.client(folder).get_experiment(info.experiment_id).tags
    assert "metrics.`test_tweedie_deviance`" in tags[f"mlflow.sharedViewState.{key}"]
