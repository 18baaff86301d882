"""An additive model of many features, against the same model with its whole Gram matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from perilnet.data.encoding import Encoded
from perilnet.evaluation.curves import curve_tables
from perilnet.predictors.additive import design
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.groups import related_groups
from perilnet.predictors.additive.smooths import Smooth
from tests.portfolios import fit, portfolio_of, predict

ROWS = 3000


def smooths_of(codes):
    features = Encoded(ROWS, numbers={}, codes={str(place): own for place, own in enumerate(codes)})
    axes = [Axis(name, "levels", np.arange(own.max() + 1)) for name, own in features.codes.items()]
    return [Smooth([axis], features, np.ones(ROWS)) for axis in axes]


def correlated_columns(levels):
    random = np.random.default_rng(0)
    scores = random.normal(size=ROWS) + random.normal(size=(20, ROWS))
    codes = np.digitize(scores, np.linspace(-1, 1, levels - 1))
    weights = np.exp(scores[0] / 2)
    return design.GroupedColumns(smooths_of(codes), ROWS), weights


def written_out(times, width):
    return np.array([times(column) for column in np.eye(width)])


def test_terms_that_are_no_wider_than_their_outlines_have_the_exact_matrix():
    columns, weights = correlated_columns(levels=4)
    grouped = columns.grouped_gram(weights)
    assert len(grouped.groups) > 3
    assert_allclose(written_out(grouped.times, columns.width), columns.gram(weights), atol=1e-7)


def test_the_inverse_is_that_of_the_grouped_matrix():
    columns, weights = correlated_columns(levels=9)
    grouped = columns.grouped_gram(weights)
    penalties = [term * smooth.penalties[0] for term, smooth in enumerate(columns.smooths)]
    matrix = written_out(grouped.times, columns.width)
    expected = np.linalg.inv(matrix + linalg.block_diag(0, *penalties))

    inverse = grouped.inverse(penalties)
    assert_allclose(grouped.diagonal, np.diag(columns.gram(weights)))
    assert_allclose(written_out(inverse.times, columns.width), expected, atol=1e-10)
    for block, span in zip(inverse.blocks, columns.spans, strict=True):
        assert_allclose(block, expected[span, span], atol=1e-10)


def test_a_county_shares_a_group_with_its_state():
    random = np.random.default_rng(0)
    county = random.integers(0, 150, ROWS)
    smooths = smooths_of([county, *random.integers(0, 100, (30, ROWS)), county // 10])
    outlines = np.hstack([own.matrix @ (own.basis @ own.outlines) for own in smooths])
    groups = related_groups(smooths, outlines)
    assert sorted(term for group in groups for term in group) == list(range(32))
    assert max(map(len, groups)) == 6
    assert {0, 31} <= set(groups[0])


def members_with_conditions():
    """Some features repeat others: the number of conditions, the year of birth, and the state."""
    random = np.random.default_rng(1)
    age = random.integers(18, 80, ROWS)
    county = random.integers(0, 30, ROWS)
    conditions = random.normal(size=(32, ROWS)) + (age - 50) / 40 > 1
    features = {
        "age": age,
        "county": county.astype(str),
        "conditions": conditions.sum(axis=0),
        **{f"has_{place}": np.where(has, "yes", "no") for place, has in enumerate(conditions)},
        "born": 2025 - age,
        "state": (county // 5).astype(str),
        "country": np.full(ROWS, "same"),
        "income": np.where(random.random(ROWS) < 0.2, np.nan, random.lognormal(size=ROWS)),
    }
    risk = 0.4 * np.sin(age / 9) + random.normal(0, 0.3, 30)[county]
    risk += random.choice([-0.2, 0.3], 32) @ conditions
    return portfolio_of(features, {"a": random.poisson(np.exp(risk) * random.gamma(5, 0.2, ROWS))})


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("poisson", {}),
        (
            "negative_binomial",
            {"monotone": {"conditions": "increasing"}, "interactions": [["age", "has_0"]]},
        ),
    ],
)
def test_prices_and_errors_are_near_those_of_the_whole_matrix(family, settings, monkeypatch):
    members = members_with_conditions()
    grouped = fit(members, family, "gam", **settings)
    monkeypatch.setattr(design, "_MOST_WHOLE", 1000)
    whole = fit(members, family, "gam", **settings)

    assert grouped.notes == []
    # A term with next to no evidence may be flat in one fit alone, and moves some prices by 5%.
    ratios = predict(grouped, members)["a"] / predict(whole, members)["a"]
    assert np.abs(ratios - 1).mean() < 0.015
    tables = (model.parts[0].predictor.tables for model in (grouped, whole))
    flat_in_one = []
    for ours, exact in zip(*tables, strict=True):
        assert ours.features == exact.features
        assert ours.freedom == pytest.approx(exact.freedom, abs=0.7)
        if bool(ours.freedom[0]) != bool(exact.freedom[0]):
            flat_in_one += ours.features
    curves = (curve_tables(model, members)["curves"] for model in (grouped, whole))
    alike = (own.filter(~own["feature"].is_in(flat_in_one)) for own in curves)
    assert_allclose(*((own["high"] / own["low"]).log() for own in alike), rtol=0.1, atol=1e-3)
