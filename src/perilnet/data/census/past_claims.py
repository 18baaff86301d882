"""The columns of a history that only `history: claims` reads: months, codes, family and group."""

from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Ints
from perilnet.data.census.intake import Intake
from perilnet.data.codes.spelling import read_codes
from perilnet.data.codes.table import CODES_COLUMN, with_enum
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import KeyIndex, first_rows, keys_of
from perilnet.data.monthly_amounts import MONTH_COLUMNS, first_months
from perilnet.data.portfolio import Portfolio

_MONTHS_SHARE = (0.05, 1.2)


def further_columns(intake: Intake) -> list[str]:
    """Gives the names of those columns. A history may lack any."""
    return [CODES_COLUMN, *MONTH_COLUMNS, *filter(None, [intake.family])]


def with_claims_read(rows: Portfolio, table: Inspector, intake: Intake) -> Portfolio:
    """Adds the months, codes and families that the `table` of these `rows` has."""
    given = table.table.columns
    if any(column in given for column in MONTH_COLUMNS) and table.has_all(MONTH_COLUMNS):
        rows = replace(rows, dated=_dated(rows, table, intake))
    if CODES_COLUMN in given:
        codes = read_codes(table.table, CODES_COLUMN)
        rows = replace(rows, codes=with_enum(codes.select("code", row=pl.col("line").cast(int))))
    if intake.family in given:
        rows = replace(rows, family=first_rows(table, intake.family))
    return rows


def with_groups(
    rows: Portfolio, table: Inspector, priced: Inspector, column: str | None
) -> tuple[Portfolio, Ints | None]:
    """Gives the `rows` and the `priced` rows their groups, if both tables have the column."""
    if not (column and column in table.table.columns and column in priced.table.columns):
        return rows, None
    index = KeyIndex(keys_of(table, [column]))
    return replace(rows, named_group=index.first), index.find(priced, [column])


def _dated(rows: Portfolio, table: Inspector, intake: Intake) -> pl.DataFrame:
    """An empty cell is a month without claims."""
    amounts = np.nan_to_num(np.column_stack([table.numbers(name) for name in MONTH_COLUMNS]))
    _check_total(table, amounts.sum(), rows.total_paid.sum())
    row, month = np.nonzero(amounts)
    first_month = first_months(np.asarray(rows.period), intake.year_starts)
    return pl.DataFrame(
        {"row": row, "month": first_month[row] + month, "amount": amounts[row, month]}
    )


def _check_total(table: Inspector, of_months: float, of_perils: float) -> None:
    """The months may hold less than the perils, since some of those may have no dates."""
    least, most = _MONTHS_SHARE
    if of_perils and not least < of_months / of_perils < most:
        finding = f"a total of {of_months / of_perils:.0%} of the perils' amounts, over all months,"
        rule = (
            "Taken as it is, which misjudges when claims fell. Correct the months, or remove them."
        )
        table.report(MONTH_COLUMNS[0], finding, table.kept, rule, "warning")
