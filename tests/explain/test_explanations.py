import itertools
import math

import numpy as np
import polars as pl
import pytest
import shap
import yaml
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.inspection import partial_dependence as sklearn_dependence

from perilnet.explain.dependence import grid_of, grouped_dependence, partial_dependence
from perilnet.explain.importance import permutation_importance
from perilnet.explain.interactions import h_squared
from perilnet.explain.probing import Subject
from perilnet.explain.shapley import shapley_values
from perilnet.explain.suggestions import lines_to_paste, missing_terms
from perilnet.models.held_out import mean_losses
from tests.portfolios import fit, portfolio_of, predict, simulated, study_of

TRAIN, TEST = simulated(30_000), simulated(20_000, seed=1)
SAMPLE = TEST.features.head(60)


@pytest.fixture(scope="module")
def network():
    return Subject(fit(TRAIN, "negative_multinomial", "network"))


@pytest.fixture(scope="module")
def regression():
    return Subject(fit(TRAIN, "negative_multinomial"))


def test_the_planted_interaction_has_the_largest_h_squared(network):
    table = h_squared(network, SAMPLE)
    for column in ("h_squared", "strength"):
        assert table.sort(column)["peril", "feature_1", "feature_2"].row(-1) == (
            "a",
            "age",
            "gender",
        )


def test_a_regression_without_interactions_has_none(regression):
    assert h_squared(regression, SAMPLE)["h_squared"].max() < 1e-6


def test_h_squared_agrees_with_its_closed_form():
    """With ln μ = 2x + xy on a balanced ±1 design, the product is a fifth of the variance."""
    x, y = np.array(list(itertools.product([-1.0, 1.0], repeat=2)) * 10).T
    portfolio = portfolio_of({"x": x, "y": y}, {"p": np.ones(40)}, exposure=np.exp(-2 * x - x * y))
    table = h_squared(
        Subject(fit(portfolio, "poisson", interactions=[["x", "y"]])), portfolio.features
    )
    assert_allclose(table["h_squared", "strength"].row(0), [0.2, 1], rtol=1e-6)


def test_noise_has_no_importance(network):
    table = permutation_importance(
        network.model, TEST, repeats=3, generator=np.random.default_rng(0)
    )
    importance = dict(table.filter(peril="all")["feature", "importance"].rows())
    assert abs(importance["noise"]) < 0.01 * importance["age"]
    assert importance["gender"] > 0.1 * importance["age"]


def test_partial_dependence_agrees_with_scikit_learn(network):
    class Wrapped(RegressorMixin, BaseEstimator):
        def __sklearn_is_fitted__(self):
            return True

        def fit(self): ...

        def predict(self, frame):
            return network.predict(pl.from_pandas(frame))[0]

    table = partial_dependence(network, SAMPLE, TEST.features, TEST.exposure)["partial_dependence"]
    for feature, column in {"age": "value", "region": "level"}.items():
        ours, frame = (
            table.filter(peril="a", feature=feature),
            SAMPLE.to_pandas().astype({"region": object}),
        )
        grid = {feature: ours[column].to_numpy()}
        theirs = sklearn_dependence(Wrapped(), frame, [feature], custom_values=grid, method="brute")
        assert_allclose(ours["mean"], theirs["average"][0])
        assert ours["exposure"].sum() == pytest.approx(1)


def test_a_grid_keeps_to_the_usual_steps_of_a_scale():
    usual = np.arange(0, 301, 7.0)
    grid, _ = grid_of(pl.Series("step", [*usual.repeat(20), *range(301)]))
    assert len(grid) == 21
    assert set(grid) <= set(usual)


def test_a_grid_is_even_where_no_value_stands_out():
    grid, _ = grid_of(pl.Series("x", np.arange(1001.0)))
    assert_allclose(grid, np.linspace(5, 995, 21), atol=0.5)


def test_grouped_dependence_is_drawn_only_where_the_group_has_members(network):
    no_old_women = TEST.features.filter((pl.col("gender") == "male") | (pl.col("age") < 50))
    table = grouped_dependence(network, no_old_women, ("gender", "age"), "a", rows=50).drop_nulls(
        "mean"
    )
    assert table.filter(group="female")["value"].max() < 52
    assert table.filter(group="male")["value"].max() == 79


def test_shapley_values_agree_with_their_definition(network):
    member, background, names = SAMPLE[0], SAMPLE[1:9], SAMPLE.columns

    def worth(coalition):
        return network.predict(
            background.with_columns(pl.lit(member[n][0]).alias(n) for n in coalition)
        ).mean(axis=1)

    expected = np.zeros((3, 4))
    for order in itertools.permutations(names):
        for place, name in enumerate(order):
            expected[:, names.index(name)] += (
                worth(order[: place + 1]) - worth(order[:place])
            ) / math.factorial(4)
    values, baseline = shapley_values(network.predict, member, background, np.random.default_rng(0))
    assert_allclose(values[:, 0], expected, atol=1e-7)  # networks compute in float32
    assert_allclose(baseline + values[:, 0].sum(axis=1), network.predict(member)[:, 0])


@pytest.mark.parametrize(("features", "tolerance"), [(5, 1e-9), (10, 0.03)])
def test_enumerated_and_sampled_values_agree_with_shap_and_add_up(features, tolerance):
    def function(x):
        return np.exp(np.asarray(x) @ np.linspace(0.1, 0.5, features) - 1)

    rows = np.random.default_rng(0).random((23, features))
    members, background = (pl.DataFrame(part, orient="row") for part in (rows[:3], rows[3:]))
    values, baseline = shapley_values(
        lambda x: function(x)[None], members, background, np.random.default_rng(0)
    )
    assert_allclose(
        values[0], shap.ExactExplainer(function, rows[3:])(rows[:3]).values, atol=tolerance
    )
    assert_allclose(baseline + values[0].sum(axis=1), function(rows[:3]))


def test_pasting_the_suggested_terms_closes_the_gap_to_the_network(network, regression):
    study = study_of(TRAIN, {"glm": {"family": "negative_multinomial", "predictor": "glm"}})
    dependence = partial_dependence(network, SAMPLE, TEST.features, TEST.exposure)[
        "partial_dependence"
    ]
    terms = missing_terms(
        study.models["glm"],
        dependence,
        h_squared(network, SAMPLE),
        study.data.features,
        {"a": 0.7, "b": 0.3},
    )
    pasted = yaml.safe_load(lines_to_paste(study.models["glm"], terms))
    assert pasted == {"splines": {"age": 7}, "interactions": [["age", "gender"]]}

    models = (regression.model, fit(TRAIN, "negative_multinomial", **pasted), network.model)
    before, after, target = (sum(mean_losses(m, predict(m, TEST), TEST).values()) for m in models)
    assert before - after > 0.5 * (before - target) > 0
