"""A term as the solver sees it: its free coefficients, their penalties, and its rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, sparse

from perilnet.arrays import Floats, Ints
from perilnet.data.encoding import Encoded
from perilnet.predictors.additive.axes import Axis, entry_matrix
from perilnet.predictors.additive.constraints import Limits

WIDE = 200  # levels, beyond which a feature gets no dense matrix of its own
_COARSE = 5  # the ranges of a number that show how alike the rows of a cluster are
_OUTLINES = 3


@dataclass(frozen=True)
class Smooth:
    """`sizes` weigh the rows of `features`."""

    axes: Sequence[Axis]
    features: Encoded
    sizes: Floats
    limits: Limits = field(default_factory=Limits)

    @property
    def is_wide(self) -> bool:
        return len(self.axes) == 1 and len(self.axes[0]) > WIDE

    @property
    def is_smoothed(self) -> bool:
        """Bands, and a feature with fixed relativities, have the shape that the user gave them."""
        return not (self.axes[0].kind == "steps" or self.limits.fixed)

    def table(self, coefficients: Floats) -> Floats:
        """Within the limits. A level without rows gets the mean of all rows."""
        values = self.basis @ coefficients
        if len(self.axes) == 1 and self.axes[0].kind == "levels" and not self.is_wide:
            is_empty = (self.shares[0] == 0) & ~np.isin(
                self.axes[0].points, list(self.limits.fixed)
            )
            values[is_empty] = self.shares[0] @ values
        return self.limits.enforced(values, self.shares[0]) if len(self.axes) == 1 else values

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Row × entry."""
        matrix = entry_matrix(self.axes, self.features)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def shares(self) -> list[Floats]:
        """Of the sizes, along each axis."""
        entries = (self.sizes @ self.matrix).reshape(
            [len(axis) for axis in self.axes]
        ) / self.sizes.sum()
        return [entries] if entries.ndim == 1 else [entries.sum(axis=1), entries.sum(axis=0)]

    @cached_property
    def basis(self) -> sparse.csr_array:
        """Entry × coefficient. Values have a mean of zero along each axis, unless it is wide."""
        if self.is_wide:
            return sparse.eye_array(len(self.axes[0]), format="csr")
        return sparse.csr_array(reduce(np.kron, self._centred))

    @property
    def width(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def penalties(self) -> Floats:
        """Each gets a weight of its own. A wide term has just the ridge, and no matrix for it.

        A curve pays for its bends and for its slope, so that it can become a line, or flat.
        """
        if self.is_wide:
            return np.zeros((0, 0, 0))
        if self._is_curve:
            shapes = slope_and_bends(self.axes[0])
            return np.array([_gram(x @ self._centred[0]) for x in shapes if len(x)])
        return _products(self._sizes_and_roughness)

    @cached_property
    def spectra(self) -> Floats | None:
        """The diagonals of `penalties` in a basis that makes them all diagonal, if known."""
        if self.is_wide or self._is_curve:
            return None
        return _products(
            [
                (np.ones(len(size)), *(linalg.eigvalsh(x, size) for x in rough))
                for size, *rough in self._sizes_and_roughness
            ]
        )

    @cached_property
    def outlines(self) -> Floats:
        """Coefficient × outline: the few shapes of a single feature that its penalty holds least.

        They are a curve's line and its broadest bends, or the contrasts of the commonest levels.
        """
        basis = self._centred[0]
        size = basis.T * self.shares[0] @ basis
        freedom, shapes = linalg.eigh(size, size + self.penalties[-1])
        with_rows = np.count_nonzero(freedom > 1e-12)
        return shapes[:, -np.clip(with_rows, 1, _OUTLINES) :]

    @property
    def _is_curve(self) -> bool:
        return len(self.axes) == 1 and self.axes[0].kind != "levels"

    @cached_property
    def _sizes_and_roughness(self) -> list[tuple[Floats, ...]]:
        """Along each axis, the squares of the values, and of their steps if they are in order."""
        squares = []
        for axis, basis in zip(self.axes, self._centred, strict=True):
            steps = [np.diff(basis, axis=0)] if axis.kind != "levels" and len(axis) > 2 else []
            squares.append(tuple(map(_gram, [basis - basis.mean(axis=0), *steps])))
        return squares

    @cached_property
    def inequalities(self) -> tuple[Floats, Floats]:
        """C and d of C · coefficients ≥ d."""
        if self.is_wide or self.limits == Limits():
            return np.zeros((0, self.width)), np.zeros(0)
        rules, margins = self.limits.inequalities(len(self.axes[0]))
        return rules @ self._centred[0], margins

    @cached_property
    def ranges(self) -> Ints:
        """Each row's level, or its range of a number, or their combination."""
        code = np.zeros(self.features.rows, dtype=int)
        for axis, shares in zip(self.axes, self.shares, strict=True):
            own = axis.places(self.features)[0][:, 0]
            if axis.kind != "levels" and len(axis) > _COARSE:
                own = (_COARSE * (shares.cumsum() - shares / 2)).astype(int)[own]
            elif axis.kind == "curve":
                own = own + (axis.places(self.features)[1][:, 1] > 0.5)
            code = code * (own.max() + 1) + own
        return code

    @cached_property
    def _centred(self) -> list[Floats]:
        return [linalg.null_space(shares[None]) for shares in self.shares]

    @property
    def entry_count(self) -> int:
        return math.prod(map(len, self.axes))


def _products(by_axis: Sequence[tuple[Floats, ...]]) -> Floats:
    """The Kronecker product of all the sizes, then that with each roughness in its size's place."""
    sizes = [size for size, *_ in by_axis]
    factors = [
        [*sizes[:place], rough, *sizes[place + 1 :]]
        for place, (_, *roughness) in enumerate(by_axis)
        for rough in roughness
    ]
    return np.array([reduce(np.kron, x) for x in (sizes, *factors)])


def slope_and_bends(axis: Axis) -> tuple[Floats, Floats]:
    """As matrices on the values. A straight line has no bend, however the knots are spaced."""
    points = axis.points if axis.kind == "curve" else np.arange(len(axis), dtype=float)
    centred, gaps = points - points.mean(), np.diff(points)
    slopes, usual = (
        np.diff(np.eye(len(axis)), axis=0) / gaps[:, None],
        2 / (1 / gaps[1:] + 1 / gaps[:-1]),
    )
    return centred[None] / np.linalg.norm(centred), np.diff(slopes, axis=0) * usual[:, None]


def _gram(matrix: Floats) -> Floats:
    return matrix.T @ matrix
