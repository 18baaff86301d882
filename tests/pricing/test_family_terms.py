"""Family deductibles and maximums, and plans side by side, against adjudicated claims."""

from functools import cache

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from benchmarks.adjudication import paid_by
from perilnet import PerilnetError, PerilnetWarning, save_tariff
from perilnet.cli import app
from perilnet.pricing.plans.relatives import Relatives
from tests.pricing.books import fitted
from tests.pricing.families import census, claims_of, family_tariff, lines_of, study_of_families
from tests.pricing.raw import PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")

SILVER = {
    "deductible": 2000,
    "coinsurance": 0.3,
    "out_of_pocket_max": 7000,
    "perils": {"office": {"copay": 30, "deductible": False, "coinsurance": 0}},
}
AGGREGATE = {"coinsurance": 0.2, "family": {"deductible": 3000, "out_of_pocket_max": 6000}}
PLANS = {
    "silver": SILVER | {"family": {"deductible": 4000, "out_of_pocket_max": 14_000}},
    "embedded": {"deductible": 500, "family": {"deductible": 750}},
    "aggregate": AGGREGATE,
    "aggregate with a member's maximum": AGGREGATE | {"out_of_pocket_max": 2500},
    "only a maximum": {"coinsurance": 0.5, "family": {"out_of_pocket_max": 1500}},
    "with limits": AGGREGATE | {"limit": 5000, "perils": {"drugs": {"covered": False}}},
}
FEW = census(40, seed=3)


@cache
def next_year():
    members = census(150_000, seed=5)
    return members, list(claims_of(members, seed=7))


def test_the_adjudicator_follows_the_manuals_example():
    claims = [("stays", np.arange(3), np.array([9000.0, 1500, 500]))]
    plan = {"deductible": 1000, "coinsurance": 0.2, "out_of_pocket_max": 2000}
    plan["family"] = {"deductible": 2000, "out_of_pocket_max": 2688}
    assert_allclose(paid_by(plan, claims, np.zeros(3, int)), [7400, 748, 164])


@pytest.mark.parametrize("name", PLANS)
def test_each_kind_is_within_a_point_of_its_actuarial_value(name):
    members, claims = next_year()
    home = members["home"].to_numpy()
    priced, whole = (family_tariff().price(members, plan=x)["total"] for x in (PLANS[name], {}))
    paid, claimed = (paid_by(plan, claims, home) for plan in (PLANS[name], {}))
    size = np.bincount(home)[home]
    for some, points in [(size > 0, 0.005), (size == 2, 0.01), (size > 3, 0.01)]:
        value = priced.filter(some).sum() / whole.filter(some).sum()
        assert value == pytest.approx(paid[some].sum() / claimed[some].sum(), abs=points)


def test_the_same_members_get_the_same_price_in_any_order_and_company():
    prices = family_tariff().price(FEW, plan=AGGREGATE)
    shuffled = family_tariff().price(FEW.sample(fraction=1, shuffle=True, seed=1), plan=AGGREGATE)
    assert_allclose(shuffled.sort("id")["total"], prices["total"], rtol=1e-9)
    for home in range(8):
        alone = family_tariff().price(FEW.filter(home=home), plan=AGGREGATE)
        assert_allclose(alone["total"], prices.filter(FEW["home"] == home)["total"], rtol=1e-9)


def test_someone_without_relatives_meets_an_aggregate_deductible_alone():
    singles = FEW.with_columns(home=None)
    with pytest.warns(PerilnetWarning, match="as if they had no relatives"):
        prices = family_tariff().price(singles, plan=AGGREGATE)
    own = {"coinsurance": 0.2, "deductible": 3000, "out_of_pocket_max": 6000}
    assert_allclose(prices["total"], family_tariff().price(FEW, plan=own)["total"])


@given(st.floats(0, 3000), st.floats(1, 3), st.floats(0, 1))
def test_family_terms_only_ever_spare_a_member(deductible, multiple, coinsurance):
    own = {"deductible": 1 + deductible, "coinsurance": coinsurance}
    family = {"family": {"deductible": multiple * (1 + deductible)}}
    alone, together, whole = (family_tariff().price(FEW, plan=x) for x in (own, own | family, {}))
    for peril in ("office", "drugs", "stays"):
        assert (alone[peril] <= together[peril] + 1e-9).all()
        assert (together[peril] <= whole[peril] + 1e-9).all()


@pytest.mark.parametrize("families", [8, 80])
def test_groups_of_families_pass_their_95_percent_figure_once_in_twenty(families):
    members, claims = next_year()
    members = members.with_columns(firm=pl.col("home") // families)
    quotes = family_tariff().quote(members, by="firm", plan=AGGREGATE)
    paid = np.bincount(members["firm"], paid_by(AGGREGATE, claims, members["home"].to_numpy()))
    assert 0.04 < (quotes["var_95"] < paid).mean() < 0.063
    assert quotes["expected"].sum() == pytest.approx(paid.sum(), rel=0.02)


def test_the_copula_is_found_behind_years_without_claims():
    random = np.random.default_rng(0)
    sizes = random.choice([2, 5], 20_000)
    family = np.arange(len(sizes)).repeat(sizes)
    shift = np.where(sizes == 2, 0.25, -0.1)
    shared = np.sqrt(0.3) * random.normal(size=len(sizes)) + shift
    scores = shared[family] + np.sqrt(0.7) * random.normal(size=len(family))
    found = Relatives.fit(family, np.expm1(scores).clip(0), np.ones(len(family)))
    assert found.correlation == pytest.approx(0.3, abs=0.03)
    assert_allclose([found.shifts[1], found.shifts[4]], [0.25, -0.1], atol=0.03)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"deductible": 500, "family": {"deductible": 400}}, "`family.deductible` .400. is below"),
        ({"family": {"deductible": 9, "out_of_pocket_max": 8}}, "below the `family.deductible`"),
        ({"family": {"deductable": 400}}, "Did you mean 'deductible'"),
        ({"family": {"deductible": None}}, "family.deductible: it has no value"),
        ({"perils": {"drugs": {"deductible": 200}}}, "no deductible of its own"),
        ({"perils": {"drugs": {"covered": False, "coinsurance": 0}}}, "takes no `copay`"),
        ([{}, {"coinsurance": 20}], "Plan 2"),
        ([], "list of plans is empty"),
    ],
)
def test_bad_terms_are_refused_by_name(plan, message):
    with pytest.raises(PerilnetError, match=message):
        family_tariff().quote(FEW, plan=plan)


def test_family_terms_need_the_families():
    with pytest.raises(PerilnetError, match="no column 'home' to say who shares"):
        family_tariff().price(FEW.drop("home"), plan=AGGREGATE)
    with pytest.warns(PerilnetWarning, match="not the employer"):
        family_tariff().price(FEW.with_columns(home=1), plan=AGGREGATE)
    members = census(300)
    unaware, _ = fitted(study_of_families(), members, lines_of(members))
    with pytest.raises(PerilnetError, match=r"as `data\.family`"):
        unaware.price(FEW, plan=AGGREGATE)


def test_relatives_stay_together_where_only_the_subscriber_has_an_employer():
    members = census(300).with_columns(firm=pl.col("home") % 40)
    tariff, _ = fitted(study_of_families(family="home", group="firm"), members, lines_of(members))
    prices = tariff.price(members, plan=AGGREGATE)
    for firm in (pl.when(pl.col("home").is_first_distinct()).then("firm"), pl.lit(None)):
        assert tariff.price(members.with_columns(firm=firm), plan=AGGREGATE).equals(prices)


@pytest.mark.parametrize(
    ("members", "plan", "note"),
    [
        (FEW, AGGREGATE | {"deductible": 0}, "is an aggregate one"),
        (FEW, {"family": {"deductible": 10**6}}, "`family.deductible` of 1,000,000 .* a guess"),
        (FEW[:2].with_columns(home=pl.Series(["F1", "f1"])), AGGREGATE, "another spelling"),
    ],
)
def test_what_may_surprise_gets_a_note(members, plan, note):
    with pytest.warns(PerilnetWarning, match=note):
        family_tariff().price(members, plan=plan)


def test_plans_side_by_side_are_those_quoted_singly():
    members = FEW.with_columns(firm=pl.col("home") % 2)
    plans = [{}, SILVER, AGGREGATE]
    quotes = family_tariff().quote(members, by="firm", plan=plans)
    assert quotes["firm", "plan"].rows() == [(x, f"plan {n}") for x in (0, 1) for n in (1, 2, 3)]
    claims = quotes.filter(plan="plan 1")["expected"]
    for number, plan in enumerate(plans, start=1):
        own = quotes.filter(plan=f"plan {number}")
        single = family_tariff().quote(members, by="firm", plan=plan)
        assert own.select(single.columns).equals(single)
        assert_allclose(own["actuarial_value"], single["expected"] / claims)
        assert_allclose(own["relative_cost"], own["actuarial_value"])


def test_the_command_names_each_plan_after_its_file(save):
    save_tariff(family_tariff(), "tariff")
    plans = ["--plan", save("coinsurance: 0.2", "gold.yaml")]
    plans += ["--plan", save("coinsurance: 0.4", "bronze.yaml")]
    arguments = ["quote", "tariff", save(FEW.write_csv()), *plans, "-o", "quotes.csv"]
    printed = CliRunner().invoke(app, arguments).output
    assert "Actuarial value 80.0% 60.0% Cost relative to the first 100.0% 75.0%" in " ".join(
        printed.split()
    )
    assert pl.read_csv("quotes.csv")["plan"].to_list() == ["gold", "bronze"]


def test_the_table_of_check_names_families_and_other_amounts_are_no_history(save):
    members = census(300).with_columns(year=2025)
    study = study_of_families(family="home", period="year", amounts="allowed") | {"study": "s"}
    study["tariffs"] = {"t": PLAIN | {"history": "member"}}
    study["data"]["members"] = save(
        pl.concat([members.with_columns(year=2024), members]).write_csv()
    )
    lines = pl.concat(lines_of(members).with_columns(year=year) for year in (2024, 2025))
    study["data"]["claims"]["path"] = save(lines.write_csv(), "claims.csv")
    study["data"]["claims"]["key"] = ["id", "year"]
    tariff, _ = fitted(study)

    CliRunner().invoke(app, ["check", save(yaml.safe_dump(study), "s.yaml"), "-o", "past.csv"])
    assert len(tariff.price("past.csv", plan=AGGREGATE)) == 2 * len(members)
    study["data"]["amounts"] = "paid"
    with pytest.raises(
        PerilnetError, match="has paid amounts, and the tariff was fitted on allowed"
    ):
        tariff.price(members, period=2026, history=save(yaml.safe_dump(study), "paid.yaml"))
