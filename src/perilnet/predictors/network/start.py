"""Where the seeds of an ensemble start from, whatever their architecture is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Mask, random_generator
from perilnet.data.folds import hold_out
from perilnet.predictors.network.batches import Batches
from perilnet.predictors.network.inputs import Inputs, usual_bins
from perilnet.predictors.network.repeats import Repeats
from perilnet.predictors.network.stopping import Watch
from perilnet.predictors.predictor import Task, assemble, varying_mask
from perilnet.predictors.regression.newton import fit_constants
from perilnet.predictors.regression.terms import Term
from perilnet.study.models import TrainedSettings

_GRACE_STEPS = 130  # within which a penalty that pays has shown it
_GUARD_ROWS = 10_000  # on which a seed without validation rows is watched for divergence


class Base(NamedTuple):
    """What a CANN knows of its base, besides the task's offsets.

    Attributes:
        terms: Those of a regression that is trained along.
        changes: Takes the validation rows, as a seed × row mask. Gives how the offsets would
            change had the base not seen them, as link × seed × row. A base that has seen them is
            hard to beat there, and so would stop the network before it has learned anything.
    """

    terms: Sequence[Term] = ()
    changes: Callable[[Mask], Floats] | None = None


NO_BASE = Base()


@dataclass(frozen=True)
class Start:
    """What some seeds know before their first step.

    Attributes:
        task: With the loss that they train and stop on. See `Family.tempered`.
        generators: Each seed's random numbers.
        validates: Whether a seed sets a row aside, as seed × row.
        offsets: As link × seed × row. An axis has the length 1 where one value serves.
        intercepts: Where each varying link starts, besides any offset.
        constants: Where each constant link starts.
    """

    task: Task
    generators: list[np.random.Generator]
    validates: Mask
    inputs: Inputs
    offsets: Floats
    intercepts: Floats
    constants: Floats

    @classmethod
    def of(cls, task: Task, settings: TrainedSettings, seeds: Sequence[int], base: Base) -> Self:
        # The stream's name determines the draws, so another word would change every fit.
        generators = [random_generator(*task.stream, "member", seed) for seed in seeds]
        validates = np.array(
            [hold_out(task.cluster, settings.validation, generator) for generator in generators]
        )
        intercepts, constants = _starting_links(task)
        links = assemble(task.family, plus_offsets(intercepts[:, None], task), constants)
        family = task.family.tempered(links, task.outcome, settings.split_weight)
        return cls(
            task=replace(task, family=family),
            generators=generators,
            validates=validates,
            inputs=_learn_inputs(task, settings),
            offsets=_offsets_by_seed(task, base, validates),
            intercepts=intercepts,
            constants=constants,
        )

    def single(self, place: int) -> Self:
        """Give the start of the seed at that `place` alone."""
        one = slice(place, place + 1)
        offsets = self.offsets if self.offsets.shape[1] == 1 else self.offsets[:, one]
        return replace(
            self, generators=self.generators[one], validates=self.validates[one], offsets=offsets
        )

    def losses(self, task: Task) -> Floats:
        """Give the loss of each row of a `task` at the starting links."""
        varying = plus_offsets(self.intercepts[:, None], task)
        return task.family.loss(assemble(task.family, varying, self.constants), task.outcome)

    def constant_steps(self) -> tuple[Floats, Floats]:
        """Give each constant link's step size, and the most such steps that it may rise by.

        A constant link is its start plus a learned multiple of its step size, 0 if it is fixed.
        """
        family = self.task.family
        parameters = [parameter for parameter in family.parameters if not parameter.varies]
        step_sizes = np.array(family.step_sizes(self.task.outcome))[~varying_mask(family)]
        upper_bounds = np.array([parameter.upper for parameter in parameters])
        is_fixed = [parameter.part in self.task.fixed for parameter in parameters]
        return np.where(is_fixed, 0, step_sizes), (upper_bounds - self.constants) / step_sizes

    def watches(self, repeats: Repeats, batches: Batches) -> list[Watch]:
        """Give each seed a watch. One without validation rows only guards against divergence."""
        grace = math.ceil(_GRACE_STEPS / batches.steps)
        seeds_share_offsets = batches.offsets.shape[1] == 1
        watches = []
        for place, is_validation in enumerate(self.validates):
            if is_validation.any():
                is_watched = is_validation
                patience = batches.settings.patience
            else:
                is_watched = np.arange(len(is_validation)) < _GUARD_ROWS
                patience = None
            offsets = batches.offsets[:, 0 if seeds_share_offsets else place]
            watch: Watch = Watch(
                task=replace(repeats.task, offsets=offsets),
                validation_counts=repeats.counts(is_watched),
                patience=patience,
                grace=grace,
            )
            watches.append(watch)
        return watches


def plus_offsets(varying: Floats, task: Task) -> Floats:
    """Give the `varying` links on top of those of any base."""
    return varying if task.offsets is None else varying + task.offsets


def _starting_links(task: Task) -> tuple[Floats, Floats]:
    """Give the intercepts of the varying links, and the constant links, before any training.

    A CANN of its base's family starts exactly at the base, unless a constant is fixed.
    """
    if task.offsets is not None and task.base_constants is not None and not task.fixed:
        return np.zeros(len(task.offsets)), task.base_constants
    return fit_constants(task.family, task.outcome, task.offsets, task.fixed)


def _offsets_by_seed(task: Task, base: Base, validates: Mask) -> Floats:
    by_link = np.zeros((1, len(task.outcome))) if task.offsets is None else task.offsets
    offsets = by_link[:, None]
    if base.changes is not None and validates.any():
        return offsets.astype(np.float32) + base.changes(validates)
    return offsets


def _learn_inputs(task: Task, settings: TrainedSettings) -> Inputs:
    members = task.features.rows * task.heads_per_row
    bins = {
        name: settings.bins or usual_bins(values, members)
        for name, values in task.features.numbers.items()
    }
    return Inputs.learn(task.features, task.encoder.levels, style=settings.numeric, bins=bins)
