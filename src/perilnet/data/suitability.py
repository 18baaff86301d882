"""Whether a study's splits and models suit its data, found out before any training."""

from collections.abc import Iterator

import numpy as np

from perilnet.data.findings import Findings
from perilnet.data.portfolio import Portfolio
from perilnet.data.splits import check_splits, unfittable
from perilnet.study.models import FamilyModel
from perilnet.study.references import group_problems
from perilnet.study.schema import Study

MAX_COUNT = 1_000_000


def check_study(
    study: Study, portfolio: Portfolio, *, model: str | None = None, split: str | None = None
) -> None:
    """Raise one error that lists every problem, of the whole study or of one model and split."""
    models = study.lineage(model) if model else study.models
    splits = {name: own for name, own in study.splits.items() if split in (None, name)}
    findings = Findings(problems=list(group_problems(study, list(portfolio.counts))))
    for peril, counts in portfolio.counts.items():
        if counts.max() > MAX_COUNT:
            findings.problems.append(
                f"data.perils.{peril}: {_first(portfolio, counts > MAX_COUNT)} has "
                f"{counts.max():,.0f} claims. Is the `count` column an amount?"
            )
    for name, own in models.items():
        if isinstance(own, FamilyModel):
            findings.problems += [f"models.{name}: {p}" for p in _model_problems(own, portfolio)]
    folds = check_splits(portfolio, splits, study.seed, findings)
    findings.problems += filter(None, (unfittable(portfolio, p, folds) for p in portfolio.counts))
    findings.stop_at_problems("The study")


def _model_problems(model: FamilyModel, portfolio: Portfolio) -> Iterator[str]:
    for peril, counts in portfolio.counts.items():
        if model.trials and counts.max() > model.trials:
            yield (
                f"`trials` is {model.trials}, but {_first(portfolio, counts > model.trials)} has "
                f"more claims of '{peril}'. Raise it to {counts.max():.0f} or more."
            )
        if not model.needs_claims or portfolio.claims is not None or peril not in portfolio.capped:
            continue
        if (merged := portfolio.has_severity(peril) & (counts > 1)).any():
            by_family = model.declaration.single_claims
            needer = f"'{model.family}'" if by_family else "`dispersion: claims`"
            yield (
                f"{needer} needs single claims, but {_first(portfolio, merged)} has only the "
                f"total of several for '{peril}'. Add a `data.claims` table."
            )


def _first(portfolio: Portfolio, marked: np.ndarray) -> str:
    numbers = portfolio.row + 1 if portfolio.line is None else portfolio.line
    return f"row {numbers[marked.argmax()]:,}"
