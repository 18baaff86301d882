"""Fitting an ensemble of networks, from a task to the fitted `Network`."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Mask, random_generator
from perilnet.data.folds import hold_out
from perilnet.errors import PerilnetError
from perilnet.predictors.network.batches import Batches, choose_batch_size
from perilnet.predictors.network.inputs import Inputs, usual_bins
from perilnet.predictors.network.module import Ensemble
from perilnet.predictors.network.network import Network
from perilnet.predictors.network.parameter_row import ParameterRow
from perilnet.predictors.network.repeats import Repeats
from perilnet.predictors.network.stack import Stack
from perilnet.predictors.network.stopping import Watch
from perilnet.predictors.network.trainer import quiet_trainer
from perilnet.predictors.predictor import Task, assemble
from perilnet.predictors.regression.design import Design
from perilnet.predictors.regression.newton import Likelihood, fit_constants
from perilnet.predictors.regression.terms import Term
from perilnet.study.models import NetworkSettings
from perilnet.study.schema import Compute

log = logging.getLogger(__name__)
RESTARTS = 3
_SAFE_RATE = 0.001  # the highest learning rate of a restart
_GRACE_STEPS = 130  # within which a penalty that pays has shown it
_GUARD_ROWS = 10_000  # on which a seed without validation rows is watched for divergence
_IDLE_PLATEAU = "The learning rate never falls. A plateau needs `decay_every` below `patience`."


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


_NO_BASE = Base()


def fit_network(
    task: Task,
    settings: NetworkSettings,
    seeds: Sequence[int],
    compute: Compute,
    base: Base = _NO_BASE,
) -> Network:
    """Train a network for each of the `seeds`, and give them as one ensemble, in that order.

    A seed that diverges starts again at a lower rate, up to `RESTARTS` times.
    """
    fitted: dict[int, Network] = {}
    notes: dict[int, list[str]] = {seed: [] for seed in seeds}
    if settings.has_idle_plateau and 1 in seeds:  # once, however the seeds are split into jobs
        notes[1].append(_IDLE_PLATEAU)

    waiting = list(seeds)
    for _ in range(1 + RESTARTS):
        watches = _train(task, settings, waiting, compute, base)
        lower_rate = min(settings.learning_rate / 10, _SAFE_RATE)
        for seed, watch in zip(waiting, watches, strict=True):
            if watch.diverged:
                note = f"Seed {seed} diverged, and was restarted at the rate {lower_rate:g}."
                notes[seed].append(note)
            else:
                fitted[seed] = replace(watch.result(), notes=notes[seed])
                log.info("seed %d kept the lasso %g", seed, settings.penalties[watch.winner])
        waiting = [seed for seed in seeds if seed not in fitted]
        if not waiting:
            break
        settings = settings.model_copy(update={"learning_rate": lower_rate})
    if waiting:
        lost = ", ".join(str(seed) for seed in waiting)
        raise PerilnetError(
            f"The network still diverges after {RESTARTS} restarts (seeds {lost}). "
            "Set a `cap` for large claims, or choose a smaller network."
        )

    networks = [fitted[seed] for seed in seeds]
    if settings.balance == "glm":
        networks = [_refit_output(network, task) for network in networks]
    return reduce(Network.joined, networks)


def _train(
    task: Task,
    settings: NetworkSettings,
    seeds: Sequence[int],
    compute: Compute,
    base: Base,
) -> list[Watch]:
    """Train all the `seeds` together, once. Gives each seed's watch, which holds its result."""
    # The stream's name determines the draws, so another word would change every fit.
    generators = [random_generator(*task.stream, "member", seed) for seed in seeds]
    validates = np.array(
        [hold_out(task.cluster, settings.validation, generator) for generator in generators]
    )
    intercepts, constants = _starting_links(task)
    task = _with_tempered_family(task, intercepts, constants, settings.split_weight)

    repeats = _merge_rows(task, settings)
    batches = Batches(
        repeats,
        settings,
        offsets=repeats.distinct(_offsets_by_seed(task, base, validates)),
        inputs=_learn_inputs(task, settings),
        base_terms=base.terms,
        trains=~validates,
    )
    watches = _watches(repeats, validates, batches)
    layout = ParameterRow(
        settings,
        batches.inputs,
        outputs=len(intercepts),
        constants=len(constants),
        base_columns=len(batches.base_ranges),
    )

    largest_product = layout.largest_layer * batches.batch_size
    with quiet_trainer(settings.epochs, compute, largest_product) as trainer:
        stack = Stack(settings, layout, generators)
        ensemble = Ensemble(stack, batches, watches, intercepts=intercepts, constants=constants)
        trainer.fit(ensemble, batches)
    return watches


def _starting_links(task: Task) -> tuple[Floats, Floats]:
    """Give the intercepts of the varying links, and the constant links, before any training.

    A CANN of its base's family starts exactly at the base, unless a constant is fixed.
    """
    if task.offsets is not None and task.base_constants is not None and not task.fixed:
        return np.zeros(len(task.offsets)), task.base_constants
    return fit_constants(task.family, task.outcome, task.offsets, task.fixed)


def _with_tempered_family(
    task: Task, intercepts: Floats, constants: Floats, split_weight: float | None
) -> Task:
    """Give the task with the loss that a network trains and stops on. See `Family.tempered`."""
    varying = _plus_offsets(intercepts[:, None], task)
    links = assemble(task.family, varying, constants)
    return replace(task, family=task.family.tempered(links, task.outcome, split_weight))


def _plus_offsets(varying: Floats, task: Task) -> Floats:
    return varying if task.offsets is None else varying + task.offsets


def _merge_rows(task: Task, settings: NetworkSettings) -> Repeats:
    if settings.batch_norm:  # which takes its moments from the rows, whatever they count for
        return Repeats(task)
    return Repeats.of(task, choose_batch_size(settings, task.features.rows))


def _offsets_by_seed(task: Task, base: Base, validates: Mask) -> Floats:
    """Give the offsets as link × seed × row. An axis has the length 1 where one value serves."""
    by_link = np.zeros((1, len(task.outcome))) if task.offsets is None else task.offsets
    offsets = by_link[:, None]
    if base.changes is not None and validates.any():
        return offsets.astype(np.float32) + base.changes(validates)
    return offsets


def _learn_inputs(task: Task, settings: NetworkSettings) -> Inputs:
    members = task.features.rows * task.heads_per_row
    bins = {
        name: settings.bins or usual_bins(values, members)
        for name, values in task.features.numbers.items()
    }
    return Inputs.learn(task.features, task.encoder.levels, style=settings.numeric, bins=bins)


def _watches(repeats: Repeats, validates: Mask, batches: Batches) -> list[Watch]:
    """Give a watch for each seed. One without validation rows only guards against divergence."""
    grace = math.ceil(_GRACE_STEPS / batches.steps)
    seeds_share_offsets = batches.offsets.shape[1] == 1
    watches = []
    for place, is_validation in enumerate(validates):
        if is_validation.any():
            is_watched = is_validation
            patience = batches.settings.patience
        else:
            is_watched = np.arange(len(is_validation)) < _GUARD_ROWS
            patience = None
        offsets = batches.offsets[:, 0 if seeds_share_offsets else place]
        watch = Watch(
            task=replace(repeats.task, offsets=offsets),
            validation_counts=repeats.counts(is_watched),
            patience=patience,
            grace=grace,
        )
        watches.append(watch)
    return watches


def _refit_output(network: Network, task: Task) -> Network:
    """Refit a single network's output layer, by maximum likelihood on its last hidden layer."""
    links = _plus_offsets(network.predict(task.features)[0], task)
    design = Design.of_columns(network.last_hidden(task.features)[0].astype(float))
    # With the present links as offsets, the coefficients are changes to the output layer.
    likelihood = Likelihood(task.family, design, task.outcome, links, task.fixed)
    # Hidden units are nearly collinear, and float32 could not hold huge cancelling weights.
    solution = likelihood.maximise(ridge=0.01)
    centred_changes, constants = likelihood.split(solution.estimate)
    changes = centred_changes @ design.uncentring().T  # link × (the intercept, then each unit)
    output_weights = network.weights[-1] + changes[:, 1:].astype(np.float32)
    output_biases = network.biases[-1] + changes[:, :1]
    return replace(
        network,
        constants=constants[None],
        weights=[*network.weights[:-1], output_weights],
        biases=[*network.biases[:-1], output_biases],
    )
