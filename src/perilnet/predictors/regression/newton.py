"""Maximum likelihood for any family, by Newton's method in float64."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.families.family import Curvatures, Family, Outcome
from perilnet.predictors.predictor import varying_mask
from perilnet.predictors.regression.design import Design, independent_columns

_LONGEST_STEP = 8.0  # on the link scale
_STILL_MOVING = 0.05


@dataclass(frozen=True)
class Optimum:
    """Vectors hold each parameter's coefficients in turn, and one entry for a constant.

    Attributes:
        free: What was fitted, and is neither given, nor collinear, nor at its bound.
        shrunk: What had no finite optimum, and so got a standard normal prior.
    """

    estimate: Floats
    free: Mask
    shrunk: Mask
    converged: bool


class Likelihood:
    def __init__(
        self,
        family: Family,
        design: Design,
        outcome: Outcome,
        offsets: Floats | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.family, self.design, self.outcome = family, design, outcome
        self.varies = varying_mask(family)
        self._offsets, self._fixed = offsets, fixed or {}
        widths = np.where(self.varies, design.width, 1)
        ends = itertools.accumulate(widths, initial=0)
        self.spans = [slice(start, end) for start, end in itertools.pairwise(ends)]
        self.is_constant = np.repeat(~self.varies, widths)
        self.upper = np.repeat([parameter.upper for parameter in family.parameters], widths)
        self._given = np.repeat([p.part in self._fixed for p in family.parameters], widths)
        self._ranges = np.concatenate([design.ranges if v else [1.0] for v in self.varies])

    def split(self, estimate: Floats) -> tuple[Floats, Floats]:
        """The coefficients as varying parameter × column, and the constants."""
        shape = (int(self.varies.sum()), self.design.width)
        return estimate[~self.is_constant].reshape(shape), estimate[self.is_constant]

    def links(self, estimate: Floats) -> list[Floats]:
        links = [estimate[span] for span in self.spans]
        for k, i in enumerate(np.flatnonzero(self.varies)):
            links[i] = self.design.times(links[i])
            if self._offsets is not None:
                links[i] += self._offsets[k]
        return links

    def matrix(self, curvatures: Curvatures) -> Floats:
        result = np.zeros((len(self.upper), len(self.upper)))
        for i, j, values in curvatures:
            if self.varies[i] and self.varies[j]:
                block = self.design.gram(values)
            else:
                block = self._collect(values, i if self.varies[i] else j)
                block = block[:, None] if self.varies[i] else block[None]
            result[self.spans[i], self.spans[j]] = block
            result[self.spans[j], self.spans[i]] = block.T
        return result

    def maximise(self, max_iterations: int = 100, ridge: float = 0.0) -> Optimum:
        """`ridge` is a prior precision for the effect of each column over its whole range."""
        start = self._start()
        estimable = self._estimable(start) & ~self._given
        is_slope = ~self.is_constant
        is_slope[[span.start for span in self.spans if span.stop > span.start]] = False
        shrunk = np.zeros(len(start), dtype=bool)
        for _ in range(4):
            prior = np.where(shrunk, 1.0, ridge * is_slope) * self._ranges**2
            estimate, last_step, converged = self._descend(start, estimable, prior, max_iterations)
            # A coefficient on its way to infinity keeps its pace although the gain has vanished.
            runaway = is_slope & ~shrunk & (np.abs(last_step) * self._ranges > _STILL_MOVING)
            runaway &= converged | (np.abs(estimate) * self._ranges > 15)
            if not runaway.any():
                break
            shrunk |= runaway
        return Optimum(estimate, estimable & (estimate < self.upper), shrunk, converged)

    def covariance(self, optimum: Optimum) -> Floats:
        links, free = self.links(optimum.estimate), np.ix_(optimum.free, optimum.free)
        information = self.matrix(self.family.information(links, self.outcome, optimum.free.sum()))
        information += np.diag(optimum.shrunk * self._ranges**2)
        covariance = np.zeros_like(information)
        covariance[free] = solve_positive(information[free], np.eye(optimum.free.sum()))
        return covariance

    def _start(self) -> Floats:
        start = np.zeros(len(self.upper))
        values = self.family.start(self.outcome)
        for parameter, span, value in zip(self.family.parameters, self.spans, values, strict=True):
            if not parameter.varies or self._offsets is None:
                start[span.start] = self._fixed.get(parameter.part, value)
        return start

    def _estimable(self, start: Floats) -> Mask:
        estimable = np.ones(len(start), dtype=bool)
        if self.design.width > 1:
            for i, j, values in self.family.hessian(self.links(start), self.outcome):
                if i == j and self.varies[i]:
                    estimable[self.spans[i]] = independent_columns(self.design.gram(abs(values)))
        return estimable

    def _descend(
        self, estimate: Floats, estimable: Mask, prior: Floats, max_iterations: int
    ) -> tuple[Floats, Floats, bool]:
        """The optimum, the last step towards it, and whether it was reached."""
        links, loss = self._evaluate(estimate, prior)
        for _ in range(max_iterations):
            slopes = enumerate(self.family.gradient(links, self.outcome))
            gradient = np.concatenate([self._collect(v, i) for i, v in slopes]) + prior * estimate
            hessian = self.matrix(self.family.hessian(links, self.outcome)) + np.diag(prior)
            free = estimable & ~((estimate >= self.upper) & (gradient < 0))
            step = np.zeros_like(estimate)
            step[free] = -solve_positive(hessian[np.ix_(free, free)], gradient[free])
            if -gradient @ step < min(1e-9 * (1 + abs(loss)), 1e-6):
                settled = np.abs(step) * self._ranges <= _STILL_MOVING
                return np.minimum(estimate + step * settled.all(), self.upper), step, True

            length = _LONGEST_STEP / max(np.abs(step * self._ranges).max(), _LONGEST_STEP)
            for halvings in range(40):
                trial = np.minimum(estimate + step * length / 2**halvings, self.upper)
                trial_links, trial_loss = self._evaluate(trial, prior)
                if trial_loss <= loss + 1e-13 * abs(loss):
                    estimate, links, loss = trial, trial_links, trial_loss
                    break
            else:
                break
        return estimate, step, False

    def _evaluate(self, estimate: Floats, prior: Floats) -> tuple[list[Floats], float]:
        links = self.links(estimate)
        with np.errstate(all="ignore"):  # too long a step overflows, and is then halved
            loss = self.family.loss(links, self.outcome).sum() + prior @ estimate**2 / 2
        return links, float(loss) if np.isfinite(loss) else np.inf

    def _collect(self, values: Floats, parameter: int) -> Floats:
        """From a derivative per row to one per coefficient."""
        return (
            self.design.transposed_times(values) if self.varies[parameter] else values.sum()[None]
        )


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system, with any negative curvature turned positive."""
    diagonal = np.abs(np.diag(matrix))
    scale = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1))
    scaled = matrix * scale * scale[:, None] + 1e-13 * np.eye(len(matrix))
    right = (right.T * scale).T
    try:
        np.linalg.cholesky(scaled)
        solution = np.linalg.solve(scaled, right)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        solution = vectors / np.maximum(np.abs(values), 1e-8) @ (vectors.T @ right)
    return (solution.T * scale).T


def fit_constants(
    family: Family, outcome: Outcome, offsets: Floats | None, fixed: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """The intercepts, and the constant links. With `offsets` the intercepts stay at zero."""
    varies = varying_mask(family)
    if offsets is not None and varies.all():
        return np.zeros(len(varies)), np.zeros(0)
    if family.kind == "quantile":
        return np.array(family.start(outcome)), np.zeros(0)
    design = Design.of_columns(np.empty((0, len(outcome))), intercept=offsets is None)
    likelihood = Likelihood(family, design, outcome, offsets, fixed)
    intercepts, constants = likelihood.split(likelihood.maximise().estimate)
    return intercepts.sum(axis=1), constants
