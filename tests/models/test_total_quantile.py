"""A quantile of the total over all perils, and a risk loading by it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from perilnet import load_tariff
from perilnet.errors import PerilnetError
from perilnet.models.fitter import Fitter
from tests.portfolios import fit, portfolio_of, predict, simulated, study_of
from tests.workflow.runs import GLM, NETWORK, TINY, members, run_here, table

TOTAL = {"family": "quantile", "predictor": "glm", "perils": "together"}


def test_it_is_the_quantile_of_the_summed_costs_and_below_the_summed_quantiles():
    rows = simulated(6000)
    summed = portfolio_of(
        rows.features, {"sum": sum(rows.counts.values())}, {"sum": rows.total_paid}, rows.exposure
    )
    (total,) = predict(fit(rows, "quantile", perils="together"), rows).values()

    assert total == pytest.approx(predict(fit(summed, "quantile"), summed)["sum"])
    assert (rows.total_paid > total).mean() == pytest.approx(0.05, abs=0.008)
    assert sum(predict(fit(rows, "quantile"), rows).values()).mean() > 1.1 * total.mean()


@pytest.mark.parametrize("limited", [["b"], ["a", "b"]])
def test_the_total_covers_whom_any_peril_covers(limited):
    rows = simulated(1500)
    is_female = (rows.features["gender"] == "female").to_numpy()
    amounts = rows.amounts | {peril: rows.amounts[peril] * is_female for peril in limited}
    rows = replace(rows, amounts=amounts, covered=dict.fromkeys(limited, is_female))
    study = study_of(rows, {"q": TOTAL}, {peril: {"gender": ["female"]} for peril in limited})

    total = predict(Fitter(study, rows).fit("q"), rows)["total"]
    assert np.array_equal(total > 0, rows.has_cover)


def test_models_of_the_total_and_of_each_peril_are_not_ranked_together():
    with pytest.raises(PerilnetError, match=r"models\.all fits the total, and models\.each each"):
        study_of(simulated(100), {"all": TOTAL, "each": GLM | {"family": "quantile"}})


def test_a_study_scores_explains_and_loads_the_total(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_female = pl.col("gender") == "female"
    rows = members().with_columns(
        pl.col("n_b", "paid_b") * is_female, year=2023 + pl.int_range(pl.len()) % 2
    )
    perils = {peril: {"count": f"n_{peril}", "amount": f"paid_{peril}"} for peril in "ab"}
    perils["b"] |= {"covered": {"gender": ["female"]}}
    features = {"age": "numeric", "gender": "categorical"}
    models = {
        "cost": GLM | {"family": "tweedie"},
        "q": TOTAL,
        "smooth": TOTAL | {"predictor": "gam", "levels": [0.5, 0.9]},
        "cann": NETWORK | TOTAL | {"predictor": "network", "base": "q"},
        "best": {"predictor": "blend", "parts": ["q", "cann"], "weights": "best"},
    }
    tariffs = {
        "plain": {"cost": "cost"},
        "loaded": {"cost": "cost", "quantile": "q", "weight": 0.5},
        "smoothly": {"cost": "cost", "quantile": "smooth"},
    }
    data = TINY["data"] | {"perils": perils, "features": features, "period": "year"}
    changes = {"data": data, "models": models, "tariffs": tariffs, "trend": 0.1}
    run_here(TINY | changes | {"explain": {"models": ["cann", "loaded"]}}, rows)

    tests = table(Path(), "backtests").filter(model="q")
    assert set(tests["peril"]) == {"total"}
    assert tests["exceeded"].to_list() == pytest.approx([0.3, 0.2, 0.1, 0.05], abs=0.04)
    assert "total" in table(Path(), "importance").filter(model="cann")["peril"]

    def tested(name):
        return pl.read_parquet(f"results/tiny/predictions/cv/{name}.parquet")["total"].to_numpy()

    assert tested("loaded") == pytest.approx((tested("plain") + tested("q")) / 2, rel=0.02)
    plain, loaded = (
        load_tariff(f"results/tiny/tariffs/{name}").price(rows, period=2025)
        for name in ("plain", "loaded")
    )
    assert (loaded["total"] > 1.5 * plain["total"]).all()
    shares = [(prices["b"] / prices["total"]).to_numpy() for prices in (plain, loaded)]
    assert shares[1] == pytest.approx(shares[0])
