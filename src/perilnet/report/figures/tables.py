"""Figures of additive models, and of what a rate table's limits change."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perilnet.report.figures.style import (
    COLOURS,
    GREY,
    PALE,
    dodge,
    finish,
    label_categories,
    panels,
    title,
)

_MOST_LEVELS = 15


def curves(table: pl.DataFrame) -> Figure:
    """A panel for each feature, with a curve for each peril over the exposure."""
    parts = table.partition_by("feature")
    figure, axes = panels(len(parts), 3, 2.3)
    for axis, part in zip(axes, parts, strict=True):
        perils, is_number = part.partition_by("peril"), part["value"].count() > 0
        kept = perils[0]["exposure"].rank("ordinal", descending=True) <= _MOST_LEVELS
        for place, own in enumerate(perils):
            style = {"color": COLOURS[place % len(COLOURS)], "label": own["peril"][0]}
            if is_number:
                axis.plot(own["value"], own["factor"], **style)
                axis.fill_between(
                    *own["value", "low", "high"], color=style["color"], alpha=0.15, lw=0
                )
            else:
                own = own.filter(kept & (perils[0]["exposure"] > 0))
                at = np.arange(len(own)) + dodge(place, len(perils))
                reach = [own["factor"] - own["low"], own["high"] - own["factor"]]
                axis.errorbar(at, own["factor"], reach, fmt="o", ms=3, lw=1, **style)
                label_categories(axis, own["level"])
        _exposure_behind(axis, perils[0] if is_number else own)
        axis.axhline(1, color=GREY, lw=0.6)
        more = f" ({_MOST_LEVELS} of {len(kept):,} levels)" * (not is_number and not kept.all())
        title(axis, f"{part['feature'][0]}{more}")
    return finish(figure, "", "Factor against the mean")


def _exposure_behind(axis: Axes, points: pl.DataFrame) -> None:
    twin, exposure = axis.twinx(), points["exposure"].to_numpy()
    if points["value"].count():
        knots = points["value"].to_numpy()
        edges = np.concatenate([knots[:1], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
        exposure = exposure / np.diff(edges)
        twin.stairs(exposure, edges, fill=True, color=PALE, label="exposure")
    else:
        twin.bar(range(len(exposure)), exposure, color=PALE)
    twin.set_ylim(0, 3 * exposure.max())
    twin.set_axis_off()
    axis.set_zorder(twin.get_zorder() + 1)
    axis.patch.set_visible(False)


def limit_effects(table: pl.DataFrame) -> Figure:
    parts = table.partition_by("feature")
    figure, axes = panels(len(parts), 3, 2.1, sharey=True)
    for axis, part in zip(axes, parts, strict=True):
        change = 100 * (part["table"] / part["followed"] - 1)
        axis.bar(range(len(part)), change, color=[COLOURS[int(x > 0)] for x in change])
        axis.axhline(0, color=GREY, lw=0.6)
        label_categories(axis, part["band"])
        title(axis, part["feature"][0])
    return finish(figure, "", "Change in premium (%)")
