"""Whether a study's splits and models suit its data, found out before any training."""

from collections.abc import Iterator, Mapping

import polars as pl

from perilnet import limits
from perilnet.arrays import Mask
from perilnet.data.checks.splits import check_splits, why_unfittable
from perilnet.data.checks.tariffs import tariff_problems
from perilnet.data.checks.years import NO_TREND, can_fit_trend
from perilnet.data.inspection.findings import Findings
from perilnet.data.portfolio import Portfolio
from perilnet.errors import suggest
from perilnet.study.model_settings import FamilyModel
from perilnet.study.references import group_problems
from perilnet.study.schema import Study

MAX_COUNT = 1_000_000


def check_study(
    study: Study, portfolio: Portfolio, *, model: str | None = None, split: str | None = None
) -> None:
    """Raise one error that lists every problem, of the whole study or of one model and split."""
    models = study.lineage(model) if model else study.models
    family_models = {name: own for name, own in models.items() if isinstance(own, FamilyModel)}
    splits = {name: own for name, own in study.splits.items() if split in (None, name)}
    levels = _categorical_levels(study, portfolio)

    findings = Findings()
    findings.problems += group_problems(study, list(portfolio.counts))
    findings.problems += _huge_counts(portfolio)
    for name, settings in family_models.items():
        for problem in _outcome_problems(settings, portfolio):
            findings.problems.append(f"models.{name}: {problem}")
    findings.problems += _trend_problems(study, portfolio)
    findings.problems += _history_problems(study, portfolio)
    for name, settings in family_models.items():
        for problem in _too_many_levels(settings, levels):
            findings.problems.append(f"models.{name}: {problem}")
    findings.problems += tariff_problems(study, portfolio)
    folds = check_splits(portfolio, splits, study.seed, findings)
    for peril in portfolio.counts:
        if reason := why_unfittable(portfolio, peril, folds, splits):
            findings.problems.append(reason)
    findings.stop_at_problems("The study")


def _huge_counts(portfolio: Portfolio) -> Iterator[str]:
    for peril, counts in portfolio.counts.items():
        if counts.max() > MAX_COUNT:
            yield (
                f"data.perils.{peril}: {_first_row(portfolio, counts > MAX_COUNT)} has "
                f"{counts.max():,.0f} claims. Is the `count` column an amount?"
            )


def _outcome_problems(model: FamilyModel, portfolio: Portfolio) -> Iterator[str]:
    """Say where a row has more claims than `trials`, or only a total where claims are needed."""
    lacks_claims = model.needs_claims and portfolio.claims is None
    cause = f"'{model.family}'" if model.declaration.single_claims else "`dispersion: claims`"
    for peril, counts in portfolio.counts.items():
        if model.trials and counts.max() > model.trials:
            row = _first_row(portfolio, counts > model.trials)
            yield (
                f"`trials` is {model.trials}, but {row} has "
                f"more claims of '{peril}'. Raise it to {counts.max():.0f} or more."
            )
        if lacks_claims and peril in portfolio.capped:
            has_several = portfolio.has_severity(peril) & (counts > 1)
            if has_several.any():
                row = _first_row(portfolio, has_several)
                yield (
                    f"{cause} needs single claims, but {row} has only the "
                    f"total of several for '{peril}'. Add a `data.claims` table."
                )


def _trend_problems(study: Study, portfolio: Portfolio) -> Iterator[str]:
    if isinstance(study.trend, dict):
        for peril in study.trend:
            if peril not in portfolio.counts:
                yield f"trend: there is no peril '{peril}'. {suggest(peril, portfolio.counts)}"
        asks_for_fit = "fitted" in study.trend.values()
    else:
        asks_for_fit = study.trend == "fitted"
    if asks_for_fit and not can_fit_trend(study, portfolio):
        yield f"trend: {NO_TREND}"


def _history_problems(study: Study, portfolio: Portfolio) -> Iterator[str]:
    for name, tariff in study.tariffs.items():
        if tariff.rated_by == "member" and not portfolio.has_past("member").any():
            yield f"tariffs.{name}: no member has rows in two periods, so history cannot be fitted."


def _categorical_levels(study: Study, portfolio: Portfolio) -> dict[str, pl.Series]:
    return {
        name: portfolio.features[name].drop_nulls().unique()
        for name, feature in study.data.features.items()
        if feature.type != "numeric"
    }


def _too_many_levels(model: FamilyModel, levels: Mapping[str, pl.Series]) -> Iterator[str]:
    if model.traits.shrinks_rare_levels:
        return
    features = list(levels) if model.features is None else model.features
    for feature in features:
        count = len(levels.get(feature, []))
        if count > limits.MAX_PLAIN_LEVELS:
            yield (
                f"'{feature}' has {count:,} levels, and `{model.predictor}` "
                f"takes {limits.MAX_PLAIN_LEVELS:,}. Use `predictor: gam`, which shrinks "
                "them by credibility, or leave it out of this model's `features`."
            )


def _first_row(portfolio: Portfolio, marked: Mask) -> str:
    return f"row {portfolio.row_numbers[marked.argmax()]:,}"
