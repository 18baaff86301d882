"""The workbook's formulas, worked out by LibreOffice, against `price`."""

import json
import shutil
import subprocess

import numpy as np
import openpyxl
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

from perilnet.api.fit import fit_tariffs
from perilnet.report.price_sheet import PriceSheet
from perilnet.study.study_file import parse_study
from tests.portfolios import portfolio_of, simulated, study_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice Calc"),
    pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning"),
]
PAIRS = [["age", "gender"], ["age", "income"]]
MODELS = {
    "gam": {"family": "poisson", "predictor": "gam", "interactions": PAIRS},
    "glm": {
        "family": "gamma",
        "predictor": "glm",
        "splines": ["age", "income"],
        "interactions": PAIRS,
    },
}
TARIFFS = {
    "mixed": {"frequency": "gam", "severity": "glm"},
    "banded": {"follows": "mixed", "bands": {"age": [0, 30, 45.5, 60]}},
    "statutory": {
        "follows": "mixed",
        "perils": "together",
        "bands": {"age": [0, 15, 21, 50, 82]},
        "fixed": {"age": {"0": 0.7, "15": 0.8, "21": 1, "82": 3}},
    },
}
LEVELS = {"north": "0870", "east": "=1+1", "south": "s*", "west": "south"}


def members(rows, seed):
    portfolio = simulated(rows, seed)
    income = pl.when(pl.int_range(pl.len()) % 9 > 0).then((pl.col("noise") + 9).exp())
    features = portfolio.features.with_columns(pl.col("region").replace(LEVELS), income=income)
    return portfolio, features.drop("noise")


@pytest.mark.parametrize("name", TARIFFS)
def test_typed_features_give_the_price_to_the_cent(tmp_path, name):
    plain, features = members(3000, 0)
    young = (features["age"] <= 60).to_numpy() & (features["gender"] == "female").to_numpy()
    counts, paid = (x | {"b": x["b"] * young} for x in (plain.counts, plain.amounts))
    rows = portfolio_of(features, counts, paid, plain.exposure, covered={"b": young})
    covered = {"b": {"gender": ["female"], "age": {"to": 60}}}
    settings = study_of(rows, MODELS, covered, tariffs=TARIFFS).model_dump(exclude_unset=True)
    settings["data"]["features"]["income"] = {
        "type": "numeric",
        "transform": "log",
        "missing": ["7"],
    }
    tariff, _, tables = fit_tariffs(parse_study(settings), rows)[0][name]
    lookups = json.loads(tables["lookups"].item())

    new = members(200, 1)[1].with_columns(pl.col("age") * 1.13 - 6, years=np.linspace(0.1, 1, 200))
    new[0, "region"], new[1, "gender"], new[2, "income"] = "unseen", None, 7
    lookups["covered"]["b"]["gender"] += [f'"{number}"*' for number in range(400)]
    with xlsxwriter.Workbook(tmp_path / "prices.xlsx") as book:
        PriceSheet(book, book.add_worksheet("price"), book.add_worksheet("it's"), lookups).write("")
    book = openpyxl.load_workbook(tmp_path / "prices.xlsx")
    for member in new.rename({"years": "exposure"}).iter_rows(named=True):
        for label, cell in book.copy_worksheet(book["price"]).iter_rows(max_col=2):
            if label.value in member and cell.fill.fgColor.rgb == "FFFFF2CC":
                cell.value = member[label.value]
                cell.data_type = "s" if isinstance(cell.value, str) else "n"
    book.save(tmp_path / "typed.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "out",
        "typed.xlsx",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    sheets = openpyxl.load_workbook(tmp_path / "out/typed.xlsx", data_only=True).worksheets[2:]
    totals = [sheet.cell(sheet.max_row, 2).value for sheet in sheets]
    assert_allclose(totals, tariff.price(new)["total"], rtol=0, atol=0.001)
