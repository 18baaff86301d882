"""Comparing contestants: paired differences from the reference, and ordered Lorenz curves."""

import itertools
from collections.abc import Mapping

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.folds import UNUSED, training_rows
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.business import NEW_BUSINESS
from perilnet.evaluation.influence import intervals, resampled, telling_clusters
from perilnet.evaluation.lift import minimax, ordered_lorenz
from perilnet.evaluation.metrics import headline
from perilnet.evaluation.quantile_backtests import kupiec
from perilnet.evaluation.scored_rows import ALL
from perilnet.evaluation.simultaneous_intervals import (
    against_reference,
    judge_ranking,
    judge_together,
)
from perilnet.study.data import Split
from perilnet.study.schema import Study
from perilnet.study.variants import CURRENT
from perilnet.tables.bundle import Tables, labelled

_KEYS = ["split", "model", "peril", "metric"]


def compare(metrics: pl.DataFrame, influences: pl.DataFrame, study: Study) -> pl.DataFrame:
    """Each test metric's mean over the folds, and its difference from the reference's.

    The intervals resample clusters, the same ones for all contestants. They hold the fits as they
    are, so they leave out how those would vary with other training rows.
    """
    means = (
        metrics.filter(sample="test")
        .group_by(_KEYS, maintain_order=True)
        .agg(value=pl.col("value").mean(), fold_sd=pl.col("value").std())
        .join(influences, on=_KEYS, maintain_order="left")
    )
    references = {name: study.reference_for(name) for name in study.contestants}
    return pl.concat(_compare_on(own, references, study) for own in means.partition_by("split"))


def _compare_on(means: pl.DataFrame, references: Mapping[str, str], study: Study) -> pl.DataFrame:
    """`place` is each row's among the departures, and `theirs` its reference's."""
    influence, split = means["influence"].to_numpy().astype(float), means["split"][0]
    departures = resampled(influence, means["clusters"][0], study.seed)
    means = means.drop("influence", "clusters").with_row_index("place")
    theirs = means.select("peril", "metric", reference="model", base="value", theirs="place")
    paired = (
        means.filter(pl.col("metric") != "deviance")  # a family's own has a scale of its own
        .with_columns(reference=pl.col("model").replace_strict(references))
        .join(theirs, on=["peril", "metric", "reference"], maintain_order="left")
        .with_columns(difference=pl.col("value") - pl.col("base"))
    )
    low, high = paired["difference"].to_numpy() + intervals(against_reference(paired, departures))
    table = paired.select("place", "reference", "difference").with_columns(low=low, high=high)
    judged = []
    for kind in dict.fromkeys(map(study.kind, study.contestants)):
        ranked = ranking(paired, study, kind, split)
        is_by_peril = pl.col("model").is_in(ranked["model"].implode()) & (pl.col("peril") != ALL)
        by_peril = paired.filter(is_by_peril, metric=headline(kind, study.splits[split]))
        judged += [judge_ranking(ranked, departures), judge_together(by_peril, departures)]
    for columns in (table, pl.concat(judged, how="diagonal")):
        means = means.join(columns, on="place", how="left", maintain_order="left")
    return means.drop("place")


def compare_business(scores: pl.DataFrame, study: Study) -> pl.DataFrame:
    """The tariffs' `BusinessScores` against the reference's, each kind of score best first.

    A loaded tariff has no `rank`. Nor has the premium in force, for new business.
    """
    kinds = scores.partition_by("split", "on", "by")
    return pl.concat(_compare_business_on(own, study) for own in kinds)


def _compare_business_on(scores: pl.DataFrame, study: Study) -> pl.DataFrame:
    influence = scores["influence"].to_numpy().astype(float)
    scores = scores.drop("influence").with_row_index("place")
    reference = study.reference_for(scores["model"][0])
    theirs = scores.row(by_predicate=pl.col("model") == reference, named=True)
    clusters = min(theirs["clusters"], telling_clusters(influence - influence[theirs["place"]]))
    departures = resampled(influence, clusters, study.seed)
    paired = scores.drop("clusters", "chance").with_columns(
        reference=pl.lit(reference),
        theirs=theirs["place"],
        difference=pl.col("value") - theirs["value"],
    )
    low, high = paired["difference"].to_numpy() + intervals(against_reference(paired, departures))

    ranked = _best_first(paired, study)
    judged = judge_ranking(ranked, departures).with_columns(rank=pl.int_range(1, pl.len() + 1))
    chance = pl.lit(theirs["chance"], pl.Float64)
    removable = theirs["value"] ** 2 - chance**2
    removed = theirs["value"] ** 2 - pl.col("value") ** 2
    return (
        paired.with_columns(low=low, high=high)
        .join(judged, on="place", how="left", maintain_order="left")
        .with_columns(chance=chance, share_removed=removed / removable)
        .sort("rank", nulls_last=True, maintain_order=True)
        .drop("place", "theirs")
    )


def _best_first(scores: pl.DataFrame, study: Study) -> pl.DataFrame:
    """The tariffs that can be sold. Among equals, one without history comes first."""
    names = [name for name in scores["model"] if not study.is_loaded(name)]
    if scores["on"][0] == NEW_BUSINESS:
        names = [name for name in names if name != CURRENT]
    has_history = pl.col("model").is_in(list(filter(study.has_history, names)))
    return scores.filter(pl.col("model").is_in(names)).sort(
        pl.col("value").round_sig_figs(12), has_history, maintain_order=True
    )


def compare_tariffs(
    premiums: Mapping[str, Mapping[int, Floats]], portfolio: Portfolio, folds: Ints, split: Split
) -> Tables:
    """The Gini of every competitor against every base, and the test curves' mean over folds."""
    ginis, curves, grid = [], [], np.linspace(0, 1, 51)
    paid, folds = portfolio.total_paid, np.where(portfolio.has_cover, folds, UNUSED)
    for fold in next(iter(premiums.values())):
        for sample, rows in {
            "train": training_rows(folds, fold, split),
            "test": folds == fold,
        }.items():
            losses, own = paid[rows], {name: x[fold][rows] for name, x in premiums.items()}
            for base, competitor in itertools.permutations(own, 2) if losses.any() else []:
                lift = ordered_lorenz(losses, own[base], own[competitor])
                ginis.append((fold, sample, base, competitor, lift.gini().value))
                if sample == "test":
                    curve = pl.DataFrame({"share": grid, "losses": lift.share("losses", grid)})
                    curves.append(labelled(curve, base=base, competitor=competitor))
    if not curves:
        return {}
    by_point = pl.concat(curves).group_by("base", "competitor", "share", maintain_order=True)
    columns = ["fold", "sample", "base", "competitor", "gini"]
    matrix = pl.DataFrame(ginis, columns, orient="row")
    matrix = matrix.with_columns(minimax=pl.col("base") == minimax(mean_ginis(matrix)))
    return {"gini_matrix": matrix, "ordered_lorenz": by_point.mean()}


def mean_ginis(gini_matrix: pl.DataFrame) -> dict[tuple[str, str], float]:
    """Over the test folds, by (base, competitor)."""
    pairs = gini_matrix.filter(sample="test").group_by("base", "competitor", maintain_order=True)
    return {(base, other): gini for base, other, gini in pairs.agg(pl.col("gini").mean()).rows()}


def pool_backtests(backtests: pl.DataFrame, *within: str) -> pl.DataFrame:
    """Kupiec's test on all of a split's test rows, or `within` the groups of those columns."""
    keys = ["split", "model", "peril", "level", *within]
    pooled = backtests.filter(sample="test").group_by(keys, maintain_order=True)
    table = pooled.agg(pl.col("rows", "exceedances", "expected", "by_row", "by_cluster").sum())
    rows, exceedances, expected = table["rows", "exceedances", "expected"].to_numpy().T
    design_effect = (table["by_cluster"] / table["by_row"]).fill_nan(1).clip(1).to_numpy()
    statistic, p_value = kupiec(exceedances, rows, expected / rows, design_effect)
    return table.select(*keys, "rows").with_columns(
        exceeded=exceedances / rows,
        expected=expected / rows,
        kupiec=statistic,
        p_value=p_value,
        design_effect=design_effect,
    )


def ranking(comparison: pl.DataFrame, study: Study, kind: str, split: str) -> pl.DataFrame:
    """The contestants of one kind by their headline metric, best first, without loaded tariffs."""
    names = [n for n in study.contestants if study.kind(n) == kind and not study.is_loaded(n)]
    rows = comparison.filter(pl.col("model").is_in(names), split=split, peril=ALL)
    # Rounded, so that a copula does not pass its own base by a last digit.
    return rows.filter(metric=headline(kind, study.splits[split])).sort(
        pl.col("value").round_sig_figs(12), maintain_order=True
    )


def deciding_kind(study: Study) -> str:
    """Tariffs if the study has any, or else the kind of its first model."""
    priced = any(not study.is_loaded(name) for name in study.tariffs)
    return "tariff" if priced else study.kind(next(iter(study.models)))
