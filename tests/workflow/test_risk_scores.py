"""A whole study with `history: claims`: its jobs, its tables, its report and its runs."""

import contextlib
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score

import perilnet
from perilnet.tracking.runs import contestant_runs
from tests.pricing.coded import KIDNEY, CodedBook
from tests.workflow.runs import run_here, table

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    book = CodedBook(folder / "in", members=2000)
    study = book.settings(group="firm") | {
        "splits": {"cv": {"folds": 2}},
        "compute": {"seeds_per_job": 1},
        "explain": {"models": []},
    }
    with contextlib.chdir(folder):
        job = run_here(study, book.members)
        runs = list(contestant_runs(job.graph, "claims"))
    return SimpleNamespace(folder=folder, book=book, study=study, job=job, runs=runs)


def test_the_yardsticks_are_those_of_the_stored_predictions(finished):
    folder, book = finished.folder, finished.book
    paid = book.claims.group_by("id", year=pl.col("day").dt.year().cast(int)).agg(pl.sum("paid"))
    rows = book.members.join(paid, ["id", "year"], how="left", maintain_order="left").fill_null(0)
    prices = pl.read_parquet(folder / "results/coded/predictions/cv/claims.parquet")["total"]
    rows = rows.with_columns(price=prices).filter(pl.col("year") > 2022)

    scores = table(folder, "risk_scores", "coded")
    charged = scores.filter(price="charged")
    assert charged["r_squared"].item() == pytest.approx(r2_score(rows["paid"], rows["price"]))
    assert scores.filter(price="without_codes")["high"].item() < 0
    ill = rows.filter(condition=KIDNEY)
    kidney = table(folder, "risk_codes", "coded").filter(code="N186").row(0, named=True)
    assert kidney["rows"] == len(ill)
    assert kidney["charged"] == pytest.approx(ill["price"].sum() / ill["paid"].sum())
    dearest = rows.top_k(len(rows) // 10, by="price")
    deciles = table(folder, "risk_deciles", "coded")
    assert deciles["charged"][-1] == pytest.approx(dearest["price"].sum() / dearest["paid"].sum())


def test_the_report_and_the_runs_say_what_the_codes_are_worth(finished):
    report = (finished.folder / "results/coded/report.html").read_text()
    assert "The codes make the deviance of “claims”" in report
    assert "N186" in report
    (run,) = finished.runs
    assert "test_r_squared_without_codes" in run.metrics
    assert len([path for folder, path in run.files if folder == "fits"]) >= 2
    curve = [x.value for x in run.children[0].curves if x.name.endswith("1/train")]
    assert curve[-1] < curve[0]


def test_the_jobs_save_the_tariff_that_one_process_fits(finished):
    book = finished.book
    request = {"history": book.history(group="firm"), "period": 2025}
    saved = perilnet.load_tariff(finished.folder / "results/coded/tariffs/claims")
    tariffs = saved, perilnet.fit(finished.study)["claims"]
    prices = [np.asarray(own.price(book.census, **request)["total"]) for own in tariffs]
    assert_allclose(*prices, rtol=1e-5)


def test_a_study_scores_such_a_saved_tariff_on_its_codes(finished, tmp_path):
    saved = {"old": {"saved": str(finished.folder / "results/coded/tariffs/claims")}}
    with contextlib.chdir(tmp_path):
        run_here(finished.study | {"tariffs": saved}, finished.book.members, report=False)
    prices = pl.read_parquet(tmp_path / "results/coded/predictions/cv/old.parquet")["total"]
    rows = finished.book.members.with_columns(price=prices).filter(year=2024)
    assert rows.filter(condition=KIDNEY)["price"].min() > 3 * rows["price"].mean()
