"""Cover that differs by benefit, from the portfolio to the price and the renewal."""

import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import perilnet
from perilnet.pricing.sql.query import export_query
from tests.data.extracts import findings, prepare
from tests.pricing.databases import in_sqlite

PERILS = {name: {"covered": {"kind": [name]}} for name in ("dental", "medical")}
YEAR = {"from": 2024, "to": 2024}


def by_benefit(members, lines, **settings):
    settings = {"benefit": "kind", "perils": PERILS, "window": YEAR} | settings
    return prepare(members, lines, table={"peril": "type"}, **settings)


def day(number):
    return datetime.date(2024, 1, 1) + datetime.timedelta(number)


SPAN = st.tuples(
    st.sampled_from("ab"),
    st.sampled_from(["dental", "medical", "life"]),
    st.integers(0, 365),
    st.integers(0, 365),
)


@given(st.lists(SPAN, max_size=8))
def test_a_perils_exposure_is_the_days_under_its_benefit(spans):
    spans = [("z", "dental", 0, 365), ("z", "medical", 0, 365), *spans]
    rows = [(who, kind, day(min(ends)), day(max(ends))) for who, kind, *ends in spans]
    members = pl.DataFrame(rows, ["id", "kind", "start", "end"], orient="row")
    lines = "id,day,paid,type\nz,2024-01-01,1,dental\nz,2024-12-31,1,medical\n"
    portfolio = by_benefit(members, lines).prepared.portfolio
    for peril in PERILS:
        days = {
            (who, number)
            for who, kind, *ends in spans
            for number in range(min(ends), max(ends) + 1)
            if kind == peril
        }
        assert portfolio.exposure[portfolio.covers(peril)].sum() == pytest.approx(len(days) / 366)


def test_a_claim_counts_only_on_the_days_of_its_benefit_and_premiums_add_up():
    members = "id,kind,start,end,premium\na,medical,2024-01-01,2024-12-31,366\n"
    members += "a,dental,2024-12-01,2024-12-31,62\n"
    lines = (
        "id,day,paid,type\na,2024-11-30,5,dental\na,2024-12-01,7,dental\na,2024-12-02,9,medical\n"
    )
    table, prepared = by_benefit(members, lines, premium="premium", premium_per="row")
    rows = table["kind", "dental_amount", "medical_amount"].rows()
    assert rows == [("medical", 0, 0), ("{dental + medical}", 7, 9)]
    assert prepared.portfolio.premium == pytest.approx([335, 31 + 62])
    assert "days that another row of the member covers" not in findings(prepared)
    assert findings(prepared)["a claim of a member who is not covered"]["rows"] == 1


def test_a_feature_that_differs_between_benefits_gets_a_warning():
    members = "id,kind,start,end,sex,plan\na,medical,2024-01-01,2024-12-31,F,gold\n"
    members += "a,dental,2024-12-01,2024-12-31,F,teeth\n"
    lines = "id,day,paid,type\na,2024-12-01,7,dental\na,2024-12-02,9,medical\n"
    features = {"sex": "categorical", "plan": "categorical"}
    found = by_benefit(members, lines, features=features).prepared.findings
    found = found.filter(finding="another value under another benefit")
    assert found["column", "examples"].rows() == [("plan", "row 2: gold")]


def test_member_months_by_benefit_are_no_repeats():
    members = "id,kind,month\na,medical,2024-01\na,dental,2024-01\na,medical,2024-02\n"
    lines = "id,day,paid,type\na,2024-01-01,7,dental\na,2024-02-29,9,medical\n"
    table = by_benefit(members, lines, cover=None, period="month").table
    assert table["exposure"].to_list() == pytest.approx([31 / 366, 29 / 366])


@pytest.fixture
def book(save):
    """Everybody has medical cover, and every second member dental too, for two years."""
    rng = np.random.default_rng(1)
    cover = [(n, kind) for n in range(400) for kind in PERILS if kind == "medical" or n % 2]
    members = pl.DataFrame(cover, ["id", "kind"], orient="row").with_columns(
        start=datetime.date(2023, 1, 1),
        end=datetime.date(2024, 12, 31),
        firm=pl.col("id") // 40,
        premium=pl.col("kind").replace_strict({"medical": 1000, "dental": 100}),
    )
    members.write_csv("members.csv")
    lines = members.sample(3000, with_replacement=True, seed=1).select(
        "id",
        type="kind",
        day=pl.Series([day(int(x)) for x in rng.integers(-365, 366, 3000)]),
        paid=(pl.col("premium") * pl.Series(rng.gamma(4, 0.1, 3000))).round(2),
    )
    lines.write_csv("claims.csv")
    claims = {"path": "claims.csv", "key": "id", "date": "day", "amount": "paid", "peril": "type"}
    data = {"members": "members.csv", "id": "id", "cover": {"start": "start", "end": "end"}}
    data |= {"benefit": "kind", "perils": PERILS, "claims": claims, "group": "firm"}
    data |= {"premium": "premium", "premium_per": "year", "window": {"from": 2023, "to": 2024}}
    study = {
        "data": data,
        "trend": 0,
        "models": {"mean": {"family": "tweedie", "predictor": "glm"}},
    }
    tariff = perilnet.fit(study | {"tariffs": {"t": {"cost": "mean"}}})["t"]
    return study, tariff, dict(lines.group_by("type").agg(pl.sum("paid") / 2).rows())


@pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")
def test_each_member_pays_for_the_benefits_held(book):
    study, tariff, yearly = book
    dental, medical = yearly["dental"] / 200, yearly["medical"] / 400
    census = pl.DataFrame(
        {"id": ["a", "b", "c"], "kind": ["dental", "medical", "{dental + medical}"]}
    )
    prices = tariff.price(census)["total"].to_list()
    assert prices == pytest.approx([dental, medical, dental + medical])
    header, rows = in_sqlite(export_query(tariff).sql, census)
    assert sorted(row[header.index("total")] for row in rows) == pytest.approx(sorted(prices))

    for prices in [
        tariff.price("members.csv", period=2024),
        tariff.price("members.csv", start="2025-01-01"),
    ]:
        assert (len(prices), prices["total"].sum()) == (400, pytest.approx(sum(yearly.values())))

    renewal = tariff.renew(study)
    assert renewal["members"].sum() == 400
    assert renewal["current_premium"].sum() == pytest.approx(400 * 1000 + 200 * 100)
    assert renewal["expected"].sum() == pytest.approx(sum(yearly.values()))


def test_a_set_of_benefits_may_be_written_in_any_order(recwarn, book):
    _, tariff, yearly = book
    price = tariff.price(pl.DataFrame({"id": ["a"], "kind": ["{medical + dental}"]}))
    assert price["total"].item() == pytest.approx(yearly["dental"] / 200 + yearly["medical"] / 400)
    assert not [own for own in recwarn if "unseen" in str(own.message)]
