"""A rate table that is loaded back from a file, with or without edits."""

import functools
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from perilnet.api.fit import fit_tariffs
from perilnet.data.checks.study import check_study
from perilnet.data.checks.tariffs import tariff_findings
from perilnet.data.rates.table import read_rate_table
from perilnet.errors import PerilnetError
from perilnet.explain.member_premiums import explain_members
from perilnet.pricing.rates.given import model_of_table
from perilnet.storage.saved_tariff import load_tariff, save_tariff
from perilnet.study.study_file import parse_study
from perilnet.tables.export import write_table
from tests.portfolios import portfolio_of, simulated, study_of
from tests.pricing.raw import PLAIN, panel, prices_to_score, study_of_panel, tariffs_for_sale

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")

PAIRS = [["age", "gender"], ["gender", "region"], ["age", "income"]]
CURVES = {"predictor": "glm", "splines": {"age": 4, "income": 3}}
MODELS = {
    "counts": CURVES | {"family": "poisson", "interactions": PAIRS},
    "gam": {"family": "poisson", "predictor": "gam", "interactions": [["income", "gender"]]},
    "costs": CURVES | {"family": "gamma"},
    "mean": {"family": "tweedie", "predictor": "glm", "features": []},
}
ORIGINALS = {
    "regression": {"frequency": "counts", "severity": "costs"},
    "additive": {"frequency": "gam", "severity": "costs"},
    "steps": {
        "follows": "regression",
        "perils": "together",
        "bands": {"age": [0, 21, 45.5, 90], "income": [0, 5000, 20000]},
        "fixed": {"age": {"0": 0.6, "21": 1, "90": 3}},
    },
    "even": {"cost": "mean"},
}
LEVELS = {"north": "0870", "east": "=1+1", "west": "west, age"}
COVERED = {"b": {"gender": ["female"], "age": {"to": 70}}}


def features_of(portfolio):
    row = pl.int_range(pl.len())
    rare = pl.when(row % 25 == 0).then(pl.format("rare {}", row))
    return portfolio.features.with_columns(
        region=rare.otherwise(pl.col("region").replace(LEVELS)),
        income=pl.when(row % 9 > 0).then((pl.col("noise") + 9).exp()),
    ).drop("noise")


def book():
    plain = simulated(2000)
    features = features_of(plain)
    covered = ((features["gender"] == "female") & (features["age"] <= 70)).to_numpy()
    counts, paid = (x | {"b": x["b"] * covered} for x in (plain.counts, plain.amounts))
    return portfolio_of(features, counts, paid, plain.exposure, covered={"b": covered})


def newcomers():
    members = features_of(simulated(300, seed=1)).with_columns(years=0.5)
    members[1, "age"], members[2, "age"], members[3, "age"] = 5, 95, None
    members[4, "income"], members[5, "income"] = 1, 1e9
    members[6, "region"], members[7, "region"], members[8, "gender"] = "unseen", None, None
    return members


BOOK, NEW = book(), newcomers()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study_with(tariffs):
    keys = study_of(BOOK, MODELS, COVERED, tariffs=tariffs).model_dump(exclude_unset=True)
    keys["data"]["features"]["income"] = {"type": "numeric", "transform": "log"}
    return parse_study(keys)


@functools.cache
def originals():
    return tariffs_for_sale(study_with(ORIGINALS), BOOK)


def study_of_table(rates, file="rates.csv", **keys):
    if isinstance(rates, str):
        Path(file).write_text(rates, encoding="utf-8")
    elif file.endswith(".xlsx"):
        with xlsxwriter.Workbook(file, {"strings_to_formulas": False}) as workbook:
            rates.write_excel(workbook, position="A4")
    else:
        write_table(file, rates)
    return study_with({"edited": {"table": file} | keys})


def loaded(rates, file="rates.csv", **keys):
    return tariffs_for_sale(study_of_table(rates, file, **keys), BOOK)["edited"]


def prices(tariff, members=NEW):
    return tariff.price(members).select("a", "b").to_numpy()


def times(rates, factor, **row):
    edited = pl.when(**row).then(pl.col("relativity") * factor).otherwise("relativity")
    return rates.with_columns(relativity=edited)


@pytest.mark.parametrize("name", ORIGINALS)
def test_an_unedited_table_prices_as_its_original_and_so_does_its_own_table(name):
    original = originals()[name]
    save_tariff(loaded(original.rates()), "saved")
    tariff = load_tariff("saved")
    assert_allclose(prices(tariff), prices(original), rtol=1e-7)
    assert tariff.rates()["exact"].all()
    assert tariff.rates()["low"].is_null().any()
    assert_allclose(prices(loaded(tariff.rates())), prices(original), rtol=1e-7)


@pytest.mark.parametrize("file", ["rates.csv", "rates.parquet", "rates.xlsx"])
def test_a_spreadsheet_may_sort_the_rows_and_drop_the_columns_that_are_no_rates(file):
    original = originals()["regression"]
    rates = original.rates().drop("low", "high", "exposure", "exact").sort("relativity")
    rates = rates.with_columns(
        pl.col("level", "level_2").replace("0870", "870"), tariff=pl.lit("t")
    )
    assert_allclose(prices(loaded(rates, file)), prices(original), rtol=1e-7)


def test_a_workbook_with_several_tables_needs_the_sheet():
    with xlsxwriter.Workbook("both.xlsx", {"strings_to_formulas": False}) as workbook:
        originals()["regression"].rates().write_excel(workbook, "curves")
        originals()["steps"].rates().drop("within_band").write_excel(workbook, "steps")
    with pytest.raises(PerilnetError, match=r"Name one in `tariffs.edited.format.sheet`"):
        check_study(study_with({"edited": {"table": "both.xlsx"}}), BOOK)
    study = study_with({"edited": {"table": "both.xlsx", "format": {"sheet": "steps"}}})
    assert_allclose(prices(tariffs_for_sale(study, BOOK)["edited"]), prices(originals()["steps"]))


def test_each_edit_moves_exactly_the_prices_of_its_row():
    original = originals()["regression"]
    rates = original.rates()
    band = rates.filter(feature="income")["level"][4]
    rates = times(rates, 0.9, peril="a", feature="(base rate)")
    rates = times(rates, 1.2, peril="a", feature="region", level="south")
    rates = times(rates, 1.5, peril="a", feature="age", level="30")
    rates = times(rates, 2, feature="income", level=band)
    rates = times(rates, 3, feature="income", level="(missing)")
    start, end = map(float, band.split(" to "))
    members = NEW.clone()
    members[10, "income"], members[11, "income"] = start, end

    age, income, region = (members[name].to_numpy() for name in ("age", "income", "region"))
    of_both = np.where((income >= start) & (income < end), 2, np.where(np.isnan(income), 3, 1))
    of_a = 0.9 * np.where(region == "south", 1.2, 1) * np.where(age == 30, 1.5, 1)
    expected = prices(original, members) * np.column_stack([of_both * of_a, of_both])
    tariff = loaded(rates)
    assert_allclose(prices(tariff, members), expected, rtol=1e-7)
    assert_allclose(prices(loaded(tariff.rates()), members), expected, rtol=1e-7)


def test_a_cut_in_rates_moves_the_premium_and_not_the_expected_cost():
    rates = originals()["steps"].rates()
    plan = {"deductible": 50}
    whole, cut = (loaded(times(rates, x, feature="(base rate)")) for x in (1, 0.8))
    before, after = (tariff.quote(NEW, plan=plan).row(0, named=True) for tariff in (whole, cut))
    assert after["premium"] == pytest.approx(0.8 * before["premium"])
    for column in ("expected", "std", "var_995"):
        assert after[column] == pytest.approx(before[column])
    members = BOOK.features.with_columns(years=BOOK.exposure)
    assert cut.quote(members)["expected"][0] == pytest.approx(BOOK.total_paid.sum())


def test_it_is_balanced_only_on_request_and_may_be_followed_and_explained():
    rates = times(originals()["steps"].rates(), 0.8, feature="(base rate)")
    study_of_table(rates)
    tariffs = {
        "edited": {"table": "rates.csv", "perils": "together"},
        "scaled": {"table": "rates.csv", "balance": "scale"},
        "plain": {"follows": "edited", "features": ["gender"]},
    }
    built, _ = fit_tariffs(study_with(tariffs), BOOK)
    shares = [sum(x.priced.charged.values()).sum() / BOOK.total_paid.sum() for x in built.values()]
    assert shares == pytest.approx([0.8, 1, 1])
    lines = explain_members(built["edited"].tariff, NEW[:1])["total"]
    assert lines[:-1].sum() == pytest.approx(0.8 * prices(originals()["steps"])[0].sum())


BY_HAND = "peril,feature,level,relativity\na,(base rate),,100\nb,(base rate),,50\n"


def test_a_table_stands_in_the_year_after_all_the_data_and_may_rate_on_history():
    study_of_table(BY_HAND)
    tariffs = {"edited": {"table": "rates.csv", "history": "group"}, "plain": PLAIN}
    rows = panel(400, 4, group_effect=0.1)
    study, portfolio = study_of_panel(rows, tariffs=tariffs, trend=0.1)
    for train in (portfolio.period <= 2022, portfolio.period <= 2024):
        priced = prices_to_score(study, portfolio, train)["edited"]
        assert_allclose(priced.manual["a"], 100 / 1.1 ** (2025 - portfolio.period), rtol=1e-3)

    tariff = tariffs_for_sale(study, portfolio)["edited"]
    members = rows.filter(year=2024).select("id", "firm", "age")
    assert_allclose(tariff.price(members)["total"], 150)
    renewed = tariff.price(members, history=rows)["total"]
    assert renewed.std() > 10
    assert renewed.mean() == pytest.approx(150, rel=0.1)


def findings_of(rates):
    rows = tariff_findings(study_of_table(rates), BOOK).select("column", "finding", "severity")
    return rows.rows()


def test_check_says_that_it_may_score_too_well_and_whom_it_leaves_out():
    rates = originals()["regression"].rates()
    scored = ("", "prices from the given table of 'edited'", "warning")
    pooled = ("region", "a level that the table of 'edited' lacks", "note")
    assert findings_of(rates) == [scored, pooled]
    assert ("level", "a band without a column 'within_band'", "warning") in findings_of(
        rates.drop("within_band")
    )
    partial = BY_HAND + "a,gender,male,1\na,age,30 and over,1\n"
    assert findings_of(partial) == [
        scored,
        ("gender", "a level that the table of 'edited' lacks", "warning"),
        ("age", "a value that the table of 'edited' lacks", "warning"),
    ]


WIDE = "peril,feature,level,relativity,within_band,feature_2,level_2\n" + "".join(
    f"{peril},(base rate),,100,,,\n" for peril in "ab"
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("peril,feature,level\na,(base rate),x", "rates.csv: there is no column 'relativity'"),
        ("peril,feature,level,relativity\n", "'a' has no row `.base rate.`"),
        (BY_HAND + "c,age,1,1", r"'peril': a name that the study lacks in 1 row \(row 4: c\)"),
        (BY_HAND + "a,agee,1,1", r"\(row 4: agee\). Did you mean 'age'"),
        (BY_HAND + "A,(base rate),x,90", r"a second rate for the same peril in 1 row \(row 4"),
        (BY_HAND + "a,gender,male,1\na,gender,Male,2", r"a second rate .*\(row 5: gender / Male"),
        (BY_HAND + "a,gender,male,0", r"a value of 0 or less in 1 row \(row 4: 0\)"),
        (BY_HAND + "a,gender,male,", r"'relativity': a missing value in 1 row \(row 4"),
        (BY_HAND + "a,gender,,1", r"'level': a missing value in 1 row \(row 4"),
        (BY_HAND + "a,age,18-30,1", r"\(row 4: 18-30\). Write `45`"),
        (BY_HAND + "a,income,0 to 10,1", r"cannot have in 1 row \(row 4: 0 to 10\)"),
        (BY_HAND + "a,age,(missing),1", "row 4: 'age' has no rate for any number"),
        (BY_HAND + "a,age,18,1\na,age,20,1", "'18' in row 4 and '20' in row 5 of 'age' are not 1"),
        (BY_HAND + "a,age,18 to 29,1\na,age,30 to 39,1", "leave a gap"),
        (BY_HAND + "a,age,0 to under 40,1\na,age,30 and over,1", "overlap"),
        (BY_HAND + "a,age,0 to under 40,1", "row 4: 'age' has no rate from 40 on"),
        (BY_HAND + "a,age,18,1\na,age,19 to 30,1", "are in different forms"),
        (BY_HAND + "a,age,18,1\na,age,19,1\nb,age,18,1", "'b' has no row for age '19'. Add it"),
        (BY_HAND + "b,(not covered),age above 60,0", "an exclusion that is not the study's"),
        (WIDE + "a,age,18,1,,age,18", "a feature too many"),
        (WIDE + "a,age,18,1,,,male", "a level without a feature"),
        (WIDE + "a,gender,female,1,,,\na,age,18,1,,gender,male", "age '18' with gender 'female'"),
        (WIDE + "a,age,18,1,,,\na,age,0 and over,1,,gender,male", "steps in all its rows"),
        (WIDE + "a,age,20 to 30,1,exp(0.1*(age-18)),,", "a formula that its row cannot have"),
        (WIDE + "a,age,20 to 30,1,exp(0.1*(age-20)^4),,", "a formula that its row cannot have"),
        (WIDE + "a,age,2 to 3,1,exp(1*(age-2)*(age-2)^3),,", "a formula that its row cannot have"),
        (WIDE + "a,age,20 to 30,1,print(age),,", "a formula that its row cannot have"),
        (WIDE + "a,age,20,1,exp(0.1*(age-20)),,", "a formula that its row cannot have"),
        (WIDE + "a,income,1 to 9,1,exp(0.1*(income-1)),,", "the study's `transform`"),
        (WIDE + "a,age,20 to 30,1,exp(5*(age-20)^3),,", "a factor beyond any rate"),
        (
            "tariff,peril,feature,level,relativity\nflat,a,(base rate),,1\nglm,a,(base rate),,2",
            "several tariffs: 'flat', and in row 3 'glm'. Delete",
        ),
    ],
)
def test_a_bad_table_is_refused_with_its_row_and_a_remedy(content, message):
    with pytest.raises(PerilnetError, match=message):
        check_study(study_of_table(content), BOOK)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("a,age,18,1\nb,age,18,1.01", {"perils": "together"}, "row 5 of 'b' differs from row 4"),
        ("a,age,18,1.2", {"perils": "together"}, "'b' has no rows for age"),
        ("", {"cost": "mean"}, "a tariff with a `table` has no models"),
        ("", {"max_ratio": {"age": 3}}, "`max_ratio` limits a tariff that `follows`"),
        ("", {"table": "results/test/tables/rates.csv"}, "each run writes this file anew"),
    ],
)
def test_keys_that_contradict_a_table_are_refused(rows, keys, message):
    with pytest.raises(PerilnetError, match=message):
        check_study(study_of_table(BY_HAND + rows, **keys), BOOK)


SLOPES = st.floats(-1, 1).map(lambda slope: round(slope, 6))


@settings(
    max_examples=40,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    edges=st.lists(st.integers(-400, 400), min_size=2, max_size=5, unique=True).map(sorted),
    levels=st.lists(
        st.sampled_from([*LEVELS.values(), "NA", "-x", "é;", '"']), min_size=1, unique=True
    ),
    data=st.data(),
)
def test_any_table_prices_as_its_rows_say_in_any_order(edges, levels, data):
    rows = [(peril, "(base rate)", "", None, None, 100.0, None) for peril in "ab"]
    members, expected = [], []
    for level in levels:
        for start, end in np.column_stack([edges[:-1], edges[1:]]) / 4:
            relativity = data.draw(st.floats(0.01, 100))
            slope, bend = data.draw(SLOPES) / 100, data.draw(SLOPES) / 1e6
            formula = f"exp({slope:.9g}*(age{-start:+g}) {bend:+.9g}*(age{-start:+g})^3)"
            rows.append(("a", "region", level, "age", f"{start:g} to {end:g}", relativity, formula))
            for distance in (0, 0.7 * (end - start)):
                members.append((start + distance, level, "male"))
                expected.append(100 * relativity * np.exp(slope * distance + bend * distance**3))
    columns = ["peril", "feature", "level", "feature_2", "level_2", "relativity", "within_band"]
    study = study_of_table(pl.DataFrame(data.draw(st.permutations(rows)), columns, orient="row"))

    model = model_of_table(read_rate_table(study, "edited", BOOK), study.data, BOOK)
    features = pl.DataFrame(members, ["age", "region", "gender"], orient="row")
    assert_allclose(model.predict(features, np.ones(len(features)))["a"], expected, rtol=1e-8)
