"""The columns of a lightly penalised fit, for all terms and links together."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.encoding import OTHER, Encoded
from perilnet.predictors.additive.dispersion import Dispersion, row_dispersion
from perilnet.predictors.additive.elimination import Elimination
from perilnet.predictors.additive.light_priors import LightPrior, light_prior
from perilnet.predictors.additive.smooths import Smooth
from perilnet.predictors.additive.solver import Derivatives, shared_clusters
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.predictors.predictor import Task

_TILE = 8192  # rows whose columns are formed at once
_FEW_COLUMNS = 100  # up to which dense products are the faster
_SPARSE = 0.1  # the share of numbers that are not zero, below which a sparse product is faster
_LEAST_VARIANCE = 1e-10  # of an intercept, since a fixed benefit has no dispersion at all


class _Term(NamedTuple):
    """One term of one link, or its intercept, whose `stiffness` is 0."""

    prior: LightPrior
    stiffness: float
    is_wide: bool


class LightDesign:
    """The entries are the intercept and then those of each table of the fitted `model`.

    The coefficients are the narrow ones of each link, and then those of each link's wide features.

    Attributes:
        entries: Distinct row × entry.
        distinct_row: The place of each row of the task among those.
        shapes: For each link, entry × coefficient.
        unseen: For each link, entry × shape that is not fitted.
        stiffness: Each coefficient's penalty, which is the dispersion of its term.
        dispersions: For each link, the dispersion of single rows.
        start: The coefficients that come nearest to the `model`.
        link_of: The link that each coefficient belongs to.
        narrow_count: The number of narrow coefficients.
    """

    def __init__(
        self,
        task: Task,
        model: Additive,
        distinct: tuple[Encoded, Ints | None],
        entries: sparse.csr_array,
        at_model: Derivatives,
    ) -> None:
        features, repeats = distinct
        self.entries = entries
        self.distinct_row = np.arange(features.rows) if repeats is None else repeats
        links = range(len(model.intercepts))
        self.dispersions = [_dispersion_of_rows(at_model, link) for link in links]
        terms = self._terms(task, model, features, at_model)

        every_term = list(itertools.chain(*terms))
        widths = [len(term.prior.start) for term in every_term]
        is_wide = np.repeat([term.is_wide for term in every_term], widths)
        order = np.argsort(is_wide, kind="stable")
        self.narrow_count = int(np.count_nonzero(~is_wide))
        self.stiffness = np.repeat([term.stiffness for term in every_term], widths)[order]
        self.start = np.concatenate([term.prior.start for term in every_term])[order]
        self.link_of = np.repeat(np.repeat(links, len(terms[0])), widths)[order]

        shapes = _diagonal([term.prior.shapes for term in every_term])[:, order]
        count = entries.shape[1]
        self.shapes = [shapes[link * count : (link + 1) * count] for link in links]
        self.unseen = [_diagonal([term.prior.unseen for term in own]) for own in terms]

    def pooled(self, values: Floats) -> Floats:
        """Gives the sums of the rows' `values` for each distinct row."""
        return np.bincount(self.distinct_row, values, self.entries.shape[0])

    def links(self, coefficients: Floats) -> Floats:
        """Gives link × row."""
        distinct = [self.entries @ (shapes @ coefficients) for shapes in self.shapes]
        return np.take(distinct, self.distinct_row, axis=1)

    def gradient(self, slopes: Sequence[Floats]) -> Floats:
        """Gives the loss's derivative by each coefficient, from those by each link and row."""
        parts = [
            self.pooled(slopes[link]) @ self.entries @ shapes
            for link, shapes in enumerate(self.shapes)
        ]
        return np.sum(parts, axis=0)

    def information(self, curvatures: Mapping[tuple[int, int], Floats]) -> Elimination:
        """Gives the penalised information, from the rows' `curvatures` by each pair of links."""
        links, count = range(len(self.shapes)), self.narrow_count
        columns = [np.flatnonzero(self.link_of[:count] == link) for link in links]
        narrow_shapes = [shapes[:, own] for shapes, own in zip(self.shapes, columns, strict=True)]
        wide_shapes = [shapes[:, count:] for shapes in self.shapes]
        narrow = np.diag(self.stiffness[:count])
        wide = sparse.diags_array(self.stiffness[count:], format="csr")
        between = np.zeros((wide.shape[0], count))

        for (i, j), curvature in curvatures.items():
            if i not in links or j not in links:
                continue
            weights = self.pooled(curvature)
            gram = self._gram(narrow_shapes[i], weights, narrow_shapes[j])
            for first, second, own in [(i, j, gram)] if i == j else [(i, j, gram), (j, i, gram.T)]:
                narrow[np.ix_(columns[first], columns[second])] += own
                if len(between):
                    weighted = sparse.diags_array(weights) @ (self.entries @ wide_shapes[first])
                    by_entry = weighted.T.tocsr() @ self.entries
                    between[:, columns[second]] += (by_entry @ narrow_shapes[second]).toarray()
                    wide += by_entry @ wide_shapes[second]
        return Elimination.of(narrow, between, wide)

    def is_sparse(self, shapes: sparse.csr_array) -> bool:
        """Whether a row has few entries for the number of these `shapes`."""
        return self.entries.nnz < _SPARSE * self.entries.shape[0] * shapes.shape[1]

    def _gram(self, left: sparse.csr_array, weights: Floats, right: sparse.csr_array) -> Floats:
        """Gives the weighted products of the columns of two sets of shapes."""
        entries = self.entries
        if self.is_sparse(left):
            by_entry = entries.T.tocsr() @ (sparse.diags_array(weights) @ entries)
            return (left.T @ by_entry @ right).toarray()
        gram = np.zeros((left.shape[1], right.shape[1]))
        for start in range(0, len(weights), _TILE):
            rows = slice(start, start + _TILE)
            of_left = dense_product(entries[rows], left)
            of_right = of_left if right is left else dense_product(entries[rows], right)
            gram += of_left.T @ (weights[rows, None] * of_right)
        return gram

    def _terms(
        self, task: Task, model: Additive, features: Encoded, at_model: Derivatives
    ) -> list[list[_Term]]:
        """Gives each link's intercept and terms."""
        terms = [[_intercept(value)] for value in model.intercepts]
        sizes = self.pooled(task.outcome.size)
        clusters = shared_clusters(task)
        row_weights = [at_model.weights(link) for link in range(len(terms))]
        weights = [self.pooled(own) for own in row_weights]
        for table in model.tables:
            assert table.precisions is not None
            smooth = Smooth(table.axes, features, sizes)
            at_mean = entries_at_mean(table, task)
            dispersions = self.dispersions
            if clusters is not None:
                of_term = Dispersion(clusters, smooth.ranges[self.distinct_row])
                clustered = map(of_term.of, at_model.slopes, row_weights)
                dispersions = list(map(max, dispersions, clustered))
            for link, dispersion in enumerate(dispersions):
                prior = light_prior(
                    smooth, table.values[link], table.precisions[link], weights[link] / dispersion
                )
                if at_mean.any():
                    prior = prior.fixed_at_zero(at_mean)
                is_wide = smooth.is_wide and table.axes[0].kind == "levels"
                terms[link].append(_Term(prior, dispersion, is_wide))
        return terms


def dense_product(entries: sparse.csr_array, shapes: sparse.csr_array) -> Floats:
    if shapes.shape[1] <= _FEW_COLUMNS:
        return entries @ shapes.toarray()
    return (entries @ shapes).toarray()


def entries_at_mean(table: Table, task: Task) -> Mask:
    """Marks the entries of a base level without rows, which stands for the mean of many levels."""
    at_mean = np.zeros([len(axis) for axis in table.axes], dtype=bool)
    for place, axis in enumerate(table.axes):
        is_other = axis.kind == "levels" and task.encoder.levels[axis.feature][0] == OTHER
        if is_other and task.features.codes[axis.feature].all():
            np.moveaxis(at_mean, place, 0)[0] = True
    return at_mean.ravel()


def _dispersion_of_rows(derivatives: Derivatives, link: int) -> float:
    weights = derivatives.weights(link)
    return max(row_dispersion(derivatives.slopes[link], weights), _LEAST_VARIANCE * weights.sum())


def _intercept(value: float) -> _Term:
    prior = LightPrior(
        shapes=sparse.csr_array([[1.0]]), unseen=sparse.csr_array((1, 0)), start=np.array([value])
    )
    return _Term(prior, stiffness=0.0, is_wide=False)


def _diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(blocks, "csr"))
