"""The comparison of tariffs and of each kind of model."""

from collections.abc import Iterator

import polars as pl

from perilnet.data.portfolio import TOTAL
from perilnet.evaluation.metrics import HEADLINE
from perilnet.evaluation.scored_rows import ALL
from perilnet.report.blocks import (
    HIGHEST,
    LOWEST,
    NEAREST_ONE,
    NEAREST_ZERO,
    Block,
    Chart,
    Table,
    Text,
    percent_interval,
)
from perilnet.report.chapters.business import business
from perilnet.report.figures import comparison as figures
from perilnet.report.results import KIND_NAMES, Results, metric_name
from perilnet.study.model_settings import FamilyModel
from perilnet.study.models import BlendSettings, CopulaSettings
from perilnet.study.schema import Study
from perilnet.study.variants import CURRENT

_FEWEST_IN_GROUP = 200

_IDEALS = {"log_score": LOWEST, "gini": HIGHEST, "abc": NEAREST_ZERO, "balance": NEAREST_ONE}
_IDEALS |= dict.fromkeys(("mae", "rmse", "truth_mae"), LOWEST)

_READERS = {None: "a network", "network": "a network", "trees": "trees", "blend": "a blend"}


def comparison(results: Results) -> Iterator[Block]:
    yield Text(
        "A metric here is a mean over the test folds. Deviances rank the means, and the log "
        "score ranks whole distributions; for both, lower is better. A ranking's 95% intervals "
        "hold for all its differences at once, so picking the best does not flatter it. They "
        "resample whole members or groups, and leave out how a fit would vary with other training "
        "rows. MAE is shown but rewards prices that are too low."
    )
    if len(results.shown_perils) < len(results.perils):
        yield Text(
            f"Figures show the {len(results.shown_perils)} largest perils. The CSV tables have all."
        )
    for kind in results.kinds:
        yield Text(f"{KIND_NAMES[kind].capitalize()}s", "h3")
        yield from _kind(results, kind)
        if kind == "tariff":
            yield from business(results)
    yield from _backtests(results)
    yield from _training(results)


def standings(results: Results, kind: str, split: str) -> pl.DataFrame:
    """One row per contestant, best first, with the loaded tariffs last."""
    study, headline = results.study, results.headline(kind, split)
    names = results.ranking(kind, split)["model"].to_list()
    names += [name for name in results.names(kind) if name not in names]
    rows = results.table("comparison", split=split, peril=ALL)
    table = []
    for name in names:
        own = {row["metric"]: row for row in rows.filter(model=name).iter_rows(named=True)}
        line = {KIND_NAMES[kind]: name, "made of": made_of(study, name)}
        for metric in (metric for metric in [headline, HEADLINE[kind], *_IDEALS] if metric in own):
            line[metric_name(metric)] = own[metric]["value"]
            if metric == headline:
                line["against the reference"] = percent_interval(own[metric])
        table.append(line)
    return pl.DataFrame(table, infer_schema_length=None)


def made_of(study: Study, name: str) -> str:
    """A few words on what a model, a tariff or the current premium consists of."""
    if name == CURRENT and study.data.premium:
        return f"column {study.data.premium}, rebased"
    if name in study.saved_tariffs:
        return "a saved tariff, not refitted"
    if tariff := study.all_tariffs.get(name):
        expected = tariff.cost or f"{tariff.frequency} × {tariff.severity}"
        steps = [f"a table that follows {tariff.follows}" if tariff.follows else expected]
        if tariff.table:
            steps = ["a given table"]
        if tariff.quantile:
            steps.append(f"loaded by {tariff.quantile}")
        if tariff.reads_claims:
            steps.append(f"with each member's claims, read by {_READERS[tariff.history_model]}")
        elif tariff.history:
            steps.append(f"with each {tariff.history}'s history")
        return ", ".join(steps)
    model = study.all_models[name]
    if isinstance(model, BlendSettings):
        return f"{'best' if model.weights == 'best' else 'blend'} of {len(model.parts)} models"
    if isinstance(model, CopulaSettings):
        return f"copula over {model.base}"
    assert isinstance(model, FamilyModel)
    predictor = model.traits.label
    if model.base_name:
        predictor = predictor.replace("network", "CANN")
    return f"{model.family.replace('_', ' ')} {'constant' if model.features == [] else predictor}"


def _kind(results: Results, kind: str) -> Iterator[Block]:
    metric, name = results.headline(kind), metric_name(results.headline(kind))
    for split in results.study.splits:
        deviances = dict.fromkeys([results.headline(kind, split), HEADLINE[kind]], LOWEST)
        ideals = {metric_name(key): ideal for key, ideal in (deviances | _IDEALS).items()}
        caption = f"Split {split}, all perils together."
        if len(set(results.names(kind)) - set(results.unranked)) > 1:
            caption += " The best value of each column is marked, the floor aside."
        if kind == "severity" and len(results.perils) > 1:
            caption += " Even a constant has a Gini, since it knows each claim's peril."
        if any(map(results.study.is_loaded, results.names(kind))):
            caption += " A loaded tariff aims above the expected cost, so it is not ranked."
        if len(deviances) > 1:
            caption += (
                " The levelled deviance is taken once the total matches the test rows', and the "
                "balance, predicted over actual, shows how far it was off."
            )
        folded = None if split == results.split else f"The same on {split}"
        yield Table.of(
            standings(results, kind, split),
            caption,
            best=ideals,
            unranked=results.unranked,
            folded=folded,
        )

    headlines = {split: results.headline(kind, split) for split in results.study.splits}
    is_headline = pl.col("metric") == pl.col("split").replace_strict(headlines)
    rows = results.of_kind("comparison", kind).filter(is_headline)
    own = rows.filter(pl.col("peril") != ALL, split=results.split)
    if len(results.perils) > 1 and TOTAL not in own["peril"]:
        by_peril = _by_peril(own)
        caption = f"Test {name} of each peril on {results.split}."
        yield Table.of(
            by_peril, caption, best=dict.fromkeys(results.perils, LOWEST), folded="By peril"
        )

    if len(leaders := results.leaders(kind, 30)) > 1:
        figure = figures.differences(
            rows.filter(peril=ALL), leaders, metric_name(HEADLINE[kind]), results.palette
        )
        caption = (
            "A line that does not cross zero marks a difference from the reference that the data "
            "supports."
        )
        yield Chart.of(
            f"differences_{kind}",
            figure,
            f"Each {KIND_NAMES[kind]} against the reference, with its 95% interval. {caption}",
        )
    elif kind != results.study.kind(results.finalists[0]):
        return
    folds = results.of_kind("metrics", kind).filter(metric=metric, peril=ALL)
    reference = results.study.reference_for(leaders[0])
    yield Chart.of(
        f"deviance_by_fold_{kind}",
        figures.by_fold(folds, results.leaders(kind, 10), reference, name, results.palette),
        "Fold by fold, where lower is better. A line that lies low on training rows and not on "
        "test rows belongs to a model that has learnt noise.",
    )


def _by_peril(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select("peril", "value", pl.col("model").alias(" ")).pivot(
        "peril", index=" ", values="value"
    )


def _backtests(results: Results) -> Iterator[Block]:
    if len(tests := results.table("backtests", split=results.split)):
        yield Text("Kupiec's tests of the quantiles", "h3")
        yield Table.of(
            _outcomes(tests, "level"),
            "How often test rows exceed their quantile, and Kupiec's test at 5%. Fewer than "
            "1 − level are expected where the quantile is zero. The p-value allows for rows of "
            "one member or group, which tend to exceed together.",
            digits=3,
            folded="Backtests of the quantiles",
        )
    tests = results.table("backtest_groups", split=results.split)
    if len(tests) and len(tests := tests.filter(pl.col("rows") >= _FEWEST_IN_GROUP)):
        yield Table.of(
            _outcomes(tests.rename({"level_given_cost": "τ*"}), "τ*", "rows"),
            "The same test among the rows with a cost, in groups of τ*: the level that such a row "
            "must reach for the model's level to hold over all rows. Groups of fewer than "
            f"{_FEWEST_IN_GROUP} rows are only in the CSV table. One in twenty fails by chance.",
            digits=3,
            folded="Backtests in groups of τ*",
        )


def _outcomes(tests: pl.DataFrame, *keys: str) -> pl.DataFrame:
    percent = {f"{column} (%)": 100 * pl.col(column) for column in ("exceeded", "expected")}
    outcome = pl.when(pl.col("p_value") < 0.05).then(pl.lit("rejected")).otherwise(pl.lit("passed"))
    return tests.select(
        "model", "peril", *keys, **percent, Kupiec="kupiec", p="p_value", outcome=outcome
    )


def _training(results: Results) -> Iterator[Block]:
    leaders = pl.col("model").is_in([n for kind in results.kinds for n in results.leaders(kind, 9)])
    of_models = pl.col("model").is_in(list(results.study.all_models))
    seeds, curves = (
        results.table("seeds", split=results.split),
        results.table("learning_curves", split=results.split, fold=1),
    )
    parameters = results.table("parameters", split=results.split)
    if len(seeds) or len(curves) or len(parameters):
        yield Text("Seeds, training and fitted parameters", "h3")
    if len(seeds) and len(seeds := seeds.filter(leaders)):
        caption = (
            "The line shows the mean of the first 1, 2, … seeds. Where it is still falling at "
            "the right, more seeds would help."
        )
        yield Chart.of("loss_by_seeds", figures.by_seeds(seeds, results.palette), caption)
    if len(curves) and len(curves := curves.filter(leaders, of_models)):
        caption = (
            "One line per seed on the first fold. Each seed keeps the weights of its lowest "
            "point, which for a CANN may be its start."
        )
        yield Chart.of("learning_curves", figures.learning_curves(curves, results.palette), caption)
    paths = results.table("parameter_curves", split=results.split, fold=1)
    if len(paths) and len(paths := paths.filter(leaders)):
        yield Chart.of(
            "parameter_curves",
            figures.parameter_curves(paths, results.palette),
            "What the networks learn besides the means, for each seed on the first fold. A line "
            "that is level from the start was lent by a regression, or is fixed.",
        )
    if len(parameters):
        # A blend has no row for a part that a fold left out, and that counts as zero.
        mean = pl.sum("value") / len(results.study.splits[results.split].fold_numbers)
        means = parameters.group_by("model", "peril", "parameter", maintain_order=True).agg(mean)
        table = means.select(
            "model", "peril", "parameter", pl.col("value").round_sig_figs(3).cast(pl.String)
        )
        yield Table.of(
            table,
            "Means over the folds.",
            folded="Shapes, dispersions, blend weights and copula loadings",
        )
    if len(notes := results.table("notes")):
        table = notes.group_by("model", "note", maintain_order=True).len("fits").head(200)
        yield Table.of(
            table, "What the fits reported, and in how many folds.", folded="Notes from the fits"
        )
