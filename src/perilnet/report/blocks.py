"""What a chapter is made of. Texts are plain, and the template escapes them."""

import io
import math
import statistics
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl
from matplotlib.figure import Figure

LOWEST, HIGHEST, NEAREST_ZERO, NEAREST_ONE = -math.inf, math.inf, 0.0, 1.0


@dataclass(frozen=True)
class Text:
    """`style` is p, lead, warning or code; or h3, which starts a fold with the blocks after it."""

    text: str
    style: str = "p"


@dataclass(frozen=True)
class Chart:
    """A figure of the report. It is also saved as `figures/<name>.png`."""

    name: str
    caption: str
    png: bytes

    @classmethod
    def of(cls, name: str, figure: Figure, caption: str) -> "Chart":
        content = io.BytesIO()
        figure.savefig(content, format="png", metadata={"Software": None})
        return cls(name, caption, content.getvalue())


@dataclass(frozen=True)
class Cell:
    text: str
    is_best: bool = False
    link: str | None = None


@dataclass(frozen=True)
class Table:
    """A `folded` table opens on a click."""

    caption: str
    headers: list[str]
    is_numeric: list[bool]
    rows: list[list[Cell]]
    folded: str | None = None

    @classmethod
    def of(
        cls,
        frame: pl.DataFrame,
        caption: str,
        *,
        best: Mapping[str, float] | None = None,
        unranked: Collection[str] = (),
        digits: int = 4,
        decimals: int | None = None,
        folded: str | None = None,
    ) -> "Table":
        """`best` gives each column's ideal. The value nearest to it is marked, among the rows
        whose first cell is not in `unranked`."""
        ranked = [name not in unranked for name in frame.to_series()]
        columns = [_cells(x, digits, decimals, (best or {}).get(x.name), ranked) for x in frame]
        rows = [list(cells) for cells in zip(*columns, strict=True)]
        return cls(caption, frame.columns, [x.is_numeric() for x in frame.dtypes], rows, folded)


@dataclass(frozen=True)
class Facts:
    """Short answers, side by side, each under its question."""

    answers: dict[str, str]


Block = Text | Chart | Table | Facts


def _cells(
    column: pl.Series, digits: int, decimals: int | None, ideal: float | None, ranked: list[bool]
) -> list[Cell]:
    """A column's numbers share their decimals, so that they line up."""
    if not column.dtype.is_numeric():
        return [Cell("" if value is None else str(value)) for value in column]
    known = [value for value in column if value is not None and math.isfinite(value)]
    typical = statistics.median(map(abs, known or [1])) or 1
    if decimals is None:
        decimals = digits - 1 - math.floor(math.log10(typical))
        decimals = min(max(decimals, 0), digits + (typical < 0.1))
    if all(value == round(value) for value in known):
        decimals = 0

    def text(value: Any) -> str:
        return "" if value is None else f"{value:z,.{decimals}f}".replace("-", "−")

    winner, rivals = None, column.filter(pl.Series(ranked, dtype=pl.Boolean)).drop_nulls().to_list()
    if ideal is not None and len(rivals) > 1:
        within = min(max(ideal, min(rivals)), max(rivals))
        winner = text(min(rivals, key=lambda value: abs(value - within)))
    return [
        Cell(text(x), counts and text(x) == winner)
        for x, counts in zip(column, ranked, strict=True)
    ]


def in_percent(row: Mapping[str, Any]) -> list[float]:
    """A comparison row's difference and its interval, which is simultaneous if it is ranked."""
    prefix = "" if row["simultaneous_low"] is None else "simultaneous_"
    scale = 100 / abs(row["value"] - row["difference"])
    return [scale * row[key] for key in ("difference", f"{prefix}low", f"{prefix}high")]


def percent_interval(row: Mapping[str, Any]) -> str:
    """A comparison row's difference from the reference, in percent of the reference's value."""
    if row["difference"] is None or row["model"] == row["reference"]:
        return "reference" if row["model"] == row["reference"] else ""
    middle, low, high = (f"{percent:+z.2f}" for percent in in_percent(row))
    return f"{middle}% ({low} to {high})".replace("-", "−")


def listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
