"""Whether the predictions hold up, group by group and as distributions."""

from collections.abc import Iterator

import polars as pl

from perilnet.evaluation.calibration import DECILE
from perilnet.evaluation.scored_rows import ALL
from perilnet.report.blocks import Block, Chart, Text
from perilnet.report.figures import calibration as figures
from perilnet.report.results import KIND_NAMES, REBASED, UNITS, Results, peril_name
from perilnet.study.variants import CURRENT

_HOW_TO_READ = (
    "Points above 1 mark groups that cost more than predicted. An interval (95%) that misses 1 "
    "is a sign of bias, though one in twenty does so by chance."
)


def calibration(results: Results) -> Iterator[Block]:
    yield Text("Whether the predictions match what happened, for each kind of member.")
    if CURRENT in results.table("calibration").get_column("model", default=[]):
        yield Text(REBASED)
    palette, shown, has_bands = results.palette, results.shown_perils, False
    for kind in results.kinds:
        if not len(table := results.of_kind("calibration", kind)):
            continue
        deciles = table.filter(by=DECILE)
        if len(results.perils) == 1 or kind == "severity":
            deciles = deciles.filter(pl.col("peril") != ALL)
        deciles = deciles if len(deciles) else table.filter(by=DECILE)  # the current premium
        deciles = deciles.filter(pl.col("peril").is_in([*shown, ALL]))
        parts = {peril_name(part["peril"][0]): part for part in deciles.partition_by("peril")}
        figure = figures.actual_over_expected(parts, "Decile of the prediction", palette)
        caption = f"{KIND_NAMES[kind].capitalize()}s on all test rows, by their own deciles."
        yield Text(f"{KIND_NAMES[kind].capitalize()}s", "h3")
        yield Chart.of(f"calibration_by_decile_{kind}", figure, f"{caption} {_HOW_TO_READ}")

        by_feature = table.filter(pl.col("by") != DECILE, peril=ALL)
        if len(by_feature) and not has_bands:
            has_bands = True
            yield from _by_feature(results, by_feature, kind)

    yield from _surfaces(results)
    if len(shares := results.table("count_distribution")):
        yield Text("The distribution of the counts", "h3")
        yield Chart.of(
            "count_distributions",
            figures.count_distributions(shares.filter(pl.col("peril").is_in(shown)), palette),
            "How many test rows of the first fold have 0, 1, 2, … claims, and how many the best "
            "model of each family expects. A line that falls below the last bar underrates heavy "
            "users.",
        )
    if len(table := results.table("correlations")):
        yield Chart.of(
            "implied_correlations",
            figures.correlations(
                table.filter(pl.col("peril_1").is_in(shown), pl.col("peril_2").is_in(shown)),
                palette,
            ),
            "The correlation between perils that each model implies, against the observed one. A "
            "point short of its bar means too narrow a spread for a member's total; beyond it, "
            "too wide.",
        )


def _surfaces(results: Results) -> Iterator[Block]:
    if features := results.study.explain.surface or []:
        yield Text(f"Surfaces over {' and '.join(features)}", "h3")
    for kind in results.kinds:
        if len(table := results.of_kind("surfaces", kind)):
            table = table.filter(pl.col("peril").is_in(results.shown_perils))
            seen = "true" if "true" in table.columns and table["true"].count() else "actual"
            unit = UNITS[kind].replace("premium", "cost")
            yield Chart.of(
                f"surfaces_{kind}",
                figures.surfaces(table, seen, features, unit),
                f"The {seen} {unit} by {' and '.join(features)}, and what each "
                f"{KIND_NAMES[kind]} predicts for the same test rows. A row of panels shares its "
                "colours.",
            )


def _by_feature(results: Results, table: pl.DataFrame, kind: str) -> Iterator[Block]:
    features, parts = results.study.data.features, table.partition_by("by")
    titles = [
        name if (name := part["by"][0]) in features else f"{name} (not used)" for part in parts
    ]
    named = list(zip(titles, parts, strict=True))
    for page, start in enumerate(range(0, len(named), 12), start=1):
        figure = figures.actual_over_expected(dict(named[start : start + 12]), "", results.palette)
        caption = f"{KIND_NAMES[kind].capitalize()}s for all perils together, by each feature."
        yield Chart.of(f"calibration_by_feature_{page}", figure, f"{caption} {_HOW_TO_READ}")
