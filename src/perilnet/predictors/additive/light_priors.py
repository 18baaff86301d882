"""The light penalties on which intervals rest, each as a normal prior of one term's table.

A prior has three parts. The first is that of the fitted penalty, with twice its spread. The second
is the detail that the data are too few to rule out. The third leaves a line and a few levels all
but free. See "Intervals of an additive model" in docs/methods.md.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Mask
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.gram import inverse_of
from perilnet.predictors.additive.smooths import Smooth, slope_and_bends

_LIGHTENING = 4.0  # the factor on the variance of the fitted prior
# The standard errors of a variance that may hide in the noise. A term of many levels can be flat
# though its variance is two of them, and then nothing else gives it an interval.
_HIDDEN_IN_CURVES, _HIDDEN_IN_LEVELS = 1.0, 4.0
_LEAST_INFORMATION = 0.1  # of the data about a shape, against that of the prior


class LightPrior(NamedTuple):
    """A table as a sum of shapes, each times a standard normal coefficient.

    Attributes:
        shapes: Entry × coefficient, for the shapes that the data say something about.
        unseen: The same for all others, which are not worth fitting.
        start: The coefficients of `shapes` that come nearest to the fitted table.
    """

    shapes: sparse.csr_array
    unseen: sparse.csr_array
    start: Floats

    def fixed_at_zero(self, entries: Mask) -> "LightPrior":
        """Gives the same prior, but for these `entries`."""
        others = sparse.diags_array((~entries).astype(float))
        return self._replace(shapes=others @ self.shapes, unseen=others @ self.unseen)


def light_prior(smooth: Smooth, values: Floats, precisions: Floats, weights: Floats) -> LightPrior:
    """Gives the light prior of a term that was fitted to these `values`.

    Args:
        precisions: The fitted weights of the term's penalties, over its dispersion.
        weights: The curvature of each row's loss, over that dispersion.
    """
    if len(smooth.axes) == 1 and smooth.axes[0].kind == "levels":
        return _of_levels(values, precisions[0], information=weights @ smooth.matrix)
    information = (smooth.matrix.T @ (sparse.diags_array(weights) @ smooth.matrix)).toarray()
    variances, directions = np.linalg.eigh(_covariance(smooth, precisions, information))
    root = directions * np.sqrt(variances.clip(0, len(values) * _largest_variance(values)))
    informations, rotation = np.linalg.eigh(root.T @ information @ root)
    shapes = root @ rotation
    is_seen = informations > _LEAST_INFORMATION
    return LightPrior(
        shapes=sparse.csr_array(shapes[:, is_seen]),
        unseen=sparse.csr_array(shapes[:, ~is_seen]),
        start=values @ information @ shapes[:, is_seen] / informations[is_seen],
    )


def _of_levels(values: Floats, precision: float, information: Floats) -> LightPrior:
    """Each level is a shape of its own, so that the term's columns stay sparse."""
    shares = information / information.sum()
    # The squares of the information matrix, once the intercept has taken its part.
    squares = information**2 @ (1 - 2 * shares + shares @ shares)
    hidden = _hidden_variance(squares, has_levels=True)
    variance = _LIGHTENING / precision + hidden + _broad_spread(shares) ** 2
    spread = np.sqrt(min(variance, _largest_variance(values)))
    return LightPrior(
        shapes=spread * sparse.eye_array(len(values), format="csr"),
        unseen=sparse.csr_array((len(values), 0)),
        start=values / spread,
    )


def _covariance(smooth: Smooth, precisions: Floats, information: Floats) -> Floats:
    """Gives the prior covariance of the entries of a curve or a pair."""
    basis = smooth.basis.toarray()
    penalty = np.einsum("k,kij->ij", precisions, smooth.penalties)
    fitted = basis @ inverse_of(penalty) @ basis.T

    by_axis = [_axis_shapes(*own) for own in zip(smooth.axes, smooth.shares, strict=True)]
    broad = reduce(np.kron, [own.broad @ own.broad.T for own in by_axis])
    detail = reduce(np.kron, [own.detail @ own.detail.T for own in by_axis])
    seen_detail = detail @ information
    has_levels = any(axis.kind == "levels" for axis in smooth.axes)
    hidden = _hidden_variance(np.sum(seen_detail * seen_detail.T), has_levels=has_levels)
    return _LIGHTENING * fitted + hidden * detail + broad


class _AxisShapes(NamedTuple):
    """Point × shape, with a mean of zero: the `broad` ones that stay free, and all the `detail`."""

    broad: Floats
    detail: Floats


def _axis_shapes(axis: Axis, shares: Floats) -> _AxisShapes:
    if axis.kind == "levels":
        levels = np.eye(len(axis)) - shares
        return _AxisShapes(broad=_broad_spread(shares) * levels, detail=levels)
    line = _standardised(axis.points[:, None], shares)
    if len(axis) == 2:
        return _AxisShapes(broad=line, detail=line)
    bends = np.linalg.pinv(slope_and_bends(axis)[1])
    bends -= line @ (line.T * shares) @ bends
    return _AxisShapes(broad=line, detail=np.hstack([line, _standardised(bends, shares)]))


def _standardised(shapes: Floats, shares: Floats) -> Floats:
    """Gives the `shapes` with means of zero, and with variances that add up to 1."""
    centred = shapes - shares @ shapes
    return centred / np.sqrt(shares @ (centred**2).sum(axis=1))


def _hidden_variance(squares: float, *, has_levels: bool) -> float:
    """Gives a variance of effects that could pass for none, up to 1.

    `squares` is the sum of the squared eigenvalues of the data's information about those effects.
    """
    standard_error = np.sqrt(2 / max(squares, 1e-12))
    errors = _HIDDEN_IN_LEVELS if has_levels else _HIDDEN_IN_CURVES
    return float(min(errors * standard_error, 1))


def _largest_variance(values: Floats) -> float:
    """Gives a bound on an entry's prior variance, as a penalty without data may be next to none."""
    return _LIGHTENING * float(1 + np.max(values**2))


def _broad_spread(shares: Floats) -> float:
    """Gives a spread that is wide for a few levels, whose own spread the data cannot tell."""
    return 1 / max(int(np.count_nonzero(shares)) - 1, 1)
