"""Figures of lift: curves, deciles, and what a change of tariff would do."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from perilnet.report.figures.style import (
    GREY,
    INK,
    PALE,
    Palette,
    finish,
    label_categories,
    panels,
    title,
)


def lorenz_and_concentration(
    curves: pl.DataFrame, names: list[str], what: str, palette: Palette
) -> Figure:
    means = curves.group_by("model", "share", maintain_order=True).agg(
        pl.mean("concentration", "lorenz")
    )
    figure, axes = panels(len(names), 3, 2.5, sharex=True, sharey=True)
    for axis, name in zip(axes, names, strict=True):
        own = means.filter(model=name)
        axis.plot([0, 1], [0, 1], color=PALE)
        axis.plot(own["share"], own["lorenz"], color=palette.colour(name), linewidth=2)
        axis.plot(
            own["share"],
            own["concentration"],
            "--",
            color=INK,
            lw=1,
            label="observed (concentration curve)",
        )
        title(axis, name)
    return finish(figure, f"Share of {what}, from the lowest prediction up", "Cumulative share")


def decile_lift(deciles: pl.DataFrame, names: list[str], unit: str, palette: Palette) -> Figure:
    sums = deciles.group_by("model", "decile", maintain_order=True).agg(
        pl.sum("exposure", "observed", "predicted")
    )
    figure, axes = panels(len(names), 3, 2.2, sharey=True)
    for axis, name in zip(axes, names, strict=True):
        own = sums.filter(model=name)
        axis.bar(own["decile"], own["observed"] / own["exposure"], color=PALE, label="observed")
        axis.plot(
            own["decile"], own["predicted"] / own["exposure"], "o-", color=palette.colour(name)
        )
        axis.set_xticks(range(1, 11))
        title(axis, name)
    return finish(figure, "Decile of the prediction", unit.capitalize())


def ordered_lorenz(curves: pl.DataFrame, names: list[str], palette: Palette) -> Figure:
    figure, axes = panels(len(names), 3, 2.3, sharex=True, sharey=True)
    for axis, base in zip(axes, names, strict=True):
        axis.axhline(0, color=GREY, linewidth=0.8)
        for competitor in (name for name in names if name != base):
            own = curves.filter(base=base, competitor=competitor)
            style = palette.line(competitor, markevery=10, linewidth=1.2)
            axis.plot(own["share"], 100 * (own["losses"] - own["share"]), **style)
        title(axis, f"base: {base}")
    x = "Share of the base premium, from the members whom the competitor undercuts most"
    return finish(figure, x, "Losses less premium (% of all)")


def change_of_tariff(
    double_lift: pl.DataFrame, changes: pl.DataFrame, palette: Palette, *, is_rebased: bool
) -> Figure:
    new, old = double_lift["model"][0], double_lift["instead_of"][0]
    figure, (lift, spread) = panels(2, 2, 3.0)
    exposure = double_lift["exposure"]
    lift.bar(double_lift["decile"], double_lift["paid"] / exposure, color=PALE, label="paid")
    for column, name in {"new": new, "old": old}.items():
        lift.plot(double_lift["decile"], double_lift[column] / exposure, **palette.line(name))
    lift.set(
        xticks=np.arange(1, 11),
        xlabel="Decile of new over old premium",
        ylabel="Cost per unit of exposure",
    )
    spread.bar(range(len(changes)), 100 * changes["share"], color=palette.colour(new))
    label_categories(spread, changes["change_percent"])
    spread.set(xlabel="Change in premium (%)", ylabel="Share of exposure (%)")
    title(lift, "Double lift")
    title(spread, "Price changes, rebased to the claims" if is_rebased else "Price changes")
    return finish(figure)


def faithfulness(points: pl.DataFrame, palette: Palette) -> Figure:
    tariffs = points.partition_by("tariff")
    figure, axes = panels(len(tariffs), 3, 2.6, sharex=True, sharey=True)
    for axis, own in zip(axes, tariffs, strict=True):
        name = own["tariff"][0]
        axis.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        axis.plot(own["premium"], own["surrogate"], ".", color=palette.colour(name), alpha=0.3)
        title(axis, name)
    return finish(figure, "The tariff's premium per unit of exposure", "The rate table's premium")
