from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline

from perilnet.data.encoding import Numeric
from perilnet.errors import PerilnetError
from perilnet.evaluation import diagnostics
from perilnet.predictors.regression.terms import Curve
from tests.portfolios import fit, portfolio_of, predict, simulated

PORTFOLIO = simulated()


def regression_tables(model):
    return diagnostics.regression_tables(model, PORTFOLIO)


def as_pandas(portfolio, **columns):
    return portfolio.features.with_columns(**columns).to_pandas()


@pytest.mark.parametrize(
    "features", [["age", "noise", "gender", "region"], ["age", "gender", "region"]]
)
def test_categories_and_interactions_agree_with_statsmodels(features):
    """Without `noise` the rows repeat, which takes the other path through the design."""
    pairs = [["age", "gender"], ["gender", "region"]]
    model = fit(PORTFOLIO, "poisson", features=features, interactions=pairs)
    formula = f"n ~ {' + '.join(features)} + age:gender + gender:region"
    data = as_pandas(PORTFOLIO, n=PORTFOLIO.counts["a"])
    theirs = smf.glm(formula, data, family=sm.families.Poisson(), exposure=PORTFOLIO.exposure)
    theirs = theirs.fit(cov_type="HC0")
    tables = {name: table.filter(peril="a") for name, table in regression_tables(model).items()}

    assert_allclose(predict(model, PORTFOLIO)["a"], theirs.fittedvalues, rtol=1e-6)
    assert_allclose(
        tables["fits"]["log_likelihood", "aic", "bic"].row(0),
        [theirs.llf, theirs.aic, theirs.bic_llf],
    )
    tests = theirs.wald_test_terms(scalar=True).table
    for term in ("age:gender", "gender:region"):
        ours = tables["wald"].filter(feature=term)["statistic", "df", "p_value"].row(0)
        statistic, df = tests.loc[term, ["statistic", "df_constraint"]].astype(float)
        statistic *= 1 - 1 / len(data)  # their HC0 lacks the factor G/(G − 1)
        p_value = stats.f.sf(statistic / df, df, len(data) - 1)
        assert_allclose(ours, [statistic, df, p_value], rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("gamma", sm.families.Gamma),
        ("inverse_gaussian", sm.families.InverseGaussian),
        ("normal", sm.families.Gaussian),
    ],
)
def test_amounts_and_their_errors_agree_with_statsmodels(family, theirs):
    claimed = PORTFOLIO.take(PORTFOLIO.has_severity("a"))
    data = as_pandas(claimed, cost=claimed.amounts["a"] / claimed.counts["a"])
    expected = smf.glm(
        "cost ~ age + noise",
        data,
        family=theirs(sm.families.links.Log()),
        var_weights=claimed.counts["a"],
    ).fit(tol=1e-13)
    table = regression_tables(fit(PORTFOLIO, family, features=["age", "noise"]))["coefficients"]
    assert_allclose(table.filter(peril="a", part="mean")["estimate"], expected.params, atol=1e-6)
    assert_allclose(table.filter(peril="a", part="mean")["std_error"], expected.bse, rtol=1e-4)


def test_tweedie_and_binomial_agree_with_statsmodels():
    x, exposure = sm.add_constant(PORTFOLIO.features["age"].to_numpy()), PORTFOLIO.exposure
    counts = PORTFOLIO.counts["a"]
    expected = {
        "tweedie": sm.GLM(
            PORTFOLIO.amounts["a"] / exposure,
            x,
            sm.families.Tweedie(var_power=1.5),
            var_weights=exposure,
        ),
        "binomial": sm.GLM(
            np.c_[counts, 40 - counts], x, sm.families.Binomial(), offset=np.log(exposure)
        ),
    }
    for family, settings in {
        "tweedie": {},
        "binomial": {"trials": 40, "exposure_offset": True},
    }.items():
        table = regression_tables(fit(PORTFOLIO, family, features=["age"], **settings))[
            "coefficients"
        ]
        theirs = expected[family].fit(tol=1e-12)
        assert_allclose(
            table.filter(peril="a")["estimate", "std_error"],
            np.c_[theirs.params, theirs.bse],
            rtol=1e-4,
        )


def test_quantile_errors_are_near_those_of_statsmodels():
    paid = PORTFOLIO.take(PORTFOLIO.amounts["a"] > 0)
    data = as_pandas(paid, y=np.log(paid.amounts["a"] / paid.exposure), e=paid.exposure)
    theirs = smf.quantreg("y ~ age + noise + np.log(e)", data).fit(q=0.7)
    table = regression_tables(fit(PORTFOLIO, "quantile", features=["age", "noise"], levels=[0.7]))[
        "coefficients"
    ]
    assert_allclose(
        table.filter(peril="a", part="quantile_0.7")["std_error"], theirs.bse, rtol=0.15
    )


def test_the_spline_is_scipys_natural_cubic():
    knots, x = [0.0, 1.0, 1.5, 7.0, 20.0], np.linspace(0, 20, 50)
    basis = Curve(Numeric("x", None, 0, 20, 5, False), knots).basis(x)
    assert_allclose(basis.T, CubicSpline(knots, np.eye(5), bc_type="natural")(x)[:, 1:], atol=1e-9)


def test_the_joint_wald_test_spans_the_perils():
    tests = regression_tables(fit(PORTFOLIO, "negative_multinomial"))["wald"]
    assert tests.filter(feature="region")["peril", "df"].row(0) == ("all", 6)
    p_values = dict(tests["feature", "p_value"].rows())
    assert p_values["region"] < 1e-6 < 0.01 < p_values["noise"]


def test_perils_outside_the_groups_stand_alone():
    three = replace(
        PORTFOLIO, counts=PORTFOLIO.counts | {"c": PORTFOLIO.counts["b"][::-1]}, amounts={}
    )
    grouped = fit(three, "negative_multinomial", groups=[["c", "a"]])
    assert [part.perils for part in grouped.parts] == [["c", "a"], ["b"]]
    assert list(predict(grouped, three)) == ["a", "b", "c"]
    assert_allclose(
        predict(grouped, three)["b"], predict(fit(three, "negative_binomial"), three)["b"]
    )


@pytest.mark.parametrize(
    "family", ["poisson", "negative_multinomial", "hurdle_poisson", "zero_inflated_poisson"]
)
@pytest.mark.parametrize("level", ["east", "north", "south", "west"])
def test_a_level_without_claims_gets_a_modest_price_and_a_note(family, level):
    empty = (PORTFOLIO.features["region"] == level).to_numpy()
    portfolio = replace(PORTFOLIO, counts=PORTFOLIO.counts | {"b": PORTFOLIO.counts["b"] * ~empty})
    model = fit(portfolio, family)
    rates = predict(model, portfolio)["b"] / portfolio.exposure
    assert 1e-5 < rates[empty].min() < rates[empty].max() < 0.1
    assert any("no finite estimate" in note for note in model.notes)
    assert not any("converge" in note for note in model.notes)


def test_collinear_columns_are_named_and_change_no_price():
    extra = {"months": 12 * pl.col("age"), "year": pl.lit(2020.1), "sex": pl.col("gender")}
    portfolio = replace(PORTFOLIO, features=PORTFOLIO.features.with_columns(**extra))
    model = fit(portfolio, "negative_binomial")
    assert model.notes[0].startswith("a: months, year, sex[")
    assert_allclose(
        predict(model, portfolio)["a"], predict(fit(PORTFOLIO, "negative_binomial"), PORTFOLIO)["a"]
    )


def test_a_feature_far_from_zero_is_no_harder_to_fit():
    dated = replace(PORTFOLIO, features=PORTFOLIO.features.with_columns(pl.col("age") + 20_240_000))
    assert_allclose(
        predict(fit(dated, "poisson"), dated)["a"],
        predict(fit(PORTFOLIO, "poisson"), PORTFOLIO)["a"],
        rtol=1e-6,
    )


def test_failure_to_converge_is_reported():
    assert "did not converge" in fit(PORTFOLIO, "negative_binomial", max_iterations=1).notes[0]


def test_counts_without_overdispersion_end_at_the_poisson():
    rng = np.random.default_rng(0)
    portfolio = portfolio_of({"x": rng.random(2000)}, {"p": rng.binomial(3, 0.5, 2000)})
    model = fit(portfolio, "negative_binomial")
    assert model.notes == ["p: The shape is at its upper bound."]
    assert_allclose(
        predict(model, portfolio)["p"],
        predict(fit(portfolio, "poisson"), portfolio)["p"],
        rtol=1e-5,
    )


def test_missing_values_get_an_effect_of_their_own():
    x = np.tile([1.0, 2.0, np.nan, 3.0], 100)
    portfolio = portfolio_of(
        {"x": pl.Series(x, nan_to_null=True)}, {"p": np.where(np.isnan(x), 7, 2)}
    )
    assert_allclose(predict(fit(portfolio, "poisson"), portfolio)["p"][:4], [2, 2, 7, 2])


def test_a_huge_regression_is_refused():
    codes = np.arange(20_000)
    portfolio = portfolio_of(
        {"a": (codes % 100).astype(str), "b": (codes % 99).astype(str)}, {"p": codes % 3}
    )
    with pytest.raises(PerilnetError, match="widest term is a:b"):
        fit(portfolio, "poisson", interactions=[["a", "b"]])
