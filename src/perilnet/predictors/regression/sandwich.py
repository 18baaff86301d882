"""Clustered errors, which hold whatever the true variance is and however rows are related.

With s the summed scores of one of G clusters and H the information, the covariance of the
estimates is H⁻¹·Σ s·sᵀ·H⁻¹ · G/(G−1). Stacking several fits' scores gives their joint covariance.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.encoding import Encoded
from perilnet.predictors.regression.terms import Term, sparse_matrix

_CLUSTERS_AT_ONCE = 16_384


class Scored(Protocol):
    """A fit whose estimates can have clustered errors. `Equations` explains its parts."""

    @property
    def cluster(self) -> Ints: ...

    @property
    def bread(self) -> Floats: ...

    def scores(self, rows: Ints, first: int, clusters: int) -> sparse.csr_array | Floats: ...


@dataclass(frozen=True)
class Equations:
    """What each training row says about a regression's estimates, at their optimum.

    Attributes:
        varying: The derivative of each row's loss by each link that `terms` make up.
        constant: The same by each constant link.
        bread: The inverse of the information, in the order of `Regression.covariance`.
    """

    terms: Sequence[Term]
    features: Encoded
    cluster: Ints
    varying: Sequence[Floats]
    constant: Sequence[Floats]
    bread: Floats

    def scores(self, rows: Ints, first: int, clusters: int) -> sparse.csr_array:
        """Cluster × estimate, summed over `rows`, whose clusters count from `first`."""
        design = sparse_matrix(self.terms, self.features.take(rows))
        place, shape = (self.cluster[rows] - first, np.arange(len(rows))), (clusters, len(rows))
        blocks = [sparse.csr_array((x[rows], place), shape) @ design for x in self.varying]
        sums = [np.bincount(place[0], x[rows], clusters)[:, None] for x in self.constant]
        return sparse.hstack([*blocks, *(sparse.csr_array(x, dtype=float) for x in sums)], "csr")

    def link_changes(self, left_out: Mask) -> Floats:
        """How far the links would move in fits without some rows, by one Newton step.

        From fit × row to link × fit × row.
        """
        design = sparse_matrix(self.terms, self.features)
        links, width = len(self.varying), design.shape[1]
        changes = np.empty((links, *left_out.shape), dtype=np.float32)
        for fit, rows in enumerate(left_out):
            score = [(x * rows) @ design for x in self.varying]
            score += [[x @ rows] for x in self.constant]
            step = self.bread @ np.concatenate(score) / (1 - rows.mean())
            changes[:, fit] = (design @ step[: links * width].reshape(links, width).T).T
        return changes


def clustered_covariance(fits: Sequence[Scored]) -> Floats:
    """Of all the estimates of `fits`, one fit after another."""
    seen = np.unique(np.concatenate([fit.cluster for fit in fits]))
    edges = np.append(seen[::_CLUSTERS_AT_ONCE], seen[-1] + 1)
    orders = [np.argsort(fit.cluster, kind="stable") for fit in fits]
    starts = [np.searchsorted(fit.cluster[x], edges) for fit, x in zip(fits, orders, strict=True)]
    sizes = [len(fit.bread) for fit in fits]
    meat = np.zeros((sum(sizes), sum(sizes)))
    for k, (first, end) in enumerate(itertools.pairwise(edges)):
        blocks = [
            fit.scores(order[start[k] : start[k + 1]], first, end - first)
            for fit, order, start in zip(fits, orders, starts, strict=True)
        ]
        meat += _gram(blocks)
    for fit, end in zip(fits, itertools.accumulate(sizes), strict=True):
        own = slice(end - len(fit.bread), end)
        meat[own] = fit.bread @ meat[own]
        meat[:, own] = meat[:, own] @ fit.bread.T
    return meat * len(seen) / max(len(seen) - 1, 1)


def variance_of(contrast: Floats, covariance: Floats, used: Ints) -> Floats:
    """Gives the variance of each column of a `contrast` of the coefficients that are `used`."""
    return ((covariance[np.ix_(used, used)] @ contrast) * contrast).sum(axis=0)


def at_least(covariance: Floats, floor: Floats) -> Floats:
    """`covariance`, raised to `floor` in each direction in which it is smaller.

    Few clusters make a sandwich too small, as a level's estimate fits its own cluster exactly.

    >>> at_least(np.diag([4.0, 1.0]), np.diag([2.0, 2.0])).round(9)
    array([[4., 0.],
           [0., 2.]])
    """
    scale = np.sqrt(np.diag(floor))
    values, vectors = np.linalg.eigh(floor / scale / scale[:, None])
    root = scale[:, None] * vectors * np.sqrt(values.clip(1e-14))
    ratios, directions = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    return (root @ directions * ratios.clip(1)) @ (root @ directions).T


def _gram(blocks: Sequence[sparse.csr_array | Floats]) -> Floats:
    """Gives the Gram matrix of the `blocks` of scores, side by side."""
    filled = sum(block.size for block in blocks)  # a sparse block's size leaves out its zeros
    if filled < 0.05 * sum(np.prod(block.shape) for block in blocks):
        scores = sparse.hstack([sparse.csr_array(block) for block in blocks], "csr")
        return (scores.T @ scores).toarray()
    dense = np.hstack([x if isinstance(x, np.ndarray) else x.toarray() for x in blocks])
    return dense.T @ dense
