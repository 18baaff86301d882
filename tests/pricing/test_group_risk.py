"""What a quote expects and how far it may miss, for groups with a known law."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import sparse, stats

import perilnet
from perilnet.pricing.history.group import bichsel_straub
from perilnet.pricing.plans.convolution import Kinds, totals_of
from tests.pricing.books import fitted, with_notes
from tests.pricing.raw import MODELS, PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
BETWEEN = 0.04
DATA = {
    "id": "id",
    "group": "firm",
    "period": "year",
    "exposure": "years",
    "features": {"age": "numeric"},
    "perils": {"care": {"count": "n", "amount": "paid"}},
}


def book(sizes, seed, years=(2023, 2024, 2025), yearly=0.0, length=1.0):
    """Each firm keeps a factor on its counts, times a `yearly` one."""
    random = np.random.default_rng(seed)
    firm = np.arange(len(sizes)).repeat(sizes)
    age = random.integers(20, 65, len(firm))
    lasting = random.gamma(1 / BETWEEN, BETWEEN, len(sizes))
    tables = []
    for year in years:
        factor = lasting * np.exp(np.sqrt(yearly) * random.normal(size=len(sizes)))
        counts = random.poisson(3 * length * np.exp(0.03 * (age - 42)) * factor[firm])
        columns = {"id": np.arange(len(firm)), "firm": firm, "year": year, "years": length}
        columns |= {"age": age, "n": counts, "paid": random.gamma(counts, 300)}
        tables.append(pl.DataFrame(columns))
    return pl.concat(tables)


def tariff_of(rows, tariff=None, models=MODELS, **data):
    tariffs = {"t": PLAIN | (tariff or {})}
    study = {"data": DATA | data, "models": models, "tariffs": tariffs, "trend": "none"}
    return fitted(study, rows)[0]


def relative_std(tariff, members, **options):
    quote = tariff.quote(members.drop("year", "years"), **options)
    return quote["std"][0] / quote["expected"][0]


@pytest.mark.parametrize("members", [1, 30, 20_000])
@pytest.mark.parametrize("level", [0.95, 0.995])
def test_a_sum_of_gamma_amounts_has_scipys_quantiles(members, level):
    edges = stats.gamma.isf(np.geomspace(1, 1e-9, 4001), 0.5)
    chances = -np.diff(stats.gamma.sf(edges, 0.5))
    amounts = -0.5 * np.diff(stats.gamma.sf(edges, 1.5)) / chances
    ((_, totals),) = totals_of(Kinds(amounts[None], chances[None]), sparse.csr_array([[members]]))
    law = stats.gamma(0.5 * members)
    (point,) = totals.quantile(level)
    assert law.sf(point) == pytest.approx(1 - level, rel=0.04)
    excess = law.mean() * stats.gamma.sf(point, 0.5 * members + 1) - point * law.sf(point)
    assert totals.excess(np.array([point]))[0] == pytest.approx(excess, rel=0.05)


def test_a_rare_payment_leaves_most_years_at_nothing():
    rare = Kinds(np.array([[0, 1e6]]), np.array([[0.999, 0.001]]))
    found = {int(own[0]): totals for own, totals in totals_of(rare, sparse.csr_array([[1], [100]]))}
    assert found[0].quantile(0.995)[0] == 0
    assert found[1].quantile(0.95)[0] == pytest.approx(1e6, rel=0.01)


def test_a_groups_quote_does_not_depend_on_the_others():
    rows = book([3, 20, 400] * 12, seed=0)
    tariff, members = tariff_of(rows), rows.filter(year=2025)
    plan = {"deductible": 500, "stop_loss": {"specific": 3000, "aggregate": 1.2}}
    together = tariff.quote(members, by="firm", plan=plan, details=True)
    alone = [
        tariff.quote(members.filter(firm=x), by="firm", plan=plan, details=True) for x in (0, 1, 2)
    ]
    assert_frame_equal(pl.concat(alone), together[:3], rel_tol=1e-7)


def test_one_large_employer_does_not_decide_the_variance_between_groups():
    found = []
    for seed in range(8):
        tariff = tariff_of(book([6000] + [40] * 150, seed, years=[2025]))
        found.append(tariff.costs.shared.between)
    assert np.mean(found) == pytest.approx(BETWEEN, rel=0.15)
    assert np.std(found) < 0.25 * BETWEEN


def test_bichsel_and_straub_find_the_variance_beside_one_large_group():
    random, weight = np.random.default_rng(0), np.array([1e4] + [50.0] * 100)
    ratios = 1 + random.normal(size=(200, 101)) * np.sqrt(BETWEEN + 1 / weight)
    found = [bichsel_straub(weight, own, within=1, start=1) for own in ratios]
    assert np.mean(found) == pytest.approx(BETWEEN, rel=0.04)
    assert np.std(found) < 0.25 * BETWEEN


def test_pooling_charges_young_groups_and_short_pasts_their_own_excess():
    tariff = tariff_of(book([100] * 150, 5), {"history": "group", "pooling_point": 2000})
    for length, ages in [(1, (20, 30)), (1, (55, 64)), (1 / 12, (20, 64))]:
        past = book([300_000], 6, [2025], length=length).filter(pl.col("age").is_between(*ages))
        found = tariff.price(past.head(1), period=2026, history=past, details=True)
        assert found["actual"][0] == pytest.approx(past["paid"].sum(), rel=0.03)


def test_few_groups_leave_more_doubt_than_their_own_spread():
    found = [tariff_of(book([300] * 5, seed, [2025])).costs.shared for seed in range(20)]
    assert BETWEEN < np.mean([own.between for own in found]) < 2 * BETWEEN


def test_a_new_employer_has_its_whole_risk_where_employers_are_a_feature():
    rows = book([100] * 100, seed=1)
    models = {name: model | {"predictor": "gam"} for name, model in MODELS.items()}
    tariff = tariff_of(rows, models=models, features={"age": "numeric", "firm": "categorical"})
    members = rows.filter(year=2025).head(3000)
    assert relative_std(tariff, members.with_columns(firm=-1)) == pytest.approx(0.2, rel=0.15)
    assert relative_std(tariff, members.with_columns(firm=0)) < 0.06


@cache
def rated(yearly):
    return tariff_of(book([50] * 100 + [1000] * 15, 2, yearly=yearly), {"history": "group"})


@pytest.mark.parametrize(("yearly", "years", "length"), [(0, 1, 1 / 12), (0, 3, 1), (0.01, 2, 1)])
def test_a_renewals_spread_follows_its_past(yearly, years, length):
    sizes = [100] * 2000
    past = book(sizes, 3, range(2026 - years, 2027), yearly, length).filter(pl.col("year") < 2026)
    coming = book(sizes, 3, range(2026 - years, 2027), yearly).filter(year=2026)
    quotes = rated(yearly).quote(coming, by="firm", history=past)
    paid = np.bincount(coming["firm"], coming["paid"])
    errors = (paid - quotes["expected"].to_numpy()) / quotes["std"].to_numpy()
    assert 0.85 < errors.std() < 1.1  # a quote also allows for a shock to the whole year
    assert 0.025 < (quotes["var_95"] < paid).mean() < 0.075


@cache
def constrained():
    rows = book([40] * 150, seed=4).with_columns(sex=pl.Series(["F", "M"] * 9000))
    tariffs = {
        "manual": PLAIN,
        "filed": {"follows": "manual", "features": ["age"], "max_ratio": {"age": 1.5}},
        "loaded": PLAIN | {"quantile": "quantile", "level": 0.9},
        "rated": PLAIN | {"history": "group"},
        "limited": PLAIN | {"history": "group", "limit": [0.95, 1.05]},
        "filed_and_rated": {"follows": "loaded", "max_ratio": {"age": 1.5}, "history": "group"},
    }
    models = MODELS | {"quantile": {"family": "quantile", "predictor": "glm", "levels": [0.9]}}
    data = DATA | {"features": {"age": "numeric", "sex": "categorical"}}
    study = {"data": data, "models": models, "tariffs": tariffs}
    return rows, with_notes(perilnet.fit, study, rows)[0]


@pytest.mark.parametrize(
    ("name", "free"),
    [("filed", "manual"), ("loaded", "manual"), ("limited", "rated"), ("filed_and_rated", "rated")],
)
def test_a_table_a_loading_and_a_limit_set_only_the_premium(name, free, tmp_path):
    rows, tariffs = constrained()
    perilnet.save_tariff(tariffs[name], tmp_path / "t")
    tariff, old = perilnet.load_tariff(tmp_path / "t"), rows.filter(pl.col("age") > 55, year=2025)
    asked = {"period": 2026, "history": rows if free == "rated" else None}
    plan = {"deductible": 300, "stop_loss": {"specific": 3000, "aggregate": 1.1}}
    own, other = (x.quote(old, by="firm", plan=plan, **asked) for x in (tariff, tariffs[free]))
    assert_frame_equal(own.drop("premium"), other.drop("premium"))
    assert not np.allclose(own["premium"], own["expected"], rtol=0.05)

    prices, free_prices = (
        x.price(old, plan=plan, details=True, **asked) for x in (tariff, tariffs[free])
    )
    assert own["premium"].sum() == pytest.approx(prices["total"].sum())
    for column in ("std", "member_share", "actuarial_value"):
        assert_allclose(prices[column], free_prices[column])


def test_a_filed_table_quotes_without_the_columns_that_it_may_not_use():
    rows, tariffs = constrained()
    quote, notes = with_notes(tariffs["filed"].quote, rows.filter(year=2025).drop("sex"))
    assert quote["expected"][0] == pytest.approx(quote["premium"][0])
    assert "The expected cost also depends on sex" in notes
