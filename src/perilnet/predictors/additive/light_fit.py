"""An additive model fitted again with light penalties, on which its intervals rest.

The penalties that price best pull each effect towards none, and may remove it. An interval around
that estimate misses whatever was pulled away. See "Intervals of an additive model" in
docs/methods.md.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.predictors.additive.elimination import Elimination
from perilnet.predictors.additive.light_design import LightDesign, dense_product, entries_at_mean
from perilnet.predictors.additive.solver import Derivatives, derivatives_at, loss_at, slopes_at
from perilnet.predictors.additive.tables import Additive
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.sandwich import variance_of

_MOST_MATRICES, _STEPS_PER_MATRIX, _HALVINGS = 4, 4, 10
_CONVERGED = 0.02  # the gain in log-likelihood that a step still promises
_NEAR_WEIGHTS = 0.1  # the share by which an entry's weight may move under one matrix
_LEAST_CURVATURE = 0.01  # as a share of a row's, so that one without a slope keeps some
_LONGEST_STEP = 3.0  # on the link scale
# The share of a light prior's variance that true effects are taken to have. It is less than all,
# since that prior is too wide on purpose.
_TRUE_SHARE = 0.5


class Estimate(NamedTuple):
    """What a light fit says about some weighted sums of a model's entries.

    Attributes:
        shift: How far its sums lie above those of the model.
        used: The places of the narrow coefficients that the sums depend on.
        contrast: Used coefficient × sum, for a clustered covariance of those coefficients.
        own_variance: The variance that they cause if rows are independent.
        further_variance: That of the wide features, and of the bias that the penalties leave.
    """

    shift: Floats
    used: Ints
    contrast: Floats
    own_variance: Floats
    further_variance: Floats


class LightFit:
    """That of a `model` which was fitted to this `task`. It keeps the model's constant links.

    A limit on a curve is no knowledge of the truth, so it has none. Its `cluster`, `bread` and
    `scores` are those of the narrow coefficients, as `clustered_covariance` takes them.

    Attributes:
        shifts: Link × entry: how far it lies above the model.
    """

    def __init__(self, task: Task, model: Additive) -> None:
        self.cluster = task.cluster
        self._task, self._constants = task, model.constants[0]
        distinct = features, repeats = task.features.distinct()
        entries = model.entries(features)
        entries.eliminate_zeros()
        links = (entries @ model.entry_values.T).T
        links = links if repeats is None else links[:, repeats]
        at_model = derivatives_at(task, links, self._constants)
        self._design = LightDesign(task, model, distinct, entries, at_model)

        self._move_to(self._design.start)
        self._solve(at_model)
        self.shifts = self._shifts_from(model)

    @property
    def bread(self) -> Floats:
        return self._information.inverse

    @cached_property
    def mean_entries(self) -> Floats:
        """Each entry's share of the task's exposure, or of its claims."""
        sizes = self._design.pooled(self._task.outcome.size)
        return sizes @ self._design.entries / sizes.sum()

    def scores(self, rows: Ints, first: int, clusters: int) -> sparse.csr_array | Floats:
        """Cluster × narrow coefficient, summed over `rows`, whose clusters count from `first`."""
        design = self._design
        place = self.cluster[rows] - first, design.distinct_row[rows]
        shape = clusters, design.entries.shape[0]
        scores: sparse.csr_array | Floats = 0
        for slopes, shapes in zip(self._slopes, self._narrow_shapes, strict=False):
            sums = sparse.csr_array((slopes[rows], place), shape) @ design.entries
            is_sparse = design.is_sparse(shapes) and not len(self._information.responses)
            scores += sums @ shapes if is_sparse else dense_product(sums, shapes)
        return scores

    def estimate(
        self, link: int, weights: sparse.csr_array, less: Floats | None = None
    ) -> Estimate:
        """Gives that of each row of `weights` on one link's entries, `less` the same from each."""
        less = np.zeros(weights.shape[1]) if less is None else less
        narrow = weights @ self._narrow_shapes[link]
        narrow_common = less @ self._narrow_shapes[link]
        used = np.union1d(narrow.indices, np.flatnonzero(narrow_common))
        contrast = (narrow[:, used].toarray() - narrow_common[used]).T

        rest, variances = self._other_shapes[link]
        further = variance_of(contrast, self._bias_covariance, used)
        further += _squares(weights @ rest, less @ rest, variances)
        own = self._design.dispersions[link] * variance_of(contrast, self._noise_covariance, used)
        return Estimate(
            shift=weights @ self.shifts[link] - less @ self.shifts[link],
            used=used,
            contrast=contrast,
            own_variance=own,
            further_variance=further,
        )

    def _shifts_from(self, model: Additive) -> Floats:
        """Gives the `shifts`.

        A base that stands for the mean moves as the mean factor does. The mean of the logarithms
        would fall with the levels' noise, which light penalties let through.
        """
        values = np.array([shapes @ self._coefficients for shapes in self._design.shapes])
        shifts = values - model.entry_values
        for table, span in zip(model.tables, model.spans, strict=True):
            if len(table.axes) == 1 and entries_at_mean(table, self._task).any():
                shares = self.mean_entries[span]
                ratios = (np.exp(values[:, span]) @ shares) / (np.exp(table.values) @ shares)
                shifts[:, span.start] = np.log(ratios)
        return shifts

    @cached_property
    def _narrow_shapes(self) -> list[sparse.csr_array]:
        """For each link, entry × narrow coefficient, once the wide ones have given way to it."""
        count = self._design.narrow_count
        responses = sparse.csr_array(self._information.responses)
        return [shapes[:, :count] - shapes[:, count:] @ responses for shapes in self._design.shapes]

    @cached_property
    def _other_shapes(self) -> list[tuple[sparse.csr_array, Floats]]:
        """For each link, the wide and the unseen shapes, and the variances of their errors."""
        others = []
        for shapes, unseen in zip(self._design.shapes, self._design.unseen, strict=True):
            wide = shapes[:, self._design.narrow_count :]
            variances = np.append(self._wide_variances, np.full(unseen.shape[1], _TRUE_SHARE))
            others.append((sparse.hstack([wide, unseen], format="csr"), variances))
        return others

    @cached_property
    def _noise_covariance(self) -> Floats:
        """That of the narrow coefficients over samples of rows, for a dispersion of 1."""
        return self.bread - self._through_penalties(self._design.stiffness)

    @cached_property
    def _bias_covariance(self) -> Floats:
        """That of the narrow coefficients' bias, over the true effects that there may be."""
        return _TRUE_SHARE * self._through_penalties(self._design.stiffness**2)

    def _through_penalties(self, variances: Floats) -> Floats:
        """Gives the covariance that independent pulls on all coefficients cause in the narrow."""
        of_narrow, of_wide = np.split(np.sqrt(variances), [self._design.narrow_count])
        by_narrow = of_narrow[:, None] * self.bread
        by_wide = of_wide[:, None] * self._information.responses @ self.bread
        return by_narrow.T @ by_narrow + by_wide.T @ by_wide

    @cached_property
    def _wide_variances(self) -> Floats:
        """The noise and the bias of each wide coefficient, given the narrow ones."""
        stiffness = self._design.stiffness[self._design.narrow_count :]
        posterior = (stiffness * self._information.wide_variances).clip(max=1)
        return posterior * (1 - posterior) + _TRUE_SHARE * posterior**2

    def _solve(self, derivatives: Derivatives) -> None:
        """Finds the optimum and the information there, from the model's `derivatives`."""
        self._information = self._information_at(derivatives)
        known = self._entry_weights(derivatives)
        for _ in range(_MOST_MATRICES):
            is_solved = any(not self._step() for _ in range(_STEPS_PER_MATRIX))
            derivatives = derivatives_at(self._task, self._links, self._constants)
            weights = self._entry_weights(derivatives)
            if not np.allclose(weights, known, rtol=_NEAR_WEIGHTS, atol=0):
                self._information, known = self._information_at(derivatives), weights
            if is_solved:
                break

    def _entry_weights(self, derivatives: Derivatives) -> Floats:
        """Gives link × entry: the sum of the rows' curvatures."""
        design = self._design
        weights = [design.pooled(derivatives.weights(link)) for link in range(len(design.shapes))]
        return np.array(weights) @ design.entries

    def _information_at(self, derivatives: Derivatives) -> Elimination:
        """Where the loss curves down, the products of its slopes stand in for its curvature."""
        try:
            return self._design.information(derivatives.curvatures)
        except np.linalg.LinAlgError:
            spreads = np.sqrt(self._design.dispersions)
            links = range(len(spreads))
            slopes = [derivatives.slopes[link] / spreads[link] for link in links]
            pairs = itertools.combinations_with_replacement(links, 2)
            products = {(i, j): slopes[i] * slopes[j] for i, j in pairs}
            for link in links:
                products[link, link] += _LEAST_CURVATURE * derivatives.weights(link)
            return self._design.information(products)

    def _step(self) -> bool:
        """Takes one of Newton's steps with the latest matrix, and gives whether that was of use."""
        design = self._design
        gradient = design.gradient(self._slopes) + design.stiffness * self._coefficients
        step = -self._information.solve(gradient)
        if -gradient @ step / 2 < _CONVERGED * min(design.dispersions):
            return False
        change = design.links(step)
        before = self._loss(self._coefficients, self._links)
        first_length = _LONGEST_STEP / max(np.abs(change).max(), _LONGEST_STEP)
        for length in first_length / 2.0 ** np.arange(_HALVINGS):
            trial = self._coefficients + length * step
            if self._loss(trial, self._links + length * change) < before:
                self._move_to(trial)
                return True
        return False

    def _move_to(self, coefficients: Floats) -> None:
        self._coefficients = coefficients
        self._links = self._design.links(coefficients)
        self._slopes = slopes_at(self._task, self._links, self._constants)

    def _loss(self, coefficients: Floats, links: Floats) -> float:
        penalty = self._design.stiffness @ coefficients**2 / 2
        return loss_at(self._task, links, self._constants) + float(penalty)


def _squares(weights: sparse.csr_array, less: Floats, variances: Floats) -> Floats:
    """Gives Σ variance · (weight − less)² for each row, without forming the differences."""
    squares = weights.power(2) @ variances - 2 * (weights @ (less * variances))
    return squares + less**2 @ variances
