"""Premiums in force, for a row, a month or a year, and for a whole family."""

import numpy as np
import openpyxl
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from perilnet import PerilnetError
from perilnet.data.examples.insurer import Insurer
from perilnet.data.members.premiums import LOOKS_LIKE_A_RATE
from perilnet.data.prepare import prepare_portfolio
from perilnet.draft.study_draft import draft_study
from perilnet.evaluation.description import describe_portfolio
from perilnet.study.study_file import parse_study
from tests.data.extracts import findings, prepare
from tests.workflow.runs import run_here

WINDOW = {"from": 2024, "to": 2025}
CLAIM = "id,day,paid\n1,2024-03-01,500\n"
SPANS = "id,home,start,end,fee\n1,A,2020-01-01,,{}\n2,A,2025-01-01,2025-12-31,{}\n"


def premiums_of(members, **settings):
    prepared = prepare(members, CLAIM, window=WINDOW, premium="fee", **settings).prepared
    return prepared.portfolio.premium


@pytest.mark.parametrize(
    ("unit", "earned"),
    [("year", [600, 600, 120]), ("month", [7200, 7200, 1440]), ("row", [100, 100, 120])],
)
def test_a_rate_is_earned_for_the_cover_and_a_total_is_spread_over_it(unit, earned):
    assert_allclose(premiums_of(SPANS.format(600, 120), premium_per=unit), earned, rtol=0.003)


def test_a_rate_that_changes_within_a_year_counts_for_its_own_days():
    members = "id,start,end,fee\n1,2024-01-01,2024-07-01,100\n1,2024-07-02,2024-12-31,200\n"
    assert_allclose(premiums_of(members, premium_per="month"), [1800])


@pytest.mark.parametrize("nothing", ["", 0])
def test_a_family_shares_its_subscribers_premium_in_each_year(nothing):
    earned = premiums_of(SPANS.format(600, nothing), premium_per="year", family="home")
    assert_allclose(earned, [600, 300, 300])
    with pytest.raises(PerilnetError, match="missing, zero or negative"):
        premiums_of(SPANS.format(600, nothing), premium_per="year")


def test_relatives_keep_premiums_of_their_own_and_a_family_needs_one():
    earned = premiums_of(SPANS.format(600, 120), premium_per="year", family="home")
    assert_allclose(earned, [600, 600, 120])
    with pytest.raises(PerilnetError, match="no premium in the whole family"):
        premiums_of(SPANS.format("", 120), premium_per="year", family="home")


@pytest.mark.parametrize("shortest", [0.1, 1])
@pytest.mark.parametrize("unit", ["row", "month", "year"])
def test_a_rate_without_its_key_gets_a_warning_where_that_matters(unit, shortest):
    random = np.random.default_rng(0)
    years, rate = random.uniform(shortest, 1, 500), random.uniform(600, 2400, 500)
    fee = {"row": rate * years, "month": rate / 12, "year": rate}[unit]
    rows = pl.DataFrame(
        {"years": years, "fee": fee, "paid": random.exponential(0.8 * rate * years)}
    )
    data = {"id": None, "cover": None, "claims": None, "exposure": "years", "premium": "fee"}
    found = findings(prepare(rows, perils={"care": {"amount": "paid"}}, **data).prepared)
    warned = [own for own, finding in LOOKS_LIKE_A_RATE.items() if finding in found]
    is_right_anyway = unit == "row" or (unit == "year" and shortest == 1)
    assert warned == ([] if is_right_anyway else [unit])


def test_init_finds_the_familys_monthly_premium_and_the_loss_ratio_is_the_true_one(tmp_path):
    insurer = Insurer(3000, families=True, premiums=True)
    files = insurer.extract()
    spans = files["eligibility"]
    of_family = pl.sum("monthly_premium").over("subscriber_id", "start_date")
    is_subscriber = pl.col("member_id") == pl.col("subscriber_id")
    files["eligibility"] = spans.with_columns(
        monthly_premium=pl.when(is_subscriber).then(of_family)
    )
    for name, table in files.items():
        table.write_csv(tmp_path / f"{name}.csv")
    data = parse_study(yaml.safe_load(draft_study(tmp_path).text)).data
    assert (data.group, data.family) == ("employer", "subscriber_id")
    assert (data.premium, data.premium_per) == ("monthly_premium", "month")

    portfolio = prepare_portfolio(data, {}, 1).portfolio
    ratios = describe_portfolio(portfolio)["loss_ratios"]
    first, last = pl.date(2022, 1, 1), pl.date(2025, 12, 31)
    days = pl.min_horizontal("end_date", last) - pl.max_horizontal("start_date", first)
    earned = spans.select((days.dt.total_days() + 1).dot("monthly_premium")).item() * 12 / 365.25
    assert ratios["premium"].sum() == pytest.approx(earned, rel=0.002)
    claims = portfolio.total_paid.sum() + insurer.unpaid()
    assert ratios["claims"].sum() == pytest.approx(claims, rel=0.015)


def test_the_true_yearly_premium_on_long_spans_needs_its_key_and_then_ties(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, size = np.random.default_rng(0), 600
    age = random.integers(20, 65, size)
    cost = 300 * np.exp(0.04 * (age - 20))
    start = np.datetime64("2024-01-01") - random.integers(0, 1500, size)
    members = pl.DataFrame(
        {"id": range(size), "age": age, "start": start, "end": "", "premium": cost / 0.8}
    )
    claimant = np.repeat(np.arange(size), random.poisson(2 * cost / 150))
    served = np.datetime64("2024-01-01") + random.integers(0, 731, len(claimant))
    claims = pl.DataFrame({"id": claimant, "day": served, "paid": random.gamma(3, 50, len(served))})
    unkeyed = prepare(members, claims, window=WINDOW, premium="premium").prepared
    assert LOOKS_LIKE_A_RATE["year"] in findings(unkeyed)

    members.write_csv("members.csv")
    claims.write_csv("claims.csv")
    study = yaml.safe_load(draft_study(tmp_path).text)
    assert study["data"]["premium_per"] == "year"

    study |= {"study": "tiny", "trend": "none", "splits": {"cv": {"folds": 2}}}
    study |= {"models": {"cost": {"family": "tweedie", "predictor": "glm"}}}
    study |= {"tariffs": {"new": {"cost": "cost"}}, "explain": {"models": []}}
    layout = run_here(study, members).layout
    scores = pl.read_csv(layout.table("comparison"))
    scores = scores.filter(peril="all", metric="tweedie_deviance")
    current = scores.row(by_predicate=pl.col("model") == "current", named=True)
    assert current["low"] < 0
    assert current["difference"] < 0.002 * current["value"]

    loss_ratio = claims["paid"].sum() / (2 * members["premium"].sum())
    opening = f"loss ratio, its claims over the premiums in force, is {loss_ratio:.1%}."
    page = layout.report.read_text(encoding="utf-8")
    assert page.index(opening) < page.index('class="lead"')
    assert page.count("For this, the premiums in force are rebased") == 2
    assert opening in openpyxl.load_workbook(layout.workbook)["Comparison"]["A1"].value
    assert "rebased" in layout.summary.read_text(encoding="utf-8")
