"""A history straight from the extracts that a study file points at."""

from typing import Any

import polars as pl

from perilnet.data.census.members import as_sentence
from perilnet.data.inspection.findings import Finding
from perilnet.data.prepared import Prepared
from perilnet.draft.check import checked
from perilnet.errors import PerilnetError
from perilnet.study.schema import Study
from perilnet.study.study_file import is_study_file, load_for_extracts


def history_table(history: Any, amounts: str | None, *, with_claims: bool) -> tuple[Any, list[str]]:
    """Gives the table of `check --output` and its warnings for a study file, and else `history`.

    `amounts` says whether the tariff's were allowed or paid, if that is known. `with_claims` is
    as in `Prepared.as_table`.
    """
    if not is_study_file(history):
        return history, []
    study = load_for_extracts(history)
    prepared, warnings = checked_extracts(study, amounts, name=str(history))
    table = prepared.as_history(study.data, with_claims=with_claims)
    return table, [f"In the history: {text}" for text in warnings]


def checked_extracts(
    study: Study, amounts: str | None, name: str, *, about_years: bool = True
) -> tuple[Prepared, list[str]]:
    """Gives a study's data with its warnings, or refuses it if it has other `amounts`."""
    prepared = checked(study, about_years=about_years)
    own = "paid" if prepared.portfolio.paid_columns else study.data.amounts
    if own and amounts and own != amounts:
        raise PerilnetError(
            f"{name} has {own} amounts, and the tariff was fitted on {amounts} ones, so every "
            f"past would be misjudged. Name the {amounts} column as its `amount`."
        )
    warnings = prepared.findings.filter(pl.col("severity") == "warning")
    return prepared, [as_sentence(Finding(*row)) for row in warnings.rows()]
