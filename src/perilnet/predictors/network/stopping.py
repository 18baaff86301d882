"""Early stopping for one seed, which remembers the best weights of any of its rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import cycle

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.predictors.network.network import Network
from perilnet.predictors.predictor import Task, assemble

Curve = list[tuple[float, ...]]
"""For each epoch the training loss, the validation loss and the constants."""


@dataclass
class Watch:
    """A seed's rivals differ only in their penalty, and are judged on the same rows.

    The one that holds the seed's record trains on for `patience` epochs after it. Another has
    `grace` epochs to take the record, and only while it improves. The untrained start counts as a
    candidate, so a CANN may remain exactly its base.
    """

    task: Task
    counts: Floats | Mask  # how often each of the task's rows validates
    patience: int | None  # None keeps the last weights and never stops
    grace: int
    curves: dict[int, Curve] = field(default_factory=dict)
    records: dict[int, int] = field(default_factory=dict)  # each rival's epoch of its last one
    best: Network | None = None
    winner: int = 0
    lowest: float = np.inf
    diverged: bool = False

    def record(self, rivals: Mapping[int, tuple[Network, float]]) -> list[bool]:
        """Judge the rivals, each with its training loss, and say which of them train on."""
        networks = [network for network, _ in rivals.values()]
        judged = networks if self.best else networks[:1]  # since all start alike
        losses = dict(zip(rivals, cycle(self._losses(reduce(Network.joined, judged)))))
        for rival, (network, training_loss) in rivals.items():
            point = (training_loss, losses[rival], *network.constants[0])
            self.curves.setdefault(rival, []).append(point)
        leader = min(losses, key=losses.__getitem__)
        start, epoch = self.curves[leader][0][1], len(self.curves[leader]) - 1
        if not all(loss <= start + 10 * max(abs(start), 1) for loss in losses.values()):  # or NaN
            self.diverged = True
            return [False] * len(rivals)
        if self.patience is None or losses[leader] < self.lowest:
            self.best, self.winner, self.lowest = rivals[leader][0], leader, losses[leader]
            self.records[leader] = epoch
        return [self._goes_on(rival, epoch) for rival in rivals]

    def _goes_on(self, rival: int, epoch: int) -> bool:
        waited, curve = epoch - self.records.get(rival, 0), self.curves[rival]
        if self.patience is None or rival == self.winner:
            return self.patience is None or waited < self.patience
        improves = epoch < 2 or curve[-1][1] < curve[-2][1]
        return improves and waited < min(self.grace, self.patience)

    def plateaus(self, rival: int, epochs: int) -> int:
        """How many times that many epochs in a row have passed without a new lowest loss."""
        lowest = np.minimum.accumulate([loss for _, loss, *_ in self.curves[rival]])
        records = np.flatnonzero(np.diff(lowest, prepend=np.inf) < 0)
        return int(((np.diff(records, append=len(lowest)) - 1) // epochs).sum())

    def result(self) -> Network:
        assert self.best
        return replace(self.best, curves=[np.array(self.curves[self.winner])])

    def _losses(self, networks: Network) -> list[float]:
        task = self.task.take(rows := np.flatnonzero(self.counts))
        with np.errstate(all="ignore"):
            varying = networks.predict(task.features)
            if task.offsets is not None:
                varying += task.offsets
            losses = task.family.loss(
                assemble(task.family, varying, networks.constants), task.outcome
            )
            return np.average(losses, axis=1, weights=self.counts[rows]).tolist()
