"""The job that fits a model, or a tariff's history, on a block of folds for a block of seeds."""

import json
import time
from collections.abc import Callable

from perilnet.data.checks.study import check_study
from perilnet.errors import PerilnetError
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.models.fitter import Fitter
from perilnet.models.model import Model
from perilnet.pricing.build import build_scorer
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.process import log
from perilnet.storage.fits import write_fits
from perilnet.study.job_graph import numbers

FoldFitter = Callable[[int, range], Model | ClaimsCredibility]  # given a fold and its seeds


def fit(job: Job, name: str, split: str, folds: str, seeds: str) -> None:
    prepare = _model_fitter if name in job.study.all_models else _scorer_fitter
    fit_fold = prepare(job, name, split, folds)
    fits, seconds = {}, {}
    for fold in numbers(folds):
        started = time.perf_counter()
        fits[fold] = fit_fold(fold, numbers(seeds))
        seconds[fold] = time.perf_counter() - started
        log.info("fold %d took %.1f s", fold, seconds[fold])
    path = job.layout.fits(name, split, folds, seeds)
    write_file(job.layout.durations(path), json.dumps(seconds))
    write_fits(path, fits)


def _model_fitter(job: Job, name: str, split: str, folds: str) -> FoldFitter:
    study = job.study
    portfolio = job.portfolio_for([name])
    check_study(study, portfolio, model=name, split=split)  # either may be newer than the data
    ready = {needed: job.models(needed, split, folds) for needed in study.all_models[name].needs}

    def fit_fold(fold: int, seeds: range) -> Model:
        train = job.on_level(portfolio.take(job.training_rows(split, fold)), split, fold)
        fitter = Fitter(study, train, (split, fold), {n: by[fold] for n, by in ready.items()})
        try:
            model = fitter.fit(name, seeds)
        except PerilnetError as error:
            raise PerilnetError(f"models.{name}: {error}") from None
        for note in model.notes:
            log.warning("fold %d: %s", fold, note)
        return model

    return fit_fold


def _scorer_fitter(job: Job, name: str, split: str, folds: str) -> FoldFitter:
    portfolio = job.with_past_claims(job.portfolio, name)
    ready = {needed: job.models(needed, split, folds) for needed in job.study.models_of(name)}

    def fit_fold(fold: int, seeds: range) -> ClaimsCredibility:
        trains = job.training_rows(split, fold)
        rows = portfolio if trains.all() else portfolio.take(trains)
        models = {needed: by_fold[fold] for needed, by_fold in ready.items()}
        trend = job.trend(split, fold)
        return build_scorer(job.study, name, models, rows, trend, stream=(split, fold), seeds=seeds)

    return fit_fold
