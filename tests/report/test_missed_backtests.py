"""A backtest of plans that misses beyond chance is a part of the answer."""

import polars as pl

from perilnet.report.chapters.plans import missed_backtests
from perilnet.report.results import Results

LAYER = {
    "model": "t",
    "deductible": 5000.0,
    "years_above": 300,
    "ratio": 1.0,
    "low": 0.9,
    "high": 1.1,
}
GROUPS = {"model": "t", "kind": "100 members at random", "groups": 400, "above_var_95": 20}


def warnings_of(layer=None, groups=None):
    groups = pl.DataFrame([GROUPS | (groups or {})])
    tables = {
        "deductibles": pl.DataFrame([LAYER | (layer or {})]),
        "group_quotes": groups.with_columns(share=pl.col("above_var_95") / pl.col("groups")),
    }
    return list(missed_backtests(Results(None, tables, "")))


def test_a_miss_is_named():
    layer, groups = warnings_of({"ratio": 0.7, "low": 0.6, "high": 0.8}, {"above_var_95": 48})
    assert "predicts 70% of the cost above a deductible of 5,000" in layer
    assert "12% of groups of 100 members at random cost more" in groups


def test_chance_and_trifles_are_not():
    assert warnings_of({"ratio": 0.7, "low": 0.4}, {"above_var_95": 29}) == []
    assert warnings_of({"ratio": 1.04, "low": 1.02}, {"groups": 10**5, "above_var_95": 6000}) == []
