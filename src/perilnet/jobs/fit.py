"""The job that fits a model, or a tariff's history, on a block of folds for a block of seeds."""

import time
from collections.abc import Callable
from contextlib import suppress

from perilnet.data.checks.study import check_study
from perilnet.errors import PerilnetError
from perilnet.jobs.checkpoints import Checkpoints
from perilnet.jobs.job import Job
from perilnet.models.fitter import Fitter
from perilnet.models.model import Model
from perilnet.predictors.listeners import Listeners
from perilnet.pricing.build import build_scorer
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.process import log
from perilnet.storage.fits import write_fits
from perilnet.study.job_graph import numbers
from perilnet.tracking.journal import journal_of_fit
from perilnet.tracking.news import FitBegun, tell

Fit = Model | ClaimsCredibility
FoldFitter = Callable[[int, range, Listeners], Fit]  # given a fold and its seeds


def fit(job: Job, name: str, split: str, folds: str, seeds: str) -> None:
    """Each fold is kept as soon as it is done, so a job that is killed loses at most one."""
    layout, begun = job.layout, FitBegun(name, split, folds, seeds)
    checkpoints = Checkpoints.of(job.graph, begun)
    fits = checkpoints.read()
    journals = {
        fold: layout.journal(name, split, fold, seeds)
        for fold in numbers(folds)
        if fold not in fits
    }
    for outdated in journals.values():
        with suppress(OSError):
            outdated.unlink()
    if job.graph.is_watched(name):
        tell(layout, begun)

    prepare = _model_fitter if name in job.study.all_models else _scorer_fitter
    fit_fold = None
    for fold, journal in journals.items():
        started = time.perf_counter()
        with journal_of_fit(journal) as listeners:
            fit_fold = fit_fold or prepare(job, name, split, folds)
            fits[fold] = fit_fold(fold, numbers(seeds), listeners)
        if len(fits) < len(numbers(folds)):
            checkpoints.write(fold, fits[fold])
        log.info("fold %d took %.1f s", fold, time.perf_counter() - started)
    write_fits(layout.fits(*begun), dict(sorted(fits.items())))
    checkpoints.clear()


def _model_fitter(job: Job, name: str, split: str, folds: str) -> FoldFitter:
    study = job.study
    portfolio = job.portfolio_for([name])
    check_study(study, portfolio, model=name, split=split)  # either may be newer than the data
    ready = {needed: job.models(needed, split, folds) for needed in study.all_models[name].needs}

    def fit_fold(fold: int, seeds: range, listeners: Listeners) -> Model:
        train = job.on_level(portfolio.take(job.training_rows(split, fold)), split, fold)
        models = {needed: by_fold[fold] for needed, by_fold in ready.items()}
        fitter = Fitter(study, train, (split, fold), models, listeners=listeners)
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

    def fit_fold(fold: int, seeds: range, listeners: Listeners) -> ClaimsCredibility:
        trains = job.training_rows(split, fold)
        rows = portfolio if trains.all() else portfolio.take(trains)
        models = {needed: by_fold[fold] for needed, by_fold in ready.items()}
        trend = job.trend(split, fold)
        return build_scorer(
            job.study,
            name,
            models,
            rows,
            trend,
            stream=(split, fold),
            seeds=seeds,
            listeners=listeners,
        )

    return fit_fold
