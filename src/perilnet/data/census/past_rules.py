"""The rules of training rows, applied to the claims and the exposure of a history."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census
from perilnet.data.checks.plausibility import report_far_figure
from perilnet.data.cover.member_years import NOWHERE
from perilnet.data.cover.rules import Coverage, Days, into_years
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.members import outcomes
from perilnet.data.members.columns import leave_out_unexposed
from perilnet.data.members.outcomes import PerilTotals
from perilnet.data.portfolio import Portfolio
from perilnet.study.data import Peril

_YEAR = 365  # days
_SPARE_DAYS = 4  # for rounded exposures, and for a February that is given as a twelfth


def settled_claims(table: Inspector, name: str, peril: Peril, covered: Mask | None) -> PerilTotals:
    """One peril's claims from its columns. Without a count, a row with any cost has one claim."""
    totals = outcomes.from_columns(table, peril, claims=None)
    if not peril.count:
        totals = replace(totals, count=totals.has_claims.astype(float))
    if covered is not None:
        totals = outcomes.within_cover(table, name, totals, covered)
    totals = outcomes.settle(table, name, peril, totals, is_fitted=False)
    for column, values in [(peril.count, totals.count), (peril.amount, totals.amount)]:
        if column and values is not None:
            report_far_figure(table, column, values)
    return totals


def check_exposure(
    past: Census,
    claims: Mapping[str, PerilTotals],
    intake: Intake,
    *,
    full_year: float | None,
    first_priced: int,
) -> None:
    """Hold the table's own column of exposure against each row's claims and its period.

    Args:
        full_year: The exposure of a whole year, if that is known or can be guessed.
        first_priced: The earliest year that is priced on this history.
    """
    table, column, spans = past.table, past.exposure_column, past.spans
    if column is None or spans is None:
        return
    has_claims = np.any([own.has_claims for own in claims.values()], axis=0)
    leave_out_unexposed(table, column, past.exposure, has_claims)
    if full_year is None:
        return

    days = past.exposure / full_year * _YEAR - _SPARE_DAYS
    is_too_long = (days > spans.days) & table.kept
    finding = "more exposure than its period holds"
    # Training takes any exposure from a column, or from a window that all rows share.
    if not intake.has_exposure and (intake.cover or intake.period):
        is_impossible = is_too_long
        if intake.cover and not past.has_cover:
            # `check --output` writes a span that stayed whole under the year that it begins in.
            years_to_price = first_priced - np.asarray(past.period)
            is_impossible = is_too_long & (days > years_to_price * _YEAR)
        table.invalid(column, finding, is_impossible, "Give the exposure in years")
    rule = f"Counted in full. Check the unit: a whole year is an exposure of {full_year:g}."
    table.report(column, finding, is_too_long & table.kept, rule, "warning")


def rows_that_count(rows: Portfolio, past: Census, year_starts: str) -> Portfolio:
    """The `rows` that are kept, with each of a member's days counted once.

    A row whose days all belong to others hands its claims over to them.
    """
    table, spans = past.table, past.spans
    # Rows that each have their own exposure in a period do not say which days they cover.
    if spans is None or (past.exposure_column and not past.has_cover):
        return rows.take(table.kept)

    coverage = Coverage(past.span_columns, spans, rows.member, [rows.row], exposure=rows.exposure)
    once = into_years(table, coverage, Days(), start=year_starts, cut=False)
    table.findings.stop_at_problems()
    assert once is not None
    row_of = once.years.rows_of_spans(once.spans, table.kept, rows.member)
    has_row = row_of != NOWHERE

    def summed(by_peril: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            peril: np.bincount(row_of[has_row], values[has_row], len(once.years))
            for peril, values in by_peril.items()
        }

    taken = rows.take(np.isin(rows.row, once.years.source))

    def handed_over(lines: pl.DataFrame | None) -> pl.DataFrame | None:
        if lines is None:
            return None
        place = row_of[lines["row"].to_numpy()]
        return lines.filter(place != NOWHERE).with_columns(row=taken.row[place[place != NOWHERE]])

    return replace(
        taken,
        dated=handed_over(rows.dated),
        codes=handed_over(rows.codes),
        exposure=once.exposure,
        counts=summed(rows.counts),
        amounts=summed(rows.amounts),
    )
