"""Whether the prices of deductibles and the quotes for groups hold on test rows."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import bdtrik

from perilnet.report.blocks import Block, Chart, Table, Text
from perilnet.report.figures import calibration as figures
from perilnet.report.results import Results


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
    if len(groups := results.table("group_quotes")):
        trials = groups["groups"].to_numpy()
        low, high = (np.ceil(np.nan_to_num(bdtrik(x, trials, 0.05))) for x in (0.025, 0.975))
        chance = pl.Series([f"{a:.0f} to {b:.0f}" for a, b in zip(low, high, strict=True)])
        shown = {
            "kind": "groups of",
            "members": "mean size",
            "above_var_95": "above their 95% figure",
        }
        yield Table.of(
            groups.drop("model", "share")
            .rename(shown)
            .with_columns(
                chance.alias("to be expected"), (100 * groups["share"]).alias("share (%)")
            ),
            "How often a group of test members cost more than its `var_95`. One in twenty should.",
            decimals=1,
        )
