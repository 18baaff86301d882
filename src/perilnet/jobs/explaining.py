"""The jobs that describe the portfolio and look into the models, on the first split."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.bundle import Tables, gather, read_bundle, write_bundle
from perilnet.data.folds import random_generator, training_rows
from perilnet.data.portfolio import Portfolio
from perilnet.data.splits import split_findings
from perilnet.evaluation.comparison import ranking
from perilnet.evaluation.rows import ALL
from perilnet.explain import calibration, choice
from perilnet.explain.bands import bands_of
from perilnet.explain.dependence import grouped_dependence, partial_dependence
from perilnet.explain.description import describe_portfolio
from perilnet.explain.importance import permutation_importance
from perilnet.explain.interactions import h_squared
from perilnet.explain.price_changes import price_changes
from perilnet.explain.probing import Subject, mixed
from perilnet.explain.shapley import shapley_tables
from perilnet.jobs.job import Job
from perilnet.jobs.running import log
from perilnet.jobs.scoring import fold_models
from perilnet.pricing.held_out import conditional_means
from perilnet.pricing.model import Model, Predicting
from perilnet.pricing.outcomes import observe
from perilnet.pricing.tariff import Tariff
from perilnet.study.models import FamilyModel
from perilnet.study.variants import CURRENT, INDEPENDENT

Parts = Iterator[tuple[dict[str, Any], Tables]]

_GROUPED_PAIRS = 3
_COUNT_MODELS = 6
_COUNT_ROWS = 5000


def describe(job: Job) -> None:
    study, on_reading = job.study, read_bundle(job.layout.portfolio, "data_quality")["data_quality"]
    findings = pl.concat(
        [on_reading, split_findings(job.portfolio, study.data, study.splits, study.seed)]
    )
    tables = describe_portfolio(job.portfolio) | {"data_quality": findings}
    write_bundle(job.layout.stage("description"), tables)


def explain(job: Job, aspect: str) -> None:
    write_bundle(job.layout.stage(aspect), gather(getattr(_Explainer(job), aspect)()))


class _Explainer:
    def __init__(self, job: Job) -> None:
        self.job, self.study, self.sizes = job, job.study, job.study.explain
        self.split, self.folds = job.study.first_split, job.folds(job.study.first_split)
        self.comparison = read_bundle(job.layout.stage("comparison"), "comparison")["comparison"]
        self.names = choice.to_explain(self.study, self.comparison)
        self.best, self.reference = choice.finalists(self.study, self.comparison)

    def effects(self) -> Parts:
        test, sizes = self._test(self.sizes.rows), self.sizes
        winner = [self.best] if sizes.models is None and self.best in self.study.tariffs else []
        for name, subject in self._subjects([*self.names, *winner]):
            generator = random_generator(self.study.seed, "effects")
            rows = self._shuffled(subject)
            tables = shapley_tables(subject, rows, sizes.shapley_rows, generator)
            tables["importance"] = permutation_importance(
                subject.model, test, repeats=sizes.repeats, generator=generator
            )
            if name in self.names:
                everyone, sample = self.job.portfolio, rows.head(sizes.dependence_rows)
                tables |= partial_dependence(subject, sample, everyone.features, everyone.exposure)
            yield {"model": name}, tables

    def interactions(self) -> Parts:
        for name, subject in self._subjects(self.names):
            rows = self._shuffled(subject)
            table = h_squared(subject, rows.head(self.sizes.interaction_rows))
            yield {"model": name}, {"interactions": table}
            strongest = table.filter(pl.col("strength") > 1e-3).sort("strength", descending=True)
            for peril, *pair in strongest.head(_GROUPED_PAIRS)[
                "peril", "feature_1", "feature_2"
            ].rows():
                some = self.sizes.dependence_rows // 3
                grouped = grouped_dependence(subject, rows, tuple(pair), peril, rows=some)
                yield {"model": name}, {"grouped_dependence": grouped} if len(grouped) else {}

    def calibration(self) -> Parts:
        tested = self.job.portfolio.take(self.folds > 0)
        groupings = {
            x.name: calibration.Grouping(bands_of(x), tested.member) for x in tested.features
        }
        for name in dict.fromkeys([self.best, self.reference, *self.names]):
            if self.study.kind(name) != "quantile":
                outputs = self._out_of_sample(name, tested)
                table = calibration.calibration_table(outputs, tested.member, groupings)
                yield {"model": name}, {"calibration": table}
        for name in self._count_models():
            model = self._first_fold(name)
            assert isinstance(model, Model)
            yield {"model": name}, calibration.count_tables(model, self._test(_COUNT_ROWS))
        yield from self._price_changes(tested)

    def _price_changes(self, tested: Portfolio) -> Parts:
        """To the best of the study's tariffs: from the current premium, or else the reference."""
        if self.study.kind(self.best) != "tariff":
            return
        ranked = ranking(self.comparison, self.study, "tariff", self.split)["model"].to_list()
        new = next(name for name in ranked if name in self.study.tariffs)
        old = next(
            name for name in [CURRENT, self.reference, *ranked] if name in ranked and name != new
        )
        paid, premium, _ = self._out_of_sample(new, tested)[ALL]
        tables = price_changes(
            premium, self._out_of_sample(old, tested)[ALL][1], paid, tested.exposure
        )
        yield {"model": new, "instead_of": old}, tables

    def _out_of_sample(
        self, name: str, tested: Portfolio
    ) -> dict[str, tuple[Floats, Floats, Floats]]:
        """Each test row's actual total, expected total and size."""
        kind = self.study.kind(name)
        outputs: dict[str, tuple[Floats, Floats, Floats]] = {}
        stored = pl.read_parquet(self.job.layout.predictions(self.split, name), glob=False)
        means = {x.name: x.to_numpy(writable=True) for x in stored if x.name in tested.counts}
        if kind == "severity":  # what is stored is the cost of a single claim
            for fold, models in fold_models(self.job, name, self.split):
                rows = stored["fold"].to_numpy() == fold
                for peril, mean in conditional_means(models[name], tested.take(rows)).items():
                    means[peril][rows] = mean
        for peril, mean in means.items():
            if kind == "severity":
                claims = tested.counts[peril] * tested.has_severity(peril)
                outputs[peril] = (tested.capped[peril] * (claims > 0), claims * mean, claims)
            else:
                outputs[peril] = (observe(tested, kind, [peril])[1].y, mean, tested.exposure)
        if kind == "tariff":
            paid = np.sum(list(tested.amounts.values()), axis=0)
            return outputs | {ALL: (paid, stored["total"].to_numpy(), tested.exposure)}
        return outputs | {ALL: tuple(np.sum(list(outputs.values()), axis=0))}

    def _count_models(self) -> list[str]:
        """The best by log score of each family, and of the blends and copulas."""
        scores = self.comparison.filter(split=self.split, peril=ALL, metric="log_score").sort(
            "value"
        )
        chosen: dict[str, str] = {}
        for name in scores["model"]:
            if name in self.study.models or name == INDEPENDENT:
                settings = self.study.all_models[name]
                is_combined = not isinstance(settings, FamilyModel)
                if self.study.kind(name) == "frequency":
                    chosen.setdefault(
                        settings.predictor if is_combined else str(settings.family), name
                    )
        return list(chosen.values())[:_COUNT_MODELS]

    def _subjects(self, names: list[str]) -> Iterator[tuple[str, Subject]]:
        for name in names:
            if (subject := Subject(self._first_fold(name))).features:
                yield name, subject
                log.info("%s is done", name)

    def _first_fold(self, name: str) -> Predicting:
        _, models = next(fold_models(self.job, name, self.split))
        if name in models:
            return models[name]
        train = training_rows(self.folds, 1)
        return Tariff.build(self.study, name, models, self.job.portfolio, train)[0]

    @cached_property
    def _order(self) -> np.ndarray:
        """The first fold's test rows, in random order."""
        return random_generator(self.study.seed, "sample").permutation(
            np.flatnonzero(self.folds == 1)
        )

    def _test(self, rows: int) -> Portfolio:
        return self.job.portfolio.take(np.isin(np.arange(len(self.folds)), self._order[:rows]))

    def _shuffled(self, subject: Subject) -> pl.DataFrame:
        features, rows = self.job.portfolio.features, self._order[: self.sizes.rows]
        return mixed(features, dict.fromkeys(subject.features, rows))
