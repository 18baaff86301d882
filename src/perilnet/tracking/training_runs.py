"""The runs as the fits' journals call for them, before any score is known."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import product

from perilnet.study.declarations import FAMILY_KEYS
from perilnet.study.job_graph import JobGraph, numbers
from perilnet.study.layout import ALL_ROWS
from perilnet.study.model_settings import FamilyModel
from perilnet.tracking.journal import FAILED, FINISHED, RUNNING, Journal, now, read_journal
from perilnet.tracking.names import curve_name
from perilnet.tracking.run import Point, Run

Blocks = tuple[str, str]
"""The folds and the seeds of one job."""

Journals = dict[str, Journal | None]
"""Those of one fold, by the block of seeds. One that has not begun is None."""


def live_run(graph: JobGraph, name: str, split: str, jobs: Collection[Blocks]) -> Run:
    """The run of a fit of which these `jobs` have begun, with the folds that they have reached."""
    by_fold = _journals(graph, name, split, jobs)
    folds = []
    for fold, journals in by_fold.items():
        if any(journals.values()):
            run = _bare_run(graph, name, split, fold)
            folds.append(_timed(run, journals.values(), _curves(journals, graph, name)))
    if split == ALL_ROWS and folds:
        return folds[0]
    everything = [journal for journals in by_fold.values() for journal in journals.values()]
    return replace(_timed(_bare_run(graph, name, split), everything, []), children=folds)


def trained_run(graph: JobGraph, name: str, split: str) -> Run:
    """The run of a model or tariff whose fits are done, with all its folds."""
    if split == ALL_ROWS:
        return _finished(graph, name, split, 1)
    folds = graph.study.splits[split].fold_numbers
    children = [_finished(graph, name, split, fold) for fold in folds]
    return replace(_finished(graph, name, split, None), children=children)


def _finished(graph: JobGraph, name: str, split: str, fold: int | None) -> Run:
    """One without a fit of its own ends now, and lasts as long as the fits of its models did."""
    run, fitted = _bare_run(graph, name, split, fold), graph.study.trained_for(name)
    folds = [fold] if fold else graph.study.splits[split].fold_numbers
    if name not in fitted:
        journals = [
            journal
            for model, number in product(fitted, folds)
            for journal in _ended(graph, model, split, number).values()
        ]
        duration = sum(x.ended - x.started for x in journals if x and x.ended)
        return replace(run, started=run.started - duration)
    by_fold = [_ended(graph, name, split, number) for number in folds]
    curves = _curves(by_fold[0], graph, name) if fold else []
    return _timed(run, [x for journals in by_fold for x in journals.values()], curves)


def _ended(graph: JobGraph, name: str, split: str, fold: int) -> Journals:
    """A fold's journals, but for any that was lost or cut short by a full disk."""
    paths = {x: graph.layout.journal(name, split, fold, x) for x in graph.seed_blocks(name)}
    journals = {seeds: read_journal(path) for seeds, path in paths.items()}
    return {seeds: x for seeds, x in journals.items() if x and x.status == FINISHED}


def _journals(
    graph: JobGraph, name: str, split: str, jobs: Collection[Blocks]
) -> dict[int, Journals]:
    """By fold. A job that has neither begun nor left its fits is still to come."""
    layout = graph.layout
    by_fold: dict[int, Journals] = {}
    for folds, seeds in graph.fit_blocks(name, split):
        has_begun = (folds, seeds) in jobs
        if has_begun or not layout.fits(name, split, folds, seeds).exists():
            for fold in numbers(folds):
                path = layout.journal(name, split, fold, seeds)
                by_fold.setdefault(fold, {})[seeds] = read_journal(path) if has_begun else None
    return by_fold


def _curves(journals: Journals, graph: JobGraph, name: str) -> list[Point]:
    has_blocks = len(graph.seed_blocks(name)) > 1
    points = []
    for seeds, journal in journals.items():
        if journal is None:
            continue
        for epoch in journal.epochs:
            for figure, value in epoch.figures.items():
                curve = curve_name(epoch.loss, epoch.perils, figure, seeds if has_blocks else None)
                points.append(Point(curve, value, epoch.time, epoch.step))
    return points


def _timed(run: Run, journals: Iterable[Journal | None], curves: list[Point]) -> Run:
    """It has failed once one of its `journals` has, and has finished once all of them have."""
    journals = list(journals)
    begun = [journal for journal in journals if journal]
    statuses = {journal.status if journal else RUNNING for journal in journals}
    status = next((x for x in (FAILED, RUNNING) if x in statuses), FINISHED)
    ends = [journal.ended for journal in begun if journal.ended]
    return replace(
        run,
        started=min((journal.started for journal in begun), default=run.started),
        ended=None if status == RUNNING else max(ends, default=run.ended),
        status=status,
        curves=curves,
    )


def _bare_run(graph: JobGraph, name: str, split: str, fold: int | None = None) -> Run:
    """With its name, tags and settings alone."""
    study = graph.study
    settings = study.all_models.get(name) or study.all_tariffs.get(name)
    params = settings.model_dump(exclude_none=True) if settings else {}
    for key in FAMILY_KEYS:
        if isinstance(settings, FamilyModel) and key not in settings.declaration.keys:
            params.pop(key, None)
    params |= {
        "split": split,
        "model": name,
        "seed": study.seed,
        "data_fingerprint": graph.data_fingerprint,
    }
    if name in graph.module_fingerprints:
        params["module_fingerprint"] = graph.module_fingerprints[name]

    title, tags = f"{split} / {name}", {"model": name, "kind": study.kind(name)}
    if study.data.is_simulated:
        tags["data"] = "simulated"
    if split == ALL_ROWS and name in study.all_models:
        tags["level"] = "all_rows"  # the runs whose tag `split` is `all` are those of tariffs
    elif split == ALL_ROWS:
        tags["split"] = split
        params["tested_on"] = study.first_split
    elif fold is None:
        tags |= {"split": split, "level": "split"}
    else:
        title += f" / fold {fold}"
        tags |= {"split": split, "level": "fold", "fold": str(fold)}
        params["fold"] = fold
    texts, time = {key: str(value)[:6000] for key, value in params.items()}, now()
    return Run(title, tags, texts, started=time, ended=time)
