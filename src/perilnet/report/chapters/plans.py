"""Whether the prices of deductibles and the quotes for groups hold on test rows."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import bdtrik

from perilnet.evaluation.plan_backtests import OWN_GROUPS
from perilnet.report.blocks import Block, Chart, Table, Text
from perilnet.report.figures import calibration as figures
from perilnet.report.results import Results

_MATERIAL_MISS = 0.1
_FEWEST_YEARS = 20  # above a deductible, for its interval to hold
_MOST_ABOVE_VAR_95 = 0.07


def plans(results: Results) -> Iterator[Block]:
    if not len(layers := results.table("deductibles")):
        return
    name = layers["model"][0]
    yield Text(
        "`perilnet price --plan` and `perilnet quote` rest on each member's distribution of "
        f"yearly cost. Here that of “{name}” is taken from each fold's training rows, and held "
        "against its test rows."
    )
    yield Chart.of(
        "deductibles",
        figures.deductibles(layers, results.palette),
        "Predicted over actual cost above each yearly deductible. A bar is the 95% range of chance "
        "in the actual cost. One that misses 1 means that this layer is mispriced. The table has "
        "the end of a bar that leaves the picture.",
    )
    yield Table.of(
        layers.drop("model").rename(lambda column: column.replace("_", " ")),
        "The cost above each deductible for the average member and year, at one cost level.",
        decimals=2,
        folded="Cost above each deductible",
    )
    if len(tail := results.table("tail")):
        yield Chart.of(
            "tail",
            figures.tail(tail, results.palette),
            "The cost above each large yearly amount, as a specific stop-loss would pay it. The "
            "line comes from a tail that is fitted to the dearest training years, and the band is "
            "its 95% range. The points are the test rows, as far as five years or more pass the "
            "amount. Beyond them, the line is an extrapolation.",
        )
    if len(groups := results.table("group_quotes")):
        fewest, most = (_by_chance(groups["groups"], level) for level in (0.025, 0.975))
        shown = {
            "kind": "groups of",
            "members": "mean size",
            "above_var_95": "above their 95% figure",
        }
        table = groups.drop("model", "share").rename(shown)
        table = table.with_columns(
            pl.format("{} to {}", fewest, most).alias("to be expected"),
            (100 * groups["share"]).alias("share (%)"),
        )
        yield Table.of(
            table,
            "How often a group of test members cost more than its `var_95`. One in twenty should.",
            decimals=1,
        )


def missed_backtests(results: Results) -> Iterator[str]:
    """Warnings of the layers and the quotes that fail on the test rows, beyond chance."""
    if len(layers := results.table("deductibles")):
        ratio = pl.col("ratio")
        is_beyond_chance = (pl.col("low") > 1) | (pl.col("high") < 1)
        is_material = (ratio - 1).abs() > _MATERIAL_MISS
        has_enough_years = pl.col("years_above") >= _FEWEST_YEARS
        missed = layers.filter(is_beyond_chance, is_material, has_enough_years)
        if len(missed):
            worst = missed.sort(ratio.log().abs()).row(-1, named=True)
            yield (
                f"On test rows, “{worst['model']}” predicts {worst['ratio']:.0%} of the cost above "
                f"a deductible of {worst['deductible']:,.0f}. Check the chapter on plans before "
                "you price one with it."
            )
    if len(groups := results.table("group_quotes")):
        is_beyond_chance = pl.col("above_var_95") > _by_chance(groups["groups"], 0.995)
        missed = groups.filter(is_beyond_chance, pl.col("share") > _MOST_ABOVE_VAR_95)
        if len(missed):
            worst = missed.sort("share").row(-1, named=True)
            kind = worst["kind"] if worst["kind"] == OWN_GROUPS else f"groups of {worst['kind']}"
            yield (
                f"On test rows, {worst['share']:.0%} of {kind} cost more than the `var_95` that "
                f"“{worst['model']}” quotes, where 5% should."
            )


def _by_chance(groups: pl.Series, level: float) -> pl.Series:
    """The quantile of how many of so many `groups` pass a figure that each does once in twenty."""
    return pl.Series(np.ceil(np.nan_to_num(bdtrik(level, groups.to_numpy(), 0.05)))).cast(pl.Int64)
