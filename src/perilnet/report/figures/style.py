"""One look for all figures, and one colour for each model."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours less the yellow, and some of Tol's. Both sets suit colour-blind readers.
COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#882255",
    "#56B4E9",
    "#999933",
    "#332288",
    "#117733",
]
MARKERS = "osD^vP*X<>"
INK, GREY, PALE = "#222222", "#777777", "#C9CED4"
WIDTH = 9.6  # inches

mpl.rcParams.update(
    {
        "text.parse_math": False,  # a level called $x$ is text
        "font.size": 9,
        "figure.dpi": 115,
        "figure.labelsize": 9,
        "axes.titlesize": 9,
        "axes.titleweight": "bold",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 8),
        "xtick.labelsize": 8,
        "ytick.labelsize": 8,
        "legend.frameon": False,
        "lines.markersize": 4,
    }
)


class Palette:
    """Models that share a chart are of one kind, so each kind has all the colours to itself."""

    def __init__(self, kinds: Sequence[Sequence[str]]) -> None:
        self._place = {name: place for names in kinds for place, name in enumerate(names)}

    def colour(self, name: str) -> str:
        return COLOURS[self._place[name] % len(COLOURS)] if name in self._place else GREY

    def line(self, name: str, **changes: Any) -> dict[str, Any]:
        place = self._place.get(name, 0)
        marker = MARKERS[(place + place // len(COLOURS)) % len(MARKERS)]
        return {"color": self.colour(name), "marker": marker, "label": name} | changes


def panels(
    count: int, columns: int = 4, height: float = 2.3, **options: Any
) -> tuple[Figure, list[Axes]]:
    """`count` axes in rows of up to `columns`, each row `height` inches high."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width = WIDTH if columns > 1 else 0.7 * WIDTH
    figure = Figure((width, rows * height + 0.7), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axis in axes:
        axis.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def finish(figure: Figure, x: str = "", y: str = "") -> Figure:
    """Shared axis labels, and one legend above all panels."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        entries |= {
            label: handle for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
        }
    if entries:
        labels = [short(label, 48) for label in entries]
        columns = max(int(figure.get_figwidth() * 13 / (max(map(len, labels)) + 9)), 1)
        figure.legend(entries.values(), labels, loc="outside upper center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
    if x:
        figure.supxlabel(x)
    if y:
        figure.supylabel(textwrap.fill(y, int(13 * figure.get_figheight())))
    return figure


def label_categories(axis: Axes, labels: Iterable[str]) -> None:
    """On the x-axis, at 0, 1, …, and slanted if they would touch."""
    texts = [short(label, 16) for label in labels]
    columns = axis.get_gridspec().ncols  # type: ignore[union-attr]
    room = 100 / columns * axis.figure.get_figwidth() / WIDTH  # type: ignore[union-attr]
    slant: dict[str, Any] = {}
    if len(texts) * (max(map(len, texts)) + 1) > room:
        angle = 40 if 3.2 * len(texts) < room else 90
        slant = {
            "rotation": angle,
            "ha": "right",
            "va": "center",
            "rotation_mode": "anchor",
            "size": 7,
        }
    axis.set_xticks(range(len(texts)), texts, **slant)
    axis.set_xlim(-0.6, len(texts) - 0.4)


def label_rows(axis: Axes, labels: Iterable[str], length: int = 34) -> None:
    """On the y-axis, at 0, 1, …, from the top."""
    texts = [short(label, length) for label in labels]
    axis.set_yticks(range(len(texts)), texts)
    axis.set_ylim(len(texts) - 0.4, -0.6)


def title(axis: Axes, text: str) -> None:
    width = 96 // axis.get_gridspec().ncols  # type: ignore[union-attr]
    axis.set_title(textwrap.fill(short(text, 2 * width), width))


def dodge(place: int, count: int) -> float:
    """The shift that sets the series of one category side by side."""
    return (place - (count - 1) / 2) * 0.7 / max(count, 2)


def short(text: str, length: int) -> str:
    """Cut in the middle, since the names of variants differ at their end."""
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"
