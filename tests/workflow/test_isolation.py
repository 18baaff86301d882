"""What a fold's predictions may depend on. The jobs run in this process, without Snakemake."""

import polars as pl
from polars.testing import assert_frame_equal, assert_frame_not_equal

from tests.workflow.runs import GLM, NETWORK, TINY, members, run_here

MODELS = {
    "nm": GLM | {"family": "negative_multinomial", "splines": ["age"]},
    "trees": {
        "family": "poisson",
        "predictor": "boosting",
        "seeds": 2,
        "rounds": 10,
        "min_leaf_rows": 20,
    },
    "network": NETWORK | {"family": "negative_multinomial", "dispersion": "nm", "balance": "glm"},
    "cann": NETWORK | {"base": "trees", "dropout": 0.1},
    "blend": {"predictor": "blend", "parts": ["nm", "network"], "folds": 2},
    "copula": {"family": "copula", "base": "blend"},
    "cost": NETWORK | {"family": "gamma", "count_dependent": True},
    "quantile": GLM | {"family": "quantile", "levels": [0.5, 0.9]},
}
STUDY = TINY | {
    "data": TINY["data"]
    | {"perils": {p: {"count": f"n_{p}", "amount": f"paid_{p}"} for p in "ab"}, "premium": "years"},
    "models": MODELS,
    "tariffs": {"loaded": {"frequency": "copula", "severity": "cost", "quantile": "quantile"}},
}


def predictions(table, **compute):
    job = run_here(STUDY | {"compute": compute}, table, report=False)
    return {n: pl.read_parquet(job.layout.predictions("cv", n)) for n in job.study.contestants}


def test_a_folds_predictions_depend_neither_on_its_outcomes_nor_on_the_blocks(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    original = predictions(members())
    tested = original["nm"]["fold"] == 1
    other_outcomes = members(seed=9).select(pl.col("^(n|paid)_.*$") * 2)
    changed = predictions(
        members().with_columns(x.zip_with(tested, members()[x.name]) for x in other_outcomes)
    )
    in_blocks = predictions(members(), folds_per_job=1, seeds_per_job=1)

    for name, expected in original.items():
        assert_frame_equal(changed[name].filter(fold=1), expected.filter(fold=1), rel_tol=1e-12)
        assert_frame_not_equal(changed[name].filter(fold=2), expected.filter(fold=2))
        assert_frame_equal(in_blocks[name], expected, rel_tol=1e-4)
