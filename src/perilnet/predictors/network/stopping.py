"""Early stopping for one seed, which remembers the best weights of any of its rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.predictors.network.network import Network
from perilnet.predictors.predictor import Task, assemble

Curve = list[tuple[float, ...]]
"""For each epoch the training loss, the validation loss and the constants."""


@dataclass
class Watch:
    """A seed's rivals differ only in their penalty, and are judged on the same rows.

    A rival trains on for `patience` epochs after it last set the seed's record. The untrained
    start counts as a candidate, so a CANN may remain exactly its base.
    """

    task: Task
    counts: Floats | Mask  # how often each of the task's rows validates
    patience: int | None  # None keeps the last weights and never stops
    curves: dict[int, Curve] = field(default_factory=dict)
    records: dict[int, int] = field(default_factory=dict)  # each rival's epoch of its last one
    best: Network | None = None
    winner: int = 0
    lowest: float = np.inf
    diverged: bool = False

    def record(self, rivals: Mapping[int, tuple[Network, float]]) -> list[bool]:
        """Judge the rivals, each with its training loss, and say which of them train on."""
        losses: dict[int, float] = {}
        for rival, (network, training_loss) in rivals.items():
            same_start = losses and self.best is None
            losses[rival] = losses[0] if same_start else self._loss(network)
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
        waited = (epoch - self.records.get(rival, 0) for rival in rivals)
        return [self.patience is None or epochs < self.patience for epochs in waited]

    def plateaus(self, rival: int, epochs: int) -> int:
        """How many times that many epochs in a row have passed without a new lowest loss."""
        lowest = np.minimum.accumulate([loss for _, loss, *_ in self.curves[rival]])
        records = np.flatnonzero(np.diff(lowest, prepend=np.inf) < 0)
        return int(((np.diff(records, append=len(lowest)) - 1) // epochs).sum())

    def result(self) -> Network:
        assert self.best
        return replace(self.best, curves=[np.array(self.curves[self.winner])])

    def _loss(self, network: Network) -> float:
        task, rows = self.task, np.flatnonzero(self.counts)
        with np.errstate(all="ignore"):
            varying = network.predict(task.features.take(rows))[0]
            if task.offsets is not None:
                varying += task.offsets[:, rows]
            links = assemble(task.family, varying, network.constants[0])
            losses = task.family.loss(links, task.outcome.take(rows))
            return float(np.average(losses, weights=self.counts[rows]))
