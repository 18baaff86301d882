"""The runs that a study's result files call for. No member's row is among them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from perilnet.evaluation.business import GROUPS
from perilnet.evaluation.metrics import HEADLINE
from perilnet.report.shareable import for_tracking
from perilnet.study.job_graph import JobGraph
from perilnet.study.layout import ALL_ROWS
from perilnet.tables.bundle import Tables, read_bundle
from perilnet.tables.export import csv_text
from perilnet.tracking.journal import now
from perilnet.tracking.names import metric_name, score_name
from perilnet.tracking.run import REPORT, Run
from perilnet.tracking.training_runs import trained_run

_OF_A_SAVED_TARIFF = ["tweedie_deviance", "levelled_tweedie_deviance", "gini", "abc", "balance"]


def contestant_runs(graph: JobGraph, name: str) -> Iterator[Run]:
    """One run per split, with its folds nested under it."""
    study, kind = graph.study, graph.study.kind(name)
    tables = read_bundle(
        graph.layout.scores(name), "metrics", "learning_curves", "deciles", "notes", "risk_scores"
    )
    for split in study.splits:
        own = {key: table.filter(split=split) for key, table in tables.items()}
        run = trained_run(graph, name, split)
        # MLflow takes 0.3 ms a value, so the folds carry only each peril's test deviance.
        is_headline = (pl.col("metric") == HEADLINE[kind]) & (pl.col("sample") == "test")
        brief = own["metrics"].filter((pl.col("peril") == "all") | is_headline)
        folds = [
            replace(child, metrics=_metrics(brief.filter(fold=int(child.tags["fold"])), kind))
            for child in run.children
        ]
        fits = graph.fits(name, split) if name in study.trained_for(name) else []
        means = _metrics(own["metrics"], kind)
        yield replace(
            run,
            metrics=means | _group_errors(graph, name, split) | _risk_scores(own),
            files=[("fits", path) for path in fits],
            texts={f"{key}.csv": csv_text(x) for key, x in for_tracking(own).items() if len(x)},
            children=folds,
        )


def final_runs(graph: JobGraph) -> Iterator[Run]:
    """The fits on all rows that were watched, each tariff, and the report."""
    study, layout = graph.study, graph.layout
    fitted = dict.fromkeys(own for name in graph.final_models() for own in study.lineage(name))
    for name in filter(graph.is_watched, fitted):
        yield trained_run(graph, name, ALL_ROWS)
    for name in study.fitted_tariffs:
        metrics = read_bundle(layout.scores(name), "metrics")["metrics"]
        is_main = pl.col("metric").is_in(_OF_A_SAVED_TARIFF)
        tested = metrics.filter(is_main, split=study.first_split, sample="test", peril="all")
        yield replace(
            trained_run(graph, name, ALL_ROWS),
            metrics=_metrics(tested, "tariff") | _group_errors(graph, name, study.first_split),
            tariff=None if study.runs_users_code(name) else layout.tariff(name),
        )
    yield _report_run(graph)


def _report_run(graph: JobGraph) -> Run:
    layout = graph.layout
    figures = [path for path in layout.published_files() if path.parent == layout.figures]
    files: list[tuple[str | None, Path]] = [(None, layout.report)]
    files += [("figures", path) for path in figures if path.exists()]
    tables = read_bundle(layout.tracked_tables)
    return Run(
        REPORT,
        tags={"kind": "report"},
        params={"data_fingerprint": graph.data_fingerprint},
        started=(time := now()),
        ended=time,
        files=files,
        texts={f"tables/{name}.csv": csv_text(table) for name, table in tables.items()},
    )


def _metrics(metrics: pl.DataFrame, kind: str) -> dict[str, float]:
    """Means over the folds, named `test_gini` for all perils and `test_gini/dental` for one.

    A family's own `deviance` is left out, since no two families or shapes share its scale.
    """
    comparable = metrics.filter(pl.col("metric") != "deviance")
    means = comparable.group_by("sample", "metric", "peril", maintain_order=True).agg(
        pl.mean("value")
    )
    # MLflow's list cuts off exponents, and would show a flat rate's Gini of −2e-15 as −2.
    return {
        metric_name(score_name(sample, metric, kind), peril): 0.0 if abs(x) < 1e-12 else x
        for sample, metric, peril, x in means.rows()
    }


def _group_errors(graph: JobGraph, name: str, split: str) -> dict[str, float]:
    """A tariff's errors in groups' totals, such as `test_group_error_renewals`."""
    scores = read_bundle(graph.layout.scores(name), "business").get("business")
    if scores is None:
        return {}
    errors = scores.filter(split=split, by=GROUPS)["on", "value"]
    return {f"test_group_error_{on}": error for on, error in errors.rows()}


def _risk_scores(tables: Tables) -> dict[str, float]:
    """The R² of a tariff that reads the claims, such as `test_r_squared_without_codes`."""
    scores = tables.get("risk_scores", pl.DataFrame(schema=["price", "r_squared"]))
    return {f"test_r_squared_{price}": x for price, x in scores["price", "r_squared"].rows()}
