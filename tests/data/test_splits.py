import pytest

from perilnet.data.checks.splits import split_findings
from perilnet.data.folds import assign_folds, training_rows
from perilnet.data.prepare import load_portfolio
from perilnet.errors import PerilnetError
from perilnet.study.data import DataSettings, Split

MEMBERS = """Title

id,year,age,area,n,paid
a,2023,20,North,0,0
a,2024,30,North,1,0
b,2024,40,South,0,0
b,2025.0,41,South,1,5
c,2025,35,West,0,0
"""
NEXT_YEAR = {"column": "year", "test": [2025]}


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ({"folds": 4}, "at least 4 members, and the data has 3"),
        ({"column": "year", "test": [2026]}, "no test rows, as 'year' is never 2026"),
        (NEXT_YEAR | {"train": [1999]}, "no training rows, as 'year' is never 1999"),
        ({"column": "year", "test": [2023, 2024, 2025]}, "no training rows"),
        ({"column": "yaer", "test": [2025]}, "Did you mean 'year'"),
        (NEXT_YEAR | {"train": [2023]}, "no claims in the training rows of split 's', fold 1"),
    ],
)
def test_a_split_that_cannot_be_fitted_is_refused(load, split, message):
    with pytest.raises(PerilnetError, match=message):
        load(MEMBERS, {"s": split}, id="id")


def test_every_fold_needs_claims_and_amounts_to_train_on(load):
    perils = {"p": {"count": "n", "amount": "paid"}}
    for split in (NEXT_YEAR, {"folds": 3}):
        with pytest.raises(PerilnetError, match="no claims with a positive amount in the training"):
            load(MEMBERS, {"s": split}, id="id", perils=perils)
    with pytest.raises(PerilnetError, match="no claims in any row"):
        load("n\n0\n0\n")


def test_a_peril_with_almost_no_claims_gets_a_warning(load):
    portfolio, found = load(MEMBERS, {"s": NEXT_YEAR})
    assert portfolio.markers["year"].to_list() == ["2023", "2024", "2024", "2025", "2025"]
    assert found["a peril with almost no claims"]["examples"] == "row 5: 1; row 7: 1"
    assert load("n\n" + "1\n0\n" * 30).found == {}


def test_test_rows_are_held_against_training_rows(save):
    data = DataSettings(
        members=save(MEMBERS),
        id="id",
        features={"age": "numeric", "area": "categorical"},
        perils={"p": {"count": "n"}},
    )
    splits = {"next": Split(**NEXT_YEAR, train=[2024]), "cv": Split(folds=3)}
    portfolio, quality = load_portfolio(data, splits, 1)
    found = split_findings(portfolio, data, splits, 1)
    assert found.schema == quality.schema
    assert found.select("finding", "rows", "examples").rows()[:4] == [
        ("a value outside the training range in split 'next'", 1, "row 7: 41"),
        ("a level unseen in training in split 'next'", 1, "row 8: West"),
        ("a test row of a member who also trains in split 'next'", 1, "row 7: 2025"),
        ("a row that neither trains nor tests in split 'next'", 1, "row 4: 2023"),
    ]
    assert found.select("column", "rows").rows()[4:] == [("age", 4), ("area", 5)]


def test_a_rolling_split_tests_each_of_the_last_periods_on_those_before(load):
    members = "id,year,n\n" + "".join(f"a,{year},1\n" for year in (2024, 2020, 2021, 2023))
    portfolio, _ = load(members, {"time": {"rolling": 2}}, id="id", period="year")
    split = Split(rolling=2)
    folds = assign_folds(portfolio, split, seed=1)
    assert folds.tolist() == [2, 0, 0, 1]
    assert [training_rows(folds, fold, split).sum() for fold in (1, 2)] == [2, 3]
    with pytest.raises(PerilnetError, match="needs 5 periods or more, and the data has 4"):
        load(members, {"time": {"rolling": 4}}, id="id", period="year")
