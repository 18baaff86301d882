"""Early stopping for one member, which remembers its best weights."""

from dataclasses import dataclass, field, replace

import numpy as np

from perilnet.arrays import Ints
from perilnet.predictors.network.network import Network
from perilnet.predictors.predictor import Task, assemble


@dataclass
class Watch:
    """The untrained start counts as a candidate, so a CANN may remain exactly its base."""

    task: Task
    rows: Ints
    patience: int | None  # None keeps the last weights and never stops
    curve: list[tuple[float, ...]] = field(default_factory=list)
    best: Network | None = None
    best_epoch: int = 0
    diverged: bool = False

    def record(self, network: Network, training_loss: float) -> bool:
        """Judge the member after an epoch, and say whether it trains on."""
        loss = self._loss(network)
        self.curve.append((training_loss, loss, *network.constants[0]))
        start, epoch = self.curve[0][1], len(self.curve) - 1
        if not loss <= start + 10 * max(abs(start), 1):  # NaN ends here too
            self.diverged = True
            return False
        if not epoch or self.patience is None or loss < self.curve[self.best_epoch][1]:
            self.best, self.best_epoch = network, epoch
        return self.patience is None or epoch - self.best_epoch < self.patience

    def plateaus(self, epochs: int) -> int:
        """How many times that many epochs in a row have passed without a new lowest loss."""
        lowest = np.minimum.accumulate([loss for _, loss, *_ in self.curve])
        records = np.flatnonzero(np.diff(lowest, prepend=np.inf) < 0)
        return int(((np.diff(records, append=len(lowest)) - 1) // epochs).sum())

    def result(self) -> Network:
        assert self.best
        return replace(self.best, curves=[np.array(self.curve)])

    def _loss(self, network: Network) -> float:
        task = self.task
        with np.errstate(all="ignore"):
            varying = network.predict(task.features.take(self.rows))[0]
            if task.offsets is not None:
                varying += task.offsets[:, self.rows]
            links = assemble(task.family, varying, network.constants[0])
            return float(task.family.loss(links, task.outcome.take(self.rows)).mean())
