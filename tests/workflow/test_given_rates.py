"""A study whose tariffs read their rates from files."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import perilnet
from tests.pricing.raw import MODELS, PLAIN, panel
from tests.workflow.runs import run, run_here, set_up, stamps, table

ROWS = panel(300, 4, group_effect=0.1)
STUDY = {
    "study": "tiny",
    "data": {
        "members": "members.csv",
        "id": "id",
        "group": "firm",
        "period": "year",
        "features": {"age": "numeric"},
        "perils": {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"},
    },
    "splits": {"ahead": {"rolling": 2}},
    "models": MODELS,
    "tariffs": {"plain": PLAIN},
}
CURVE = "from_age,relativity\n0,0.7\n21,1\n40,1.5\n60,2.2\n"
FILED = {"perils": "together", "fixed": {"age": "curve.csv"}}


def test_a_study_in_which_no_tariff_has_a_model_is_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.csv").write_text(CURVE)
    rates = ["peril,feature,level,relativity"]
    for peril, base in {"a": 160, "b": 120}.items():
        rates += [f"{peril},(base rate),,{base}", f"{peril},age,0 to under 45,1"]
        rates += [f"{peril},age,45 and over,1.7"]
    (tmp_path / "rates.csv").write_text("\n".join(rates))
    tariffs = {"given": {"table": "rates.csv"}, "filed": FILED | {"follows": "given"}}
    run_here(STUDY | {"tariffs": tariffs}, ROWS)

    assert set(table(tmp_path, "rates")["tariff"]) == {"flat", "given", "filed"}
    assert "scores too well" in (tmp_path / "results/tiny/report.html").read_text()


@pytest.mark.slow
def test_an_edit_of_a_file_redoes_its_tariff_and_no_fit(tmp_path):
    ROWS.write_csv(tmp_path / "members.csv")
    (tmp_path / "curve.csv").write_text(CURVE)
    tariffs = STUDY["tariffs"] | {"filed": FILED | {"follows": "plain"}}
    run(set_up(tmp_path, STUDY, tariffs=tariffs))
    fits = stamps(tmp_path)
    scores = stamps(tmp_path, "results/tiny/work/scores/*")

    set_up(
        tmp_path, STUDY, tariffs=tariffs | {"edited": {"table": "edited.csv", "history": "group"}}
    )
    assert "edited.csv: cannot read this file of rates" in run(tmp_path, succeeds=False)
    table(tmp_path, "rates").filter(tariff="plain").write_csv(tmp_path / "edited.csv")
    (tmp_path / "curve.csv").write_text(CURVE.replace("2.2", "3"))
    run(tmp_path)

    assert stamps(tmp_path) == fits
    now = stamps(tmp_path, "results/tiny/work/scores/*")
    assert {path.stem for path in now if now[path] != scores.get(path)} == {"filed", "edited"}
    assert "edited.csv" in table(tmp_path, "data_quality")["file"]
    saved = tmp_path / "results/tiny/tariffs"
    ages = pl.DataFrame({"age": [21.0, 60.0]})
    plain, edited, filed = (
        perilnet.load_tariff(saved / name).predict(ages, np.ones(2))["a"]
        for name in ("plain", "edited", "filed")
    )
    assert_allclose(edited, plain, rtol=1e-7)
    assert filed[1] == pytest.approx(3 * filed[0])
