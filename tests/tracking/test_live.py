"""Runs that are logged while their fits train, and fits that resume."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from mlflow.exceptions import MlflowException

from perilnet.jobs import fit, prepare, score
from perilnet.jobs.job import Job
from perilnet.models.fitter import Fitter
from perilnet.study.study_file import parse_study
from perilnet.tracking import journal
from perilnet.tracking.connection import connect
from perilnet.tracking.experiment import Experiment
from perilnet.tracking.live import LiveRuns
from perilnet.tracking.news import collect
from perilnet.tracking.store import Store
from tests.workflow.runs import NETWORK, TINY, client, curve, members, statuses, tracked

STUDY = TINY | {"splits": {"cv": {"folds": 3}}, "models": {"net": NETWORK | {"seeds": 3}}}
JOB = ("net", "cv", "1-3", "1-3")
FOLD = "cv / net / fold 1"


class Killed(BaseException):
    pass


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    members().write_csv("members.csv")
    prepare.prepare(job := Job(parse_study(STUDY)))
    job.layout.news.mkdir(parents=True)
    return job


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    with connect(Store(f"sqlite:///{file}")):
        return file


@pytest.fixture
def live(job, tmp_path, empty_store):
    shutil.copy(empty_store, tmp_path / "results")
    return LiveRuns(Store(f"sqlite:///{tmp_path}/results/mlflow.db"), job.graph)


def catch_up(live):
    for news in collect(live.graph.layout):
        live.hear(news)
    live.send_fits()
    while live.send_next_scores():
        pass


def fit_until_fold_2(job, monkeypatch, error):
    real = Fitter.fit

    def stopping(self, *arguments):
        if self.stream == ("cv", 2):
            raise error
        return real(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(error):  # noqa: PT012
        patch.setattr(Fitter, "fit", stopping)
        fit.fit(job, *JOB)


def test_each_epoch_arrives_as_the_seeds_mean_and_range_and_the_run_is_then_scored(
    job, live, tmp_path, monkeypatch
):
    seen, note = [], journal._note_epoch

    def noting(*arguments):
        note(*arguments)
        catch_up(live)
        seen.append((len(curve(tmp_path, FOLD)), statuses(tmp_path)[FOLD], journal.now()))

    monkeypatch.setattr(journal, "_note_epoch", noting)
    fit.fit(job, *JOB)
    lengths, states, times = zip(*seen[:5], strict=True)
    assert lengths == (1, 2, 3, 4, 4)
    assert states == (*["RUNNING"] * 4, "FINISHED")
    logged = [point.timestamp for point in curve(tmp_path, FOLD)]
    assert all(logged[epoch] <= times[epoch] <= logged[epoch + 1] for epoch in range(3))

    catch_up(live)
    ids = {run.info.run_id for run in tracked(tmp_path)}
    score.score(job, "net")
    catch_up(live)
    assert {run.info.run_id for run in tracked(tmp_path, run_view_type=3)} == ids
    assert all("test_poisson_deviance" in run.data.metrics for run in tracked(tmp_path))
    assert set(statuses(tmp_path).values()) == {"FINISHED"}


def test_the_curves_are_those_of_the_fit_and_a_seed_that_stops_keeps_its_last_loss(
    job, live, tmp_path
):
    model = NETWORK | {"seeds": 3, "epochs": 50, "patience": 2, "lasso": 0}
    job = Job(parse_study(STUDY | {"models": {"net": model}}))
    fit.fit(job, *JOB)
    catch_up(live)

    curves = job.models("net", "cv")[1].parts[0].predictor.curves
    epochs = max(map(len, curves))
    assert min(map(len, curves)) < epochs
    losses = np.array([np.pad(own[:, 1], (0, epochs - len(own)), "edge") for own in curves])
    for suffix, expected in {"": np.mean, "_min": np.min, "_max": np.max}.items():
        points = curve(tmp_path, FOLD, f"learning_curve/poisson/a/validation{suffix}")
        assert [point.value for point in points] == pytest.approx(expected(losses, axis=0))


@pytest.mark.parametrize(("error", "status"), [(ValueError, "FAILED"), (Killed, "KILLED")])
def test_a_run_ends_as_its_job_did_and_a_retry_replaces_it(
    job, live, tmp_path, monkeypatch, error, status
):
    fit_until_fold_2(job, monkeypatch, error)
    catch_up(live)
    live.close()
    assert statuses(tmp_path) == {"cv / net": status, FOLD: "FINISHED", "cv / net / fold 2": status}

    fit.fit(job, *JOB)
    catch_up(live)
    assert [run.info.status for run in tracked(tmp_path)] == ["FINISHED"] * 4
    assert len(curve(tmp_path, FOLD)) == 4


def test_after_a_failure_of_the_store_no_point_is_lost_or_doubled(job, live, tmp_path, monkeypatch):
    fit.fit(job, *JOB)
    log = Experiment.log

    def timing_out(self, run_id, metrics, params=()):
        log(self, run_id, metrics, params)
        if metrics:
            raise TimeoutError

    with monkeypatch.context() as patch, pytest.raises(TimeoutError):  # noqa: PT012
        patch.setattr(Experiment, "log", timing_out)
        catch_up(live)
    catch_up(live)
    assert [run.info.status for run in tracked(tmp_path, run_view_type=3)] == ["FINISHED"] * 4
    assert [point.step for point in curve(tmp_path, FOLD)] == [0, 1, 2, 3]


def test_a_live_run_that_somebody_deletes_begins_anew(job, live, tmp_path, monkeypatch):
    fit_until_fold_2(job, monkeypatch, Killed)
    catch_up(live)
    for run in tracked(tmp_path):
        client(tmp_path).delete_run(run.info.run_id)
    with journal.journal_of_fit(job.layout.journal("net", "cv", 2, "1-3")):
        pass
    with pytest.raises(MlflowException):
        catch_up(live)
    catch_up(live)
    assert len(curve(tmp_path, FOLD)) == 4


@pytest.mark.parametrize("change", [None, "settings", "data"])
def test_a_killed_job_keeps_its_folds_unless_what_they_rest_on_has_changed(
    job, monkeypatch, change
):
    fit_until_fold_2(job, monkeypatch, Killed)
    if change == "settings":
        job = Job(parse_study(STUDY | {"seed": 2}))
    elif change == "data":
        os.utime(job.layout.portfolio, ns=(0, 0))
    first_fold = job.layout.journal("net", "cv", 1, "1-3")
    before = first_fold.read_text()
    fit.fit(job, *JOB)
    assert (first_fold.read_text() == before) == (change is None)

    resumed = job.layout.fits(*JOB).read_bytes()
    assert not any(Path("results").glob("**/unfinished/**/*.safetensors"))
    fit.fit(job, *JOB)
    assert job.layout.fits(*JOB).read_bytes() == resumed


def test_a_journal_that_is_cut_anywhere_reads_as_its_whole_lines(tmp_path):
    with journal.journal_of_fit(path := tmp_path / "journal") as listeners:
        listeners("gamma", "dental")(0, np.array([[np.nan, 2], [np.nan, 4]]))
    whole = journal.read_journal(path)
    assert whole.epochs[0].figures == {"validation": 3, "validation_min": 2, "validation_max": 4}

    content = path.read_bytes()
    for length in range(len(content) - 1):
        path.write_bytes(content[:length])
        cut = journal.read_journal(path)
        assert cut is None or (cut.status == "RUNNING" and cut.epochs in ([], whole.epochs))
