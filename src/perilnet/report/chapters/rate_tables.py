"""The tariffs that are tables: their curves, and what their limits cost."""

from collections.abc import Iterator

import polars as pl

from perilnet.report.blocks import Block, Chart, Table, Text, listed
from perilnet.report.chapters.verdict import change_in_words
from perilnet.report.figures import tables as figures
from perilnet.report.results import FLOORS, Results, metric_name

_MOST_PERILS, _MOST_FEATURES = 4, 12


def best_table(results: Results) -> str:
    """For the answer: the best tariff that can be filed as it is."""
    best = results.finalists[0]
    if results.study.kind(best) != "tariff":
        return ""
    exact = set(results.table("rates", exact=True)["tariff"]) - set(FLOORS)
    ranked = results.ranking("tariff").rows(named=True)
    manual = [row for row in ranked if row["model"] not in results.histories]
    if not (table := next((row for row in manual if row["model"] in exact), None)):
        return ""
    if (name := table["model"]) == best:
        return f"“{best}” is an exact rate table."
    metric, behind = (
        metric_name(results.headline("tariff")),
        table["value"] / ranked[0]["value"] - 1,
    )
    text = f"The best tariff that is an exact rate table is “{name}”. Its {metric} is "
    text += f"{behind:.2%} above that of “{best}”" + ", which is within chance" * (
        not table["clearly_behind_best"]
    )
    if manual[0]["model"] not in (best, name):
        behind = table["value"] / manual[0]["value"] - 1
        text += (
            f", and {behind:.2%} above that of “{manual[0]['model']}”, the first without history"
        )
    return f"{text}."


def additive_models(results: Results) -> Iterator[Block]:
    curves, terms = results.table("curves"), results.table("terms")
    if not len(curves):
        return
    for (name,), of_model in curves.group_by("model", maintain_order=True):
        own = of_model.filter(pl.col("peril").is_in(results.shown_among(of_model)[:_MOST_PERILS]))
        if not len(own):
            continue
        yield Text(f"The curves of “{name}”", "h3")
        own = own.filter(part=own["part"][0])
        spread = own.group_by("feature").agg(size=pl.col("factor").log().abs().dot("exposure"))
        largest = spread.sort("size", "feature", descending=True)["feature"].head(_MOST_FEATURES)
        yield Chart.of(
            f"curves_{name}",
            figures.curves(own.filter(pl.col("feature").is_in(largest.implode()))),
            f"The curves and levels of “{name}”, with 95% intervals, over the exposure in grey.",
        )
    yield Table.of(
        terms.rename({"degrees_of_freedom": "degrees of freedom"}),
        "The effective degrees of freedom that the data gave each term: 0 is flat, 1 a line.",
        decimals=1,
        folded="Terms of the additive models",
    )


def limits(results: Results) -> Iterator[Block]:
    for row in results.table("limits", split=results.split).iter_rows(named=True):
        name, leader = row["model"], results.study.tariffs[row["model"]].follows
        change = (100 * row[key] / row["followed"] for key in ("difference", "low", "high"))
        text = f"As a table within its limits, “{name}” has a test deviance that is "
        text += f"{change_in_words(*change)} than that of “{leader}”, which it follows."
        effects = results.table("limit_effects", split=results.split, model=name)
        yield Text(f"{text} {who_pays(effects, 'followed', 'table')}".strip())
        if len(effects):
            shown = effects["feature"].unique(maintain_order=True).head(_MOST_FEATURES).implode()
            yield Chart.of(
                f"limits_{name}",
                figures.limit_effects(effects.filter(pl.col("feature").is_in(shown))),
                f"Who pays more or less under “{name}” than under “{leader}”.",
            )


def who_pays(effects: pl.DataFrame, before: str, after: str) -> str:
    """Gives the bands whose premiums move most from the column `before` to the column `after`."""
    if not len(effects):
        return ""
    change = (pl.col(after) / pl.col(before) - 1).alias("change")
    large = effects.filter(pl.col("exposure") > pl.sum("exposure").over("feature") / 50)
    ends = large.select("feature", "band", change).sort("change").rows()
    moved = [
        f"{feature} {band} pays {abs(x):.0%} {'more' if x > 0 else 'less'}"
        for feature, band, x in dict.fromkeys([*ends[-1:], *ends[:1]])
        if abs(x) >= 0.01
    ]
    return f"At the extremes, {listed(moved)}." if moved else ""
