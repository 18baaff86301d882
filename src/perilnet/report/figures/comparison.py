"""Figures of the comparison: differences, folds, seeds and learning curves."""

import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from perilnet.report.figures.style import GREY, Palette, finish, label_rows, panels, title


def differences(
    comparison: pl.DataFrame, order: list[str], metric: str, palette: Palette
) -> Figure:
    splits = comparison.partition_by("split")
    figure, axes = panels(len(splits), 3, 0.6 + 0.27 * len(order), sharex=True, sharey=True)
    for axis, split in zip(axes, splits, strict=True):
        axis.axvline(0, color=GREY, linewidth=0.8)
        for row in split.filter(pl.col("model").is_in(order)).iter_rows(named=True):
            scale, place = 100 / abs(row["value"] - row["difference"]), order.index(row["model"])
            colour = palette.colour(row["model"])
            axis.plot(
                [scale * row["simultaneous_low"], scale * row["simultaneous_high"]],
                [place, place],
                color=colour,
                lw=2,
            )
            axis.plot(scale * row["difference"], place, "o", color=colour, markersize=6)
        label_rows(axis, order, 44)
        title(axis, split["split"][0] + ", levelled" * split["metric"][0].startswith("levelled"))
    return finish(
        figure, f"Test {metric} against {comparison['reference'][0]} (%). Left is better."
    )


def by_fold(
    metrics: pl.DataFrame, names: list[str], reference: str, metric: str, palette: Palette
) -> Figure:
    keys, alone = ["split", "sample", "fold"], names == [reference]
    theirs = metrics.filter(model=reference).select(*keys, theirs="value")
    relative = metrics.join(theirs, on=keys, maintain_order="left")
    parts = relative.partition_by("split", "sample")
    figure, axes = panels(len(parts), 2, 2.3, sharey=True)
    for axis, part in zip(axes, parts, strict=True):
        for name in names:
            own = part.filter(model=name)
            change = 100 * (own["value"] - own["theirs"]) / own["theirs"].abs()
            axis.plot(own["fold"], own["value"] if alone else change, lw=1, **palette.line(name))
        axis.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        title(axis, f"{part['split'][0]}, {part['sample'][0]} rows")
    label = metric[0].upper() + metric[1:]
    return finish(figure, "Fold", label if alone else f"{label} against {reference} (%)")


def by_seeds(seeds: pl.DataFrame, palette: Palette) -> Figure:
    means = seeds.group_by("model", "seeds", maintain_order=True).agg(pl.mean("loss", "alone"))
    models = means.partition_by("model")
    figure, axes = panels(len(models), 3, 2.0)
    for axis, own in zip(axes, models, strict=True):
        axis.plot(own["seeds"], own["alone"], "x", color=GREY, label="each seed alone")
        axis.plot(own["seeds"], own["loss"], "o-", color=palette.colour(own["model"][0]))
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        title(axis, own["model"][0])
    return finish(figure, "Seeds in the ensemble", "Test deviance")


def learning_curves(curves: pl.DataFrame, palette: Palette) -> Figure:
    models = curves.partition_by("model")
    figure, axes = panels(len(models), 3, 2.0)
    for axis, own in zip(axes, models, strict=True):
        name, peril = own["model"][0], own["peril"][0]
        for seed in own.filter(pl.col("seed") <= 10, peril=peril).partition_by("seed"):
            change = seed["validation"] - seed["validation"][0]
            axis.plot(seed["step"], change, color=palette.colour(name), linewidth=1)
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        title(axis, name if "+" in peril else f"{name}: {peril}")
    return finish(figure, "Epoch, or boosting round", "Validation loss less its start")


def parameter_curves(curves: pl.DataFrame, palette: Palette) -> Figure:
    """A panel for each model's parameter, in the first peril, with a line per seed."""
    parts = curves.partition_by("model", "parameter")
    figure, axes = panels(len(parts), 3, 2.0)
    for axis, own in zip(axes, parts, strict=True):
        name, peril, parameter = own["model", "peril", "parameter"].row(0)
        for seed in own.filter(pl.col("seed") <= 10, peril=peril).partition_by("seed"):
            axis.plot(seed["step"], seed["value"], color=palette.colour(name), linewidth=1)
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        what = parameter.replace("_", " ")
        title(axis, f"{name}: {what}" if "+" in peril else f"{name}: {what} of {peril}")
    return finish(figure, "Epoch", "Estimate")
