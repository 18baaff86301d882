"""The exported query, in three databases, against `price`."""

import sqlite3
import unicodedata
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from perilnet import PerilnetError, PerilnetWarning, load_tariff
from perilnet.cli import app
from perilnet.data.census.intake import Intake
from perilnet.data.encoding import Categorical, Encoder, Numeric
from perilnet.families.tweedie import Tweedie
from perilnet.models.model import Fitted, Part
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.pricing.sql.query import export_query
from perilnet.pricing.tariff import Tariff
from perilnet.reading import DETECT, read_table
from perilnet.reading.levels import read_text
from perilnet.study.study_file import parse_study
from tests.portfolios import portfolio_of, simulated, study_of
from tests.pricing.databases import in_duckdb, in_sqlite, postgresql
from tests.pricing.raw import tariffs_for_sale
from tests.pricing.tariffs import FIXTURES, new_members

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
PAIRS = [["age", "gender"], ["age", "income"], ["gender", "region"]]
MODELS = {
    "gam": {"family": "poisson", "predictor": "gam", "interactions": PAIRS},
    "glm": {"family": "gamma", "predictor": "glm", "interactions": PAIRS}
    | {"splines": ["age", "income"]},
}
TARIFFS = {
    "mixed": {"frequency": "gam", "severity": "glm"},
    "banded": {"follows": "mixed", "bands": {"age": [0, 30, 45.5, 60, 79]}},
}
REASONS = {
    "boosted_blend_copula": "its frequency model combines several models",
    "boosted_rarity": "neither a regression nor an additive model",
    "neural": "neither a regression nor an additive model",
    "bounded": "`binomial`, whose mean is no product",
    "hurdled": "whose mean is no product",
    "zero_inflated": "whose mean is no product",
    "loaded": "it has a risk loading",
}


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgresql"])
def database(request):
    if request.param == "postgresql":
        with postgresql() as run:
            yield run
    else:
        yield {"sqlite": in_sqlite, "duckdb": in_duckdb}[request.param]


def queried(database, tariff, members, period=None):
    """The header, and the prices in the order of the ids, which are whole numbers."""
    header, rows = database(export_query(tariff, period).sql, members)
    values = np.array([[np.nan if x is None else float(x) for x in row] for row in rows])
    return header, values[values[:, 0].argsort()]


def assert_equals_price(database, tariff, members, period=None):
    header, values = queried(database, tariff, members, period)
    expected = tariff.price(members, period=period)
    assert header == expected.columns
    assert_allclose(values, expected.to_numpy(), rtol=1e-10)


def table_of(features, perils=("a",), **own):
    """A tariff with a random relativity for each of the `features`' levels or steps."""
    random = np.random.default_rng(0)
    numeric, categorical, axes = [], [], []
    for name, values in features.items():
        if isinstance(values[0], str):
            categorical.append(Categorical(name, values, pooled=[]))
            axes.append(Axis(name, "levels", np.arange(len(values))))
        else:
            numeric.append(Numeric(name, None, values[0], values[-1], values[1], False))
            axes.append(Axis(name, "steps", np.array(values)))
    parts = []
    for peril in perils:
        tables = [Table([x], random.normal(0, 0.2, (1, len(x))), np.zeros(1)) for x in axes]
        predictor = Additive(np.zeros((1, 0)), [], [], intercepts=np.ones(1), tables=tables)
        parts.append(Part([peril], Tweedie(), predictor, shifts=np.zeros((1, 1))))
    model = Fitted(Encoder(numeric, categorical), parts, list(perils))
    ones = dict.fromkeys(perils, 1.0)
    return Tariff("t", {"cost": model}, ones, ones, **{"id": "id"} | own)


def with_ids(**columns):
    return pl.DataFrame(columns).with_columns(id=pl.int_range(pl.len()))


def book(rows, seed):
    portfolio = simulated(rows, seed)
    row = pl.int_range(pl.len())
    region = pl.when(row % 150 == 0).then(pl.format("rare {}", row)).when(row % 11 > 0)
    features = portfolio.features.with_columns(
        region=region.then(pl.col("region").replace({"north": "0870", "east": "=1+1"})),
        income=pl.when(row % 9 > 0).then((pl.col("noise") + 9).exp()),
        noise=pl.col("noise").abs(),
    )
    return portfolio, features


def fitted(tariffs):
    plain, features = book(1500, 0)
    young = (features["age"] <= 60).to_numpy() & (features["gender"] == "female").to_numpy()
    counts, paid = (x | {"b": x["b"] * young} for x in (plain.counts, plain.amounts))
    rows = portfolio_of(features, counts, paid, plain.exposure, covered={"b": young})
    covered = {"b": {"gender": ["female"], "age": {"to": 60}}}
    study = study_of(rows, MODELS, covered, tariffs=tariffs).model_dump(exclude_unset=True)
    study["data"]["features"] |= {
        "income": {"type": "numeric", "transform": "log", "missing": ["7"]},
        "noise": {"type": "numeric", "transform": "log1p"},
    }
    return tariffs_for_sale(parse_study(study), rows)


@pytest.fixture(scope="module")
def tariffs(tmp_path_factory):
    """With one from a file, whose bands no longer meet at their edges."""
    built = fitted(TARIFFS)
    path = tmp_path_factory.mktemp("rates") / "rates.csv"
    jump = pl.when(feature="income").then(1 + pl.int_range(pl.len()) % 3).otherwise(1)
    built["mixed"].rates().with_columns(pl.col("relativity") * jump).write_csv(path)
    return built | fitted({"edited": {"table": str(path)}})


@cache
def odd_members():
    members = book(300, 1)[1].with_columns(
        pl.col("age") * 1.13 - 6, years=np.linspace(0, 2, 300), id=np.arange(300)
    )
    for row, age in enumerate([30, 45.5, 60, 60.001, 79, 400, -1, None]):
        members[row, "age"] = age
    for row, region in enumerate(["unseen", "870", "'=1+1", " SOUTH\t", "N/A", "RARE 150", ""]):
        members[10 + row, "region"] = region
    for row, gender in enumerate(["FEMALE", "f", None, "null", "(missing)"]):
        members[20 + row, "gender"] = gender
        members[20 + row, "age"] = 40
    for row, income in enumerate([7, 1e-9, 1e15]):
        members[30 + row, "income"] = income
    return members


@pytest.mark.parametrize("name", [*TARIFFS, "edited"])
def test_curves_pairs_and_cover_give_the_price(database, tariffs, name):
    members = odd_members().clone()
    bands = tariffs["edited"].rates().filter(peril="a", feature="income")["level"][:-1]
    for row, band in enumerate(bands, start=40):
        members[row, "income"] = float(band.split()[0])
    assert_equals_price(database, tariffs[name], members)


def saved(is_table):
    folders = sorted(path.parent for path in FIXTURES.glob("format_*/*/tariff.json"))
    return [folder for folder in folders if (folder.name not in REASONS) == is_table]


def test_tariffs_of_every_format_give_the_price(database):
    members = new_members(40).with_columns(pl.col("age").cast(pl.Int16) * 2 - 40)
    for folder in saved(is_table=True):
        assert_equals_price(database, load_tariff(folder), members)


def test_a_tariff_that_is_no_table_is_refused_with_its_reason():
    for folder in saved(is_table=False):
        with pytest.raises(PerilnetError, match=f"{REASONS[folder.name]}.*follows: {folder.name}"):
            export_query(load_tariff(folder))


@pytest.mark.parametrize("period", [None, 2027])
def test_a_tariff_with_a_trend_and_history_gives_that_years_manual_rate(database, period):
    for folder in FIXTURES.glob("renewals_*/*/"):
        members = with_ids(age=[20, 45, 99], firm=[1, 1, 2])
        assert_equals_price(database, load_tariff(folder), members, period)


def test_columns_of_any_type_are_read_as_price_reads_them(database):
    levels = {"zip": ["1", "0870", "2.5"], "flag": ["true", "false"], "part": ["2", "0.3", "02"]}
    numbers = {"small": [0.0, 1.0, 2.0], "big": [0.0, 0.3, 4e18], "word": [-5.0, 0.0, 1.0, 90.0]}
    intake = Intake(units_per_year=12, has_exposure=True)
    tariff = table_of(levels | numbers, exposure="months", intake=intake, missing=["99", "Gap"])
    members = with_ids(
        months=pl.Series([1, 5, 12, 32000], dtype=pl.Int16),
        zip=[870, 1, 99, None],
        flag=[True, False, None, False],
        part=pl.Series([0.3, 2, 99, 0.31], dtype=pl.Float32),
        small=[True, False, None, True],
        big=[2**63 - 1, 0, 99, 1],
        word=[" GAP", "none", "-1e-1", "+.95E2"],
    )
    assert_equals_price(database, tariff, members)
    others = {"zip": [870.0, 2.5, 1.0, 0.0], "flag": [1, 0, 2, 0], "small": ["TRUE", "1.", "", "2"]}
    assert_equals_price(database, tariff, members.with_columns(**pl.DataFrame(others).to_dict()))


def test_a_row_that_price_refuses_has_no_price(database, tariffs):
    faults = [("years", "-1"), ("years", None), ("income", "0"), ("noise", "-1")]
    faults += [
        ("age", x) for x in ("old", "inf", "1990-05-01", "1.2.3", "4e", "e4", "4ee1", "--4", "+")
    ]
    members = odd_members()[20 : 21 + len(faults)].cast(pl.String)
    for row, (column, value) in enumerate(faults):
        members[row, column] = value
        with pytest.raises(PerilnetError):
            tariffs["mixed"].price(members[row])
    _, values = queried(database, tariffs["mixed"], members)
    assert np.isnan(values[:-1, 1:]).all()
    assert np.isfinite(values[-1]).all()


def test_names_may_hold_anything(database):
    names = ['a "b"', "it's -- \\", "größe /* :x", "place_1"]
    perils = ['x"; --', "select", "Zähne\n*/"]
    features = {names[0]: ["p", "q"], names[1]: [0.0, 1.0], names[2]: ["r", "s"]}
    tariff = replace(table_of(features, perils, id=names[3]), name="t\nt")
    members = pl.DataFrame([["p", "q"], [0, 1], ["s", "r"], [0, 1]], names, orient="col")
    assert_equals_price(database, tariff, members)


def test_a_column_that_is_not_there_is_an_error_in_sqlite_too():
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        in_sqlite(export_query(table_of({"sex": ["f", "m"]})).sql, with_ids(gender=["f"]))


def test_many_features_and_thousands_of_levels_keep_within_the_databases_limits(database):
    random = np.random.default_rng(1)
    features = {f"f{number}": ["no", "yes"] for number in range(70)}
    features["zip"] = [f"{code:05}" for code in range(3000)]
    features["town"] = [chr(code) for code in [*range(0x430, 0x460), *range(0xAC00, 0xAC80)]]
    members = with_ids(**{name: random.choice(own, 50) for name, own in features.items()})
    members = members.with_columns(pl.col("zip").cast(pl.Int64), pl.col("town").str.to_uppercase())
    assert_equals_price(database, table_of(features), members)


def test_a_flat_rate_needs_no_column(database):
    header, rows = database(export_query(table_of({}, id=None)).sql, with_ids(unused=[1, 2]))
    assert header == ["a", "total"]
    assert_allclose(np.array(rows, dtype=float), np.full((2, 2), np.e))


PIECES = [*"'\"\\;%_?:$,.=+@- \t\n\xa0aIiéÉßяЯİ東Ａ019", "--", "/*", "*/", "00", ".0", "true", "NA"]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)


@settings(max_examples=15)
@given(st.lists(TEXTS, min_size=15, max_size=30), st.lists(TEXTS, max_size=20))
def test_levels_stay_text_whatever_they_hold(database, seen, others):
    tidy = read_text(read_table(pl.DataFrame({"x": seen}), None, DETECT), "x").drop_nulls()
    levels = list({level.lower(): level for level in ["base", *tidy]}.values())
    values = [None, *seen, *others]
    for level in levels:
        values += [level.upper(), level.lower(), unicodedata.normalize("NFD", level)]
        values += [f" {level}\r", f"'{level}", f"0{level}", f"+{level}", f"{level}.0"]
    tariff = table_of({"x": [*levels, "(missing)", "(other)"]})
    assert_equals_price(database, tariff, with_ids(x=values))


def test_the_command_says_what_the_query_holds_for(tmp_path):
    command = ["export", str(FIXTURES / "renewals_4/group"), "--sql", str(tmp_path / "price.sql")]
    with pytest.warns(PerilnetWarning, match="It gives the manual rates"):
        result = CliRunner().invoke(app, [*command, "--period", "2026"], catch_exceptions=False)
    assert "Wrote the query for 2026" in result.output
    sql = (tmp_path / "price.sql").read_text(encoding="utf-8")
    assert "-- They are at the cost level of 2026: 2026-01-01 to 2026-12-31." in sql
    assert "each group's history" in sql
    with pytest.raises(PerilnetError, match="cannot price a period"):
        export_query(load_tariff(FIXTURES / "format_4/direct"), 2026)
