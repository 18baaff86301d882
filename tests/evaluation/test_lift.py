import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from perilnet.evaluation.lift import Lift, minimax, ordered_lorenz

SEEDS = st.integers(0, 10**6)


def rows(seed, count=40):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(0.1, 2, count)
    return rng.gamma(0.5, 2, count), exposure * rng.integers(1, 6, count) / 3, exposure


def values(lift):
    return [statistic().value for statistic in (lift.gini, lift.icc, lift.abc, lift.decile_lift)]


@given(SEEDS)
def test_the_areas_agree_with_a_sum_over_pairs(seed):
    losses, premium, exposure = rows(seed)
    rate = (premium / exposure).round(9)
    dearer = (1 + np.sign(rate - rate[:, None])) / 2 @ exposure / exposure.sum()
    icc, lorenz = (x @ dearer / x.sum() for x in (losses, premium))
    assert values(Lift(losses, premium, exposure))[:3] == pytest.approx(
        [1 - 2 * icc, icc, icc - lorenz]
    )


@given(SEEDS)
def test_a_flat_rate_has_no_lift_in_any_row_order(seed):
    losses, _, exposure = rows(seed)
    assert values(Lift(np.sort(losses), exposure * 0.1, exposure)) == pytest.approx([0, 0.5, 0, 1])


@given(SEEDS)
def test_splitting_a_row_in_two_changes_nothing(seed):
    whole = np.array(rows(seed))
    parts = np.hstack([whole[:, :1] * 0.3, whole[:, 1:], whole[:, :1] * 0.7])
    assert values(Lift(*parts)) == pytest.approx(values(Lift(*whole)))


def test_the_gini_of_a_binary_outcome_follows_from_the_auc():
    rng = np.random.default_rng(0)
    score = rng.random(500)
    hit = rng.random(500) < score
    expected = (2 * roc_auc_score(hit, score) - 1) * (1 - hit.mean())
    assert Lift(1.0 * hit, score, np.ones(500)).gini().value == pytest.approx(expected)


@pytest.mark.parametrize("statistic", ["gini", "abc"])
def test_influence_is_the_effect_of_weighting_a_row(statistic):
    whole = np.array(rows(0))
    estimate = getattr(Lift(*whole), statistic)()
    for row in range(5):
        nudged = whole * (1 + 1e-6 * (np.arange(40) == row))
        change = getattr(Lift(*nudged), statistic)().value - estimate.value
        assert change / 1e-6 == pytest.approx(estimate.influence[row], abs=1e-6)


def test_the_ordered_lorenz_curve_runs_over_the_base_premium():
    """By the competitor's premium, as Lim prints it, the Gini would be 0."""
    losses, base = np.array([1.0, 3.0]), np.array([3.0, 1.0])
    assert ordered_lorenz(losses, base, competitor=losses).gini().value == pytest.approx(0.5)


def test_minimax_picks_what_the_thesis_picks():
    """Table 4.4 of Laporta's thesis."""
    ginis = {
        ("QR", "QRNN"): 2.07,
        ("QR", "CANN"): 3.44,
        ("QRNN", "QR"): 1.32,
        ("QRNN", "CANN"): 2.87,
    }
    assert minimax(ginis | {("CANN", "QR"): 0.47, ("CANN", "QRNN"): 0.047}) == "CANN"
