import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from perilnet.evaluation.bands import Bands, bands_of
from perilnet.evaluation.calibration import Grouping, count_tables
from perilnet.evaluation.description import describe_portfolio
from tests.portfolios import fit, simulated

PORTFOLIO = simulated(20_000)


def test_associations_agree_with_scipy():
    tables, features = describe_portfolio(PORTFOLIO), PORTFOLIO.features
    found = {(row["first"], row["second"]): row for row in tables["associations"].rows(named=True)}
    crossed = stats.contingency.crosstab(
        features["gender"].to_numpy(), features["region"].to_numpy()
    ).count
    f = stats.f_oneway(*(part["age"] for part in features.partition_by("region"))).statistic

    assert found["age", "noise"]["value"] == pytest.approx(
        stats.pearsonr(features["age"], features["noise"])[0]
    )
    assert found["age", "region"]["value"] == pytest.approx(3 * f / (3 * f + len(features) - 4))
    assert found["gender", "region"]["value"] == pytest.approx(
        stats.contingency.association(crossed)
    )
    assert found["gender", "region"]["p_value"] == pytest.approx(
        stats.chi2_contingency(crossed).pvalue
    )
    assert tables["peril_correlations"]["value"][0] == pytest.approx(
        stats.spearmanr(*PORTFOLIO.counts.values())[0]
    )
    poisson, mixed = tables["count_fits"].filter(peril="a")["aic"]
    mean = PORTFOLIO.exposure * PORTFOLIO.counts["a"].sum() / PORTFOLIO.exposure.sum()
    assert (
        mixed
        < poisson
        == pytest.approx(2 - 2 * stats.poisson.logpmf(PORTFOLIO.counts["a"], mean).sum())
    )


def test_bands_say_what_they_hold():
    bands = bands_of(pl.Series([*range(100), None], dtype=pl.Float64), 4)
    assert bands.labels == ["<25", "25 to 49", "50 to 73", "74+", "(missing)"]
    assert bands.sums(np.ones(101)).tolist() == [25, 25, 24, 26, 1]


def test_calibration_intervals_cover_the_truth_although_rows_repeat():
    rng, member = np.random.default_rng(0), np.repeat(np.arange(100_000), 3)
    actual = rng.poisson(rng.gamma(2, 0.5, 100_000)[member] * 3)
    grouping = Grouping(Bands([str(band) for band in range(500)], member % 500), member)
    table = grouping.calibrate(actual, np.full(len(member), 3.0))
    assert ((table["low"] < 1) & (table["high"] > 1)).mean() == pytest.approx(0.95, abs=0.025)


def test_the_true_family_reproduces_the_counts_and_their_correlation():
    terms = {"splines": ["age"], "interactions": [["age", "gender"]]}
    joint, apart = (
        count_tables(fit(PORTFOLIO, f, **terms), PORTFOLIO)
        for f in ("negative_multinomial", "poisson")
    )
    assert_allclose(*joint["count_distribution"]["observed", "predicted"].to_numpy().T, atol=0.005)
    observed = joint["correlations"]["observed"][0]
    assert joint["correlations"]["implied"][0] == pytest.approx(observed, abs=0.025)
    assert apart["correlations"]["implied"][0] < observed - 0.1


def test_summaries_and_histograms_hold_every_row_once():
    tables, counts, paid = (
        describe_portfolio(PORTFOLIO),
        PORTFOLIO.counts["a"],
        PORTFOLIO.amounts["a"],
    )
    samples = {"claims": counts, "total cost": paid[paid > 0]}
    samples["cost per claim"] = paid[paid > 0] / counts[paid > 0]
    for of, values in samples.items():
        summary = tables["summaries"].filter(peril="a", of=of).row(0, named=True)
        assert (summary["median"], summary["q95"]) == pytest.approx(
            (np.median(values), np.percentile(values, 95))
        )
        bins = tables["histograms"].filter(peril="a", of=of)
        by_hand = [
            ((values >= low) & (values < high)).sum() for low, high in bins["low", "high"].rows()
        ]
        assert bins["number"].to_list() == by_hand
        assert sum(by_hand) == summary["number"] == len(values)


def test_severities_are_correlated_on_the_rows_that_have_both():
    both = (PORTFOLIO.counts["a"] > 0) & (PORTFOLIO.counts["b"] > 0)
    costs = [PORTFOLIO.amounts[peril][both] / PORTFOLIO.counts[peril][both] for peril in "ab"]
    found = describe_portfolio(PORTFOLIO)["severity_correlations"]["value"].item()
    assert found == pytest.approx(stats.spearmanr(*costs)[0])
