"""Why the models price as they do."""

from collections.abc import Iterator

import polars as pl

from perilnet.evaluation.scored_rows import ALL
from perilnet.explain.suggestions import SMALLEST, lines_to_paste
from perilnet.report.blocks import Block, Chart, Table, Text
from perilnet.report.figures import explanations as figures
from perilnet.report.results import KIND_NAMES, UNITS, Results, peril_name
from perilnet.study.models import GlmSettings

_FEATURES_PER_FIGURE = 4
_MOST_FEATURES = 12


def explanations(results: Results) -> Iterator[Block]:
    if not len(results.table("importance")):
        yield Text("No model with features was chosen to be explained.")
        return
    yield Text(
        f"All of this is measured on test rows of the first fold of {results.split}. It shows what "
        "a model does, which need not be what causes claims."
    )
    for kind in results.kinds:
        if len(importance := results.of_kind("importance", kind)):
            yield Text(f"{KIND_NAMES[kind].capitalize()}s: which features matter", "h3")
            yield from _effects(results, kind, importance)
    yield from _interactions(results)
    yield from _suggestions(results)


def _effects(results: Results, kind: str, importance: pl.DataFrame) -> Iterator[Block]:
    overall = importance.filter(peril=ALL).group_by("feature").agg(pl.max("importance"))
    order = overall.sort("importance", "feature", descending=True)["feature"].to_list()
    palette, unit = results.palette, UNITS[kind]
    perils = results.shown_among(importance)

    def by_peril(table: pl.DataFrame) -> dict[str, pl.DataFrame]:
        parts = [part for part in table.partition_by("peril") if part["peril"][0] in [*perils, ALL]]
        return {
            peril_name(part["peril"][0]): part for part in parts[: 1 if len(perils) == 1 else None]
        }

    yield Chart.of(
        f"importance_{kind}",
        figures.feature_bars(
            by_peril(importance), order, "importance", "Rise in the test loss", palette
        ),
        "Permutation importance: how much worse a model does when one feature is shuffled. The "
        "whisker is the standard deviation over the shuffles. Related features share their "
        "credit, and all perils combines the perils' own rises.",
    )
    shapley = by_peril(results.of_kind("shapley", kind))
    yield Chart.of(
        f"shapley_{kind}",
        figures.feature_bars(
            shapley, order, "mean_absolute", f"Mean absolute Shapley value, in {unit}", palette
        ),
        "How far each feature moves a member's prediction from the average, up or down.",
    )
    best = results.finalists[0]
    if kind == results.study.kind(best) and len(
        member := results.table("shapley_member", model=best)
    ):
        member = member.filter(peril=member["peril"][-1])
        yield Chart.of(
            "shapley_member",
            figures.one_member(member, f"{unit}, {peril_name(member['peril'][0])}", palette),
            f"Why one costly member gets the prediction of “{member['model'][0]}”. The member is "
            "made up from the usual values of the dearest twentieth. The steps from the "
            "baseline, the mean of a sample, add up exactly. `perilnet explain` does this for "
            "any member.",
        )
    if not len(means := results.of_kind("partial_dependence", kind)):
        return
    yield Text(f"{KIND_NAMES[kind].capitalize()}s: the effect of each feature, by peril", "h3")
    shown = [name for name in order if name in means["feature"]][:_MOST_FEATURES]
    for page, start in enumerate(range(0, len(shown), _FEATURES_PER_FIGURE), start=1):
        features = shown[start : start + _FEATURES_PER_FIGURE]
        yield Chart.of(
            f"partial_dependence_{kind}_{page}",
            figures.partial_dependence(
                means, results.table("ice"), features, perils, unit, palette
            ),
            "Partial dependence: the mean prediction if everyone had this value. The faint lines "
            "follow single members under the first model. Trust a curve less where the exposure "
            "beneath it is thin.",
        )


def _interactions(results: Results) -> Iterator[Block]:
    if not len(table := results.table("interactions")):
        return
    yield Text("Interactions", "h3")
    if not len(table := table.filter(pl.col("strength") > 1e-3)):
        yield Text(
            "The models explained have no interactions: each feature's effect is one factor."
        )
        return
    yield Chart.of(
        "interactions",
        figures.interactions(table, results.palette),
        "The strongest pairs, on the log scale, on which a plain regression of a mean has none. "
        "Friedman's H² is the interaction's share of the pair's joint effect. It can be large for "
        "two weak features, so the bars show the size.",
    )
    if len(grouped := results.table("grouped_dependence")):
        units = {name: UNITS[results.study.kind(name)] for name in results.study.contestants}
        yield Chart.of(
            "grouped_dependence",
            figures.grouped_dependence(grouped, units, results.palette),
            "The dependence on one feature within groups of the other. Lines of different shapes "
            "show the interaction. Each is drawn only where its group has members.",
        )


def _suggestions(results: Results) -> Iterator[Block]:
    if not len(terms := results.table("suggested_terms")):
        return
    yield Text("From network to regression", "h3")
    for own in terms.partition_by("model"):
        model, name = own["model"][0], own["regression"][0]
        regression = results.study.all_models[name]
        assert isinstance(regression, GlmSettings)
        pair = pl.format("{} × {}", "feature_1", "feature_2")
        features = pl.when(term="spline").then("feature_1").otherwise(pair)
        yield Table.of(
            own.select("term", features=features, **{"size (%)": 100 * pl.col("size")}),
            f"What “{model}” found and “{name}” lacks, from a size of {SMALLEST:.0%} up.",
            digits=2,
        )
        yield Text(f"Paste these lines into a copy of “{name}”, and let the next run judge them:")
        yield Text(lines_to_paste(regression, own), "code")
