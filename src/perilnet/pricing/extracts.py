"""Today's extracts, held against what a saved tariff needs of them."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from perilnet.data.prepared import Prepared
from perilnet.errors import PerilnetError
from perilnet.pricing.chain import Chain
from perilnet.pricing.history.from_study import checked_extracts
from perilnet.pricing.todays_rows import lacking_columns
from perilnet.study.data import DataSettings
from perilnet.study.schema import Study

StudySource = Mapping[str, Any] | str | PathLike[str]


def todays_extracts(
    tariff: Chain,
    source: StudySource,
    study: Study,
    problems: list[str],
    *,
    about_years: bool = True,
) -> tuple[Prepared, list[str]]:
    """Gives the data of a `study`, and the notes on it.

    Before any file is read, it refuses what the study lacks, with the caller's own `problems`.
    `about_years` is as in `checked`.
    """
    name = "The study" if isinstance(source, Mapping) else str(source)
    if problems := [*problems, *_problems(tariff, study.data)]:
        raise PerilnetError.listing(name, problems)
    prepared, warnings = checked_extracts(
        study, tariff.intake.amounts, name, about_years=about_years
    )
    notes = [f"In the extracts: {text}" for text in warnings]
    return prepared, [*notes, *_notes_on_perils(tariff, list(prepared.portfolio.amounts), name)]


def _problems(tariff: Chain, data: DataSettings) -> Iterator[str]:
    if not data.has_periods:
        yield "it needs dates. Give `data.cover`, `data.period`, or its year as `data.window`."
    yield from lacking_columns(tariff, data)


def _notes_on_perils(tariff: Chain, perils: list[str], name: str) -> Iterator[str]:
    if lacking := [peril for peril in tariff.perils if peril not in perils]:
        raise PerilnetError(
            f"{name} has no amounts for {', '.join(lacking)}, which the tariff prices. Its own "
            f"perils are {', '.join(perils) or 'without amounts'}. Name them as the tariff does."
        )
    if unpriced := [peril for peril in perils if peril not in tariff.perils]:
        yield (
            f"The extracts have claims for {', '.join(unpriced)}, which the tariff does not price. "
            "No figure includes them."
        )
