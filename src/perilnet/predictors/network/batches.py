"""Shuffled training rows, in chunks of several mini-batches.

Every network sees the same rows in the same order, so inputs are expanded once. A seed's own
validation rows have the weight zero for it. The order and the dropout masks depend on the fold
alone, never on which seeds train together.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from perilnet.arrays import Floats, Ints, Mask, random_generator
from perilnet.predictors.network.inputs import Inputs
from perilnet.predictors.network.repeats import Repeats
from perilnet.predictors.regression.terms import Term, dense_matrix
from perilnet.study.models import TrainedSettings

_WANTED_STEPS = 30  # in an epoch, at least, where there are rows enough
_SMALLEST_BATCH = 64
_LARGEST_BATCH = 2048
_CHUNK_ROWS = 16_384  # enough to spread Lightning's cost per step thinly
_SHORTEST_AVERAGE = 10  # steps
_SAMPLE_ROWS = 50_000  # enough to find the mean and the range of a column


class Chunk(NamedTuple):
    """The rows of several mini-batches, one after the other, in float32.

    Attributes:
        columns: The networks' inputs, as column × row.
        base_columns: Those of a base regression that is trained along, centred and scaled, as
            column × row. Without such a base there are no columns.
        offsets: What is added to the outputs, as link × seed × row. The first two axes have the
            length 1 where one value serves all.
        values: The observations, as peril × row.
        size: Each row's exposure, or the number of claims behind its average cost.
        training_counts: How many of a seed's training rows each row stands for, as seed × row.
        luck: How far each row's loss at the start lay above the mean of all rows.
        dropout_masks: The factors on each hidden layer, as unit × row. Empty without dropout.
    """

    columns: Tensor
    base_columns: Tensor
    offsets: Tensor
    values: Tensor
    size: Tensor
    training_counts: Tensor
    luck: Tensor
    dropout_masks: list[Tensor]


class Batches:
    """What Lightning iterates over: each iteration is an epoch, in a new random order.

    Args:
        repeats: The task, with any identical rows merged.
        settings: Those of the model.
        inputs: How the features become columns.
        base_terms: The terms of a base regression that is trained along.
        trains: Whether a seed trains on a row, as seed × original row.
        offsets: As in a `Chunk`, for all the distinct rows.
        starting_losses: Those of the distinct rows, before any training.

    Attributes:
        mean_luck: That of each seed's training rows. A sample's mean of the loss less the `luck`,
            plus this, is the training loss without most of the sample's noise.
        original_batch_size: How many original rows a mini-batch stands for.
        batch_size: How many distinct rows it holds.
        steps: The number of mini-batches in an epoch.
        base_centres: What is subtracted from each of the base's columns.
        base_ranges: What each is then divided by, so that one learning rate suits them all.
    """

    def __init__(
        self,
        repeats: Repeats,
        settings: TrainedSettings,
        *,
        inputs: Inputs,
        base_terms: Sequence[Term],
        trains: Mask,
        offsets: Floats,
        starting_losses: Floats,
    ) -> None:
        task = repeats.task
        self.task = task
        self.settings = settings
        self.inputs = inputs
        self.base_terms = base_terms
        self.offsets = offsets
        self._training_counts = np.array([repeats.counts(of_seed) for of_seed in trains])
        self._generator = random_generator(*task.stream, "batches")
        self._luck = starting_losses - starting_losses.mean()
        self.mean_luck = [np.average(self._luck, weights=x) for x in self._training_counts]

        self.original_batch_size = choose_batch_size(settings, rows=trains.shape[1])
        self.batch_size = int(self.original_batch_size / repeats.mean_count)
        self._steps_per_chunk = max(_CHUNK_ROWS // self.batch_size, 1)
        self._steps_per_pass = task.features.rows // self.batch_size
        # Rating cells are few, so an epoch passes over them as often as their members would fill.
        wanted_passes = math.ceil(_WANTED_STEPS / self._steps_per_pass)
        self._passes = min(round(task.heads_per_row), wanted_passes)
        self.steps = self._passes * self._steps_per_pass

        stride = 1 + task.features.rows // _SAMPLE_ROWS
        sample = dense_matrix(base_terms, task.features.take(slice(0, None, stride)))
        self.base_centres = sample.mean(axis=1)
        self.base_ranges = np.ptp(sample, axis=1)
        self.base_ranges[self.base_ranges == 0] = 1

    def __len__(self) -> int:
        """The number of chunks in an epoch."""
        return math.ceil(self.steps / self._steps_per_chunk)

    def __iter__(self) -> Iterator[Chunk]:
        order = np.concatenate([self._shuffled_pass() for _ in range(self._passes)])
        length = self._steps_per_chunk * self.batch_size
        for start in range(0, len(order), length):
            yield self._chunk(order[start : start + length])

    def weight_in_average(self, step: int) -> float:
        """Give that of the weights after `step` steps, in a moving average over about an epoch."""
        return 1 / min(step, max(self.steps, _SHORTEST_AVERAGE))

    def _shuffled_pass(self) -> Ints:
        """The rows in a random order, less the remainder that would not fill a mini-batch."""
        order = self._generator.permutation(self.task.features.rows)
        return order[: self._steps_per_pass * self.batch_size]

    def _chunk(self, rows: Ints) -> Chunk:
        features = self.task.features.take(rows)
        outcome = self.task.outcome.take(rows)
        centred = dense_matrix(self.base_terms, features) - self.base_centres[:, None]
        return Chunk(
            columns=_tensor(self.inputs.expand(features)),
            base_columns=_tensor(centred / self.base_ranges[:, None]),
            offsets=_tensor(self.offsets.take(rows, axis=2)),
            values=_tensor(outcome.values),
            size=_tensor(outcome.size),
            training_counts=_tensor(self._training_counts.take(rows, axis=1)),
            luck=_tensor(self._luck[rows]),
            dropout_masks=self._dropout_masks(len(rows)),
        )

    def _dropout_masks(self, rows: int) -> list[Tensor]:
        """A dropped unit gets 0, and a kept one the factor that leaves the mean at 1."""
        masks = []
        for units, rate in self.settings.dropout_layers:
            is_kept = self._generator.random((units, rows), dtype=np.float32) >= rate
            masks.append(_tensor(is_kept) / (1 - rate))
        return masks


def choose_batch_size(settings: TrainedSettings, rows: int) -> int:
    """Give the number of rows in a mini-batch, out of that many `rows`.

    By default it is a power of two that gives an epoch some 30 to 60 steps, within limits.
    """
    rows_per_step = max(rows / _WANTED_STEPS, 1)
    power_of_two = 2 ** int(np.log2(rows_per_step))
    usual = int(np.clip(power_of_two, _SMALLEST_BATCH, _LARGEST_BATCH))
    return min(settings.batch_size or usual, rows)


def _tensor(values: Floats | Mask) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))
