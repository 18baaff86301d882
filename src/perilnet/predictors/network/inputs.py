"""A network's input columns: ramps over the numeric features, then level indicators."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.encoding import Encoded


@dataclass(frozen=True)
class Ramps:
    """Column k rises by `rise` between edges k and k + 1, and is less by `centres[k]`.

    One ramp is plain scaling. Several make the piecewise-linear encoding of Gorishniy et al.
    (2022), with which the first layer alone can draw any curve.
    """

    edges: Floats
    centres: Floats
    rise: float

    @classmethod
    def learn(cls, values: Floats, style: str, bins: int) -> Self:
        shares = np.linspace(0, 1, bins + 1 if style == "piecewise" else 2)
        edges = np.unique(np.quantile(values, shares, method="nearest"))
        inner = values[(values > edges[0]) & (values < edges[-1])]
        if len(edges) <= len(shares) / 2 and len(inner):  # many rows share the lowest value, say
            edges = np.union1d(edges, np.quantile(inner, shares, method="nearest"))
        if len(edges) == 1:
            edges = np.array([edges[0], edges[0] + max(abs(edges[0]), 1)])
        rise = np.ptp(edges) / (values.std() or 1) if style == "standard" else 1.0
        if style == "min_max":
            return cls(edges, np.zeros(1), 1.0)
        means = [np.clip(values, *span).mean() for span in itertools.pairwise(edges)]
        return cls(edges, rise * (np.array(means) - edges[:-1]) / np.diff(edges), float(rise))

    def fill(self, values: Floats, out: Floats) -> None:
        origin = self.edges[0]  # subtracted first, while the digits are still there
        starts, slopes, centres = (
            column.astype(np.float32)[:, None]
            for column in (self.edges[:-1] - origin, self.rise / np.diff(self.edges), self.centres)
        )
        np.subtract((values - origin).astype(np.float32), starts, out=out)
        out *= slopes
        np.clip(out, 0, np.float32(self.rise), out=out)
        out -= centres


def usual_bins(values: Floats, members: float) -> int:
    """One for 2,500 members. A number of few values, such as an age, may get a bin for each."""
    bins = max(int(members / 2500), 6)
    return min(bins, 128 if bins > 48 and len(np.unique(values)) <= 128 else 48)


@dataclass(frozen=True)
class Inputs:
    """How features become a network's columns: each number's ramps, each category's level count."""

    ramps: dict[str, Ramps]
    levels: dict[str, int]

    @classmethod
    def learn(
        cls, features: Encoded, levels: dict[str, list[str]], style: str, bins: dict[str, int]
    ) -> Self:
        ramps = {name: Ramps.learn(x, style, bins[name]) for name, x in features.numbers.items()}
        return cls(ramps, {name: len(known) for name, known in levels.items()})

    @property
    def numeric_width(self) -> int:
        return sum(len(ramps.centres) for ramps in self.ramps.values())

    @property
    def width(self) -> int:
        return self.numeric_width + sum(self.levels.values())

    def expand(self, features: Encoded) -> Floats:
        """Column × row, in float32. It is cheap enough to be done anew for each batch."""
        columns, start = np.zeros((self.width, features.rows), dtype=np.float32), 0
        for name, ramps in self.ramps.items():
            ramps.fill(features.numbers[name], columns[start : start + len(ramps.centres)])
            start += len(ramps.centres)
        rows = np.arange(features.rows)
        for name, count in self.levels.items():
            columns[start + features.codes[name], rows] = 1
            start += count
        return columns
