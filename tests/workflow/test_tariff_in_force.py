"""A whole study with saved tariffs: what its answer, its tables and its folders say of them."""

import contextlib

import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_tweedie_deviance

import perilnet
from perilnet.tracking.runs import final_runs
from tests.pricing.raw import MODELS, PLAIN, panel
from tests.pricing.tariffs import FIXTURES
from tests.workflow.runs import TINY, members, run_here, table

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")

ROWS = panel(600, 4, group_effect=0.1, growth=(0.05, 0.1)).with_columns(
    gender=pl.when(pl.col("id") % 2 == 0).then(pl.lit("male")).otherwise(pl.lit("female"))
)
STUDY = {
    "study": "tiny",
    "data": {
        "members": "members.csv",
        "id": "id",
        "group": "firm",
        "period": "year",
        "features": {"age": "numeric", "gender": "categorical"},
        "perils": {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"},
    },
    "splits": {"cv": {"folds": 2}},
    "models": MODELS,
    "tariffs": {
        "plain": PLAIN,
        "in_force": {"saved": "tariffs/2022"},
        "renewing": {"saved": str(FIXTURES / "renewals_2/member")},
        "oldest": {"saved": str(FIXTURES / "format_1/direct")},
    },
    "explain": {"models": "in_force", "rows": 100, "dependence_rows": 20, "shapley_rows": 3},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tariff in force was fitted on 2021 and 2022, without age and without a trend."""
    folder = tmp_path_factory.mktemp("in_force")
    models = {name: model | {"features": ["gender"]} for name, model in MODELS.items()}
    earlier = STUDY | {"models": models, "tariffs": {"plain": PLAIN}, "trend": 0, "explain": {}}
    old = perilnet.fit(earlier, ROWS.filter(pl.col("year") <= 2022))["plain"]
    perilnet.save_tariff(old, folder / "tariffs/2022")
    with contextlib.chdir(folder):
        job = run_here(STUDY, ROWS)
        (folder / "runs.txt").write_text("\n".join(run.name for run in final_runs(job.graph)))
    return folder


def predicted(folder, name):
    return pl.read_parquet(folder / f"results/tiny/predictions/cv/{name}.parquet")["total"]


def test_it_is_scored_at_its_own_prices(folder):
    prices = perilnet.load_tariff(folder / "tariffs/2022").price(ROWS)
    assert_allclose(predicted(folder, "in_force"), prices["total"])
    assert "in_force" in table(folder, "importance")["model"]


def test_the_gain_is_that_on_the_later_rows_with_each_years_level_matched(folder):
    paid = pl.col("paid_a") + pl.col("paid_b")
    prices = {"old": predicted(folder, "in_force"), "new": predicted(folder, "plain")}
    later = ROWS.with_columns(paid=paid, **prices).filter(pl.col("year") > 2022)
    to_claims = (pl.sum("paid") / pl.col("old", "new").sum()).over("year")
    levelled = later.with_columns(pl.col("old", "new") * to_claims)

    gains = table(folder, "replacement").filter(instead_of="in_force")
    for rows, gain in zip([levelled, later], gains.to_dicts(), strict=True):
        for name in prices:
            deviance = mean_tweedie_deviance(rows["paid"], rows[name], power=1.5)
            assert gain[name] == pytest.approx(deviance, rel=1e-6)
        assert (gain["on"], gain["rows"]) == ("later", 1200)
        assert gain["low"] < gain["difference"] < gain["high"]
        assert gain["old_balance"] == pytest.approx(later["old"].sum() / later["paid"].sum())
    change = levelled["new"] / levelled["old"] - 1
    assert gains["rising"][0] == pytest.approx((change > 0.1).mean())
    assert table(folder, "double_lift")["instead_of"][0] == "in_force"


def test_the_answer_says_what_replacing_it_would_gain_and_change(folder):
    answer = (folder / "results/tiny/work/summary.txt").read_text()
    last = ROWS.filter(year=2024).drop("year")
    old, new = (
        perilnet.load_tariff(folder / "results/tiny/tariffs" / name).price(last, period=2025)
        for name in ("in_force", "plain")
    )
    rise = new["total"].sum() / old["total"].sum() - 1
    assert f"premiums at the cost level of 2025 would rise by {rise:.1%} in all" in answer
    assert "1,200 test rows after its data, which ends by 2022-12" in answer
    assert "has seen the test rows of 2021-01 to 2022-12 in the split cv" in answer
    assert "“oldest” may have been fitted on them" in answer
    assert "a person's own claims, as in “renewing”" in answer
    assert "Replacing “in_force” by “plain”" in (folder / "results/tiny/report.html").read_text()


def test_the_results_hold_a_copy_and_its_rates_but_mlflow_gets_no_model(folder):
    for file in (folder / "tariffs/2022").iterdir():
        copy = folder / "results/tiny/tariffs/in_force" / file.name
        assert copy.read_bytes() == file.read_bytes()
    rates = perilnet.load_tariff(folder / "tariffs/2022").rates()
    published = table(folder, "rates").filter(tariff="in_force")
    assert_allclose(published["relativity"], rates["relativity"])
    book = openpyxl.load_workbook(folder / "results/tiny/committee.xlsx")
    assert "as it was saved in tariffs/2022" in book["Rates in_force"]["A1"].value
    assert "without its rate table" in book["Rates oldest"]["A1"].value
    assert (folder / "runs.txt").read_text().split("\n") == ["all / flat", "all / plain", "report"]


def test_one_that_does_not_suit_the_data_stops_the_first_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tariffs = {"in_force": {"saved": str(FIXTURES / "format_2/covered")}}
    with pytest.raises(perilnet.PerilnetError, match="in_force: it charges nothing for 'b'"):
        run_here(STUDY | {"tariffs": tariffs}, ROWS)
    assert not (tmp_path / "results/tiny/work/portfolio.zip").exists()


def test_a_study_whose_only_tariff_is_saved_is_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = TINY["data"] | {"features": STUDY["data"]["features"], "perils": STUDY["data"]["perils"]}
    tariffs = {"old": {"saved": str(FIXTURES / "format_1/neural")}}
    data["monitor"] = {"noise": "numeric", "region": "categorical"}
    run_here(TINY | {"data": data, "tariffs": tariffs, "explain": {"shapley_rows": 2}}, members())
    assert "may have been fitted" in (tmp_path / "results/tiny/report.html").read_text()
