"""Actual over expected with its intervals, the parts of a gap, and the mix of members."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from perilnet.pricing.monitoring.causes import PARTS
from perilnet.report.figures.style import (
    COLOURS,
    GREY,
    INK,
    PALE,
    dodge,
    finish,
    label_categories,
    label_rows,
    panels,
    title,
)

_WIDEST = (0.0, 2.5)  # the ratios that an axis shows, unless a ratio itself lies beyond
_INCHES_PER_ROW = 0.22


def by_peril_and_month(perils: pl.DataFrame, months: pl.DataFrame) -> Figure:
    """Draws the whole with its `perils`, and beside them any `months`."""
    figure, axes = panels(2 if len(months) else 1, height=max(2.2, _height(len(perils))))
    _intervals(axes[0], perils)
    title(axes[0], "by peril")
    if len(months):
        axis, place = axes[1], np.arange(len(months))
        axis.vlines(place, months["low"], months["high"], color=_colours(months))
        axis.scatter(place, months["ratio"], color=_colours(months), zorder=3)
        axis.axhline(1, color=GREY, linewidth=0.8)
        axis.set_ylim(_reach(months))
        axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        label_categories(axis, months["level"])
        title(axis, "by month of service")
    return finish(figure, x="actual over expected")


def by_columns(rows: pl.DataFrame) -> Figure:
    """Draws a panel for each column."""
    columns = rows.partition_by("by")
    figure, axes = panels(len(columns), columns=3, height=_height(max(map(len, columns))))
    for axis, own in zip(axes, columns, strict=True):
        _intervals(axis, own)
        title(axis, own["by"][0])
    return finish(figure, x="actual over expected")


def by_groups(rows: pl.DataFrame) -> Figure:
    """Draws each group's ratio against its expected cost."""
    figure, (axis,) = panels(1, height=2.8)
    for is_out, label in [(False, "within its interval"), (True, "outside it")]:
        own = rows.filter(is_outside() == is_out)
        colour = COLOURS[1] if is_out else COLOURS[0]
        axis.scatter(own["expected"], own["ratio"], s=14, alpha=0.6, color=colour, label=label)
    axis.axhline(1, color=GREY, linewidth=0.8)
    axis.set_xscale("log")
    axis.xaxis.set_major_formatter("{x:,.0f}")
    is_narrow = np.ptp(np.log10(axis.get_xlim())) < 1  # so that no two powers of ten need show
    axis.xaxis.set_minor_formatter("{x:,.0f}" if is_narrow else "")
    axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return finish(figure, x="the group's expected cost", y="actual over expected")


def parts_of_gaps(gaps: pl.DataFrame) -> Figure:
    """Draws each peril's parts, as shares of its expected cost."""
    figure, (axis,) = panels(1, height=max(1.6, 2.2 * _height(len(gaps)) - 1.2))
    place = np.arange(len(gaps))
    for number, part in enumerate(PARTS):
        shares = gaps[part] / gaps["expected"]
        label = part.replace("_", " ")
        axis.barh(place + dodge(number, 3), shares, 0.22, color=COLOURS[number], label=label)
    axis.axvline(0, color=INK, linewidth=0.8)
    axis.xaxis.set_major_formatter(PercentFormatter(1))
    label_rows(axis, gaps["peril"])
    return finish(figure, x="gap, as a share of the expected cost")


def mix_of_members(mix: pl.DataFrame) -> Figure:
    """Draws a panel for each feature, with its levels' shares then and now."""
    features = mix.partition_by("feature")
    figure, axes = panels(len(features), columns=3, height=_height(max(map(len, features))))
    for axis, own in zip(axes, features, strict=True):
        place = np.arange(len(own))
        axis.barh(place - 0.18, own["then"], 0.36, color=PALE, label="when it was fitted")
        axis.barh(place + 0.18, own["now"], 0.36, color=COLOURS[0], label="now")
        axis.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        label_rows(axis, own["level"], 20)
        title(axis, own["feature"][0])
    return finish(figure, x="share of the members")


def is_outside() -> pl.Expr:
    """Marks the rows whose interval does not hold 1."""
    return (pl.col("low") > 1) | (pl.col("high") < 1)


def _intervals(axis: Axes, rows: pl.DataFrame) -> None:
    place = np.arange(len(rows))
    axis.hlines(place, rows["low"], rows["high"], color=_colours(rows))
    axis.scatter(rows["ratio"], place, color=_colours(rows), zorder=3)
    axis.axvline(1, color=GREY, linewidth=0.8)
    axis.set_xlim(_reach(rows))
    axis.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    label_rows(axis, rows["level"], 20)


def _colours(rows: pl.DataFrame) -> list[str]:
    return [COLOURS[is_out] for is_out in rows.select(is_outside()).to_series()]


def _reach(rows: pl.DataFrame) -> tuple[float, float]:
    ends = np.append(rows["low"], rows["high"]).clip(*_WIDEST)
    shown = np.concatenate([ends, rows["ratio"], [1]])
    margin = 0.05 * np.ptp(shown)
    return shown.min() - margin, shown.max() + margin


def _height(rows: int) -> float:
    return 0.6 + _INCHES_PER_ROW * rows
