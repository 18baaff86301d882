import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from perilnet.data.checks.study import check_study
from perilnet.errors import PerilnetError
from perilnet.predictors.additive.constraints import Limits
from tests.portfolios import portfolio_of, simulated, study_of
from tests.pricing.tariffs import build_tariffs

PORTFOLIO = simulated(3000)
MODELS = {
    "counts": {"family": "poisson", "predictor": "glm", "splines": ["age"]},
    "costs": {"family": "gamma", "predictor": "glm"},
}
LEADER = {"leader": {"frequency": "counts", "severity": "costs"}}
LIMITS = {
    "features": ["age", "gender", "region"],
    "bands": {"age": [0, 30, 40, 50, 60, 70]},
    "monotone": {"age": "increasing"},
    "max_ratio": {"age": 1.5, "region": 1.1},
    "fixed": {"gender": {"male": 1, "female": 1.25}},
}


def following(**limits):
    return build_tariffs(PORTFOLIO, MODELS, LEADER | {"filed": {"follows": "leader"} | limits})


def totals(tariff):
    return tariff.price(PORTFOLIO.features.with_columns(years=PORTFOLIO.exposure))[
        "total"
    ].to_numpy()


def test_without_limits_it_is_the_table_that_it_follows():
    leader, filed = following().values()
    assert_allclose(totals(filed), totals(leader), rtol=0.02)


def test_every_limit_holds_to_the_last_digit_and_the_total_stays():
    filed = following(**LIMITS)["filed"]
    rates = filed.rates()
    assert rates["exact"].all()
    assert set(rates["feature"]) == {"(base rate)", *LIMITS["features"]}
    for own in rates.partition_by("peril"):
        age, region = (own.filter(feature=x)["relativity"].to_numpy() for x in ("age", "region"))
        assert own.filter(feature="age")["level"].gather([0, -1]).to_list() == [
            "0 to under 30",
            "70 and over",
        ]
        assert (np.diff(age) >= -1e-12).all()
        assert (age.max() / age.min(), region.max() / region.min()) == pytest.approx(
            (1.5, 1.1), rel=1e-9
        )
        assert own.filter(feature="gender")["relativity"][:2].to_list() == pytest.approx(
            [1, 1.25], rel=1e-12
        )
    assert totals(filed).sum() == pytest.approx(PORTFOLIO.total_paid.sum())


def test_a_band_between_two_fixed_ones_is_fitted():
    limits = {
        "features": ["age"],
        "bands": {"age": [0, 35, 65]},
        "fixed": {"age": {"0": 1, "65": 1.5}},
    }
    young, middle, old = following(**limits)["filed"].predict(
        pl.DataFrame({"age": [20.0, 50, 70]}), np.ones(3)
    )["a"]
    assert middle < young == pytest.approx(old / 1.5)


def test_a_limited_table_is_the_best_that_a_general_optimiser_finds():
    starts = [0, 30, 45, 60, 70]
    leader, filed = following(
        features=["age"], bands={"age": starts}, max_ratio={"age": 1.4}
    ).values()
    target = leader.predict(PORTFOLIO.features, PORTFOLIO.exposure)["a"]
    band = np.searchsorted(starts, PORTFOLIO.features["age"], "right") - 1

    def loss(logs):
        return np.mean(
            target * np.exp(-logs[band] / 2) + PORTFOLIO.exposure * np.exp(logs[band] / 2)
        )

    limits = {"type": "ineq", "fun": lambda x: np.log(1.4) - (x[:, None] - x).ravel()}
    best = minimize(loss, np.full(5, 4.5), constraints=limits, tol=1e-12).x
    ours = np.log(filed.predict(pl.DataFrame({"age": np.array(starts) + 1.0}), np.ones(5))["a"])
    assert_allclose(ours - ours[0], best - best[0], atol=0.01)


def prices_by_age(tariff, ages, peril="b"):
    return tariff.predict(pl.DataFrame({"age": np.array(ages, float)}), np.ones(len(ages)))[peril]


@pytest.mark.parametrize("monotone", [{}, {"age": "increasing"}])
@pytest.mark.parametrize("bands", [{}, {"age": [0, 25, 33, 40, 50, 60, 70]}])
def test_a_ratio_from_an_age_leaves_the_young_alone(bands, monotone):
    limits = {"features": ["age"], "bands": bands, "monotone": monotone}
    filed = following(**limits, max_ratio={"age": {"ratio": 1.5, "from": 36.5}})["filed"]
    adults = prices_by_age(filed, np.arange(36.5, 90, 0.25))
    assert adults.max() / adults.min() == pytest.approx(1.5, rel=1e-9)
    assert prices_by_age(filed, [18])[0] < 0.8 * adults.min()
    if monotone:
        assert (np.diff(prices_by_age(filed, np.arange(10, 90, 0.25))) >= -1e-9).all()


def test_a_ratio_from_an_age_is_the_best_that_a_general_optimiser_finds():
    starts = [0, 30, 45, 60, 70]
    ratio = {"age": {"ratio": 1.2, "from": 45}}
    leader, filed = following(features=["age"], bands={"age": starts}, max_ratio=ratio).values()
    target = leader.predict(PORTFOLIO.features, PORTFOLIO.exposure)["b"]
    band = np.searchsorted(starts, PORTFOLIO.features["age"], "right") - 1

    def loss(logs):
        root = np.exp(logs[band] / 2)
        return np.mean(target / root + PORTFOLIO.exposure * root)

    limits = {"type": "ineq", "fun": lambda x: np.log(1.2) - (x[2:, None] - x[2:]).ravel()}
    best = minimize(loss, np.full(5, 4.5), constraints=limits, tol=1e-12).x
    ours = np.log(prices_by_age(filed, np.add(starts, 1)))
    assert_allclose(ours - ours[0], best - best[0], atol=0.01)


def test_perils_together_share_their_relativities_so_limits_hold_for_the_total():
    filed = following(**LIMITS, perils="together")["filed"]
    a, b = (filed.rates().filter(peril=peril)["relativity"].to_numpy() for peril in "ab")
    assert_allclose(a[1:], b[1:], rtol=1e-12)
    prices = filed.predict(PORTFOLIO.features, PORTFOLIO.exposure)
    for peril, paid in PORTFOLIO.amounts.items():
        assert prices[peril].sum() == pytest.approx(paid.sum())
    men = pl.DataFrame({"age": np.arange(18.0, 80), "gender": "male", "region": "east"})
    by_age = sum(filed.predict(men, np.ones(len(men))).values())
    assert by_age.max() / by_age.min() == pytest.approx(1.5, rel=1e-9)


def test_one_curve_is_the_best_for_the_total_where_a_peril_covers_only_some():
    is_covered = (PORTFOLIO.features["age"] <= 50).to_numpy()
    counts, paid = (
        by_peril | {"b": by_peril["b"] * is_covered}
        for by_peril in (PORTFOLIO.counts, PORTFOLIO.amounts)
    )
    exposure = PORTFOLIO.exposure
    rows = portfolio_of(PORTFOLIO.features, counts, paid, exposure, covered={"b": is_covered})
    starts = [0, 30, 45, 60]
    limits = {"features": ["age"], "bands": {"age": starts}, "perils": "together"}
    tariffs = LEADER | {"filed": {"follows": "leader", "balance": "none"} | limits}
    leader, filed = build_tariffs(
        rows, MODELS, tariffs, covered={"b": {"age": {"to": 50}}}
    ).values()

    target, ours = (tariff.predict(rows.features, exposure) for tariff in (leader, filed))
    assert not ours["b"][~is_covered].any()
    for peril in "ab":
        assert ours[peril].sum() == pytest.approx(target[peril].sum())
    band = np.searchsorted(starts, rows.features["age"], "right") - 1
    (b_over_a,) = prices_by_age(filed, [20], "b") / prices_by_age(filed, [20], "a")

    def loss(logs):
        root = np.sqrt(np.exp(logs[band]) * (1 + b_over_a * is_covered))
        return np.mean((target["a"] + target["b"]) / root + exposure * root)

    best = minimize(loss, np.full(4, 4.5), tol=1e-12).x
    logs = np.log(prices_by_age(filed, np.add(starts, 1), "a"))
    assert_allclose(logs - logs[0], best - best[0], atol=0.001)


def test_many_levels_are_clipped_where_their_members_are():
    values = np.append(np.linspace(-0.3, 0.3, 1000), 5)
    clipped = Limits(widest=0.2).enforced(values, np.ones(1001))
    assert (clipped.min(), clipped.max()) == pytest.approx((-0.1, 0.1), abs=0.01)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"max_ratio": {"gender": 1.2}},
            "`fixed` relativities of 'gender' differ by a factor of 1.25",
        ),
        (
            {"fixed": {"age": {"30": 1.2, "50": 1}}},
            "`fixed` relativities of 'age' are not `monotone`",
        ),
        ({"fixed": {"age": {"31": 1, "50": 1}}}, "none of the `bands` of 'age' starts"),
        ({"fixed": {"age": "curve.csv"}}, "curve.csv gives the bands of 'age'"),
        ({"fixed": {"age": 3}}, "fixed.age: input should be a valid dictionary"),
        ({"format": {"decimal": ","}}, "this one has none"),
        ({"max_ratio": {"region": {"ratio": 2, "from": 1}}}, "and `from` is for numbers"),
        ({"max_ratio": {"age": {"ratio": 2, "form": 1}}}, r"max_ratio.age.form: .* mean 'from'"),
        ({"max_ratio": {"age": 0.5}}, "max_ratio.age: input should be greater than or equal to 1"),
        (
            {
                "max_ratio": {"age": {"ratio": 1.5, "from": 35}},
                "fixed": {"age": {"0": 0.1, "30": 1, "70": 1.6}},
            },
            "differ by a factor of 1.6,",
        ),
        ({"features": ["gender", "region"]}, "`bands` names 'age', which is not among"),
        ({"bands": {"age": [0, 50, 40]}}, "must rise"),
        ({"monotone": {"region": "increasing"}}, "'region' is categorical"),
        ({"fixed": {"gender": {"male": 1, "femal": 2}}}, "never 'femal'. Did you mean 'female'"),
        ({"follows": "leeder"}, "Did you mean 'leader'"),
        ({"follows": "filed"}, "in a circle"),
        ({"follows": None, "cost": "counts"}, "limits a tariff that `follows`"),
    ],
)
def test_limits_that_contradict_each_other_are_refused_by_name(limits, message):
    tariffs = LEADER | {"filed": {"follows": "leader"} | LIMITS | limits}
    with pytest.raises(PerilnetError, match=message):
        check_study(study_of(PORTFOLIO, MODELS, tariffs=tariffs), PORTFOLIO)
