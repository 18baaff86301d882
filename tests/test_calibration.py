"""Simulations with known truth: each stated probability must come true about that often."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from perilnet.data.folds import assign_folds, training_rows
from perilnet.evaluation.comparison import compare, pool_backtests, ranking
from perilnet.evaluation.diagnostics import regression_tables
from perilnet.evaluation.scorecard import Scorecard
from perilnet.models.fitter import Fitter
from perilnet.pricing.build import build_tariff
from perilnet.pricing.rates.table import rate_tables
from perilnet.tables.bundle import stack_tables
from tests.evaluation.employers import draw_book, renewals_by_groups
from tests.portfolios import fit, portfolio_of, predict, study_of
from tests.pricing.tariffs import build_tariffs

pytestmark = pytest.mark.slow

GLM = {"predictor": "glm"}
MODELS = {"counts": GLM | {"family": "poisson"}, "costs": GLM | {"family": "gamma"}}
TARIFF = {"frequency": "counts", "severity": "costs"}
FREQUENCY, COST = np.array([1, 1.5, 0.7]), np.array([100, 120, 90])

# Rows a member, members a household, and the variances of a row's, member's and household's factor.
DESIGNS = {
    "independent": (1, 1, 0, 0, 0),
    "overdispersed": (1, 1, 1, 0, 0),
    "repeated members": (4, 1, 0, 0.5, 0),
    "overdispersed and repeated": (4, 1, 1, 0.5, 0),
    "households": (2, 3, 0.5, 0.3, 0.4),
}


def draw(rng, design, rows=3000, sigma=0.8, exposure=None, rate=1.0):
    """Lognormal claims. Whoever claims more often also has dearer claims, through the factors."""
    per_member, per_household, *variances = DESIGNS[design]
    member = np.arange(rows) // per_member
    household = member // per_household
    factor, dearer = np.ones(rows), np.ones(rows)
    for unit, variance in zip([np.arange(rows), member, household], variances, strict=True):
        if variance:
            own = rng.gamma(1 / variance, variance, rows)[unit]
            factor, dearer = factor * own, dearer * (1 + 0.2 * own) / (1.2 + 0.2 * variance)
    region = rng.choice(3, rows, p=[0.5, 0.3, 0.2])[household]
    exposure = rng.uniform(0.5, 1, rows) if exposure is None else exposure
    count = rng.poisson(rate * exposure * FREQUENCY[region] * factor)
    row = np.repeat(np.arange(rows), count)
    amount = (COST[region] * dearer)[row] * rng.lognormal(-(sigma**2) / 2, sigma, len(row))
    features = {
        "region": np.array(list("abc"))[region],
        "noise": rng.choice(list("uvwx"), rows)[household],
    }
    amounts = {"p": np.bincount(row, amount, rows)}
    claims = pl.DataFrame({"row": row, "peril": "p", "amount": amount})
    more = {"group": household, "claims": claims}
    return portfolio_of(features, {"p": count}, amounts, exposure, member, **more)


def report(what, figure):
    print(f"{what}: {np.round(figure, 4)}")
    return figure


@pytest.mark.parametrize("design", DESIGNS)
def test_a_rate_tables_intervals_cover_and_wald_tests_keep_their_level(design):
    rng, covered, rejected = np.random.default_rng(1), [], []
    truth = FREQUENCY * COST / [1, 100, 100]  # the base rate, and two relativities
    for _ in range(500):
        portfolio = draw(rng, design)
        models = {name: model | {"features": ["region"]} for name, model in MODELS.items()}
        study = study_of(portfolio, models | {"both": MODELS["counts"]}, tariffs={"t": TARIFF})
        fitter = Fitter(study, portfolio)
        fitted = {name: fitter.get(name) for name in MODELS}
        built = build_tariff(study, "t", fitted, portfolio, portfolio.row >= 0, None, upto="price")
        rates = rate_tables(study, built.tariff, portfolio, None)["rates"]
        rates = rates.filter(pl.col("level") != "a")
        covered.append((rates["low"].to_numpy() < truth) & (truth < rates["high"].to_numpy()))
        tests = regression_tables(fitter.get("both"), portfolio)["wald"]
        rejected.append(tests.filter(feature="noise")["p_value"].item() < 0.05)
    assert all(0.92 <= x <= 0.98 for x in report(f"coverage, {design}", np.mean(covered, axis=0)))
    assert 0.02 <= report(f"Wald rejections, {design}", np.mean(rejected)) <= 0.08


@pytest.mark.parametrize(
    "family",
    ["negative_binomial", "hurdle_poisson", "tweedie", "gamma_gee", "lognormal_mixed", "quantile"],
)
def test_every_kind_of_regression_has_robust_errors_that_cover(family):
    rng, covered = np.random.default_rng(2), []
    for _ in range(150):
        portfolio = draw(rng, "households", rate=2)
        levels = {"levels": [0.5, 0.8]} if family == "quantile" else {}
        table = regression_tables(fit(portfolio, family, **levels), portfolio)["coefficients"]
        null = table.filter(pl.col("term").str.starts_with("noise"))
        covered += (null["estimate"].abs() < 1.96 * null["robust_std_error"]).to_list()
    assert 0.92 <= report(f"coverage, {family}", np.mean(covered)) <= 0.98


def compared(portfolio, study, premiums_of):
    split = study.first_split
    folds, parts = assign_folds(portfolio, study.splits[split], 1), []
    for name in study.all_tariffs:
        card = Scorecard(portfolio, folds, 1)
        for fold in study.splits[split].fold_numbers:
            card.add_premiums(fold, premiums_of(name, training_rows(folds, fold)))
        parts.append(({"split": split, "model": name}, card.tables()))
    tables = stack_tables(parts)
    return ranking(compare(tables["metrics"], tables["influences"], study), study, "tariff", split)


@pytest.mark.parametrize("groups", [500, 25])
def test_one_of_ten_equal_tariffs_is_seldom_called_better(groups):
    """Each misprices each household by a random factor of its own, of the same size."""
    rng, called, uncorrected, trials = np.random.default_rng(3), 0, 0, 100
    for _ in range(trials):
        portfolio = draw(rng, "households", rate=2)
        portfolio = replace(portfolio, group=portfolio.group % groups)
        tariffs = {f"t{k}": TARIFF for k in range(10)}
        study = study_of(portfolio, MODELS, tariffs=tariffs, splits={"cv": {"folds": 2}})
        region = portfolio.features["region"].replace_strict(list("abc"), range(3)).to_numpy()
        truth = 2 * portfolio.exposure * (FREQUENCY * COST)[region]
        premiums = {n: truth * rng.lognormal(0, 0.1, groups)[portfolio.group] for n in tariffs}
        premiums["flat"] = portfolio.exposure * 100
        ranked = compared(portfolio, study, lambda name, _, known=premiums: {"p": known[name]})
        first = ranked.row(0, named=True)
        called += first["simultaneous_high"] < 0 or ranked["clearly_behind_best"][1:].all()
        uncorrected += first["high"] < 0
    assert report(f"false winners, {groups} groups", called / trials) <= 0.07
    assert report("without the correction", uncorrected / trials) > called / trials


@pytest.mark.parametrize(
    ("sizes", "sigma", "is_levelled"),
    [
        pytest.param([30] * 30, 1, False, id="30 employers"),
        pytest.param([30] * 100, 1, True, id="100 employers, levelled"),
        pytest.param([30] * 100, 2, False, id="very large claims"),
        pytest.param((1200 * np.arange(1, 81) ** -1.3).astype(int), 1, True, id="a few giants"),
    ],
)
def test_the_interval_of_the_error_in_groups_totals_covers(sizes, sigma, is_levelled):
    """The truth is the mean difference over all the books."""
    rng, found = np.random.default_rng(7), []
    for _ in range(300):
        book = draw_book(rng, sizes, sigma)
        prices = {"manual": book.manual, "informed": book.informed}
        folds = book.portfolio.period - 2023
        rows = renewals_by_groups(book.portfolio, prices, folds, is_levelled=is_levelled)
        found.append([rows["informed"][key] for key in ("difference", "low", "high")])
    difference, low, high = np.transpose(found)
    covered = (low < difference.mean()) & (difference.mean() < high)
    assert 0.9 <= report("coverage in groups' totals", covered.mean()) <= 0.985


@pytest.mark.parametrize(
    ("design", "models"),
    [
        ("independent", MODELS),
        ("overdispersed", MODELS),
        ("households", MODELS | {"counts": GLM | {"family": "negative_binomial"}}),
        ("overdispersed", {"cost": GLM | {"family": "tweedie"}}),
    ],
)
def test_std_matches_the_spread_of_new_lognormal_claims(design, models):
    rng = np.random.default_rng(4)
    train, test = (draw(rng, design, rows, sigma=1.0, rate=2) for rows in (200_000, 400_000))
    roles = {"cost": "cost"} if "cost" in models else TARIFF
    tariff = build_tariffs(train, models, {"t": roles})["t"]
    prices = tariff.price(test.features.with_columns(years=test.exposure), details=True)
    error, std = test.total_paid - prices["total"].to_numpy(), prices["std"].to_numpy()
    for half in (std < np.median(std), std >= np.median(std), std > 0):
        ratio = np.sqrt((std[half] ** 2).mean() / (error[half] ** 2).mean())
        assert report(f"std over realised, {design}", ratio) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("predictor", ["glm", "network", "boosting"])
def test_quantiles_hold_their_level_for_3_6_and_12_months(predictor):
    rng = np.random.default_rng(5)
    train, test = (
        draw(rng, "overdispersed", rows, exposure=rng.choice([0.25, 0.5, 1], rows), rate=3)
        for rows in (60_000, 150_000)
    )
    exceeded = test.amounts["p"] > predict(fit(train, "quantile", predictor), test)["p"]
    shares = [exceeded[test.exposure == years].mean() for years in (0.25, 0.5, 1)]
    assert report(f"above the 95% quantile, {predictor}", shares) == pytest.approx(
        [0.05] * 3, abs=0.005
    )


def test_kupiecs_test_keeps_its_level_in_households():
    rng, rejected = np.random.default_rng(6), []
    model = fit(draw(rng, "households", 300_000, rate=3), "quantile", backtest=[0.8], level=0.8)
    for _ in range(400):
        test = draw(rng, "households", rate=3)
        card = Scorecard(test, (test.row >= 6).astype(int), 1)
        card.add_model(1, model)
        backtests = card.tables()["backtests"].with_columns(split=0, model=0)
        rejected.append(pool_backtests(backtests)["p_value"].item() < 0.05)
    assert 0.02 <= report("Kupiec's rejections", np.mean(rejected)) <= 0.08
