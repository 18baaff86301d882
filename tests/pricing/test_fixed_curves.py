"""Relativities that a statute fixes, read from a file."""

import json
import warnings
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from perilnet.api.fit import fit_tariffs
from perilnet.data.checks.study import check_study
from perilnet.data.checks.tariffs import tariff_findings
from perilnet.data.rates.curves import limits_of
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.storage.saved_tariff import load_tariff, save_tariff
from perilnet.study.job_graph import JobGraph
from tests.portfolios import portfolio_of, simulated, study_of
from tests.pricing.raw import prices_to_score
from tests.pricing.test_following import LEADER, MODELS

# Some ages of the United States' default curve, under 45 CFR 147.102(e).
CURVE = {0: 0.765, 15: 0.833, 20: 0.97, 21: 1, 30: 1.135, 40: 1.278, 41: 1.302, 50: 1.786, 64: 3}
FILED = {"follows": "leader", "features": ["age", "region"], "fixed": {"age": "curve.csv"}}
ALL = simulated(2000)
AGES = ALL.features["age"].to_numpy()
ADULTS = ALL.take((AGES >= 25) & (AGES <= 55) & (AGES != 40))


@pytest.fixture(autouse=True)
def curve_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [f"{age},{relativity}" for age, relativity in reversed(CURVE.items())]
    (tmp_path / "curve.csv").write_text("\n".join(["from_age,relativity", *lines]))
    return tmp_path / "curve.csv"


def study_with(rows=ADULTS, covered=None, **keys):
    return study_of(rows, MODELS, covered, tariffs=LEADER | {"filed": FILED | keys})


def built(rows=ADULTS, covered=None, **keys):
    return fit_tariffs(study_with(rows, covered, **keys), rows)[0]["filed"]


def statutory(ages):
    return np.array([CURVE[max(start for start in CURVE if start <= age)] for age in ages])


def members(ages):
    return pl.DataFrame({"age": ages, "region": "east", "gender": "female", "years": 1.0})


INLINE = {"bands": {"age": list(CURVE)}, "fixed": {"age": {str(x): CURVE[x] for x in CURVE}}}
STATUTE = {"perils": "together", "max_ratio": {"age": {"ratio": 3, "from": 21}}}


@pytest.mark.parametrize("keys", [{}, INLINE, STATUTE | {"monotone": {"age": "increasing"}}])
def test_the_curve_holds_for_ages_that_nobody_has(keys, tmp_path):
    check_study(study_with(**keys), ADULTS)
    save_tariff(built(**keys).tariff, tmp_path / "filed")
    tariff = load_tariff(tmp_path / "filed")
    with warnings.catch_warnings(action="error"):
        totals = tariff.price(members(np.arange(65)))["total"].to_numpy()
    assert_allclose(totals / totals[21], statutory(range(65)), rtol=1e-12)
    with pytest.warns(PerilnetWarning, match="outside 0 to 64 in 1 row"):
        assert tariff.price(members([70]))["total"][0] == pytest.approx(3 * totals[21])

    rates = tariff.rates().filter(peril="a", feature="age")
    assert rates["level"].gather([0, -2, -1]).to_list() == [
        "0 to under 15",
        "64 and over",
        "(missing)",
    ]
    assert_allclose(rates["relativity"][:-1], list(CURVE.values()), rtol=1e-12)


def test_the_price_sheet_has_the_whole_curve_even_where_age_decides_on_cover():
    young = (ADULTS.features["age"] <= 45).to_numpy()
    counts, paid = (x | {"b": x["b"] * young} for x in (ADULTS.counts, ADULTS.amounts))
    rows = portfolio_of(ADULTS.features, counts, paid, ADULTS.exposure, covered={"b": young})
    tables = built(rows, {"b": {"age": {"to": 45}}}, **STATUTE).tables
    lookups = json.loads(tables["lookups"].item())
    age = lookups["features"]["age"]
    assert (age["low"], age["typical"], age["high"], age["starts"]) == (0, 21, 64, list(CURVE))
    (term,) = (term for term in lookups["terms"] if term["features"] == ["age"])
    assert_allclose(np.exp(term["coefficients"]["b"])[:-1, 0], list(CURVE.values()), rtol=1e-12)


def test_the_curve_holds_for_test_rows_beyond_a_folds_training_rows():
    train = (AGES >= 25) & (AGES <= 55)
    priced = prices_to_score(study_with(ALL, features=["age"]), ALL, train)["filed"]
    base_rates = priced.charged["a"] / ALL.exposure / statutory(AGES)
    assert_allclose(base_rates, base_rates[0], rtol=1e-12)


def test_the_other_features_are_the_best_beside_the_curve():
    area = np.where(AGES + np.random.default_rng(1).normal(0, 15, len(ALL)) > 50, "old", "young")
    rows = portfolio_of(
        ALL.features.with_columns(region=area), ALL.counts, ALL.amounts, ALL.exposure
    )
    leader, filed = fit_tariffs(study_with(rows), rows)[0].values()
    target = leader.priced.charged["b"]

    def loss(logs):
        root = np.sqrt(statutory(AGES) * np.exp(logs[0] + logs[1] * (area == "old")))
        return np.mean(target / root + rows.exposure * root)

    young, old = filed.tariff.price(
        members([30, 30]).with_columns(region=area[[area.argmax(), area.argmin()]])
    )["b"]
    assert np.log(old / young) == pytest.approx(minimize(loss, [4, 0], tol=1e-12).x[1], abs=0.005)


def test_a_file_of_levels_may_hold_some_that_nobody_has(tmp_path):
    (tmp_path / "areas.csv").write_text("area;factor\nNA;1\nNorth;0,9\neast;1,25\n")
    keys = {"fixed": {"region": "areas.csv"}}
    areas = members([30] * 3).with_columns(region=pl.Series(["NA", "north", "east"]))
    prices = built(**keys).tariff.predict(areas, np.ones(3))["a"]
    assert_allclose(prices / prices[0], [1, 0.9, 1.25], rtol=1e-12)
    (finding,) = tariff_findings(study_with(**keys), ADULTS).rows(named=True)
    assert (finding["finding"], finding["severity"]) == ("nobody with the levels NA", "warning")


@pytest.mark.parametrize(
    "content",
    [
        "from,to,Relativity\n18,20,0.7\n21,99,1",
        "relativity,from\n0.7,18\n1,21",
        "factor,Age\n0.7,18\n1,21",
        "line,age,relativity,note\n1,18,0.7,young\n2,21,1,",
    ],
)
def test_columns_are_known_by_their_names_before_their_places(curve_file, content):
    curve_file.write_text(content)
    assert limits_of(study_with(), "filed").fixed == {"age": {"18.0": 0.7, "21.0": 1}}


def test_empty_bands_are_a_note_unless_everyone_is_in_one(curve_file):
    (finding,) = tariff_findings(study_with(), ADULTS).rows(named=True)
    assert finding["finding"] == "nobody in the fixed bands from 0, 15, 20, 40, 64"
    assert finding["severity"] == "note"
    curve_file.write_text("born,relativity\n1960,3\n1980,2\n2000,1\n")
    assert tariff_findings(study_with(), ADULTS)["severity"].to_list() == ["warning"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,0.7\n21,1\n64,3", "curve.csv: it has no header. Add a first row"),
        (
            "from,to,factor\n0,20,0.7\n21,99,1",
            "it has 3 columns with a name. Give one called 'age'",
        ),
        ("age,factor\n0,0.7", "it has 1 row. Give at least two"),
        ("age,factor\n0-20,0.7\n21,1\n64+,3", r"'age': a range in 2 rows \(row 2: 0-20; row 4"),
        ("age,factor\n0,0.7\n21,1\n21.0,2", r"an earlier row has in 1 row \(row 4: 21.0\). Keep"),
        ("age,factor\n0,0.7\n21,0", r"column 'factor': a relativity of 0 or less in 1 row \(row 3"),
        ("age,factor\n0,0.7\n21,\n30,2", r"a missing value in 1 row \(row 3"),
        ("age,factor\n0,0.7\n21,one", r"text that is no number in 1 row \(row 3: one"),
        ("age;factor\n0;1.000\n21;1.500", "Set `tariffs.filed.format.decimal`"),
        ("age,factor\n0,0.5\n21,1\n64,3.1", "with curve.csv: .* differ by a factor of 3.1,"),
        (None, "curve.csv: cannot read it"),
    ],
)
def test_a_bad_file_is_refused_before_any_fit(curve_file, content, message):
    if content is None:
        curve_file.unlink()
    else:
        curve_file.write_text(content)
    with pytest.raises(PerilnetError, match=message):
        check_study(study_with(**STATUTE), ADULTS)


def test_a_changed_file_changes_the_settings_of_its_own_tariff_alone(curve_file):
    def settings():
        graph = JobGraph(study_with())
        return [graph.score_settings(SimpleNamespace(name=name)) for name in ("leader", "filed")]

    leader, filed = settings()
    assert settings() == [leader, filed]
    curve_file.write_text("age,factor\n0,1\n21,2\n")
    assert settings()[0] == leader
    assert settings()[1] != filed
