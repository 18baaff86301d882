import numpy as np
import polars as pl
import pytest

from perilnet.data.folds import assign_folds
from perilnet.errors import PerilnetError
from perilnet.models.fitter import Fitter
from perilnet.study.data import Split
from tests.portfolios import study_of

ROWS = np.arange(600)
HOUSEHOLDS = pl.DataFrame({"id": ROWS // 2, "home": ROWS // 6, "n": ROWS % 3})


@pytest.mark.parametrize("split", [{"folds": 5}, {"test_share": 0.3}])
def test_a_household_is_never_on_both_sides(load, split):
    portfolio, _ = load(HOUSEHOLDS.write_csv(), id="id", group="home")
    folds = assign_folds(portfolio, Split(**split), 1)
    assert len(set(folds)) > 1
    assert np.ptp(folds.reshape(-1, 6), axis=1).max() == 0


def test_a_family_is_never_on_both_sides_either(load):
    portfolio, _ = load(HOUSEHOLDS.write_csv(), id="id", family="home")
    folds = assign_folds(portfolio, Split(folds=5), 1)
    assert np.ptp(folds.reshape(-1, 6), axis=1).max() == 0
    assert portfolio.named_group is None


def test_employers_may_number_their_families_alike(load):
    rows = HOUSEHOLDS.with_columns(firm=ROWS // 12, home=ROWS // 6 % 2)
    portfolio, _ = load(rows.write_csv(), id="id", group="firm", family="home")
    assert portfolio.family.tolist() == (ROWS // 6).tolist()


def test_a_misspelt_family_column_is_refused(load):
    with pytest.raises(PerilnetError, match="no column 'homes'"):
        load(HOUSEHOLDS.write_csv(), group="id", family="homes")


def test_inner_folds_keep_households_together_too(load):
    portfolio, _ = load(HOUSEHOLDS.write_csv(), id="id", group="home")
    study = study_of(portfolio, {"m": {"family": "poisson", "predictor": "glm"}})
    for held_out, fitter in Fitter(study, portfolio)._cross_fitters(3, 1):
        assert not set(portfolio.group[held_out]) & set(fitter.portfolio.group)


def test_a_member_who_moves_joins_two_households(load):
    moved = HOUSEHOLDS.with_columns(home=pl.Series(np.where(ROWS == 1, 50, ROWS // 6)))
    portfolio, found = load(moved.write_csv(), id="id", group="home")
    assert portfolio.group[0] == portfolio.group[300] != portfolio.group[6]
    assert found["a member in a second group"]["rows"] == 1


def test_movers_do_not_chain_the_portfolio_into_one_group(load):
    chained = HOUSEHOLDS.with_columns(home=pl.Series((ROWS + 1) // 6))
    portfolio, found = load(chained.write_csv(), id="id", group="home")
    assert len(set(portfolio.group)) == 100
    assert np.ptp(portfolio.group.reshape(-1, 2), axis=1).max() == 0
    assert found["a member in a second group"]["severity"] == "warning"


def test_more_folds_than_groups_are_refused(load):
    with pytest.raises(PerilnetError, match="at least 5 groups, and the data has 3"):
        load(HOUSEHOLDS.write_csv(), {"cv": {"folds": 5}}, group="n")
