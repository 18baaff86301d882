"""The out-of-sample predictions, held against what happened."""

import numpy as np
import polars as pl

from perilnet.arrays import Floats, random_generator
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.bands import bands_of
from perilnet.evaluation.calibration import Grouping, calibration_table, count_tables, surface_table
from perilnet.evaluation.comparison import ranking
from perilnet.evaluation.plan_backtests import PlanBacktest
from perilnet.evaluation.scored_rows import ALL
from perilnet.jobs.aspects.change_of_tariff import change_of_tariff
from perilnet.jobs.aspects.first_split import FirstSplit, Parts
from perilnet.models.held_out import conditional_means
from perilnet.models.model import Model
from perilnet.models.targets import observe
from perilnet.pricing.build import build_tariff
from perilnet.study.model_settings import FamilyModel
from perilnet.study.variants import CONSTANT

Totals = dict[str, tuple[Floats, Floats, Floats]]
"""By peril: each test row's actual total, expected total and size."""

_COUNT_MODELS = 6
_COUNT_ROWS = 5000


def calibrate(split: FirstSplit) -> Parts:
    tested = split.job.portfolio.take(split.folds > 0)
    groupings = {x.name: Grouping(bands_of(x), tested.cluster) for x in tested.features}
    for name in dict.fromkeys([split.best, split.reference, *split.explained]):
        if split.study.kind(name) != "quantile":
            table = calibration_table(_totals(split, name, tested), tested.cluster, groupings)
            yield {"model": name}, {"calibration": table}
            yield from _surfaces(split, name, tested)
    for name in _count_models(split):
        model = split.fitted(name)
        assert isinstance(model, Model)
        yield {"model": name}, count_tables(model, split.sample(_COUNT_ROWS))
    if split.study.kind(split.best) == "tariff":
        yield from change_of_tariff(split, tested)
        yield from _plans(split)


def _surfaces(split: FirstSplit, name: str, tested: Portfolio) -> Parts:
    """Against the true means where a simulation knows them, and else against what happened."""
    if not split.study.explain.surface:
        return
    first, second = (bands_of(tested.features[x], most=12) for x in split.study.explain.surface)
    kind = split.study.kind(name)
    stored = pl.read_parquet(split.job.layout.predictions(split.name, name), glob=False)
    for peril, (actual, expected, size) in _totals(split, name, tested).items():
        truth = tested.truth.get(f"{'tariff' if kind == 'cost' else kind}/{peril}")
        if truth is not None and peril in stored.columns:
            rows = np.ones(len(truth)) if kind == "severity" else size
            predicted = stored[peril].to_numpy()
            table = surface_table((first, second), rows, predicted=predicted, true=truth)
        else:
            table = surface_table((first, second), size, predicted=expected, actual=actual)
        if peril != ALL:
            yield {"model": name, "peril": peril}, {"surfaces": table}


def _plans(split: FirstSplit) -> Parts:
    """For the best fitted tariff that estimates the expected cost."""
    job, study = split.job, split.study
    ranked = ranking(split.comparison, study, "tariff", split.name)["model"]
    name = next((x for x in ranked if x in study.tariffs and x in study.fitted_tariffs), None)
    if name is None or job.portfolio.headcount is not None:
        return
    portfolio = job.with_past_claims(job.portfolio_with_claims, name)
    backtest = PlanBacktest.of(portfolio, random_generator(study.seed, "groups"))
    for fold, models in job.fold_models(name, split.name):
        train, trend = job.training_rows(split.name, fold), job.trend(split.name, fold)
        scorer = job.scorer(name, split.name, fold)
        built = build_tariff(
            study, name, models, portfolio, train, trend, upto="plans", scorer=scorer
        )
        backtest.add(built.tariff, built.priced, portfolio, split.folds == fold)
    yield {"model": name}, backtest.tables()


def _totals(split: FirstSplit, name: str, tested: Portfolio) -> Totals:
    kind, exposure = split.study.kind(name), tested.exposure
    stored = pl.read_parquet(split.job.layout.predictions(split.name, name), glob=False)
    if kind == "severity":
        totals = _severity_totals(split, name, tested)
    else:
        means = {x.name: x.to_numpy() for x in stored if x.name in tested.counts}
        totals = {p: (np.zeros(len(x)), x, exposure * tested.covers(p)) for p, x in means.items()}
        for peril, (actual, _, _) in totals.items():
            rows, outcome = observe(tested, kind, [peril])
            actual[rows] = outcome.y
    if kind == "tariff":
        return totals | {
            ALL: (tested.total_paid, stored["total"].to_numpy(), exposure * tested.has_cover)
        }
    return totals | {ALL: tuple(np.sum(list(totals.values()), axis=0))}


def _severity_totals(split: FirstSplit, name: str, tested: Portfolio) -> Totals:
    """The stored predictions are for a single claim, and these for each row's own count."""
    means = {peril: np.empty(len(tested)) for peril in tested.amounts}
    for fold, models in split.job.fold_models(name, split.name):
        rows = split.folds[split.folds > 0] == fold
        own, trend = tested.take(rows), split.job.trend(split.name, fold)
        factors = trend.of_amounts(own) if trend else {}
        for peril, mean in conditional_means(models[name], own).items():
            means[peril][rows] = mean * factors.get(peril, 1)
    claims = {peril: tested.counts[peril] * tested.has_severity(peril) for peril in means}
    return {p: (tested.capped[p] * (n > 0), n * means[p], n) for p, n in claims.items()}


def _count_models(split: FirstSplit) -> list[str]:
    """The best by log score of each family, of the blends and of the copulas."""
    scores = split.comparison.filter(split=split.name, peril=ALL, metric="log_score")
    best: dict[str, str] = {}
    for name in scores.sort("value", maintain_order=True)["model"]:
        if name != CONSTANT and split.study.kind(name) == "frequency":
            model = split.study.all_models[name]
            best.setdefault(
                model.family if isinstance(model, FamilyModel) else model.predictor, name
            )
    return list(best.values())[:_COUNT_MODELS]
