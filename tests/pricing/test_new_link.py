"""A link that joins the chain is scored, sold and explained, with no edit to any of those."""

import sys

import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.source_copy import copy_of_source, insert, run_beside

LINK = '''
from dataclasses import dataclass

import numpy as np

from perilnet.pricing.steps import Link, Step


@dataclass(frozen=True)
class Seniors(Link):
    """Charges members over 60 a factor more."""

    name = "seniors"
    factor: float
    moves: str

    def step_for_portfolio(self, rows, priced):
        return self._step(rows.features, priced)

    def step_for_census(self, census, past, priced):
        return self._step(census.features, priced)

    def _step(self, features, priced):
        factors = np.where(features["age"] > 60, self.factor, 1.0)
        return Step(self.name, dict.fromkeys(priced.base, factors), self.moves)


def fit_seniors(rate, training):
    moves = {"dearer": "cost", "surcharged": "premium"}.get(rate.name)
    return Seniors(3.0, moves) if moves else None
'''

USE_IT = """
import polars as pl

import perilnet
from perilnet.explain.member_premiums import as_text, explain_members
from tests.pricing.raw import MODELS, PLAIN, panel, study_of_panel
from tests.workflow.runs import run_here

rows = panel(400, 3)
tariffs = dict.fromkeys(["plain", "dearer", "surcharged"], PLAIN | {"history": "member"})
study = study_of_panel(rows, tariffs=tariffs, splits={"cv": {"folds": 2}}, explain={"models": []})
run_here(study[0].model_dump(exclude_unset=True), rows)

members = pl.DataFrame({"id": [1, 2], "age": [30, 65]})
for name in tariffs:
    tariff = perilnet.load_tariff(f"results/panel/tariffs/{name}")
    tariff.price(members, history=rows, details=True).write_csv(f"{name}_prices.csv")
    tariff.quote(members[1:], history=rows, plan={"deductible": 200}).write_csv(f"{name}_quote.csv")
    explained = explain_members(tariff, members, history=rows, member="2")
    explained.write_csv(f"{name}_explained.csv")
    print(tariff, as_text(explained, tariff), sep="\\n")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a study has run on a source with the new link, which has a place in two lists."""
    copy = copy_of_source(tmp_path_factory.mktemp("link"))
    (copy / "pricing/seniors.py").write_text(LINK)
    insert(
        copy / "pricing/build.py",
        after="    fit_history,\n",
        line="    fit_seniors,\n",
        imported="from perilnet.pricing.seniors import fit_seniors",
    )
    insert(
        copy / "storage/kinds.py",
        after="    # Links\n",
        line='    "Seniors": Kind(Seniors, "factor moves"),\n',
        imported="from perilnet.pricing.seniors import Seniors",
    )
    done = run_beside(copy, sys.executable, "-c", USE_IT)
    assert done.returncode == 0, done.stderr
    (copy.parent / "screen.txt").write_text(done.stdout)
    return copy.parent


@pytest.mark.parametrize("name", ["dearer", "surcharged"])
def test_it_is_scored(folder, name):
    results = folder / "results/panel"
    plain, own = (pl.read_parquet(results / f"predictions/cv/{x}.parquet") for x in ("plain", name))
    is_senior = pl.read_csv(folder / "members.csv")["age"] > 60
    assert_allclose(own["total"] / plain["total"], np.where(is_senior, 3, 1))

    worth = pl.read_csv(results / "tables/seniors.csv").filter(model=name, on="all")
    history = pl.read_csv(results / "tables/history.csv").filter(model=name, on="all")
    assert worth["without_seniors"].item() == pytest.approx(history["with_history"].item())
    assert worth["low"].item() > 0  # it is a bad link, and the score says so


@pytest.mark.parametrize("name", ["dearer", "surcharged"])
def test_it_is_in_the_details_the_explanation_and_the_workbook(folder, name):
    prices = pl.read_csv(folder / f"{name}_prices.csv")
    assert_allclose(prices["seniors_factor"], [1, 3])
    factors = prices["experience_factor"] * prices["seniors_factor"]
    assert_allclose(prices["manual"] * factors, prices["total"])

    lines = dict(pl.read_csv(folder / f"{name}_explained.csv").select("feature", "total").rows())
    assert list(lines) == ["(baseline)", "age", "(history)", "(seniors)", "(premium)"]
    assert lines["(premium)"] == pytest.approx(prices["total"][1])
    assert lines["(seniors)"] == pytest.approx(prices["total"][1] * 2 / 3)
    assert "seniors, a factor of 3.00" in (folder / "screen.txt").read_text()

    book = openpyxl.load_workbook(folder / "results/panel/committee.xlsx")
    assert "of 2024, before any history, before any seniors." in book[f"Rates {name}"]["A1"].value
    assert "seniors" not in book["Rates plain"]["A1"].value
    assumed = ("Seniors", "seniors", "applied", "fitted", "dearer, surcharged")
    assert assumed in book["Assumptions"].values


def test_a_step_of_the_premium_leaves_the_risk_alone(folder):
    plain, dearer, surcharged = (
        pl.read_csv(folder / f"{name}_quote.csv").row(0, named=True)
        for name in ("plain", "dearer", "surcharged")
    )
    assert surcharged == pytest.approx(plain | {"premium": 3 * plain["premium"]})
    assert dearer["premium"] == dearer["expected"] > 3 * plain["expected"]  # above a deductible

    std = {
        name: pl.read_csv(folder / f"{name}_prices.csv")["std"][1]
        for name in ("plain", "dearer", "surcharged")
    }
    assert std["surcharged"] == pytest.approx(std["plain"])
    assert std["dearer"] == pytest.approx(3 * std["plain"])
