"""The workbook's sheet of assumptions, against the study, its tables and its saved tariffs."""

import contextlib

import numpy as np
import openpyxl
import polars as pl
import pytest

import perilnet
from tests.pricing.raw import MODELS, PLAIN
from tests.workflow.runs import TINY, members, run_here, table

STUDY = {
    "study": "tiny",
    "data": {
        "members": "members.csv",
        "id": "id",
        "group": "firm",
        "cover": {"start": "start", "end": "end"},
        "window": {"from": 2022},
        "as_of": "2025-06-30",
        "exclude": {"from": "2023-03-01", "to": "2023-04-30"},
        "features": {"age": "numeric"},
        "perils": {"drugs": {}, "visits": {"cap": 900}},
        "claims": {"path": "claims.parquet", "key": "id", "amount": "amount", "peril": "peril"}
        | {"date": "served", "paid_date": "paid"},
    },
    "splits": {"cv": {"folds": 2}},
    "models": MODELS,
    "trend": {"drugs": 0.09},
    "tariffs": {
        "groups": PLAIN | {"history": "group", "pooling_point": 2500, "limit": [0.8, 1.3]},
        "members": PLAIN | {"history": "member"},
        "plain": PLAIN,
        "filed": {"follows": "plain", "max_ratio": {"age": {"ratio": 3, "from": 21}}},
    },
    "explain": {"models": []},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random, lines = tmp_path_factory.mktemp("assumptions"), np.random.default_rng(0), 12_000
    rows = pl.DataFrame({"id": range(600), "start": "2022-01-01", "end": "2025-12-31"})
    rows = rows.with_columns(firm=pl.col("id") // 15, age=random.integers(18, 70, 600))
    risk = random.gamma(2, 1, 600) * random.gamma(8, 1, 40).repeat(15)
    served = np.datetime64("2022-01-01") + random.integers(0, 1400, lines)
    in_winter = served.astype("M8[M]").astype(int) % 12 < 3
    claims = {
        "id": random.choice(600, lines, p=risk / risk.sum()),
        "peril": random.choice(["drugs", "visits"], lines),
        "served": served,
        "paid": served + random.integers(0, 100, lines),
        "amount": random.gamma(2, 50, lines) * np.where(in_winter, 1.5, 1),
    }
    pl.DataFrame(claims).write_parquet(folder / "claims.parquet")
    with contextlib.chdir(folder):
        run_here(STUDY, rows)
    return folder


def assumed(folder):
    """The sheet that the workbook opens on, as {(topic, name): [(value, source, tariffs)]}."""
    sheet = openpyxl.load_workbook(folder / "results/tiny/committee.xlsx").active
    found, topic = {}, None
    for first, name, *rest in sheet.iter_rows(min_row=5, values_only=True):
        topic = first or topic
        found.setdefault((topic, name), []).append(tuple(cell or "" for cell in rest))
    return found


def test_the_workbook_opens_on_it_and_the_other_sheets_keep_their_places(folder):
    book = openpyxl.load_workbook(folder / "results/tiny/committee.xlsx")
    assert book.sheetnames[:3] == ["Comparison", "Rates flat", "Rates groups"]
    assert book.active.title == book.sheetnames[-1] == "Assumptions"
    assert [sheet.title for sheet in book if sheet.sheet_view.tabSelected] == ["Assumptions"]


def test_what_the_study_sets_is_given(folder):
    lines = assumed(folder)
    assert lines["Data", "Window from"] == [("2022-01-01", "given", "")]
    assert lines["Data", "As of"] == [("2025-06-30. Nothing later is used.", "given", "")]
    assert lines["Left out", "Days excluded"] == [("2023-03-01 to 2023-04-30", "given", "")]
    assert lines["Trend", "drugs, a year"] == [("+9.0%", "given", "all fitted")]
    assert lines["Credibility", "Pooling point"] == [
        ("2,500 for a member's year", "given", "groups")
    ]
    assert lines["Limits", "Factor for a group's past"] == [("0.8 to 1.3", "given", "groups")]
    assert lines["Limits", "Largest ratio in age"] == [("3 to 1, from 21", "given", "filed")]
    assert lines["Trend", "Prior"] == [("+5.0% a year", "default", "")]
    assert lines["Version", "perilnet"][0][0] == perilnet.__version__


def test_what_was_fitted_is_what_the_tariffs_and_the_tables_hold(folder):
    lines = assumed(folder)
    tariff = perilnet.load_tariff(folder / "results/tiny/tariffs/groups")
    credibility = tariff.experience.credibility
    rate = table(folder, "trend").filter(peril="visits", part="cost")["rate"].item()
    july = table(folder, "season").filter(peril="drugs", month=7)["factor"].item()
    paid, unpaid = table(folder, "completion").filter(peril="drugs")["paid", "unpaid"].sum().row(0)
    expected = {
        ("Trend", "visits, a year"): f"{rate:+.1%} (",
        ("Season", "drugs"): f"Jul\N{NO-BREAK SPACE}{july:.2f}",
        ("Completion", "drugs"): f"adds {unpaid / paid:.1%}",
        ("Credibility", "A group's past"): f"{credibility.within / credibility.between:,.0f}",
        ("Tail", "A member's dearest years"): f"above {tariff.costs.tail.start:,.0f}",
    }
    for key, text in expected.items():
        value, source, _ = lines[key][0]
        assert text in value
        assert source == "fitted"


def test_what_was_left_out_is_a_share_and_an_observed_end_is_a_month(folder):
    lines, claims = assumed(folder), pl.read_parquet(folder / "claims.parquet")
    later = claims.filter(pl.col("paid") > pl.date(2025, 6, 30))
    share = later["amount"].sum() / claims["amount"].sum()
    assert f"{share:.1%} of the money" in lines["Left out", "Later than as_of"][0][0]
    assert lines["Data", "Window to"] == [("2025-06", "observed", "")]


def test_a_study_without_dates_or_tariffs_has_it_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here(TINY, members())
    lines = assumed(tmp_path)
    assert lines["Data", "Window"] == [("No dates, so no trend and no season", "default", "")]
    assert lines["Completion", "a"] == [("Taken as fully paid", "default", "")]
