"""What one MLflow run should hold, and the tags by which perilnet knows its own."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from perilnet.files import fingerprint
from perilnet.study.layout import TARIFF_FILES
from perilnet.tracking.journal import FINISHED

KEY, DIGEST, OWNER = "perilnet.run", "perilnet.digest", "perilnet.folder"
TRAINED, VERSION = "perilnet.trained", "perilnet.version"
OUR_TAGS = {KEY, DIGEST, OWNER, TRAINED, VERSION, "split", "model", "kind", "data", "level", "fold"}
REPORT = "report"


class Point(NamedTuple):
    """One of a learning curve, in the order of MLflow's `Metric`."""

    name: str
    value: float
    time: int
    step: int


@dataclass(frozen=True)
class Run:
    """A run with those of its folds. Times are in milliseconds.

    Attributes:
        started, ended: Of its fit. A run that has not `ended` goes on.
        curves: What its fit logs while it trains. All the rest follows once it is scored.
        files: Artifacts by their folder. `texts` are more of them, by their path.
        tariff: A saved tariff, to be logged as an MLflow model. It gets the run's metrics too.
    """

    name: str
    tags: dict[str, str]
    params: dict[str, str]
    started: int
    ended: int | None
    status: str = FINISHED
    curves: list[Point] = field(default_factory=list)
    metrics: dict[str, float] = field(default_factory=dict)
    files: list[tuple[str | None, Path]] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    tariff: Path | None = None
    children: list["Run"] = field(default_factory=list)

    def digest_of_training(self) -> str:
        """Of what a live run holds by the end of its fit."""
        return _digest([self.tags, self.params, self.curves])

    def digest(self) -> str:
        """Of all that it holds, with its children."""
        saved = [self.tariff / name for name in TARIFF_FILES] if self.tariff else []
        files = fingerprint(*(path for _, path in self.files), *saved)
        children = [child.digest() for child in self.children]
        return _digest([self.digest_of_training(), self.metrics, self.texts, files, children])


def _digest(content: list[Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
