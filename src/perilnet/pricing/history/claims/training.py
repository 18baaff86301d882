"""Training the networks over the claims, one for each seed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn import functional
from torch.optim import Optimizer
from torch.optim.lr_scheduler import OneCycleLR

from perilnet.arrays import Floats, Ints, Mask
from perilnet.predictors.listeners import Listener
from perilnet.predictors.network.autograd import Trainee, as_array, train_seeds
from perilnet.pricing.history.claims.lesson import Lesson, tweedie_deviance
from perilnet.pricing.history.claims.network import ClaimsNetwork, pooled
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from perilnet.study.schema import Compute

# These were chosen by trials. See "Networks that read the claims" in docs/methods.md.
_UNITS = 96
_DIMENSIONS = 4
_DROPOUT = 0.2  # of the units
_CODE_DROPOUT = 0.3
_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 0.5
_TOTAL_WEIGHT = 4  # of the deviance of a row's total cost, against that of its perils' costs
_COUNT_WEIGHT = 2  # of the deviance of its counts

# An embedding's penalty grows as its square while it is small, and hardly any more beyond that.
# So the many codes that mean nothing stay at zero, and the others are free.
_SMALL_SQUARE = 0.001
_PENALTY = 4.0  # against the deviance of all rows

# A large portfolio needs fewer epochs, and takes larger batches.
_ROWS_SEEN, _EPOCHS = 1_500_000, (2, 10)
_STEPS, _BATCH_SIZES = 1000, (256, 8192)

_LARGEST_CORRECTION = 5
_LARGEST_GRADIENT = 1.0
_CURVE_ROWS = 10_000


class _Bags(NamedTuple):
    """A sparse matrix, in the form in which torch multiplies embeddings by it."""

    columns: Tensor
    starts: Tensor
    values: Tensor

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_Bags":
        columns, starts = matrix.indices.astype("i4"), matrix.indptr[:-1].astype("i4")
        return cls(*map(torch.from_numpy, (columns, starts, matrix.data)))

    def times(self, table: Tensor) -> Tensor:
        columns, starts, values = (part.to(table.device) for part in self)
        return functional.embedding_bag(
            columns, table, starts, mode="sum", per_sample_weights=values
        )


class _Batch(NamedTuple):
    codes: _Bags
    dense: Tensor
    reach: Tensor
    counts: Tensor
    costs: Tensor
    expected_counts: Tensor
    expected_costs: Tensor
    weight: Tensor


@dataclass(frozen=True)
class _Batches:
    """The `rows` of a lesson in a new order for each epoch, with some of their inputs hidden."""

    lesson: Lesson
    rows: Ints
    generator: np.random.Generator

    @property
    def epochs(self) -> int:
        return int(np.clip(_ROWS_SEEN // len(self.rows), *_EPOCHS))

    @property
    def size(self) -> int:
        return int(np.clip(self.epochs * len(self.rows) // _STEPS, *_BATCH_SIZES))

    def __len__(self) -> int:
        return max(len(self.rows) // self.size, 1)

    def __iter__(self) -> Iterator[_Batch]:
        for rows in np.array_split(self.generator.permutation(self.rows), len(self)):
            yield self._batch(self.lesson.take(rows).partly_hidden(self.generator))

    def _batch(self, own: Lesson) -> _Batch:
        codes = pooled(own.inputs.codes)
        codes.data *= (self.generator.random(codes.nnz) > _CODE_DROPOUT) / (1 - _CODE_DROPOUT)
        codes.eliminate_zeros()
        return _Batch(
            codes=_Bags.of(codes),
            dense=torch.from_numpy(own.inputs.dense),
            reach=torch.from_numpy(own.inputs.reach),
            counts=torch.from_numpy(own.counts),
            costs=torch.from_numpy(own.costs),
            expected_counts=torch.from_numpy(own.expected_counts * own.by_conditions),
            expected_costs=torch.from_numpy(own.loaded_costs),
            weight=torch.from_numpy(own.weight),
        )


class _Module(Trainee):
    """A `ClaimsNetwork` that starts at the credibility's factors, and also predicts the counts.

    Counts are far less noisy than costs, so they teach the hidden layer much of what it knows.
    """

    def __init__(self, batches: _Batches, held_out: Ints, vocabulary: Vocabulary) -> None:
        super().__init__()
        self.batches, self.vocabulary = batches, vocabulary
        samples = (rows[:: 1 + len(rows) // _CURVE_ROWS] for rows in (batches.rows, held_out))
        self.watched = [batches.lesson.take(rows) for rows in samples]
        self.curve: list[list[float]] = []
        self.lineage = _Bags.of(vocabulary.lineage)
        self.perils = batches.lesson.costs.shape[1]
        inputs = batches.lesson.inputs.take(slice(1)).dense.shape[1] + _DIMENSIONS
        self.embeddings = nn.Parameter(0.01 * torch.randn(len(vocabulary.names), _DIMENSIONS))
        self.hidden = nn.Linear(inputs, _UNITS)
        self.output = nn.Linear(inputs + _UNITS, 2 * self.perils)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, codes: _Bags, dense: Tensor) -> Tensor:
        first = torch.cat([dense, codes.times(self.lineage.times(self.embeddings))], dim=1)
        hidden = functional.dropout(functional.silu(self.hidden(first)), _DROPOUT, self.training)
        return self.output(torch.cat([first, hidden], dim=1))

    def epoch(self) -> _Batches:
        return self.batches

    def loss(self, batch: _Batch) -> Tensor:
        outputs = self(batch.codes, batch.dense).clamp(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        of_costs, of_counts = (batch.reach[:, None] * outputs).exp().split(self.perils, dim=1)
        costs, counts = batch.expected_costs * of_costs, batch.expected_counts * of_counts
        deviances = (
            tweedie_deviance(batch.costs, costs).sum(dim=1)
            + _TOTAL_WEIGHT * tweedie_deviance(batch.costs.sum(dim=1), costs.sum(dim=1))
            + _COUNT_WEIGHT * tweedie_deviance(batch.counts, counts).sum(dim=1)
        )
        penalty = _PENALTY * torch.log1p(self.embeddings.square().sum(dim=1) / _SMALL_SQUARE).sum()
        return (batch.weight * deviances).mean() + penalty / len(self.batches.rows)

    def make_optimizer(self) -> Optimizer:
        layers = [*self.hidden.parameters(), *self.output.parameters()]
        groups: list[dict[str, Any]] = [
            {"params": layers},
            {"params": [self.embeddings], "weight_decay": 0},
        ]
        optimizer = torch.optim.AdamW(groups, weight_decay=_WEIGHT_DECAY, fused=True)
        steps = self.batches.epochs * len(self.batches)
        self.cycle = OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps)
        return optimizer

    def descend(self, optimizer: Optimizer) -> None:
        nn.utils.clip_grad_norm_(self.parameters(), _LARGEST_GRADIENT)
        optimizer.step()
        self.cycle.step()

    def end_epoch(self) -> list[float]:
        network = self.network()
        self.curve.append(
            [
                own.deviance(
                    own.inputs.reach[:, None] * network.corrections(own.inputs, self.vocabulary)
                )
                / len(own)
                for own in self.watched
            ]
        )
        self.is_done = len(self.curve) > self.batches.epochs
        return self.curve[-1]

    def network(self) -> ClaimsNetwork:
        """The weights as they now are, without the outputs for the counts."""
        output = _weights_of(self.output)[:, : self.perils]
        return ClaimsNetwork(
            as_array(self.embeddings), _weights_of(self.hidden), output.copy(), np.array(self.curve)
        )


def _weights_of(layer: nn.Linear) -> Floats:
    return np.vstack([as_array(layer.weight).T, as_array(layer.bias)])


def train_networks(
    lesson: Lesson,
    seeds: Sequence[tuple[Mask, np.random.Generator]],
    vocabulary: Vocabulary,
    compute: Compute,
    listener: Listener,
) -> list[ClaimsNetwork]:
    """Trains each seed on the rows that its mask marks. The others only give a learning curve.

    It takes one thread of two, since its products are too small to gain from the other.
    """
    makers = []
    for trains, generator in seeds:
        batches = _Batches(lesson, np.flatnonzero(trains), generator)
        make = partial(_Module, batches, np.flatnonzero(~trains), vocabulary)
        makers.append((int(generator.integers(2**31)), make))
    modules = train_seeds(makers, compute, listener, largest_product=0)
    return [module.network() for module in modules]
