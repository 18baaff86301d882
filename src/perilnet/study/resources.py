"""What each job asks a scheduler for. It follows from the data's size, and doubles on a retry."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from perilnet.files import parts_of
from perilnet.study.job_graph import JobGraph, numbers
from perilnet.study.models import BlendSettings
from perilnet.study.queries import Query, files_behind

_BYTES_PER_ROW = 8  # of a well-compressed file, before its rows are known
_ROWS_IN_A_DATABASE = 2_000_000  # before they have been read
_CLAIMS_EFFORT = 200  # as in `_effort`, to read the past, and for each learner of `history: claims`
_BYTES_PER_CODE = 150
_LARGEST_EXAMPLE = 2_100_000


class Size(NamedTuple):
    """How large a portfolio is: its rows, features, perils, single claims and codes."""

    rows: int
    columns: int = 20
    perils: int = 3
    claims: int = 0
    codes: int = 0


@dataclass(frozen=True)
class Resources:
    """The memory, minutes, GPUs and urgency of each rule's jobs, as functions that Snakemake calls.

    Memory is about 2.5 times what 2.7 million members took. Times are more generous.
    """

    graph: JobGraph

    def memory(self, rule: str) -> Callable[..., int]:
        def megabytes(wildcards: Any, input: Any, attempt: int) -> int:
            size, seeds = self._size(rule), self._seeds(wildcards)
            per_row = 100 * size.columns + (150 + 20 * seeds) * size.perils + 20 * self._folds
            of_lines = 60 * size.claims + _BYTES_PER_CODE * size.codes
            data = 0 if rule in ("report", "track") else size.rows * per_row + of_lines
            return (1500 + data // 2**20) * 2 ** (attempt - 1)

        return megabytes

    def minutes(self, rule: str) -> Callable[..., int]:
        def minutes(wildcards: Any, input: Any, attempt: int) -> int:
            size = self._size(rule)
            if rule == "fit":
                effort = self._effort(wildcards.name, self._seeds(wildcards))
                effort *= len(numbers(wildcards.folds))
            else:
                effort = 30 * self._folds * (self._seeds(wildcards) if rule == "score" else 1)
            return (10 + math.ceil(size.rows * size.perils * effort / 60e6)) * 2 ** (attempt - 1)

        return minutes

    def gpus(self, wildcards: Any) -> int | None:
        """One for a job whose predictor may use a GPU, if the study asks for one.

        Other jobs give None, since Snakemake would pass a 0 on as a request.
        """
        wanted = self.graph.study.compute.accelerator in ("gpu", "cuda")
        trained = self.graph.trained_by(wildcards.name)
        return 1 if wanted and any(traits.may_use_gpu for traits in trained) else None

    def urgency(self, wildcards: Any) -> int:
        """Calibration takes as long as the other explanations together, so it starts first."""
        return int(wildcards.aspect == "calibration")

    @property
    def _folds(self) -> int:
        return sum(len(split.fold_numbers) for split in self.graph.study.splits.values())

    def _effort(self, name: str, seeds: int) -> float:
        """Microseconds per row and peril, for one fold."""
        if name in self.graph.study.claims_readers:
            return _CLAIMS_EFFORT * (1 + seeds * len(self.graph.trained_by(name)))
        model = self.graph.study.all_models[name]
        if isinstance(model, BlendSettings):
            return model.folds * sum(self._effort(part, model.trial_seeds) for part in model.parts)
        return model.effort(seeds)

    def _seeds(self, wildcards: Any) -> int:
        if block := wildcards.get("seeds"):
            return len(numbers(block))
        study, name = self.graph.study, wildcards.get("name")
        used = [m for own in study.models_of(name) for m in study.lineage(own).values()]
        return sum(model.seed_count for model in used) or 1

    def _size(self, rule: str) -> Size:
        data, measured = self.graph.study.data, self.graph.layout.size
        if rule != "prepare" and measured.exists():
            return Size(**json.loads(measured.read_bytes()))
        if data.example:
            rows = data.size or (_LARGEST_EXAMPLE if data.is_simulated else 30_000)
            return Size(rows, claims=11 * rows)
        sizes = list(map(_rows_in, data.sources))
        lines = sum(sizes[1:])  # which pass through in batches, and leave far fewer claims
        return Size(sizes[0], claims=min(lines, 10**7 + lines // 8))


def _rows_in(source: str | Query) -> int:
    if isinstance(source, Query) and source.is_remote:
        return _ROWS_IN_A_DATABASE
    parts = (part for path in files_behind(source) for part in parts_of(path))
    return sum(part.stat().st_size for part in parts) // _BYTES_PER_ROW
