"""Early stopping for one seed, which remembers the best weights of any of its rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.predictors.predictor import Predictor, Task, assemble

_DIVERGENCE = 10  # a loss has diverged once it has risen by this many times its starting size

P = TypeVar("P", bound=Predictor)


class Candidate(NamedTuple, Generic[P]):
    """One rival as it stands at the end of an epoch, with its mean training loss in that epoch."""

    network: P
    training_loss: float


class Epoch(NamedTuple):
    """One point of a rival's learning curve."""

    training_loss: float
    validation_loss: float
    constants: Floats


@dataclass
class Watch(Generic[P]):
    """Judges one seed's rivals after each epoch, and keeps the best network that it has seen.

    The rivals differ only in their penalty, and are judged on the same rows. A record is a
    validation loss below all that the seed has had. The untrained start counts as a candidate, so
    a CANN may remain exactly its base.

    Attributes:
        task: The rows, with this seed's offsets.
        validation_counts: How many validation rows each of them stands for.
        patience: The epochs for which the holder of the record trains on after it. With None,
            the watch keeps the last weights and never stops.
        grace: The epochs that another rival has to take the record, and only while it improves.
        curves: By rival, its epochs so far. Epoch 0 is the untrained start.
        record_epochs: By rival, the epoch of its last record.
        best: The network that holds the record.
        winner: The rival that it came from.
        lowest_loss: Its validation loss.
        latest: The last epoch of the rival that then led.
        diverged: Whether a rival's loss ran away, which stops them all.
    """

    task: Task
    validation_counts: Floats | Mask
    patience: int | None
    grace: int
    curves: dict[int, list[Epoch]] = field(default_factory=dict)
    record_epochs: dict[int, int] = field(default_factory=dict)
    best: P | None = None
    winner: int = 0
    lowest_loss: float = np.inf
    latest: Epoch | None = None
    diverged: bool = False

    def judge(self, rivals: Mapping[int, Candidate[P]]) -> list[bool]:
        """Note an epoch of the `rivals` that still train, and say for each whether it goes on."""
        losses = self._losses_by_rival(rivals)
        for rival, candidate in rivals.items():
            point = Epoch(
                training_loss=candidate.training_loss,
                validation_loss=losses[rival],
                constants=candidate.network.constants[0],
            )
            self.curves.setdefault(rival, []).append(point)

        leader = min(losses, key=lambda rival: losses[rival])
        self.latest = self.curves[leader][-1]
        starting_loss = self.curves[leader][0].validation_loss
        ceiling = starting_loss + _DIVERGENCE * max(abs(starting_loss), 1)
        if not all(loss <= ceiling for loss in losses.values()):  # a NaN fails this too
            self.diverged = True
            return [False for _ in rivals]

        epoch = len(self.curves[leader]) - 1
        if self.patience is None or losses[leader] < self.lowest_loss:
            self.best = rivals[leader].network
            self.winner = leader
            self.lowest_loss = losses[leader]
            self.record_epochs[leader] = epoch
        return [self._goes_on(rival, epoch) for rival in rivals]

    @property
    def losses(self) -> tuple[float, float]:
        """The `latest` training and validation loss."""
        assert self.latest is not None
        return self.latest.training_loss, self.latest.validation_loss

    def plateaus(self, rival: int, epochs: int) -> int:
        """Count how often that many `epochs` in a row have brought the `rival` no lower loss."""
        losses = [point.validation_loss for point in self.curves[rival]]
        lowest_so_far = np.minimum.accumulate(losses)
        new_lows = np.flatnonzero(np.diff(lowest_so_far, prepend=np.inf) < 0)
        idle_epochs = np.diff(new_lows, append=len(losses)) - 1  # after each of the new lows
        return int((idle_epochs // epochs).sum())

    def result(self) -> P:
        """Give the best network, with the learning curve of the rival that it came from."""
        assert self.best is not None
        curve = [
            [point.training_loss, point.validation_loss, *point.constants]
            for point in self.curves[self.winner]
        ]
        return replace(self.best, curves=[np.array(curve)])

    def _goes_on(self, rival: int, epoch: int) -> bool:
        if self.patience is None:
            return True
        waited = epoch - self.record_epochs.get(rival, 0)
        if rival == self.winner:
            return waited < self.patience
        curve = self.curves[rival]
        improves = epoch < 2 or curve[-1].validation_loss < curve[-2].validation_loss
        return improves and waited < min(self.grace, self.patience)

    def _losses_by_rival(self, rivals: Mapping[int, Candidate[P]]) -> dict[int, float]:
        networks = [candidate.network for candidate in rivals.values()]
        if self.best is None:  # all rivals start alike, so one stands for them
            (loss,) = self._validation_losses(networks[0])
            return dict.fromkeys(rivals, loss)
        losses = self._validation_losses(reduce(type(networks[0]).joined, networks))
        return dict(zip(rivals, losses, strict=True))

    def _validation_losses(self, networks: P) -> list[float]:
        """Give the mean loss of each of the `networks` on the validation rows."""
        rows = np.flatnonzero(self.validation_counts)
        task = self.task.take(rows)
        with np.errstate(all="ignore"):  # a network that has diverged overflows
            varying = networks.predict(task.features)
            if task.offsets is not None:
                varying += task.offsets
            links = assemble(task.family, varying, networks.constants)
            losses = task.family.loss(links, task.outcome)
            return np.average(losses, axis=1, weights=self.validation_counts[rows]).tolist()
