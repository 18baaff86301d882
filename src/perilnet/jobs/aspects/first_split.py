"""The models and test rows that explanations and calibration look at."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from perilnet.arrays import random_generator
from perilnet.data.portfolio import Portfolio
from perilnet.explain import choice
from perilnet.explain.probing import Subject, mixed
from perilnet.jobs.job import Job
from perilnet.models.model import Predicting
from perilnet.pricing.build import build_tariff
from perilnet.process import log
from perilnet.tables.bundle import Tables, read_bundle

Parts = Iterator[tuple[dict[str, Any], Tables]]


class FirstSplit:
    """Samples come from the test rows of its first fold, in one random order."""

    def __init__(self, job: Job) -> None:
        self.job, self.study, self.name = job, job.study, job.study.first_split
        self.folds = job.folds(self.name)
        self.comparison = read_bundle(job.layout.stage("comparison"), "comparison")["comparison"]
        self.explained = choice.to_explain(self.study, self.comparison)
        self.best, self.reference = choice.finalists(self.study, self.comparison)
        generator = random_generator(self.study.seed, "sample")
        self._order = generator.permutation(
            np.flatnonzero((self.folds == 1) & job.portfolio.has_cover)
        )

    def fitted(self, name: str) -> Predicting:
        """A model or tariff as the first fold trained it, or a saved one at that fold's level."""
        trend = self.job.trend(self.name, 1)
        if name in self.study.saved_tariffs:
            return self.job.saved[name].manual_rate(trend.level if trend else None)
        _, models = next(self.job.fold_models(name, self.name))
        if name in models:
            return models[name]
        portfolio, train = self.job.portfolio, self.job.training_rows(self.name, 1)
        return build_tariff(self.study, name, models, portfolio, train, trend, upto="manual").tariff

    def subjects(self, names: list[str]) -> Iterator[tuple[str, Subject, pl.DataFrame]]:
        """Those that have features, each with a sample of them."""
        for name in names:
            if (subject := Subject(self.fitted(name))).features:
                rows = dict.fromkeys(subject.features, self._order[: self.study.explain.rows])
                yield name, subject, mixed(self.job.portfolio.features, rows)
                log.info("%s is done", name)

    def sample(self, rows: int) -> Portfolio:
        """At the cost level of the first fold's models."""
        drawn = self.job.portfolio.take(np.isin(np.arange(len(self.folds)), self._order[:rows]))
        return self.job.on_level(drawn, self.name, 1)
