"""Figures of explanations: importance, dependence, interactions and Shapley values."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perilnet.report.figures.style import (
    GREY,
    INK,
    MARKERS,
    PALE,
    WIDTH,
    Palette,
    dodge,
    finish,
    label_categories,
    label_rows,
    panels,
    short,
    title,
)

_MOST_BARS = 15
_GROUP_LINES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]


def feature_bars(
    parts: dict[str, pl.DataFrame], order: list[str], column: str, x: str, palette: Palette
) -> Figure:
    """A panel for each of `parts`, with the models side by side and any `spread` as a whisker."""
    order = order[:_MOST_BARS]
    figure, axes = panels(len(parts), 4, 0.7 + 0.24 * len(order), sharey=True)
    for axis, (name, part) in zip(axes, parts.items(), strict=True):
        models = part.filter(pl.col("feature").is_in(order)).partition_by("model")
        for place, own in enumerate(models):
            at = np.array([order.index(x) for x in own["feature"]]) + dodge(place, len(models))
            spread, model = own.get_column("spread", default=None), own["model"][0]
            style = {"color": palette.colour(model), "label": model, "error_kw": {"lw": 0.7}}
            axis.barh(at, own[column], 0.7 / len(models), xerr=spread, **style)
        axis.axvline(0, color=INK, linewidth=0.6)
        axis.locator_params(axis="x", nbins=3)
        label_rows(axis, order, 26)
        title(axis, name)
    return finish(figure, x)


def partial_dependence(
    means: pl.DataFrame,
    ice: pl.DataFrame,
    features: list[str],
    perils: list[str],
    unit: str,
    palette: Palette,
) -> Figure:
    """A row per peril and a column per feature, over the exposure."""
    width = WIDTH if len(features) > 1 else 0.55 * WIDTH
    figure = Figure((width, 1.5 * len(perils) + 1.9), layout="constrained")
    heights = [*([1] * len(perils)), 0.35]
    grid = figure.subplots(
        len(heights),
        len(features),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=heights,
    )
    for column, feature in zip(grid.T, features, strict=True):
        for axis, peril in zip(column, perils, strict=False):
            models = means.filter(feature=feature, peril=peril).partition_by("model")
            x, name = _positions(models[0]), models[0]["model"][0]
            curves = ice.filter(model=name, feature=feature, peril=peril)["curves"].to_list()
            axis.plot(x, curves, color=palette.colour(name), linewidth=0.5, alpha=0.2)
            for own in models:
                look = {"marker": ""} if own["level"].has_nulls() else {"linewidth": 0.8}
                axis.plot(x, own["mean"], **palette.line(own["model"][0], **look))
        exposure = models[0]["exposure"].to_numpy()
        step = max(np.diff(x).min(), np.ptp(x) / 40) if len(x) > 1 else 1
        column[-1].bar(x, exposure / exposure.max(), 0.85 * step, color=PALE)
        _label_positions(column[-1], models[0])
        column[-1].set_xlabel(short(feature, 30))
    for axis, peril in zip(grid[:, 0], perils, strict=False):
        highest = (
            means.filter(pl.col("feature").is_in(features), peril=peril)["mean"].to_numpy().max()
        )
        axis.set(ylim=(0, 1.35 * highest or 1), ylabel=short(peril, 20))
    grid[-1, 0].set(ylabel="exposure", yticks=[])
    figure.align_labels()
    return finish(figure, y=unit.capitalize())


def interactions(table: pl.DataFrame, palette: Palette) -> Figure:
    models = table.partition_by("model")
    figure, axes = panels(len(models), 2, 2.6)
    for axis, own in zip(axes, models, strict=True):
        top, name = own.sort("strength", descending=True).head(8), own["model"][0]
        bars = axis.barh(range(len(top)), 100 * top["strength"], color=palette.colour(name))
        axis.bar_label(bars, [f"H² {h:.2f}" for h in top["h_squared"]], padding=3, size=7)
        pairs = top["feature_1", "feature_2", "peril"].rows()
        labels = [f"{short(a, 19)} × {short(b, 19)}\n({short(peril, 24)})" for a, b, peril in pairs]
        label_rows(axis, labels, 100)
        axis.tick_params(axis="y", labelsize=7)
        axis.margins(x=0.25)
        title(axis, name)
    return finish(figure, "Strength: the typical change in the prediction from the interaction (%)")


def grouped_dependence(table: pl.DataFrame, units: dict[str, str], palette: Palette) -> Figure:
    parts = table.partition_by("model", "peril", "feature", "by")
    figure, axes = panels(len(parts), 3, 3.1)
    for axis, part in zip(axes, parts, strict=True):
        model, peril, feature, by = part.select("model", "peril", "feature", "by").row(0)
        groups = part.partition_by("group")
        for own, line, marker in zip(groups, _GROUP_LINES, MARKERS, strict=False):
            style = palette.line(model, linestyle=line, marker=marker, lw=1.1, markersize=3.5)
            face = "white" if marker in "sv" else INK
            axis.plot(_positions(own), own["mean"], mew=0.5, mec=INK, mfc=face, **style)
        labels = [short(own["group"][0], 14) for own in groups]
        heading = f"{short(model, 18)}: {short(peril, 16)}\nby {short(by, 28)}"
        axis.legend(
            axis.lines,
            labels,
            title=heading,
            title_fontproperties={"weight": "bold"},
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            fontsize=7,
        )
        _label_positions(axis, groups[0])
        axis.set(xlabel=short(feature, 30), ylabel=units[model].capitalize())
    return figure


def one_member(table: pl.DataFrame, unit: str, palette: Palette) -> Figure:
    """A waterfall from the baseline to the member's prediction."""
    steps = table.sort(pl.col("shapley").abs(), descending=True)
    start, values = steps["baseline"][0], steps["shapley"].to_numpy()
    figure, (axis,) = panels(1, 1, 0.6 + 0.25 * (len(steps) + 2))
    ends, colour = start + values.cumsum(), palette.colour(table["model"][0])
    colours = [GREY, *(colour if value > 0 else PALE for value in values), GREY]
    widths = [start, *values, ends[-1]]
    bars = axis.barh(range(len(widths)), widths, left=[0, *(ends - values), 0], color=colours)
    decimals = max(2 - int(np.floor(np.log10(abs(ends[-1]) or 1))), 0)
    for bar, width, sign in zip(bars, widths, ["", *("+" * len(values)), ""], strict=True):
        place = (bar.get_x() + max(width, 0), bar.get_center()[1])
        axis.annotate(
            f"{width:{sign}z,.{decimals}f}",
            place,
            (3, 0),
            textcoords="offset points",
            va="center",
            size=8,
        )
    named = [f"{feature} = {value}" for feature, value in steps["feature", "value"].rows()]
    label_rows(axis, ["baseline", *named, "this member"], 40)
    axis.set_xlim(right=1.12 * max(start, ends.max()) or 1)
    return finish(figure, unit.capitalize())


def _positions(points: pl.DataFrame) -> np.ndarray:
    return points["value"].to_numpy() if points["level"].has_nulls() else np.arange(len(points))


def _label_positions(axis: Axes, points: pl.DataFrame) -> None:
    if points["level"].has_nulls():
        axis.locator_params(axis="x", nbins=4)
    else:
        label_categories(axis, points["level"])
