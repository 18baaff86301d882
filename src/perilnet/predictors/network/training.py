"""Fitting an ensemble of networks, from a task to the fitted `Network`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from perilnet.predictors.network.batches import Batches, choose_batch_size
from perilnet.predictors.network.module import Ensemble
from perilnet.predictors.network.network import Network
from perilnet.predictors.network.parameter_row import ParameterRow
from perilnet.predictors.network.repeats import Repeats
from perilnet.predictors.network.restarts import with_restarts
from perilnet.predictors.network.stack import Stack
from perilnet.predictors.network.start import NO_BASE, Base, Start, plus_offsets
from perilnet.predictors.network.stopping import Watch
from perilnet.predictors.network.trainer import quiet_trainer
from perilnet.predictors.predictor import Task
from perilnet.predictors.regression.design import Design
from perilnet.predictors.regression.newton import Likelihood
from perilnet.study.models import NetworkSettings
from perilnet.study.schema import Compute

log = logging.getLogger(__name__)
_IDLE_PLATEAU = "The learning rate never falls. A plateau needs `decay_every` below `patience`."


def fit_network(
    task: Task,
    settings: NetworkSettings,
    seeds: Sequence[int],
    compute: Compute,
    base: Base = NO_BASE,
) -> Network:
    """Train a network for each of the `seeds`, and give them as one ensemble, in that order."""
    networks = with_restarts(partial(_train, task, base, compute), settings, seeds)
    if settings.balance == "glm":
        networks = [_refit_output(network, task) for network in networks]
    ensemble = reduce(Network.joined, networks)
    if settings.has_idle_plateau and 1 in seeds:  # once, however the seeds are split into jobs
        return replace(ensemble, notes=[_IDLE_PLATEAU, *ensemble.notes])
    return ensemble


def _train(
    task: Task, base: Base, compute: Compute, settings: NetworkSettings, seeds: Sequence[int]
) -> list[Watch[Network]]:
    """Train all the `seeds` together, once. Gives each seed's watch, which holds its result."""
    start = Start.of(task, settings, seeds, base)
    repeats = _merge_rows(start.task, settings)
    batches = Batches(
        repeats,
        settings,
        offsets=repeats.distinct(start.offsets),
        starting_losses=start.losses(repeats.task),
        inputs=start.inputs,
        base_terms=base.terms,
        trains=~start.validates,
    )
    watches = start.watches(repeats, batches)
    layout = ParameterRow(
        settings,
        batches.inputs,
        outputs=len(start.intercepts),
        constants=len(start.constants),
        base_columns=len(batches.base_ranges),
    )

    largest_product = layout.largest_layer * batches.batch_size
    with quiet_trainer(settings.epochs, compute, largest_product) as trainer:
        stack = Stack(settings, layout, start.generators)
        trainer.fit(Ensemble(stack, batches, watches, start), batches)
    for seed, watch in zip(seeds, watches, strict=True):
        if not watch.diverged:
            log.info("seed %d kept the lasso %g", seed, settings.penalties[watch.winner])
    return watches


def _merge_rows(task: Task, settings: NetworkSettings) -> Repeats:
    if settings.batch_norm:  # which takes its moments from the rows, whatever they count for
        return Repeats(task)
    return Repeats.of(task, choose_batch_size(settings, task.features.rows))


def _refit_output(network: Network, task: Task) -> Network:
    """Refit a single network's output layer, by maximum likelihood on its last hidden layer."""
    links = plus_offsets(network.predict(task.features)[0], task)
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
