"""What a fit writes down as it goes. It only appends to a file, so no tracker can stall it.

A journal is of one fold and one block of seeds. Its lines are JSON: the start, then the points of
the learning curves, and last the end. A job that is killed leaves it without an end.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from perilnet.arrays import Floats
from perilnet.predictors.listeners import Listener, Listeners

RUNNING, FINISHED, FAILED = "RUNNING", "FINISHED", "FAILED"
"""MLflow's words for how a run stands."""


def now() -> int:
    """The time as MLflow takes it, in milliseconds."""
    return int(time.time() * 1000)


class Epoch(NamedTuple):
    """The `figures` of one learning curve at one `step`, such as `validation` or `train_max`."""

    loss: str
    perils: str
    step: int
    time: int
    figures: dict[str, float]


class Journal(NamedTuple):
    """One as it stands. `ended` is None while its `status` is RUNNING."""

    started: int
    ended: int | None
    status: str
    epochs: list[Epoch]


@contextmanager
def journal_of_fit(path: Path) -> Iterator[Listeners]:
    """Begin a journal, give the listeners that fill it, and end it with the block."""

    def listeners(loss: str, perils: str) -> Listener:
        return partial(_note_epoch, path, loss, perils)

    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    _append(path, {"started": now()})
    try:
        yield listeners
    except Exception:
        _append(path, {"ended": now(), "status": FAILED})
        raise
    _append(path, {"ended": now(), "status": FINISHED})


def read_journal(path: Path) -> Journal | None:
    """Give None if it has not begun."""
    try:
        state = path.stat()
        return _read(path.resolve(), state.st_size, state.st_mtime_ns)
    except OSError:
        return None


@lru_cache(maxsize=256)
def _read(path: Path, *_state: int) -> Journal | None:
    lines = []
    with suppress(ValueError):  # at a line that is still being written, or that a full disk cut
        for line in path.read_bytes().splitlines():
            lines.append(json.loads(line))
    if not lines or "started" not in lines[0]:
        return None
    epochs = [Epoch(**line) for line in lines if "step" in line]
    last = lines[-1]
    return Journal(lines[0]["started"], last.get("ended"), last.get("status", RUNNING), epochs)


def _note_epoch(path: Path, loss: str, perils: str, step: int, losses: Floats) -> None:
    figures = {}
    for sample, by_seed in zip(("train", "validation"), losses.T, strict=True):
        known = by_seed[np.isfinite(by_seed)]
        if len(known):
            figures[sample] = float(known.mean())
        if len(known) > 1:
            figures |= {f"{sample}_min": float(known.min()), f"{sample}_max": float(known.max())}
    _append(path, Epoch(loss, perils, step, now(), figures)._asdict())


def _append(path: Path, line: dict[str, Any]) -> None:
    """The file is closed each time, since a network file system may show others nothing sooner."""
    with suppress(OSError), path.open("a", encoding="utf-8") as file:
        file.write(f"{json.dumps(line)}\n")
