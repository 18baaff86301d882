"""A filed table under a plan: monthly premiums, the rule of three children, and tiers."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import perilnet
from perilnet import PerilnetError
from perilnet.pricing.plans.households import Households
from tests.pricing.books import with_notes
from tests.pricing.raw import MODELS, PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")

# Some ages of the US federal default curve, from CMS's guidance of 2016.
CURVE = {0: 0.765, 16: 0.859, 19: 0.941, 21: 1, 30: 1.135, 43: 1.357, 45: 1.444, 48: 1.635}
CURVE |= {50: 1.786, 64: 3}
TIERS = {"single": 1, "couple": 2.1, "parent": 1.9, "family": 3.1}
PLAN = {
    "deductible": 800,
    "coinsurance": 0.2,
    "family": {"deductible": 1600},
    "expenses": {"per_member": 120, "share": 0.1},
}
GROUP = pl.DataFrame(
    {
        "home": [1] * 7 + [2, 3, 3],
        "age": [45, 43, 22, 19, 16, 12, 8, 30, 50, 48],
        "area": "north",
        "firm": "a",
    }
)


@pytest.fixture(scope="module")
def members():
    random, size = np.random.default_rng(0), 6000
    age, is_south = random.integers(0, 65, size), np.arange(size) // 3 % 2
    columns = {"home": np.arange(size) // 3, "firm": np.arange(size) // 60, "year": 2025}
    columns |= {"age": age, "area": np.where(is_south, "south", "north")}
    for peril, slope in {"a": 0.01, "b": 0.04}.items():
        count = random.poisson(np.exp(slope * (age - 30) + 0.2 * is_south))
        columns |= {f"n_{peril}": count, f"paid_{peril}": random.gamma(count, 500)}
    return pl.DataFrame(columns)


@pytest.fixture(scope="module")
def tariffs(members):
    data = {"family": "home", "group": "firm", "period": "year"}
    data["features"] = {"age": "numeric", "area": "categorical"}
    data["perils"] = {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"}
    curve = {"bands": {"age": list(CURVE)}, "fixed": {"age": CURVE}}
    tariffs = {"plain": PLAIN, "filed": {"follows": "plain", "perils": "together"} | curve}
    return perilnet.fit({"data": data, "models": MODELS, "tariffs": tariffs, "trend": 0.1}, members)


def at_a_base_of_400(tariff, census, rating):
    plan = PLAN | {"rating": rating}
    base = tariff.monthly_premiums(plan=plan).filter(age=21, area="north")["monthly_premium"].item()
    return tariff.price(census, plan=plan).with_columns(pl.col("premium") / 12 * 400 / base)


def test_only_the_three_oldest_children_under_21_are_charged(tariffs):
    """The example follows 45 CFR 147.102."""
    premiums = at_a_base_of_400(tariffs["filed"], GROUP[:7], {"children": 3})["premium"]
    assert premiums.sum() == pytest.approx(2546.40)
    assert premiums[-1] == 0


def test_tiers_keep_each_groups_total(tariffs):
    singles = GROUP.with_columns(firm=pl.lit("b"), home=10 + pl.int_range(10))
    census = pl.concat([GROUP, singles])
    prices = at_a_base_of_400(tariffs["filed"], census, {"children": 3, "tiers": TIERS})
    assert prices["premium"][:10].sum() == pytest.approx(4368.80)
    assert prices["tier"][:10].to_list() == ["family"] * 7 + ["single", "couple", "couple"]
    weights = np.array([3.1, 0, 0, 0, 0, 0, 0, 1, 2.1, 0])
    assert_allclose(prices["premium"][:10], 704.65 * weights, atol=0.02)
    assert prices["premium"][10:].round(6).n_unique() == 1


def test_the_rates_pay_for_the_children_who_are_not_charged(tariffs, members):
    census, no_child = members.drop("year"), PLAN | {"rating": {"children": 0}}
    every, adults = (tariffs["filed"].quote(census, plan=plan) for plan in (PLAN, no_child))
    assert adults["expected"].item() == every["expected"].item()
    assert adults["premium"].item() == pytest.approx(every["premium"].item(), rel=1e-3)
    _, notes = with_notes(tariffs["plain"].quote, census, plan=no_child)
    assert "No other premium makes up" in notes


@pytest.mark.parametrize(
    ("ages", "tier", "free"),
    [
        ([45, 22], "parent", 0),
        ([45, 27], "couple", 0),
        ([24, 20, 3, 2, 1], "family", 0),
        ([30, 9, 9, 9, 9], "parent", 1),
        ([17, 15, 12, 8], "parent", 1),
    ],
)
def test_ages_tell_a_partner_from_a_child(ages, tier, free):
    households = Households(np.zeros(len(ages), dtype=int), np.array(ages))
    assert set(households.tiers) == {tier}
    assert np.sum(~households.are_charged(3)) == free


def test_monthly_premiums_keep_the_curve_and_pay_for_the_book(tariffs, members):
    for when in ({}, {"start": "2027-07-01"}):
        table = tariffs["filed"].monthly_premiums(plan=PLAN, **when)
        assert table.columns == ["age", "area", "monthly_premium"]
        assert len(table) == 65 * 2
        south = table.filter(pl.col("age").is_in(list(CURVE)), area="south")["monthly_premium"]
        assert_allclose(south / south[3], list(CURVE.values()))

        census = members.select("home", "firm", "age", "area")
        listed = census.join(table, ["age", "area"], maintain_order="left")["monthly_premium"]
        assert_allclose(tariffs["filed"].price(census, plan=PLAN, **when)["premium"], 12 * listed)
        needed = tariffs["plain"].quote(census, plan=PLAN, **when)["premium"].item()
        assert 12 * listed.sum() == pytest.approx(needed, rel=0.015)


def test_a_tariff_without_one_curve_lists_each_members_own_premium(tariffs):
    table, notes = with_notes(tariffs["plain"].monthly_premiums, plan=PLAN, by="age")
    area = tariffs["plain"].rules["area"].levels[0]
    singles = table.select("age", area=pl.lit(area), home="age")
    prices = tariffs["plain"].price(singles, plan=PLAN)
    assert_allclose(12 * table["monthly_premium"], prices["premium"])
    assert "`perils: together`" in notes
    assert f"area = {area}" in notes


@pytest.mark.parametrize(
    ("census", "rating", "message"),
    [
        (GROUP.drop("home"), {"children": 3}, "no column 'home'"),
        (GROUP.with_columns(age=None), {"children": 3}, "a missing age"),
        (GROUP, {"children": 2.5}, "rating.children"),
        (GROUP, {"tiers": {"single": 1, "family": 3}}, "rating.tiers.couple"),
    ],
)
def test_rules_that_cannot_be_applied_are_refused(tariffs, census, rating, message):
    with pytest.raises(PerilnetError, match=message):
        tariffs["filed"].price(census, plan={"rating": rating})
