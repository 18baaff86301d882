"""Figures of calibration: actual over expected, count distributions and correlations."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from perilnet.report.figures.style import (
    GREY,
    INK,
    PALE,
    Palette,
    dodge,
    finish,
    label_categories,
    label_rows,
    panels,
    title,
)

_DEPTH_OF_TAIL = 3000  # the factor from the top of its axis to the bottom, at most
_WIDEST = 3.0  # a ratio beyond it would flatten all the others


def actual_over_expected(parts: dict[str, pl.DataFrame], x: str, palette: Palette) -> Figure:
    """A panel for each of `parts`, by its title."""
    figure, axes = panels(len(parts), 3, 2.2)
    for axis, (name, part) in zip(axes, parts.items(), strict=True):
        bands, models = (
            part["band"].unique(maintain_order=True).to_list(),
            part.partition_by("model"),
        )
        bands = sorted(bands, key=int) if all(band.isdecimal() for band in bands) else bands
        axis.axhline(1, color=GREY, linewidth=0.8)
        for place, own in enumerate(models):
            at = np.array([bands.index(band) for band in own["band"]]) + dodge(place, len(models))
            style = palette.line(own["model"][0])
            axis.vlines(
                at, own["low"].to_numpy(), own["high"].to_numpy(), color=style["color"], lw=1
            )
            axis.plot(at, own["ratio"], linestyle="", **style)
        highest_point = np.nanmax(part["ratio"].to_numpy())
        axis.set_ylim(
            max(axis.get_ylim()[0], 0), min(axis.get_ylim()[1], max(_WIDEST, 1.1 * highest_point))
        )
        label_categories(axis, bands)
        title(axis, name)
    return finish(figure, x, "Actual over expected")


def surfaces(table: pl.DataFrame, seen: str, features: list[str], unit: str) -> Figure:
    """A row of panels for each peril: the column `seen`, and then each model's predictions."""
    perils, count = table.partition_by("peril"), 1 + table["model"].n_unique()
    figure, axes = panels(len(perils) * count, count, 2.4)
    for place, part in enumerate(perils):
        models, row = part.partition_by("model"), axes[place * count : (place + 1) * count]
        across, upward = (part[x].unique(maintain_order=True) for x in ("band_1", "band_2"))
        grids = [(seen, models[0][seen]), *((x["model"][0], x["predicted"]) for x in models)]
        low, high = np.nanquantile([values.to_numpy() for _, values in grids], [0.005, 0.995])
        for axis, (name, values) in zip(row, grids, strict=False):
            surface = values.to_numpy().reshape(len(across), len(upward)).T
            image = axis.imshow(surface, vmin=low, vmax=high, origin="lower", aspect="auto")
            label_categories(axis, across)
            axis.set_yticks(range(len(upward)), upward if axis is row[0] else [""] * len(upward))
            title(axis, name if len(perils) == 1 else f"{part['peril'][0]}: {name}")
        figure.colorbar(image, ax=row, label=unit)
    return finish(figure, *features)


def deductibles(layers: pl.DataFrame, palette: Palette) -> Figure:
    figure, (axis,) = panels(1, 1, 2.4)
    style, at = palette.line(layers["model"][0]), np.arange(len(layers))
    axis.axhspan(0.9, 1.1, color=PALE, alpha=0.4, linewidth=0, label="within 10%")
    axis.axhline(1, color=GREY, linewidth=0.8)
    axis.vlines(at, layers["low"].to_numpy(), layers["high"].to_numpy(), color=style["color"], lw=1)
    axis.plot(at, layers["ratio"], linestyle="", **style)
    axis.set_ylim(top=min(axis.get_ylim()[1], max(_WIDEST, 1.1 * layers["ratio"].to_numpy().max())))
    label_categories(axis, [f"{x:,g}" if x < 1e5 else f"{x:,.0f}" for x in layers["deductible"]])
    return finish(figure, "Yearly deductible", "Predicted over actual")


def tail(layers: pl.DataFrame, palette: Palette) -> Figure:
    figure, (axis,) = panels(1, 1, 2.8)
    colour, amounts = palette.colour(layers["model"][0]), layers["amount"]
    axis.fill_between(
        amounts, layers["low"], layers["high"], color=colour, alpha=0.15, lw=0, label="95% range"
    )
    axis.plot(amounts, layers["predicted"], color=colour, label="predicted")
    axis.plot(amounts, layers["actual"], "o", color=INK, label="actual")
    axis.set(xscale="log", yscale="log")
    lowest = max(layers["low"].to_numpy().min(), layers["predicted"][0] / _DEPTH_OF_TAIL)
    axis.set_ylim(0.8 * lowest, 1.5 * layers["high"][0])
    for own in (axis.xaxis, axis.yaxis):
        own.set(
            major_locator=LogLocator(subs=(1, 3)),
            major_formatter=StrMethodFormatter("{x:,.10g}"),
            minor_locator=NullLocator(),
        )
    return finish(
        figure, "A member's yearly cost (log scale)", "Cost above it, per member and year"
    )


def count_distributions(shares: pl.DataFrame, palette: Palette) -> Figure:
    perils = shares.partition_by("peril")
    figure, axes = panels(len(perils), 3, 2.3)
    for axis, part in zip(axes, perils, strict=True):
        models = part.partition_by("model")
        observed, at = 100 * models[0]["observed"], np.arange(len(models[0]))
        axis.bar(at, observed, color=PALE, label="observed")
        for own in models:
            axis.plot(at, 100 * own["predicted"], linewidth=0.8, **palette.line(own["model"][0]))
        axis.set(yscale="log", ylim=(0.005, 150))
        axis.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
        axis.set_xticks(at, models[0]["count"])
        title(axis, part["peril"][0])
    return finish(figure, "Claims in a row", "Share of rows (%, log scale)")


def correlations(table: pl.DataFrame, palette: Palette) -> Figure:
    models = table.partition_by("model")
    pairs = [f"{first} and {second}" for first, second in models[0]["peril_1", "peril_2"].rows()]
    figure, (axis,) = panels(1, 1, 0.8 + 0.22 * len(pairs))
    at = np.arange(len(pairs))
    axis.barh(at, models[0]["observed"].fill_null(0), color=PALE, label="observed")
    for between in at[1:] - 0.5:
        axis.axhline(between, color=PALE, linewidth=0.4)
    axis.axvline(0, color=INK, linewidth=0.8)
    for place, own in enumerate(models):
        axis.plot(
            own["implied"], at + dodge(place, len(models)), ls="", **palette.line(own["model"][0])
        )
    label_rows(axis, pairs, 44)
    return finish(figure, "Correlation between the two perils' counts")


def predictive_ratios(deciles: pl.DataFrame) -> Figure:
    """Predicted over actual in each decile of the price as charged, and for the manual rate."""
    figure, (axis,) = panels(1, 1, 2.6)
    axis.axhline(1, color=GREY, linewidth=0.8)
    axis.plot(*deciles["decile", "manual"], "s", color=GREY, markersize=4, label="manual rate")
    axis.vlines(*deciles["decile", "low", "high"], color=INK, lw=1)
    axis.plot(*deciles["decile", "charged"], "o", color=INK, markersize=4, label="as charged")
    axis.set_xticks(deciles["decile"])
    axis.set_ylim(0, min(axis.get_ylim()[1], 2 * _WIDEST))
    return finish(figure, "Decile of the price", "Predicted over actual")
