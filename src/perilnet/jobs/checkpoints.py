"""The folds that a training job has done, kept for the next try in case it is killed."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from perilnet.files import remove
from perilnet.process import log
from perilnet.storage.fits import read_fits, write_fits
from perilnet.study.job_graph import JobGraph
from perilnet.tracking.news import FitBegun
from perilnet.version import __version__


@dataclass(frozen=True)
class Checkpoints:
    """A file for each fold. Its name holds `key`, which changes with whatever the fit rests on."""

    folder: Path
    key: str

    @classmethod
    def of(cls, graph: JobGraph, job: FitBegun) -> Self:
        inputs = [path.stat() for path in [graph.layout.portfolio, *graph.prerequisites(job)]]
        stamps = [(state.st_size, state.st_mtime_ns) for state in inputs]
        basis = json.dumps([__version__, graph.fit_settings(job), stamps])
        folder = graph.layout.unfinished(graph.layout.fits(*job))
        return cls(folder, hashlib.sha256(basis.encode()).hexdigest()[:16])

    def read(self) -> dict[int, Any]:
        """Give the fits by fold that an earlier try of the very same job has left."""
        fits: dict[int, Any] = {}
        for path in self.folder.glob(f"fold_*.{self.key}.safetensors"):
            fits |= read_fits(path)
        for fold in sorted(fits):
            log.info("fold %d is kept from an earlier try", fold)
        return fits

    def write(self, fold: int, fit: Any) -> None:
        write_fits(self.folder / f"fold_{fold}.{self.key}.safetensors", {fold: fit})

    def clear(self) -> None:
        remove(self.folder)
