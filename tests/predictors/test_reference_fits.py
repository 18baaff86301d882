"""Regressions against other software, on real data."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from perilnet.data.examples import load_example
from perilnet.families.quantile import pinball
from perilnet.models.targets import observe
from tests.portfolios import fit, portfolio_of, predict
from tests.reference import RAND, TERMS


@pytest.fixture(scope="module")
def rand():
    return load_example("rand_hie").members


def regress(rand, family, count, amount=None, exposure=None, **settings):
    amounts = None if amount is None else {"p": amount}
    portfolio = portfolio_of(rand[TERMS[1:]], {"p": count}, amounts, exposure, rand["zper"])
    model = fit(portfolio, family, balance="none", **settings)
    part = next(model.sources()).parts[0]
    assert not model.notes
    table = pl.DataFrame(list(part.predictor.summary(part.family, part.predictor.covariance)))
    return portfolio, model, part, table


def column(table, part, name="estimate"):
    return table.filter(part=part)[name].to_numpy()


@pytest.mark.parametrize("family", [key for key in RAND if "poisson" in key or "binomial" in key])
def test_counts(rand, family):
    expected, exposure = RAND[family], 0.25 * (1 + rand["zper"] % 4)
    offset = {"exposure_offset": "hurdle" in family}  # as pscl has it
    portfolio, model, part, table = regress(rand, family, rand["mdvis"], None, exposure, **offset)
    means = predict(model, portfolio)["p"]

    assert part.predictor.log_likelihood == pytest.approx(expected["loglik"], abs=0.01)
    assert_allclose(column(table, "count"), expected.get("coef") or expected["count"], atol=1e-3)
    for zero_part in {"zero", "positive"} & expected.keys():
        assert_allclose(column(table, zero_part), expected[zero_part], atol=1e-2)
    if "shape" in expected:
        assert_allclose(column(table, "shape"), expected["shape"], atol=1e-3)
    if "se" in expected:
        assert_allclose(column(table, "count", "std_error"), expected["se"], rtol=1e-3)
    if "deviance" in expected:
        outcome = observe(portfolio, "frequency", ["p"])[1]
        deviance = part.family.deviance(outcome, [means], part.predictor.constants[0])
        assert deviance.sum() == pytest.approx(expected["deviance"], abs=0.05)
    else:
        assert means.sum() == pytest.approx(expected["sum_of_means"], rel=1e-4)


@pytest.mark.parametrize("family", ["gamma", "gamma_count_dependent"])
def test_gamma(rand, family):
    expected = RAND[family]
    portfolio, model, part, table = regress(rand, family, rand["mdvis"], rand["outpdol"])
    rows, outcome = observe(portfolio, "severity", ["p"])
    margin = model.forecast(portfolio.features, len(portfolio)).margins["p"].take(rows)
    mean = margin.mean(outcome.size)

    assert part.predictor.observations == expected["rows"]
    assert_allclose([*column(table, "mean"), *column(table, "gamma")], expected["coef"], atol=1e-4)
    deviance = part.family.deviance(outcome, [mean], [])
    assert deviance.sum() == pytest.approx(expected["deviance"], abs=0.01)
    if family == "gamma":
        assert_allclose(column(table, "dispersion"), expected["dispersion_mle"], atol=1e-3)
        pearson = (outcome.size * (outcome.y / mean - 1) ** 2).sum() / (rows.sum() - 5)
        assert pearson == pytest.approx(expected["dispersion_pearson"], abs=1e-3)


def test_gee(rand):
    expected = RAND["gamma_gee"]
    _, _, part, table = regress(rand, "gamma_gee", rand["outpdol"] > 0, rand["outpdol"])
    assert part.predictor.observations == expected["rows"]
    assert_allclose(column(table, "mean"), expected["coef"], atol=1e-4)
    assert_allclose(column(table, "mean", "std_error"), expected["robust_se"], rtol=1e-3)
    assert_allclose(column(table, "correlation"), expected["correlation"], atol=1e-4)
    assert_allclose(column(table, "dispersion"), expected["dispersion"], atol=1e-3)


@pytest.mark.parametrize("family", ["gamma_mixed", "lognormal_mixed"])
def test_mixed(rand, family):
    expected, paid = RAND[family], rand["outpdol"]
    _, _, part, table = regress(rand, family, paid > 0, paid)
    loglik = (
        expected.get("loglik") or expected["loglik_of_logs"] - paid.filter(paid > 0).log().sum()
    )
    dispersion = expected.get("dispersion") or expected["residual_sd"] ** 2

    assert part.predictor.log_likelihood == pytest.approx(loglik, abs=0.01)
    assert_allclose(column(table, "mean"), expected["coef"], atol=1e-3)
    assert_allclose(column(table, "random_variance") ** 0.5, expected["random_sd"], atol=1e-3)
    assert_allclose(column(table, "dispersion"), dispersion, atol=1e-3)


def test_logistic(rand):
    _, _, part, table = regress(rand, "logistic", rand["meddol"] > 0, rand["meddol"])
    assert part.predictor.log_likelihood == pytest.approx(RAND["logistic"]["loglik"], abs=0.01)
    assert_allclose(column(table, "positive"), RAND["logistic"]["coef"], atol=1e-4)


@pytest.mark.parametrize("level", [0.7, 0.9])
def test_quantile(rand, level):
    expected, paid = RAND[f"quantile_{level}"], rand["meddol"]
    portfolio, model, part, table = regress(rand, "quantile", paid > 0, paid, levels=[level])
    rows, outcome = observe(portfolio, "quantile", ["p"])
    fitted = model.quantiles(portfolio.features, portfolio.exposure)["p"].logs[-1, rows]

    assert part.predictor.observations == expected["rows"]
    assert_allclose(column(table, f"quantile_{level}"), expected["coef"], atol=1e-3)
    assert pinball(outcome.y, fitted, level).mean() == pytest.approx(
        expected["mean_pinball"], abs=1e-6
    )


MGLM = Path(__file__).parents[3] / "shared" / "reference"


@pytest.mark.skipif(not MGLM.is_dir(), reason="needs the rnaseq example of R's MGLM (GPL)")
def test_published_negative_multinomial():
    """Kim, Zhang, Day and Zhou (2018). Their intercepts leave out ln(shape)."""
    data = pl.read_csv(MGLM / "mglm_rnaseq.csv").with_columns(pl.col("totalReads").log())
    published = pl.read_csv(MGLM / "mglm_rnaseq_coefficients.csv").drop("term")
    counts = {peril: data[peril] for peril in published.columns}
    portfolio = portfolio_of(data["totalReads", "treatment", "age", "gender"], counts)

    regression = fit(portfolio, "negative_multinomial").parts[0].predictor
    log_shape = regression.constants[0, 0]
    assert regression.log_likelihood == pytest.approx(-8746.689, abs=0.01)
    # The published fit stops 0.00004 short of the optimum, where the shape is 31.599.
    assert np.exp(log_shape) == pytest.approx(31.61, abs=0.015)
    ours = regression.coefficients - [log_shape, 0, 0, 0, 0]
    assert_allclose(ours, published.to_numpy().T, atol=1e-3)

    constant = fit(portfolio, "negative_multinomial", features=[]).parts[0].predictor
    assert constant.log_likelihood == pytest.approx(-20673.71, abs=0.01)
    assert np.exp(constant.constants[0, 0]) == pytest.approx(12.2326, abs=1e-3)
