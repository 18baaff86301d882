"""The runs that a study's result files call for. No member's row is among them."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from perilnet.evaluation.business import GROUPS
from perilnet.evaluation.metrics import HEADLINE
from perilnet.files import fingerprint
from perilnet.report.shareable import for_tracking
from perilnet.study.declarations import FAMILY_KEYS
from perilnet.study.job_graph import JobGraph
from perilnet.study.layout import ALL_ROWS, TARIFF_FILES
from perilnet.study.model_settings import FamilyModel
from perilnet.tables.bundle import Tables, read_bundle
from perilnet.tables.export import csv_text

KEY, DIGEST, OWNER = "perilnet.run", "perilnet.digest", "perilnet.folder"
VERSION = "perilnet.version"
REPORT = "report"
OUR_TAGS = {KEY, DIGEST, OWNER, "split", "model", "kind", "data", "level", "fold", VERSION}
_CURVE_POINTS = 10
_OF_A_SAVED_TARIFF = ["tweedie_deviance", "levelled_tweedie_deviance", "gini", "abc", "balance"]


@dataclass(frozen=True)
class Run:
    """What one MLflow run should hold.

    Attributes:
        metrics: As (name, value, step).
        files: Artifacts by their folder. `texts` are more of them, by their path.
        tariff: A saved tariff, to be logged as an MLflow model. It gets the run's metrics too.
        seconds: How long its models took to fit.
    """

    name: str
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)
    metrics: list[tuple[str, float, int]] = field(default_factory=list)
    files: list[tuple[str | None, Path]] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    tariff: Path | None = None
    children: list["Run"] = field(default_factory=list)
    seconds: float = 0.0

    def digest(self) -> str:
        saved = [self.tariff / name for name in TARIFF_FILES] if self.tariff else []
        files = fingerprint(*(path for _, path in self.files), *saved)
        content = [self.tags, self.params, self.metrics, self.texts, files]
        content += [child.digest() for child in self.children]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def contestant_runs(graph: JobGraph, name: str) -> Iterator[Run]:
    """One run per split, with its folds nested under it."""
    study = graph.study
    tables = read_bundle(
        graph.layout.scores(name), "metrics", "learning_curves", "deciles", "notes", "risk_scores"
    )
    for split in study.splits:
        own = {key: table.filter(split=split) for key, table in tables.items()}
        tags, params = _labels(graph, name, split)
        # MLflow takes 0.3 ms a value, so the folds carry only each peril's test deviance.
        is_headline = (pl.col("metric") == HEADLINE[study.kind(name)]) & (
            pl.col("sample") == "test"
        )
        brief = own["metrics"].filter((pl.col("peril") == "all") | is_headline)
        seconds = _seconds(graph, name, split)
        folds = [
            Run(
                f"{split} / {name} / fold {fold}",
                tags | {"level": "fold", "fold": str(fold)},
                params | {"fold": str(fold)},
                [*_metrics(brief.filter(fold=fold)), *_learning_curves(own, fold)],
                seconds=seconds[fold],
            )
            for fold in study.splits[split].fold_numbers
        ]
        fits = graph.fits(name, split) if name in study.trained_for(name) else []
        texts = {
            f"{key}.csv": csv_text(table) for key, table in for_tracking(own).items() if len(table)
        }
        files: list[tuple[str | None, Path]] = [("fits", path) for path in fits]
        means = [*_metrics(own["metrics"]), *_group_errors(graph, name, split), *_risk_scores(own)]
        yield Run(
            f"{split} / {name}",
            tags | {"level": "split"},
            params,
            means,
            files,
            texts,
            children=folds,
            seconds=sum(seconds.values()),
        )


def final_runs(graph: JobGraph) -> Iterator[Run]:
    """Each tariff fitted on all rows, and the report with its tables and figures."""
    layout = graph.layout
    for name in graph.study.fitted_tariffs:
        tags, params = _labels(graph, name, ALL_ROWS)
        metrics = read_bundle(layout.scores(name), "metrics")["metrics"]
        is_main = pl.col("metric").is_in(_OF_A_SAVED_TARIFF)
        tested = metrics.filter(is_main, split=graph.study.first_split, sample="test", peril="all")
        yield Run(
            f"{ALL_ROWS} / {name}",
            tags,
            params | {"tested_on": graph.study.first_split},
            [*_metrics(tested), *_group_errors(graph, name, graph.study.first_split)],
            tariff=None if graph.study.runs_users_code(name) else layout.tariff(name),
            seconds=_seconds(graph, name, ALL_ROWS)[1],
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
        files=files,
        texts={f"tables/{name}.csv": csv_text(table) for name, table in tables.items()},
    )


def _seconds(graph: JobGraph, name: str, split: str) -> dict[int, float]:
    """By fold, over all the seeds of all the models that `name` is made of."""
    seconds: dict[int, float] = defaultdict(float)
    for fits in (
        path for model in graph.study.trained_for(name) for path in graph.fits(model, split)
    ):
        if (path := graph.layout.durations(fits)).exists():
            for fold, own in json.loads(path.read_bytes()).items():
                seconds[int(fold)] += own
    return seconds


def _labels(graph: JobGraph, name: str, split: str) -> tuple[dict[str, str], dict[str, str]]:
    study = graph.study
    settings = study.all_models.get(name) or study.all_tariffs.get(name)
    tags = {"split": split, "model": name, "kind": study.kind(name)}
    if study.data.is_simulated:
        tags["data"] = "simulated"
    params = settings.model_dump(exclude_none=True) if settings else {}
    for key in FAMILY_KEYS:
        if isinstance(settings, FamilyModel) and key not in settings.declaration.keys:
            params.pop(key, None)
    params |= {
        "split": split,
        "model": name,
        "seed": study.seed,
        "data_fingerprint": graph.data_fingerprint,
    }
    return tags, {key: str(value)[:6000] for key, value in params.items()}


def _metrics(metrics: pl.DataFrame) -> list[tuple[str, float, int]]:
    """Means over the folds, named `test_gini` for all perils and `test_gini/dental` for one."""
    means = metrics.group_by("sample", "metric", "peril", maintain_order=True).agg(pl.mean("value"))
    # MLflow's list cuts off exponents, and would show a flat rate's Gini of −2e-15 as −2.
    means = means.with_columns(
        pl.when(pl.col("value").abs() < 1e-12).then(0.0).otherwise("value").alias("value")
    )
    return [
        (metric_name(f"{sample}_{metric}", peril), x, 0)
        for sample, metric, peril, x in means.rows()
    ]


def _group_errors(graph: JobGraph, name: str, split: str) -> list[tuple[str, float, int]]:
    """A tariff's errors in groups' totals, such as `test_group_error_renewals`."""
    scores = read_bundle(graph.layout.scores(name), "business").get("business")
    if scores is None:
        return []
    errors = scores.filter(split=split, by=GROUPS)["on", "value"]
    return [(f"test_group_error_{on}", error, 0) for on, error in errors.rows()]


def _risk_scores(tables: Tables) -> list[tuple[str, float, int]]:
    """The R² of a tariff that reads the claims, such as `test_r_squared_without_codes`."""
    scores = tables.get("risk_scores", pl.DataFrame(schema=["price", "r_squared"]))
    return [(f"test_r_squared_{price}", x, 0) for price, x in scores["price", "r_squared"].rows()]


def _learning_curves(tables: Tables, fold: int) -> Iterator[tuple[str, float, int]]:
    """The first seed's, thinned. All seeds' curves are in the parent run's artifact."""
    if "learning_curves" not in tables:
        return
    for (peril,), curve in (
        tables["learning_curves"].filter(fold=fold, seed=1).group_by("peril", maintain_order=True)
    ):
        for sample in ("train", "validation"):
            points = curve.gather_every(1 + len(curve) // _CURVE_POINTS).select(sample, "step")
            name = metric_name(f"learning_curve_{sample}", peril)
            yield from ((name, loss, step) for loss, step in points.drop_nulls().rows())


def metric_name(metric: str, peril: str) -> str:
    """MLflow allows few characters in a name. A checksum keeps changed names apart."""
    plain = re.sub(r"[^\w -]", "_", peril)[:150]
    if plain != peril.replace("+", "_"):
        plain += "_" + hashlib.sha256(peril.encode()).hexdigest()[:4]
    return metric if peril == "all" else f"{metric}/{plain}"
