"""The intervals of additive models, held against the truth of simulated books."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from perilnet.evaluation.curves import curve_tables
from perilnet.predictors.additive.elimination import Elimination
from perilnet.study.declarations import declared_families
from tests.portfolios import fit, portfolio_of, simulated
from tests.pricing import known_books
from tests.pricing.known_books import rates_against_truth


def product_of(frequency, severity):
    return {
        "frequency": {"family": "poisson", "predictor": frequency},
        "severity": {"family": "gamma", "predictor": severity},
    }


GAM, GLM, GAM_TIMES_GLM = (product_of(*x) for x in [("gam", "gam"), ("glm", "glm"), ("gam", "glm")])
TWEEDIE = {"cost": {"family": "tweedie", "predictor": "gam"}}


def rates_of_books(make_book, models, books):
    tables = []
    for seed in range(books):
        random = np.random.default_rng(seed)
        book = make_book(random)
        tables.append(rates_against_truth(book, book.portfolio(random), **models))
    return pl.concat(tables)


def least_coverage(rates):
    """Gives that of the term whose rows are covered least often."""
    return rates.group_by("feature", "feature_2").agg(pl.mean("covers"))["covers"].min()


def test_small_effects_are_covered_though_their_terms_are_often_flat():
    rates = rates_of_books(known_books.small_effects, GAM, books=25)
    assert (rates["relativity"] == 1).any()
    assert rates["width"].min() > 0
    assert rates.select(pl.col("relativity").is_between("low", "high").all()).item()
    assert least_coverage(rates) >= 0.8


@pytest.mark.parametrize("models", [GAM, GAM_TIMES_GLM])
@pytest.mark.parametrize("make_book", [known_books.correlated, known_books.employers])
def test_a_few_levels_have_the_intervals_of_a_regression(make_book, models):
    ours, plain = (rates_of_books(make_book, own, books=2) for own in (models, GLM))
    assert_allclose(ours["width"], plain["width"], rtol=0.1)
    assert_allclose(ours["low", "high"], plain["low", "high"], rtol=0.05)


def test_a_listed_pair_that_is_flat_keeps_its_intervals():
    random = np.random.default_rng(0)
    members = known_books.correlated(random).members
    book = known_books.Book(members, known_books.no_effect, interactions=[["top", "broker"]])
    tables = [rates_against_truth(book, book.portfolio(random), **GAM) for _ in range(4)]
    pairs = pl.concat(tables).drop_nulls("feature_2")
    assert len(pairs) == 4
    assert (pairs["relativity"] == 1).any()
    assert pairs["width"].min() > 0.1


@pytest.mark.parametrize("family", declared_families())
def test_every_family_has_bands_around_all_its_curves(family):
    rows = simulated(1000)
    settings = {"trials": 60} if family == "binomial" else {}
    curves = curve_tables(fit(rows, family, "gam", **settings), rows)["curves"]
    assert np.isfinite(curves["low", "high"].to_numpy()).all()
    assert (curves["low"] < curves["high"]).all()
    assert curves.select(pl.col("factor").is_between("low", "high").all()).item()


@pytest.mark.parametrize("claimants", [1, 2, 300])
def test_a_fixed_benefit_has_finite_intervals(claimants):
    book = known_books.small_effects(np.random.default_rng(0), rows=1000)
    count = np.arange(1000) < claimants
    rows = portfolio_of(book.members, {"p": count}, {"p": 100 * count})
    widths = rates_against_truth(book, rows, **GAM)["width"].to_numpy()
    assert np.isfinite(widths).all()
    assert widths.min() > 0


def test_wide_features_are_eliminated_exactly_if_one_lies_inside_the_other():
    random = np.random.default_rng(0)
    postcode = random.integers(0, 40, 500)
    columns = [random.normal(size=(500, 3)), np.eye(40)[postcode], np.eye(10)[postcode // 4]]
    matrix = np.hstack(columns).T @ np.hstack(columns) + np.eye(53)
    wide = matrix[3:, 3:]
    found = Elimination.of(matrix[:3, :3], matrix[3:, :3], sparse.csr_array(wide))

    right = random.normal(size=53)
    assert_allclose(found.solve(right), np.linalg.solve(matrix, right), atol=1e-5)
    assert_allclose(found.inverse, np.linalg.inv(matrix)[:3, :3], atol=1e-8)
    assert_allclose(found.wide_variances, np.diag(np.linalg.inv(wide)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_book", "models", "books"),
    [
        (known_books.correlated, GAM, 40),
        (known_books.correlated, TWEEDIE, 40),
        (known_books.small_effects, GAM_TIMES_GLM, 40),
        (known_books.curves, GAM, 25),
        (known_books.weak_interaction, GAM, 20),
        (known_books.employers, GAM, 40),
        (known_books.many_levels, GAM, 10),
        (known_books.wide_within_regions, GAM, 10),
        (known_books.many_terms, GAM, 4),
    ],
)
def test_a_rate_tables_intervals_hold_their_level(make_book, models, books):
    assert 0.9 <= rates_of_books(make_book, models, books)["covers"].mean() <= 0.995


@pytest.mark.slow
def test_the_bands_of_a_faint_slope_and_of_correlated_levels_cover_the_truth():
    covered = []
    for seed in range(100):
        random = np.random.default_rng(seed)
        members = known_books.correlated(random).members
        members = members.with_columns(age=random.integers(20, 65, len(members)))
        is_top, age = known_books.has(members, "top"), members["age"].to_numpy()
        count = random.poisson(0.5 * np.exp(0.1 * is_top + 0.002 * age))
        rows = portfolio_of(members, {"p": count})
        curves = curve_tables(fit(rows, "poisson", "gam"), rows)["curves"]
        of_age = 0.002 * (pl.col("value") - age.mean())
        of_top = 0.1 * ((pl.col("level") == "yes") - is_top.mean())
        true = pl.coalesce(of_age, of_top).exp()
        shown = curves.filter(pl.col("feature") != "broker", pl.col("exposure") > 0)
        covered.append(shown.select("feature", covers=true.is_between("low", "high")))
    coverage = pl.concat(covered).group_by("feature").mean()["covers"]
    assert coverage.is_between(0.9, 0.995).all()
