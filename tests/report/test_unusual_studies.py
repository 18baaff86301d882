"""Studies at the edges of what is valid must still end in a sensible report."""

from pathlib import Path

import polars as pl
import pytest

from perilnet.errors import PerilnetError
from perilnet.report.chapters.answer import verdict
from perilnet.report.results import Results
from perilnet.study.study_file import parse_study
from tests.workflow.runs import GLM, TINY, members, run_here, table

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
    ("difference", "low", "high", "expected"),
    [
        (
            -0.2,
            -0.3,
            -0.1,
            "is “rival”. Its test Poisson deviance is 2.00% lower (95% interval: 1.00% to 3.00%)",
        ),
        (-0.2, -0.5, 0.1, "cannot tell the best count model, “rival”, apart from the reference"),
        (
            0.2,
            0.1,
            0.3,
            "is the reference, “glm”. The test Poisson deviance of the next, “rival”, is 2.00% "
            "higher",
        ),
        (0.2, -0.1, 0.5, "is the reference, “glm”, but the data cannot tell it apart from “rival”"),
    ],
)
def test_the_verdict_follows_the_interval(difference, low, high, expected):
    rows = [("glm", 10.0, 0.0, 0.0, 0.0), ("rival", 10 + difference, difference, low, high)]
    comparison = pl.DataFrame(rows, ["model", "value", "difference", "low", "high"], orient="row")
    place = {"split": "cv", "peril": "all", "metric": "poisson_deviance", "reference": "glm"}
    comparison = comparison.with_columns(**{name: pl.lit(value) for name, value in place.items()})
    study = parse_study(TINY | {"models": {"glm": GLM, "rival": GLM}})
    assert expected in verdict(Results(study, {"comparison": comparison}, ""))
