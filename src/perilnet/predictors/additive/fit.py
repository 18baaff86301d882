"""Fitting an additive model: its terms, then any pairs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.encoding import Categorical, Encoded
from perilnet.errors import PerilnetError
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.constraints import Limits
from perilnet.predictors.additive.design import BlockDesign
from perilnet.predictors.additive.pairs import choose_pairs
from perilnet.predictors.additive.smoothing import Penalty
from perilnet.predictors.additive.smooths import Smooth
from perilnet.predictors.additive.solver import Point, Solver
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.newton import fit_constants
from perilnet.study.models import GamSettings
from perilnet.study.tariffs import TableLimits

_FEWEST_KNOTS, _MOST_KNOTS, _PAIR_KNOTS = 12, 40, 12
_MOST_ENTRIES = 2000  # in the table of a pair that the user lists
_MOST_CHOSEN_ENTRIES = 400  # in that of a pair that the fit chooses
_MOST_PAIRED = 12  # the features among which pairs are looked for


def fit_gam(task: Task, settings: GamSettings, limits: TableLimits | None = None) -> Additive:
    """The task's family with links that are sums of tables, under any `limits` on those."""
    terms = _Terms(task, limits or TableLimits(monotone=settings.monotone))
    pairs = [] if settings.interactions == "auto" else settings.interactions
    listed = [terms.pair(*names) for names in pairs if terms.axes.keys() >= set(names)]
    huge = next((smooth for smooth in listed if smooth.entry_count > _MOST_ENTRIES), None)
    if huge is not None:
        names = " and ".join(axis.feature for axis in huge.axes)
        raise PerilnetError(
            f"The interaction of {names} has {huge.entry_count:,} cells. Merge levels."
        )
    solver = _solver(task, terms, [*terms.mains(), *listed])
    converged = solver.solve(settings.max_iterations)
    if settings.interactions == "auto" and (
        chosen := choose_pairs(solver, terms.candidates(solver))
    ):
        solver = _solver(task, terms, [*solver.design.smooths, *chosen], solver)
        converged = solver.solve(settings.max_iterations)
    note = f"The fit did not converge within {settings.max_iterations} iterations."
    point = solver.point
    return Additive(
        point.constants[None],
        [] if converged else [note],
        [],
        point.coefficients[:, 0],
        [x for x in solver.tables() if x.freedom.any() or not _is_chosen_pair(x, settings)],
    )


def _is_chosen_pair(table: Table, settings: GamSettings) -> bool:
    """Only such a term is dropped when it is flat. The user's own terms keep their intervals."""
    return len(table.axes) > 1 and settings.interactions == "auto"


def _solver(
    task: Task, terms: "_Terms", smooths: Sequence[Smooth], before: Solver | None = None
) -> Solver:
    """It goes on from the solver `before`, whose terms come first."""
    design = BlockDesign(smooths, terms.features.rows, terms.repeats)
    signs = [-1 if x.part == "zero" else 1 for x in task.family.parameters if x.varies]
    penalties = [[Penalty(smooth, sign) for smooth in design.smooths] for sign in signs]
    coefficients = np.zeros((len(signs), design.width))
    if before is None:
        coefficients[:, 0], constants = fit_constants(task.family, task.outcome, None, task.fixed)
    else:
        coefficients[:, : before.design.width], constants = (
            before.point.coefficients,
            before.point.constants,
        )
        for own, known in zip(penalties, before.penalties, strict=True):
            own[: len(known)] = known
    return Solver(task, design, penalties, Point(coefficients, constants))


@dataclass
class _Terms:
    task: Task
    limits: TableLimits

    def __post_init__(self) -> None:
        self.features: Encoded
        self.repeats: Ints | None
        self.features, self.repeats = self.task.features.distinct()
        sizes = self.task.outcome.size
        self.sizes: Floats = sizes if self.repeats is None else np.bincount(self.repeats, sizes)

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """By feature, for those that vary."""
        encoder, clusters = self.task.encoder, np.count_nonzero(np.bincount(self.task.cluster))
        knots = int(
            np.clip(np.cbrt(clusters * self.task.heads_per_row), _FEWEST_KNOTS, _MOST_KNOTS)
        )
        axes = [
            *(self._numeric(x.name, knots) for x in encoder.numeric),
            *(self._levels(x.name) for x in encoder.categorical),
        ]
        return {axis.feature: axis for axis in axes if len(axis) > 1}

    def mains(self) -> list[Smooth]:
        """A missing number has a term of its own, unless that could break a `max_ratio`."""
        gapped = (x.name for x in self.task.encoder.numeric if x.flags_missing)
        flags = [self._levels(name) for name in gapped if name not in self.limits.max_ratio]
        smooths = [
            Smooth([x], self.features, self.sizes, self._limits(x)) for x in self.axes.values()
        ]
        return [*smooths, *(Smooth([axis], self.features, self.sizes) for axis in flags)]

    def pair(self, *names: str) -> Smooth:
        return Smooth([self._paired[name] for name in names], self.features, self.sizes)

    def candidates(self, solver: Solver) -> list[partial[Smooth]]:
        """Among the features with the largest effects. A monotone curve must stand alone."""
        sizes = dict.fromkeys((x for x in self.axes if x not in self.limits.monotone), 0.0)
        for smooth, span in zip(solver.design.smooths, solver.design.spans, strict=True):
            if (name := smooth.axes[0].feature) in sizes:
                values = smooth.basis @ solver.point.coefficients[:, span].T
                sizes[name] += (smooth.shares[0] @ values**2).sum()
        largest = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_PAIRED]
        pairs = itertools.combinations([name for name in sizes if name in largest], 2)
        small = (
            x
            for x in pairs
            if math.prod(len(self._paired[name]) for name in x) <= _MOST_CHOSEN_ENTRIES
        )
        return [partial(self.pair, *names) for names in small]

    @cached_property
    def _paired(self) -> dict[str, Axis]:
        return {
            n: x if x.kind == "levels" else self._numeric(n, _PAIR_KNOTS)
            for n, x in self.axes.items()
        }

    def _levels(self, name: str) -> Axis:
        return Axis(name, "levels", np.arange(len(self.task.encoder.levels[name])))

    def _numeric(self, name: str, knots: int) -> Axis:
        if name not in self.limits.bands:
            curve = Axis.curve(name, self.features.numbers[name], self.sizes, knots)
            if name in self.limits.ratio_starts:
                return replace(curve, points=np.union1d(curve.points, self._ratio_start(name)))
            return curve
        return Axis(name, "steps", np.array(self.limits.bands[name]))

    def _limits(self, axis: Axis) -> Limits:
        name, limits = axis.feature, self.limits
        direction = {"increasing": 1, "decreasing": -1}.get(limits.monotone.get(name, ""), 0)
        widest = math.log(limits.ratio_of(name)) if name in limits.max_ratio else None
        widest_from = 0
        if name in limits.ratio_starts:
            reached = np.count_nonzero(axis.points <= self._ratio_start(name))
            widest_from = max(int(reached) - 1, 0)
        fixed = self._fixed(name, limits.fixed_relativities.get(name, {}))
        return Limits(direction, widest, fixed, widest_from)

    def _ratio_start(self, name: str) -> float:
        """The value from which a feature's `max_ratio` holds, on the scale of its axis."""
        start = pl.Series([self.limits.ratio_starts[name]])
        return self.task.encoder.rules[name].encode(start).item()

    def _fixed(self, name: str, given: Mapping[str, float]) -> dict[int, float]:
        rule = self.task.encoder.rules[name]
        if isinstance(rule, Categorical):
            places = {
                x: rule.levels.index(level) for x, level in rule.recognise(list(given)).items()
            }
        else:
            places = {start: self.limits.bands[name].index(float(start)) for start in given}
        return {place: math.log(given[key]) for key, place in places.items()}
