"""The job that sets all models and tariffs side by side."""

import polars as pl

from perilnet.arrays import Floats
from perilnet.evaluation import comparison
from perilnet.evaluation.curves import curve_tables
from perilnet.evaluation.diagnostics import describe_fit, regression_tables
from perilnet.jobs.job import Job
from perilnet.study.layout import ALL_ROWS
from perilnet.tables.bundle import Tables, read_bundle, stack_tables, write_bundle


def compare(job: Job) -> None:
    study, layout = job.study, job.layout
    scores = (read_bundle(layout.scores(name), skip=["premiums"]) for name in study.contestants)
    tables = stack_tables(
        [*(({}, own) for own in scores), *_final_fits(job), *_lorenz_comparisons(job)]
    )
    if job.study.data.has_periods:
        tables |= read_bundle(layout.trend_tables(ALL_ROWS))
    influences = tables.pop("influences")
    tables["comparison"] = comparison.compare(tables["metrics"], influences, study)
    tables["metrics"] = tables["metrics"].select("split", "fold", pl.exclude("split", "fold"))
    if "business" in tables:
        tables["business"] = comparison.compare_business(tables["business"], study)
    if "backtests" in tables:
        tables["backtests"] = comparison.pool_backtests(tables["backtests"])
    if "backtest_groups" in tables:
        groups = comparison.pool_backtests(tables["backtest_groups"], "level_given_cost")
        tables["backtest_groups"] = groups.sort("split", "model", "peril", "level_given_cost")
    write_bundle(layout.stage("comparison"), tables)


def _final_fits(job: Job) -> list[tuple[dict[str, object], Tables]]:
    parts: list[tuple[dict[str, object], Tables]] = []
    portfolio = job.on_level(job.portfolio_for(job.graph.final_models()), ALL_ROWS, 1)
    for name in job.graph.final_models():
        model = job.models(name, ALL_ROWS)[1]
        parts.append(({"split": ALL_ROWS, "model": name, "fold": 1}, describe_fit(model)))
        if job.study.is_regression(name):
            parts.append(({"model": name}, regression_tables(model, portfolio)))
        elif job.study.is_additive(name):
            parts.append(({"model": name}, curve_tables(model, portfolio, shown=job.portfolio)))
    return parts


def _lorenz_comparisons(job: Job) -> list[tuple[dict[str, object], Tables]]:
    tariffs = [name for name in job.study.contestants if job.study.kind(name) == "tariff"]
    parts: list[tuple[dict[str, object], Tables]] = []
    for split in job.study.splits if tariffs else []:
        premiums = {name: _premiums_by_fold(job, name, split) for name in tariffs}
        tables = comparison.compare_tariffs(
            premiums, job.portfolio, job.folds(split), job.study.splits[split]
        )
        parts.append(({"split": split}, tables))
    return parts


def _premiums_by_fold(job: Job, name: str, split: str) -> dict[int, Floats]:
    """Read anew for each split, so that only one split's premiums are held at a time."""
    table = read_bundle(job.layout.scores(name), "premiums")["premiums"].filter(split=split)
    by_fold = table.select("fold", "total").partition_by("fold", as_dict=True)
    return {fold: part["total"].to_numpy() for (fold,), part in by_fold.items()}
