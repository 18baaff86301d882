"""Training ordinary torch modules with Lightning, an epoch of each seed in turn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import lightning.pytorch as lightning
import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from perilnet.arrays import Floats
from perilnet.predictors.listeners import Listener
from perilnet.predictors.network.trainer import quiet_trainer
from perilnet.study.schema import Compute


class Trainee(nn.Module, ABC):
    """One seed's module, with what it learns from.

    Attributes:
        is_done: Whether it needs no further epoch.
    """

    is_done = False

    @abstractmethod
    def make_optimizer(self) -> Optimizer: ...

    @abstractmethod
    def epoch(self) -> Iterable[Any]:
        """Gives the batches of one epoch."""

    @abstractmethod
    def loss(self, batch: Any) -> Tensor:
        """Gives the number whose gradient the optimiser goes down."""

    @abstractmethod
    def descend(self, optimizer: Optimizer) -> None:
        """Takes a step, once the gradient is known."""

    @abstractmethod
    def end_epoch(self) -> Sequence[float]:
        """Gives the training and the validation loss. It is also called before the first epoch."""


T = TypeVar("T", bound=Trainee)


def train_seeds(
    seeds: Sequence[tuple[int, Callable[[], T]]],
    compute: Compute,
    listener: Listener,
    *,
    largest_product: int,
) -> list[T]:
    """Makes a trainee for each of the `seeds`, and trains them until all are done.

    Args:
        seeds: For each, the seed of torch's random numbers, and what makes its trainee.
        largest_product: As in `threads_for`.
    """
    with (
        torch.random.fork_rng(devices=[]),
        quiet_trainer(-1, compute, largest_product) as trainer,
    ):
        trainees, random_states = [], []
        for seed, make in seeds:
            torch.manual_seed(seed)
            trainees.append(make())
            random_states.append(torch.get_rng_state())
        trainer.fit(_Together(trainees, random_states, listener), _Turns(trainees))
    return trainees


def as_array(values: Tensor) -> Floats:
    """Give a copy for NumPy, which further training leaves as it is."""
    return values.detach().cpu().numpy().copy()


class _Turns:
    """What Lightning iterates over: each batch of each trainee that goes on, after its place."""

    def __init__(self, trainees: Sequence[Trainee]) -> None:
        self.trainees = trainees

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        for place, trainee in enumerate(self.trainees):
            if not trainee.is_done:
                yield from ((place, batch) for batch in trainee.epoch())


class _Together(lightning.LightningModule):
    """Each trainee has random numbers of its own, so it learns the same in any company."""

    def __init__(
        self, trainees: Sequence[Trainee], random_states: list[Tensor], listener: Listener
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.trainees = trainees
        self.registered = nn.ModuleList(trainees)  # which Lightning moves to the accelerator
        self.random_states = random_states
        self.listener = listener
        self.losses = np.empty((len(trainees), 2))

    def configure_optimizers(self) -> list[Optimizer]:
        return [trainee.make_optimizer() for trainee in self.trainees]

    def on_train_start(self) -> None:
        self._end_epoch(0)

    def training_step(self, turn: tuple[int, Any]) -> None:
        place, batch = turn
        trainee, optimizer = self.trainees[place], self.trainer.optimizers[place]
        optimizer.zero_grad()
        with self._random_numbers_of(place):
            self.manual_backward(trainee.loss(batch))
        trainee.descend(optimizer)

    def on_train_epoch_end(self) -> None:
        self._end_epoch(self.current_epoch + 1)

    def _end_epoch(self, epoch: int) -> None:
        for place, trainee in enumerate(self.trainees):
            if not trainee.is_done:
                self.losses[place] = trainee.end_epoch()
        self.listener(epoch, self.losses)
        self.trainer.should_stop = all(trainee.is_done for trainee in self.trainees)

    @contextmanager
    def _random_numbers_of(self, place: int) -> Iterator[None]:
        torch.set_rng_state(self.random_states[place])
        yield
        self.random_states[place] = torch.get_rng_state()
