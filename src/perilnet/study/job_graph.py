"""Which jobs a study needs, which files each reads, and which settings each depends on.

A rule gets only its own settings as `params`, so an edit reruns only what it touches.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from perilnet.errors import PerilnetError
from perilnet.files import fingerprint
from perilnet.study.layout import ALL_ROWS, Layout
from perilnet.study.models import PREDICTORS, CustomSettings
from perilnet.study.own_code import Address
from perilnet.study.schema import Study
from perilnet.study.traits import Traits
from perilnet.version import __version__

ASPECTS = ("effects", "interactions", "calibration")
STAGES = ("description", "comparison", *ASPECTS)
_ALWAYS_PUBLISHED = ("metrics", "comparison", "fits", "coefficients", "importance", "interactions")


def blocks(count: int, size: int) -> list[str]:
    """
    >>> blocks(5, 2)
    ['1-2', '3-4', '5-5']
    """
    return [f"{first}-{min(first + size - 1, count)}" for first in range(1, count + 1, size)]


def numbers(block: str) -> range:
    """The folds or seeds in a block.

    >>> list(numbers("3-5"))
    [3, 4, 5]
    """
    first, last = map(int, block.split("-"))
    return range(first, last + 1)


def _fingerprint(files: list[str], noun: str) -> str:
    try:
        return fingerprint(*files)
    except OSError as error:
        raise PerilnetError(
            f"{error.filename}: cannot read this {noun} ({error.strerror}). "
            f"Paths in the study are relative to the working directory, {Path.cwd()}."
        ) from None


@dataclass(frozen=True)
class JobGraph:
    """A study's jobs, as the files that each reads and the settings that each depends on."""

    study: Study

    @property
    def layout(self) -> Layout:
        return Layout.of(self.study.study)

    @cached_property
    def data_fingerprint(self) -> str:
        """That of the sources, or of the portfolio once a database's rows have been read."""
        if self.study.data.reads_a_server and self.layout.portfolio.exists():
            return fingerprint(self.layout.portfolio)
        return self.sources_fingerprint

    @cached_property
    def sources_fingerprint(self) -> str:
        """Of the files' contents, or else of what determines the example."""
        data, seed = self.study.data, self.study.seed
        if data.example:
            return f"{data.example}-{data.size}-{seed}" if data.is_simulated else data.example
        return _fingerprint(data.files, "data file")

    @cached_property
    def tariff_fingerprints(self) -> dict[str, str]:
        """Of each file that a tariff reads, by its path."""
        return {
            file: _fingerprint([file], "saved tariff" if tariff.saved else "file of rates")
            for tariff in self.study.tariffs.values()
            for file in tariff.files
        }

    @cached_property
    def module_fingerprints(self) -> dict[str, str]:
        """Of the user's code behind each custom model, by the model's name."""
        fingerprints = {}
        for name, model in self.study.models.items():
            if isinstance(model, CustomSettings):
                try:
                    fingerprints[name] = Address.parse(model.module).find().fingerprint()
                except (PerilnetError, OSError) as error:
                    raise PerilnetError(f"models.{name}.module: {error}") from None
        return fingerprints

    def fold_blocks(self, split: str) -> list[str]:
        folds = 1 if split == ALL_ROWS else len(self.study.splits[split].fold_numbers)
        return blocks(folds, self.study.compute.folds_per_job)

    def seed_blocks(self, name: str) -> list[str]:
        seeds = (self.study.all_models.get(name) or self.study.all_tariffs[name]).seed_count
        return blocks(seeds, self.study.compute.seeds_per_job)

    def fit_blocks(self, name: str, split: str) -> list[tuple[str, str]]:
        """The folds and the seeds of each job that fits a model, or a tariff's history."""
        return list(product(self.fold_blocks(split), self.seed_blocks(name)))

    def fits(self, model: str, split: str, folds: str | None = None) -> list[Path]:
        """All the seeds' files, for one block of folds or for all."""
        return [
            self.layout.fits(model, split, fold_block, seed_block)
            for fold_block, seed_block in self.fit_blocks(model, split)
            if folds in (None, fold_block)
        ]

    def prerequisites(self, job: Any) -> list[Path]:
        model = self.study.all_models.get(job.name)
        needs = model.needs if model else self.study.models_of(job.name)
        trends = [self.layout.trends(job.split)] if self.study.data.has_periods else []
        return [*trends, *(path for x in needs for path in self.fits(x, job.split, job.folds))]

    def trained_by(self, name: str) -> list[Traits]:
        """The traits of each predictor that the fit of this model trains, in a fixed order."""
        if name in self.study.claims_readers:
            return [PREDICTORS[own].traits for own in self.study.tariffs[name].history_predictors]
        own = self.study.all_models[name]
        models = self.study.lineage(name).values() if own.traits.refits_its_parts else [own]
        trained = {model.predictor for model in models}
        return [known.traits for predictor, known in PREDICTORS.items() if predictor in trained]

    def is_watched(self, name: str) -> bool:
        """Whether its fit trains networks or trees, and so has a run in MLflow from its start."""
        return any(traits.is_flexible for traits in self.trained_by(name))

    def fit_libraries(self, job: Any) -> list[str]:
        """What is worth importing once for all such jobs, and for those that use their fits."""
        return [traits.slow_import for traits in self.trained_by(job.name) if traits.slow_import]

    def scored_fits(self, job: Any) -> list[Path]:
        return self._all_fits(self.study.trained_for(job.name), list(self.study.splits))

    def final_fits(self, job: Any) -> list[Path]:
        return self._all_fits(self.study.trained_for(job.name), [ALL_ROWS])

    def final_models(self) -> list[str]:
        """Those fitted on all rows: the regressions, and the models of the tariffs."""
        priced = {m for tariff in self.study.all_tariffs for m in self.study.models_of(tariff)}
        return [m for m in self.study.all_models if m in priced or self.study.is_additive(m)]

    def all_final_fits(self) -> list[Path]:
        return self._all_fits(self.final_models(), [ALL_ROWS])

    def first_split_fits(self) -> list[Path]:
        return self._all_fits(
            [*self.study.all_models, *self.study.claims_readers], [self.study.first_split]
        )

    def report_inputs(self) -> list[Path]:
        rates = [self.layout.rates(name) for name in self.study.all_tariffs]
        return [*map(self.layout.stage, STAGES), *rates]

    def published(self) -> list[Path]:
        layout = self.layout
        return [layout.report, layout.workbook, *map(layout.table, _ALWAYS_PUBLISHED)]

    def predictions(self) -> list[Path]:
        study = self.study
        return [
            self.layout.predictions(s, name) for s in study.splits for name in study.contestants
        ]

    def targets(self) -> list[Path]:
        layout = self.layout
        tariffs = [path for name in self.study.all_tariffs for path in layout.tariff_files(name)]
        return [layout.receipt, layout.summary, *self.published(), *self.predictions(), *tariffs]

    def settings(self, *sections: str) -> str:
        return self.study.model_dump_json(include=set(sections))

    def data_settings(self) -> str:
        markers = sorted({split.column for split in self.study.splits.values() if split.column})
        return json.dumps([__version__, self.sources_fingerprint, markers, self.settings("data")])

    def fit_settings(self, job: Any) -> str:
        split, model = self.study.splits.get(job.split), self.study.all_models.get(job.name)
        # A model's seeds are in the file's name.
        own = model.model_dump(exclude={"seeds"}) if model else self.tariff_settings(job)
        code = self.module_fingerprints.get(job.name)
        return json.dumps([self.study.seed, split and split.model_dump(), own, code])

    def trend_settings(self, job: Any) -> str:
        split = self.study.splits.get(job.split)
        return json.dumps(
            [self.settings("seed", "trend", "trend_prior"), split and split.model_dump()]
        )

    def tariff_settings(self, job: Any) -> str:
        chain = self.study.leaders(job.name) if job.name in self.study.all_tariffs else []
        return "".join(map(self._own_settings, chain))

    def description_settings(self) -> str:
        tariffs = "".join(name + self._own_settings(name) for name in self.study.tariffs)
        return self.settings("seed", "splits") + tariffs

    def score_settings(self, job: Any) -> str:
        return self.tariff_settings(job) + self.settings("seed", "splits")

    def _own_settings(self, name: str) -> str:
        """A tariff's keys, and the fingerprints of its files."""
        tariff = self.study.all_tariffs[name]
        return tariff.model_dump_json() + "".join(self.tariff_fingerprints[x] for x in tariff.files)

    def _all_fits(self, models: list[str], splits: list[str]) -> list[Path]:
        trends = map(self.layout.trends, splits if self.study.data.has_periods else [])
        return [
            *trends,
            *(path for x in models for split in splits for path in self.fits(x, split)),
        ]


def verbatim(text: str) -> Callable[[Any], str]:
    """Give a rule's parameter in which Snakemake does not take `{name}` for a wildcard."""
    return lambda _wildcards: text
