"""Penalised maximum likelihood for any family, by Newton's method with conjugate gradients.

No matrix of all the coefficients is formed. Each link's blocks precondition the step, and are exact
for a single link with few features, none of them wide or paired, which then needs one iteration.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.predictors.additive.design import BlockDesign
from perilnet.predictors.additive.dispersion import Dispersion
from perilnet.predictors.additive.smoothing import DenseBlock, Penalty, WideBlock
from perilnet.predictors.additive.tables import Table
from perilnet.predictors.predictor import Task, assemble, varying_mask

_TUNING_STEPS, _MOST_GRADIENTS = 8, 60
_LONGEST_STEP = 3.0  # on the link scale
_NEAR_WEIGHTS = 0.02  # the share by which any row's weight may differ
_TUNED, _CONVERGED = 0.3, 1e-4  # the gain in log-likelihood that a step still promises


@dataclass(frozen=True)
class Point:
    """The `coefficients` as link × column, and the `constants`. The solver's vectors hold both."""

    coefficients: Floats
    constants: Floats

    def like(self, vector: Floats) -> "Point":
        size = self.coefficients.size
        return Point(vector[:size].reshape(self.coefficients.shape), vector[size:])

    @property
    def vector(self) -> Floats:
        return np.append(self.coefficients, self.constants)


@dataclass(frozen=True)
class Derivatives:
    """Of each row's loss, by the links that vary and then by the constant ones."""

    slopes: list[Floats]
    curvatures: Mapping[tuple[int, int], Floats]

    def weights(self, link: int) -> Floats:
        return np.abs(self.curvatures[link, link]) + 1e-300


class Solver:
    """`penalties` are by link and by the design's terms. They are tuned in place."""

    def __init__(
        self, task: Task, design: BlockDesign, penalties: list[list[Penalty]], point: Point
    ) -> None:
        self.task, self.design, self.penalties, self.point = task, design, penalties, point
        constants = [parameter for parameter in task.family.parameters if not parameter.varies]
        self._upper = np.array([parameter.upper for parameter in constants])
        self._is_given = np.array([parameter.part in task.fixed for parameter in constants], bool)
        self._links = self._links_at(point)
        self._weights_of_blocks: list[Floats] = []
        self._dispersions = [
            Dispersion(shared_clusters(task), design.repeated(x.ranges)) for x in design.smooths
        ]

    def solve(self, max_iterations: int) -> bool:
        """The penalties settle first, and then the useless terms go. Gives whether it converged."""
        for step in range(_TUNING_STEPS):
            if self._step(tune=True) < _TUNED and step > 1:
                break
        for link, block, span in self._each_block():
            block.flatten_useless(
                self.point.coefficients[link, span], self._gradients()[link][span]
            )
        return any(self._step(tune=False) < _CONVERGED for _ in range(max_iterations))

    def derivatives(self) -> Derivatives:
        return derivatives_at(self.task, self._links, self.point.constants)

    def tables(self) -> list[Table]:
        freedoms = [[x for block in own for x in block.freedoms()] for own in self._blocks]
        tables = []
        for term, (smooth, span) in enumerate(
            zip(self.design.smooths, self.design.spans, strict=True)
        ):
            values, freedom, precisions = [], [], []
            for link, own in enumerate(self.penalties):
                penalty = own[term]
                assert penalty.weights is not None
                table = smooth.table(penalty.direction * self.point.coefficients[link, span])
                values.append(penalty.direction * table * (not penalty.is_flat))
                freedom.append(0.0 if penalty.is_flat else freedoms[link][term])
                precisions.append(penalty.weights / penalty.dispersion)
            tables.append(
                Table(
                    axes=list(smooth.axes),
                    values=np.array(values),
                    freedom=np.array(freedom),
                    precisions=np.array(precisions),
                )
            )
        return tables

    def _step(self, *, tune: bool) -> float:
        """Gives the gain that it promised, in units of the dispersion."""
        self._derivatives = found = self.derivatives()
        weights = [found.weights(link) for link in range(len(self._links))]
        self._form_blocks(weights)
        gradients, coefficients = self._gradients(), self.point.coefficients
        if tune:
            self._update_dispersions(found.slopes, weights)
        for link, block, span in self._each_block():
            if tune:
                block.tune(coefficients[link, span], gradients[link][span])
            block.factorise(coefficients[link, span])

        by_constant = np.array([slope.sum() for slope in found.slopes[len(weights) :]])
        is_free = ~self._is_given & ~((self.point.constants >= self._upper) & (by_constant < 0))
        gradient = np.append(gradients + self._penalty(self.point)[1], by_constant * is_free)
        step = _conjugate_gradients(
            lambda x: self._curvature_times(self.point.like(x), is_free),
            lambda x: self._preconditioned(self.point.like(x)),
            -gradient,
        )
        unit = min(max(found.slopes[0] @ found.slopes[0] / weights[0].sum(), 1e-9), 1)
        return float(-gradient @ step / 2 / unit) if self._move(self.point.like(step)) else 0.0

    def _form_blocks(self, weights: list[Floats]) -> None:
        """Grouped blocks are approximate anyway, so they are kept while the weights stay near."""
        if self.design.is_grouped and self._weights_of_blocks:
            moved = np.abs(np.divide(weights, self._weights_of_blocks) - 1).max()
            if moved < _NEAR_WEIGHTS:
                return
        self._weights_of_blocks = weights
        self._blocks = [
            self.design.blocks(*own) for own in zip(self.penalties, weights, strict=True)
        ]

    def _update_dispersions(self, slopes: list[Floats], weights: list[Floats]) -> None:
        for link, own in enumerate(self.penalties):
            for penalty, dispersion in zip(own, self._dispersions, strict=True):
                penalty.dispersion = max(dispersion.of(slopes[link], weights[link]), 1e-12)

    def _gradients(self) -> list[Floats]:
        return [
            self.design.transposed_times(x) for x in self._derivatives.slopes[: len(self._links)]
        ]

    def _each_block(self) -> Iterator[tuple[int, DenseBlock | WideBlock, slice]]:
        for link, blocks in enumerate(self._blocks):
            yield from ((link, *own) for own in zip(blocks, self.design.group_spans, strict=True))

    def _penalty(self, point: Point) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros_like(point.coefficients)
        for link, own in enumerate(self.penalties):
            for penalty, span in zip(own, self.design.spans, strict=True):
                value, gradient[link, span] = penalty.of(point.coefficients[link, span])
                total += value
        return total, gradient

    def _curvature_times(self, change: Point, is_free: Floats) -> Floats:
        moves = [*self._links_at(change), *change.constants]
        pulls: list[Floats] = [np.zeros(len(self.task.outcome)) for _ in moves]
        for (i, j), values in self._derivatives.curvatures.items():
            pulls[i] += values * moves[j]
            if i != j:
                pulls[j] += values * moves[i]
        result = np.array([self.design.transposed_times(x) for x in pulls[: len(self._links)]])
        for link, block, span in self._each_block():
            result[link, span] += block.penalty_times(change.coefficients[link, span])
        return np.append(result, np.array([x.sum() for x in pulls[len(self._links) :]]) * is_free)

    def _preconditioned(self, residual: Point) -> Floats:
        result, first = np.empty_like(residual.coefficients), len(self._links)
        for link, block, span in self._each_block():
            result[link, span] = block.solve(residual.coefficients[link, span])
        constants = range(first, first + len(residual.constants))
        sums = [abs(self._derivatives.curvatures[k, k].sum()) for k in constants]
        return np.append(result, residual.constants / np.maximum(sums, 1e-12))

    def _links_at(self, point: Point) -> Floats:
        return np.array([self.design.times(own) for own in point.coefficients])

    def _move(self, step: Point) -> bool:
        """As far along `step` as lowers the penalised loss, if any does."""
        change, before = self._links_at(step), self._loss(self.point, self._links)
        longest = max(np.abs(change).max(), np.abs(step.constants).max(initial=0), _LONGEST_STEP)
        for length in _LONGEST_STEP / longest / 2.0 ** np.arange(25):
            moved = self.point.like(self.point.vector + length * step.vector)
            trial = Point(moved.coefficients, np.minimum(moved.constants, self._upper))
            if self._loss(trial, links := self._links + length * change) <= before:
                self.point, self._links = trial, links
                return self.task.family.kind != "quantile" or length > 0.01
        return False

    def _loss(self, point: Point, links: Floats) -> float:
        return loss_at(self.task, links, point.constants) + self._penalty(point)[0]


def loss_at(task: Task, varying: Floats, constants: Floats) -> float:
    """Gives the loss of all rows for these links, or infinity if it is no number."""
    with np.errstate(all="ignore"):  # too long a step overflows, and is then halved
        loss = task.family.loss(assemble(task.family, varying, constants), task.outcome).sum()
    return float(loss) if np.isfinite(loss) else np.inf


def slopes_at(task: Task, varying: Floats, constants: Floats) -> list[Floats]:
    """Gives the derivatives of each row's loss, by the links that vary and then by the others."""
    slopes = task.family.gradient(assemble(task.family, varying, constants), task.outcome)
    return [slopes[link] for link in _varying_first(task)]


def derivatives_at(task: Task, varying: Floats, constants: Floats) -> Derivatives:
    family, outcome, place = task.family, task.outcome, np.argsort(_varying_first(task))
    links = assemble(family, varying, constants)
    if family.kind == "quantile":  # whose loss has no curvature but in expectation
        second = [(i, i, family.curvature(links, outcome, i)) for i in range(len(links))]
    else:
        second = list(family.hessian(links, outcome))
    curvatures = {(int(place[i]), int(place[j])): values for i, j, values in second}
    return Derivatives(slopes_at(task, varying, constants), curvatures)


def _varying_first(task: Task) -> Ints:
    return np.argsort(~varying_mask(task.family), kind="stable")


def shared_clusters(task: Task) -> Ints | None:
    """None, if each row is a cluster of its own."""
    return task.cluster if np.bincount(task.cluster).max() > 1 else None


def _conjugate_gradients(
    times: Callable[[Floats], Floats], preconditioned: Callable[[Floats], Floats], right: Floats
) -> Floats:
    """To a hundredth of the first residual. Where the loss curves down, it stops short."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = preconditioned(residual)
    first = size = residual @ direction
    for iteration in range(_MOST_GRADIENTS):
        product = times(direction)
        if (curvature := direction @ product) <= 0:
            return solution if iteration else direction
        solution += size / curvature * direction
        residual -= size / curvature * product
        guess, before = preconditioned(residual), size
        if (size := residual @ guess) < 1e-4 * first:
            break
        direction = guess + size / before * direction
    return solution
