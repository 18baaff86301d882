"""The rows and columns of a term's table, and where each member falls among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, weighted_quantiles
from perilnet.data.encoding import Encoded

CUBIC_POWERS = 4  # from 0 to 3


@dataclass(frozen=True)
class Axis:
    """One feature's `points`: a `curve`'s knots, the starts of `steps`, or the codes of `levels`.

    The points of `cubics` are the edges of bands. Each band has an entry for each power of the
    distance from its start. All numbers are on the feature's transformed scale. A number's axis
    that `has_missing` has one more entry, for the missing value.
    """

    feature: str
    kind: Literal["curve", "steps", "cubics", "levels"]
    points: Floats
    has_missing: bool = False

    @classmethod
    def curve(cls, feature: str, values: Floats, sizes: Floats, most: int) -> Self:
        """A knot at every value, or else at quantiles: half by size, and half by distinct value."""
        distinct, place = np.unique(values, return_inverse=True)
        if len(distinct) > most:
            weights = np.bincount(place, sizes) / sizes.sum()
            weights = weights.clip(max=2 / most) / weights.clip(max=2 / most).sum() + 1 / len(
                distinct
            )
            distinct = np.unique(weighted_quantiles(distinct, np.linspace(0, 1, most), weights))
        return cls(feature, "curve", distinct)

    def __len__(self) -> int:
        if self.kind == "cubics":
            return CUBIC_POWERS * (len(self.points) - 1) + self.has_missing
        return len(self.points) + self.has_missing

    def places(self, features: Encoded) -> tuple[Ints, Floats]:
        """Row × neighbour: the entries that make up a row's value, and their shares."""
        if self.kind == "levels":
            return features.codes[self.feature][:, None], np.ones((features.rows, 1))
        places, shares = self._places_of_numbers(features.numbers[self.feature])
        if self.has_missing:
            is_missing = features.codes[self.feature] == 1
            places[is_missing] = len(self) - 1
            shares[is_missing] = 1 / shares.shape[1]
        return places, shares

    def _places_of_numbers(self, values: Floats) -> tuple[Ints, Floats]:
        points = self.points
        below = (np.searchsorted(points, values, "right") - 1).clip(0)
        if self.kind == "steps":
            return below[:, None], np.ones((len(values), 1))
        below = below.clip(max=len(points) - 2)
        if self.kind == "cubics":
            distance = values.clip(points[0], points[-1]) - points[below]
            places = CUBIC_POWERS * below[:, None] + np.arange(CUBIC_POWERS)
            return places, np.vander(distance, CUBIC_POWERS, increasing=True)
        share = ((values - points[below]) / np.diff(points)[below]).clip(0, 1)
        return np.column_stack([below, below + 1]), np.column_stack([1 - share, share])


def entry_matrix(axes: Sequence[Axis], features: Encoded) -> sparse.csr_array:
    """Row × entry of the table that has these `axes`."""
    return sparse_rows(*entry_places(axes, features), width=math.prod(map(len, axes)))


def entry_places(axes: Sequence[Axis], features: Encoded) -> tuple[Ints, Floats]:
    """Row × neighbour: the entries that make up a row's value, and their shares."""
    (entries, shares), rows = axes[0].places(features), features.rows
    for axis in axes[1:]:
        places, own = axis.places(features)
        width = entries.shape[1] * places.shape[1]
        entries = (entries[:, :, None] * len(axis) + places[:, None]).reshape(rows, width)
        shares = (shares[:, :, None] * own[:, None]).reshape(rows, width)
    return entries, shares


def sparse_rows(places: Ints, values: Floats, width: int) -> sparse.csr_array:
    """Gives the matrix in which each row has its `values` at its `places`."""
    rows, per_row = places.shape
    starts = np.arange(rows + 1, dtype="i4") * per_row
    return sparse.csr_array((values.ravel(), places.astype("i4").ravel(), starts), (rows, width))
