"""Plans and quotes, against brute-force simulations and published values."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

from benchmarks.adjudication import paid_by
from perilnet import PerilnetError, PerilnetWarning, load_tariff
from perilnet.pricing.plans.convolution import Kinds, chances_on_grid
from perilnet.pricing.plans.cost_sharing import copays_in, payments
from perilnet.pricing.plans.quantising import into_bins
from perilnet.study.benefits import Benefits
from tests.portfolios import portfolio_of
from tests.pricing.raw import MODELS, PLAIN, panel, study_of_panel, tariffs_for_sale
from tests.pricing.tariffs import FIXTURES, build_tariffs

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
MEMBERS = pl.DataFrame({"age": [22, 35, 47, 60, 68, 41, 41], "years": [1.0, 1, 1, 1, 1, 0.5, 0.01]})
PLANS = {
    "deductible": {"deductible": 300},
    "coinsurance": {"coinsurance": 0.3},
    "maximum": {"deductible": 100, "coinsurance": 0.5, "out_of_pocket_max": 400},
    "limit": {"limit": 600},
    "copay": {"perils": {"a": {"copay": 40}}},
    "peril limit": {"perils": {"b": {"limit": 400}}},
    "exclusion": {"deductible": 100, "perils": {"b": {"covered": False}}},
    "copay and deductible": {
        "deductible": 150,
        "perils": {"a": {"copay": 40}, "b": {"covered": False}},
    },
    "copay and limit": {"perils": {"a": {"copay": 60, "limit": 100}, "b": {"covered": False}}},
    "copays past the maximum": {"out_of_pocket_max": 100, "perils": {"a": {"copay": 50}}},
    "a peril outside the deductible": {"deductible": 300, "perils": {"a": {"deductible": False}}},
    "a peril's own coinsurance": {
        **{"deductible": 100, "coinsurance": 0.1, "out_of_pocket_max": 300},
        "perils": {"b": {"coinsurance": 0.5}},
    },
    "only a copay": {
        **{"deductible": 250, "coinsurance": 0.3, "out_of_pocket_max": 500},
        "perils": {"a": {"copay": 20, "deductible": False, "coinsurance": 0}},
    },
    "everything": {
        **{"deductible": 150, "coinsurance": 0.2, "out_of_pocket_max": 450, "limit": 2500},
        "perils": {"a": {"copay": 20}, "b": {"limit": 1500}},
    },
}


def claims_of(age, years, random):
    """By peril, each claim's member and amount. A shared frailty ties the perils together."""
    risk = years * random.gamma(2, 0.5, len(age)) * np.exp(0.02 * (age - 45))
    for peril, (rate, cost) in {"a": (3, 80), "b": (0.5, 400)}.items():
        member = np.repeat(np.arange(len(age)), random.poisson(rate * risk))
        yield peril, member, random.gamma(2, cost / 2, len(member))


def brute_force(plan, age, years, seed):
    """What the plan pays for each member."""
    return paid_by(plan, claims_of(age, years, np.random.default_rng(seed)), np.arange(len(age)))


@cache
def fitted(rows=200_000):
    random = np.random.default_rng(0)
    age, counts, amounts = random.integers(20, 70, rows), {}, {}
    for peril, member, amount in claims_of(age, 1, random):
        counts[peril], amounts[peril] = (np.bincount(member, x, rows) for x in (None, amount))
    portfolio = portfolio_of({"age": age}, counts, amounts)
    return build_tariffs(portfolio, MODELS, {"plain": PLAIN})["plain"]


@pytest.mark.parametrize("name", PLANS)
def test_each_kind_of_plan_agrees_with_brute_force(name):
    age = np.resize(np.arange(20, 70), 1_000_000)
    price = fitted().price(pl.DataFrame({"age": age[:50], "years": 1}), plan=PLANS[name])["total"]
    paid = brute_force(PLANS[name], age, 1, seed=1).reshape(-1, 50).mean(axis=0)
    assert price.mean() == pytest.approx(paid.mean(), rel=0.01)
    assert_allclose(price.to_numpy().reshape(5, 10).mean(1), paid.reshape(5, 10).mean(1), rtol=0.03)


@pytest.mark.parametrize("shape", [0.5, 2])
@pytest.mark.parametrize("claims", [2, 5, 30])
def test_the_copays_of_a_known_total_vary_as_simulated_ones_do(claims, shape):
    total = 80.0 * claims
    amounts = total * np.random.default_rng(0).dirichlet(np.full(claims, shape), 50_000)
    copays = np.minimum(amounts, 60).sum(axis=1)
    mean, spread = copays_in(60, np.array([total]), np.array([claims]), shape)
    assert mean[0] == pytest.approx(copays.mean(), rel=0.005)
    assert spread[0] == pytest.approx(copays.std(), rel=0.1)


@pytest.mark.parametrize("years", [0.5, 0.3, 1 / 12])
def test_a_part_year_meets_the_whole_deductible(years):
    plan, member = PLANS["deductible"], pl.DataFrame({"age": [45], "years": [years]})
    paid = brute_force(plan, np.full(1_000_000, 45), years, seed=2).mean()
    assert fitted().price(member, plan=plan)["total"][0] == pytest.approx(paid, rel=0.05)


def test_a_row_of_three_years_has_three_deductibles():
    members = pl.DataFrame({"age": [45, 45], "years": [1, 3]})
    with pytest.warns(PerilnetWarning, match="anew in each year"):
        one, three = fitted().price(members, plan=PLANS["deductible"])["total"]
    assert three == pytest.approx(3 * one)


money = st.floats(0, 3000)
terms = st.fixed_dictionaries({}, optional={"copay": st.floats(0, 300), "limit": money})
plans = st.fixed_dictionaries(
    {"perils": st.dictionaries(st.sampled_from("ab"), terms | st.just({"covered": False}))},
    optional={"coinsurance": st.floats(0, 1), "limit": money, "out_of_pocket_max": money},
)


@given(st.integers(20, 69), st.floats(0, 3))
def test_an_empty_plan_gives_the_premium(age, years):
    member = pl.DataFrame({"age": [age], "years": [years]})
    assert fitted().price(member, plan={}).equals(fitted().price(member))


@given(plans, st.floats(0, 1), st.floats(0, 1))
def test_the_shares_add_up_and_a_higher_deductible_never_costs_more(plan, first, second):
    lower, higher = (
        fitted().price(
            MEMBERS,
            plan=plan | {"deductible": x * plan.get("out_of_pocket_max", 5000)},
            details=True,
        )
        for x in sorted([first, second])
    )
    assert (higher["total"] <= lower["total"] + 1e-9).all()
    assert_allclose(lower["total"] + lower["member_share"], fitted().price(MEMBERS)["total"])
    assert_allclose(lower["a"] + lower["b"], lower["total"])
    assert lower["actuarial_value"].is_between(0, 1 + 1e-12).all()


def test_a_price_does_not_depend_on_the_other_rows():
    together = fitted().price(MEMBERS, plan=PLANS["everything"])["total"]
    alone = [fitted().price(MEMBERS[row], plan=PLANS["everything"])["total"][0] for row in range(7)]
    assert_allclose(together, alone, rtol=1e-12)


def test_expenses_are_for_each_unit_of_exposure_and_a_share_of_the_premium():
    prices = fitted().price(MEMBERS, plan={"expenses": {"per_member": 60, "share": 0.12}})
    assert_allclose(prices["premium"], (prices["total"] + 60 * MEMBERS["years"]) / 0.88)


@pytest.mark.parametrize(("inflation", "expected"), [(1, 356.026), (1.05, 361.659)])
def test_a_layer_of_exponential_losses(inflation, expected):
    """Loss Data Analytics (Frees et al.), whose largest payment is 500."""
    losses = inflation * stats.expon.ppf((np.arange(10**6) + 0.5) / 10**6, scale=1000)
    share, _ = payments(Benefits(deductible=100, limit=500), ["a"], losses[None], 0 * losses)
    assert (share * losses).mean() == pytest.approx(expected, abs=0.002)


def test_a_compound_poisson_sum():
    """The example of `aggregateDist` in R's actuar, with its mean-preserving grid of 0.5."""
    sizes = stats.gamma.ppf((np.arange(10**5) + 0.5) / 10**5, 2)
    member = Kinds(np.append(sizes, 0)[None], np.append(np.full(10**5, 1e-11), 1 - 1e-6)[None])
    (chances,) = chances_on_grid(member, sparse.csr_array([[10**7]]), np.zeros(1), 0.5, 256)
    amounts = 0.5 * np.arange(256)
    points = amounts[np.searchsorted(chances.cumsum(), [0.9, 0.95, 0.99])]
    assert points.tolist() == [30.5, 34, 41]
    means = [np.average(amounts[amounts > x], weights=chances[amounts > x]) for x in points]
    assert_allclose(means, [35.42, 38.55, 45.01], atol=0.01)


@pytest.mark.parametrize(("size", "trials"), [(10, 20_000), (100, 5000), (5000, 600)])
def test_a_group_exceeds_its_95_percent_figure_once_in_twenty(size, trials):
    age = np.random.default_rng(size).integers(20, 70, size)
    plan = {"deductible": 100, "stop_loss": {"specific": 1500, "aggregate": 1.01}}
    quote = fitted().quote(pl.DataFrame({"age": age, "years": 1}), plan=plan, details=True)
    paid = brute_force(plan, np.tile(age, trials), 1, seed=3).reshape(trials, size)
    totals, kept = paid.sum(axis=1), paid.clip(max=1500).sum(axis=1)
    assert 0.03 < (totals > quote["var_95"][0]).mean() < 0.07
    assert quote["std"][0] == pytest.approx(totals.std(), rel=0.06)
    assert quote["specific"][0] == pytest.approx((totals - kept).mean(), rel=0.1)
    assert quote["aggregate"][0] == pytest.approx(
        (kept - 1.01 * kept.mean()).clip(0).mean(), rel=0.12
    )


def test_no_quote_passes_the_plans_limit():
    members = pl.DataFrame({"age": np.arange(20, 70), "years": 1, "own": np.arange(50)[::-1]})
    quotes = fitted().quote(members.to_pandas(), by="own", plan={"limit": 600})
    assert quotes["own"].tolist() == list(range(50))
    assert_allclose(quotes["var_995"], 600, rtol=0.015)
    assert quotes["var_995"].max() <= 600


@cache
def renewing():
    rows = panel(16_000, 3, group_effect=0.05)
    tariffs = {"plain": PLAIN, "member": PLAIN | {"history": "member"}}
    return rows, tariffs_for_sale(*study_of_panel(rows, tariffs=tariffs))


def test_a_large_group_keeps_the_risk_that_its_members_share():
    members = pl.DataFrame({"age": np.full(100_000, 45), "firm": 1})
    quote = renewing()[1]["plain"].quote(members)
    drawn = 0.188  # the spread of the 400 factors that the simulation drew
    assert quote["std"][0] / quote["expected"][0] == pytest.approx(drawn, rel=0.1)
    apart = renewing()[1]["plain"].quote(members.with_columns(firm=np.arange(100_000) // 40))
    assert 0.025 < apart["std"][0] / apart["expected"][0] < 0.05  # the year's shock, and the trend


def test_the_groups_of_a_portfolio_that_was_not_fitted_are_covered():
    rows = panel(16_000, 4, group_effect=0.05, seed=1).filter(year=2024)
    quotes = renewing()[1]["plain"].quote(rows, by="firm")
    paid = rows.group_by(pl.col("firm").cast(quotes["firm"].dtype)).agg(
        paid=pl.sum("paid_a") + pl.sum("paid_b")
    )
    both = quotes.join(paid, on="firm")
    assert quotes["members"].to_list() == [40] * 400
    assert 0.025 < (both["paid"] > both["var_95"]).mean() < 0.08


def test_trend_acts_before_the_deductible():
    tariff, member = renewing()[1]["plain"], pl.DataFrame({"age": [45]})

    def growth(plan):
        now, later = (tariff.price(member, period=x, plan=plan)["total"][0] for x in (2024, 2026))
        return later / now

    assert growth({"deductible": 800}) > 1.1 * growth({}) > 1.2


def test_history_reaches_the_plans_price():
    (rows, tariffs), plan = renewing(), {"deductible": 500}
    now = panel(16_000, 3, group_effect=0.05).filter(year=2023)
    prices = tariffs["member"].price(now, history=rows.filter(pl.col("year") < 2023), plan=plan)
    actual, high = (now["paid_a"] + now["paid_b"] - 500).clip(0), prices["total"].rank() > 14_000
    for some in (high, ~high):
        assert prices["total"].filter(some).sum() == pytest.approx(
            actual.filter(some).sum(), rel=0.1
        )


def test_the_rows_of_one_members_year_share_one_deductible():
    tariff, plan = renewing()[1]["plain"], {"deductible": 300}
    whole = pl.DataFrame({"id": [1], "age": 45, "year": 2024, "exposure": 1.0})
    halves = pl.concat([whole, whole]).with_columns(exposure=0.5)
    assert tariff.price(halves, plan=plan)["total"].sum() == pytest.approx(
        tariff.price(whole, plan=plan)["total"][0]
    )
    assert tariff.quote(halves, plan=plan)["members"].to_list() == [1]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"perils": {"aa": {"copay": 1}}}, "no peril 'aa'. Did you mean 'a'"),
        ({"coinsurance": 20}, "coinsurance: input should be less than or equal to 1"),
        ({"expenses": {"share": 1}}, "expenses.share"),
        ({"deductible": 500, "out_of_pocket_max": 400}, "`out_of_pocket_max` .400. is below"),
        ({"deductable": 500}, "Did you mean 'deductible'"),
        ({"deductible": None}, "deductible: it has no value"),
        ({"coinsurance": "20%"}, "a share such as 0.2"),
        ({"deductible": True}, "deductible: input should be a valid number"),
        ({"stop_loss": {"aggregate": 125}}, "a multiple of the expected cost"),
    ],
)
def test_a_bad_plan_is_refused_by_name(plan, message):
    with pytest.raises(PerilnetError, match=message):
        fitted().price(MEMBERS, plan=plan)


def test_a_copay_needs_counts():
    tariff = replace(fitted(), intake=replace(fitted().intake, countless=["b"]))
    with pytest.raises(PerilnetError, match=r"perils\.b\.copay"):
        tariff.price(MEMBERS, plan={"perils": {"b": {"copay": 5}}})


def test_a_layer_above_the_data_is_called_a_guess():
    with pytest.warns(PerilnetWarning, match="`deductible` of 1,000,000 .* a guess"):
        fitted().price(MEMBERS, plan={"deductible": 10**6})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted().price(MEMBERS, plan=PLANS["everything"])


def test_a_tariff_of_release_1_1_asks_for_a_refit():
    tariff, members = (
        load_tariff(FIXTURES / "format_1/regression"),
        FIXTURES / "format_1/members.csv",
    )
    with pytest.raises(PerilnetError, match="needs a refit"):
        tariff.price(members, plan={"deductible": 100})


def test_no_members_give_no_rows():
    assert fitted().price(MEMBERS[:0], plan=PLANS["everything"]).shape == (0, 3)
    assert fitted().quote(MEMBERS[:0], plan=PLANS["everything"]).shape == (0, 8)


@given(st.integers(0, 10**6))
def test_no_cell_holds_a_single_members_year(seed):
    random = np.random.default_rng(seed)
    points = random.lognormal(0, 2, (3, 300)) * (random.random((3, 300)) < 0.4)
    assert np.bincount(into_bins(points, np.ones(300), 64, fewest_points=3)).min() >= 3
