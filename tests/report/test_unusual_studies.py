"""Studies at the edges of what is valid must still end in a sensible report."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from perilnet import PerilnetError, PerilnetWarning, load_tariff
from perilnet.report.chapters.verdict import verdict
from perilnet.report.results import Results
from perilnet.study.study_file import parse_study
from tests.pricing.raw import panel
from tests.workflow.runs import GLM, NETWORK, TINY, members, run_here, table

DATA = TINY["data"] | {"perils": {p: {"count": f"n_{p}", "amount": f"paid_{p}"} for p in "ab"}}
GAMMA, QUANTILE = (GLM | {"family": family} for family in ("gamma", "quantile"))
TARIFF = {"frequency": "glm", "severity": "cost"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(rows=None, **changes):
    job = run_here(TINY | {"data": DATA} | changes, members() if rows is None else rows)
    return job.layout.report.read_text(encoding="utf-8")


def test_logistic_models_are_compared():
    models = {
        "line": GLM | {"family": "logistic"},
        "curve": GLM | {"family": "logistic", "splines": ["age"]},
    }
    assert "binomial deviance" in report(models=models, explain={})


def test_quantile_models_are_ranked_on_common_levels_and_one_level_is_enough():
    report(models={"grid": QUANTILE, "one": QUANTILE | {"levels": [0.95]}}, explain={})
    grid, one = table(Path(), "comparison").filter(peril="all", metric="cost_pinball")["value"]
    assert one == pytest.approx(grid, rel=0.05)
    tests = table(Path(), "backtests").filter(model="one", peril="a")
    assert tests["exceeded"].to_list() == pytest.approx([0.3, 0.2, 0.1, 0.05], abs=0.04)


def test_a_lone_tariff_with_a_grid_on_a_rare_peril():
    grid = GAMMA | {"grid": {"splines": [[], {"age": 3}, {"age": 4}]}}
    rows = members().with_columns(
        paid_b=pl.when(pl.int_range(pl.len()).is_in([0, 2, 4, 6, 8]))
        .then(100.0 + pl.col("age"))
        .otherwise(0),
        n_b=1,
    )
    page = report(rows, models={"glm": GLM, "cost": grid}, tariffs={"t": TARIFF})
    assert "From “flat” to “t”" in page
    assert (
        "has a lower Gamma deviance" not in page
    )  # a winner among regressions is no flexible model


def test_the_answer_says_so_if_a_constant_beats_one_of_its_models():
    random, rows = np.random.default_rng(0), members()
    paid = {f"paid_{p}": rows[f"n_{p}"] * random.gamma(2, 50, len(rows)) for p in "ab"}
    noise = {f"noise_{n}": random.normal(size=len(rows)) for n in range(20)}
    page = report(
        rows.with_columns(**paid, **noise),
        data=DATA | {"features": DATA["features"] | dict.fromkeys(noise, "numeric")},
        models={"glm": GLM | {"features": ["age"]}, "cost": GAMMA | {"features": list(noise)}},
        tariffs={"t": TARIFF},
        explain={"models": []},
    )
    assert "“t” uses “cost”, which is clearly worse than a constant" in page
    assert "uses “glm”" not in page


def test_only_loaded_tariffs_still_get_their_minimax_choice():
    tariffs = {"t": TARIFF | {"quantile": "q"}}
    assert "could exploit least" in report(
        models={"glm": GLM, "cost": GAMMA, "q": QUANTILE}, tariffs=tariffs
    )


def test_test_rows_without_any_claim_are_refused():
    is_new = pl.int_range(pl.len()) >= 700
    rows = members().with_columns(pl.col("^(n|paid)_.*$") * ~is_new, year=2024 + is_new)
    with pytest.raises(PerilnetError, match="test rows have no claim"):
        report(rows, splits={"next": {"column": "year", "test": 2025}})


@pytest.mark.parametrize(
    ("difference", "margin", "expected"),
    [
        (-0.2, 0.1, "is “rival”. Its test Poisson deviance is 2.00% lower (95% interval: 1.00% to"),
        (-0.2, 0.3, "no clear winner. The first count model is “rival”, but the data cannot tell"),
        (0.2, 0.1, "reference, “glm”. The test Poisson deviance of the next, “rival”, is 2.00% hi"),
        (0.2, 0.3, "is the reference, “glm”, but the data cannot tell it apart from “rival”"),
    ],
)
def test_the_verdict_follows_the_interval(difference, margin, expected):
    is_clear = abs(difference) > margin
    comparison = pl.DataFrame(
        {
            "model": ["glm", "rival"],
            "value": [10.0, 10 + difference],
            "difference": [0.0, difference],
            "simultaneous_low": [0.0, difference - margin],
            "simultaneous_high": [0.0, difference + margin],
            "clearly_behind_best": [is_clear, None] if difference < 0 else [None, is_clear],
        }
        | {"split": "cv", "peril": "all", "metric": "poisson_deviance", "reference": "glm"}
    )
    study = parse_study(TINY | {"models": {"glm": GLM, "rival": GLM}})
    assert expected in verdict(Results(study, {"comparison": comparison}, ""))


def test_inflation_is_not_taken_for_skill():
    """The current premium knows that costs rose by half, and nothing of the regions."""
    rng, rows = np.random.default_rng(0), 12_000
    region, is_later = rng.integers(0, 3, rows), np.arange(rows) % 2
    count, level = rng.poisson(2 * 1.2**region), 100 * 1.5**is_later
    columns = {"id": range(rows), "years": 1, "region": region, "year": 2024 + is_later}
    columns |= {"n": count, "paid": rng.gamma(2 * count, level / 2), "premium": 2.4 * level}
    data = {"features": {"region": "categorical"}, "premium": "premium"}
    page = report(
        pl.DataFrame(columns),
        data=DATA | data | {"perils": {"a": {"count": "n", "amount": "paid"}}},
        splits={"next": {"column": "year", "test": 2025}},
        models={"glm": GLM, "cost": GAMMA},
        tariffs={"t": TARIFF},
    )
    scores = table(Path(), "comparison").filter(peril="all").sort("value")
    assert scores.filter(metric="tweedie_deviance")["model"][0] == "current"
    assert scores.filter(metric="levelled_tweedie_deviance")["model"][0] == "t"
    assert "The best tariff is the reference, “t”" in page
    (shortfall,) = re.findall(r"the level of “t” is ([\d.]+)% too low", page)
    assert float(shortfall) == pytest.approx(100 / 3, abs=2)


def test_members_who_are_not_covered_pay_nothing_under_any_model():
    is_covered = (pl.col("gender") == "female") & (pl.col("age") <= 60)
    rows = members().with_columns(pl.col("n_b", "paid_b") * is_covered)
    covered = {"covered": {"gender": ["female"], "age": {"to": 60}}}
    models = {
        "glm": GLM | {"family": "negative_multinomial"},
        "network": NETWORK | {"base": "glm"},
        "joint": {"family": "copula", "base": "network"},
        "cost": GAMMA,
        "total": GLM | {"family": "tweedie"},
        "q": QUANTILE,
    }
    tariffs = {"t": TARIFF, "direct": {"cost": "total"}, "loaded": TARIFF | {"quantile": "q"}}
    tariffs["neural"] = TARIFF | {"frequency": "joint"}
    data = DATA | {"perils": DATA["perils"] | {"b": DATA["perils"]["b"] | covered}}
    page = report(rows, data=data, models=models, tariffs=tariffs, explain={})
    assert not re.search(r"[> ]nan[<% ]", page)

    pays = rows.select(is_covered).to_series()
    for name in ["flat", *tariffs]:
        prices = load_tariff(f"results/tiny/tariffs/{name}").price(rows, details=True)
        assert (prices["b"] > 0).equals(pays)
        assert prices["std"].is_finite().all()
        if name != "loaded":
            assert prices["b"].sum() == pytest.approx(rows["paid_b"].sum())
    assert table(Path(), "rates").filter(feature="(not covered)")["relativity"].eq(0).all()


def test_columns_that_polars_would_take_for_patterns_reach_the_report():
    rows = members().rename({"age": "^a$", "region": "*"})
    data = DATA | {"features": {"^a$": "numeric", "*": "categorical"}}
    gam = {"family": "poisson", "predictor": "gam", "interactions": [["^a$", "*"]]}
    models = {"glm": GLM, "gam": gam, "auto": gam | {"interactions": "auto"}, "cost": GAMMA}
    limits = {"bands": {"^a$": [0, 40]}, "monotone": {"^a$": "increasing"}, "max_ratio": {"*": 1.1}}
    tariffs = {"t": TARIFF, "g": TARIFF | {"frequency": "gam"}, "f": {"follows": "g"} | limits}
    assert "^a$" in report(rows, data=data, models=models, tariffs=tariffs)


def test_tables_history_and_a_cost_without_counts_are_tested_in_time():
    data = {"members": "members.csv", "id": "id", "group": "firm", "period": "year"}
    data["features"] = {"age": "numeric", "zip": "categorical"}
    data["perils"] = {"a": {"count": "n_a", "amount": "paid_a"}, "b": {"amount": "paid_b"}}
    models = {
        "joint": {"family": "negative_multinomial", "predictor": "gam", "interactions": "auto"},
        "cost": GAMMA | {"features": ["age"]},
        "far": {
            "family": "quantile",
            "predictor": "gam",
            "levels": [0.5, 0.9],
            "features": ["age"],
        },
    }
    manual = {"frequency": "joint", "severity": "cost"}
    tariffs = {"manual": manual, "renewal": manual | {"history": "member"}}
    tariffs["filed"] = {"follows": "manual", "features": ["age"], "max_ratio": {"age": 1.1}}
    rows = panel(1400, 3).with_columns(zip=pl.format("Z{}", pl.col("id") % 250))
    page = report(rows, data=data, models=models, tariffs=tariffs, splits={"time": {"rolling": 2}})

    assert "The best tariff is “renewal”" in page
    assert "The best tariff that is an exact rate table is “manual”" in page
    assert re.search(r"“filed” has a test deviance that is [\d.]+% higher", page)
    assert re.search(r"age &lt;\d+ pays \d+% more", page)
    assert table(Path(), "history")["on"].to_list() == ["all", "renewals"]
    assert table(Path(), "curves").filter(model="joint", peril="a", feature="zip").height == 251
    for text in (page, Path("results/tiny/work/summary.txt").read_text(encoding="utf-8")):
        assert "For renewals it is “renewal”" in text
        assert "Many markets forbid" in text
    book = openpyxl.load_workbook("results/tiny/committee.xlsx", data_only=True)
    assert book.sheetnames[-2:] == ["New business and renewals", "Assumptions"]
    sheet = book["Price filed"]
    typical = pl.DataFrame({"age": [sheet["B6"].value], "year": 2024})
    with pytest.warns(PerilnetWarning):
        price = load_tariff("results/tiny/tariffs/filed").price(typical)["total"][0]
    assert sheet.cell(sheet.max_row, 2).value == pytest.approx(price)
