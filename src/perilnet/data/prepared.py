"""A portfolio together with all that reading its files brought to light."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perilnet.data.codes.table import CODES_COLUMN, codes_as_text
from perilnet.data.cover.window import LinesByDay
from perilnet.data.monthly_amounts import MONTH_COLUMNS, monthly_amounts
from perilnet.data.portfolio import Portfolio
from perilnet.reading import Table
from perilnet.reading.sources import with_rows_of
from perilnet.study.data import EXPOSURE_COLUMN, FIRST_DAY, LAST_DAY, PERIOD, DataSettings
from perilnet.study.extracts import NUMBERED_BELOW
from perilnet.tables.bundle import Tables


@dataclass(frozen=True)
class Prepared:
    """A portfolio, and how it came from the files.

    Attributes:
        findings: The data-quality table.
        reconciliation: Each file's lines and money, by what became of them.
        labels: Each row's id, group and family, under their own names.
        repeated: By claims table, the perils whose lines seem to repeat their claim's amount.
        dated: By claims table, its lines by day of service.
        completion: The tables on what is still unpaid, if there are dates of payment.
    """

    portfolio: Portfolio
    findings: pl.DataFrame
    reconciliation: pl.DataFrame
    labels: pl.DataFrame
    repeated: dict[str, list[str]]
    dated: dict[str, LinesByDay]
    completion: Tables

    def as_table(self, data: DataSettings, *, with_claims: bool = False) -> pl.DataFrame:
        """The portfolio as one table for people, which `check --output` writes.

        It has the labels, period, exposure and features, and each peril's count and amount. Rows
        with a period also have their first and last day, and each peril's shares paid and known.
        `with_claims` adds what `history: claims` reads: the amounts by month, and the codes.
        """
        portfolio = self.portfolio
        columns: dict[str, Any] = self.labels.to_dict()
        if portfolio.period is not None:
            columns[PERIOD] = portfolio.period
        columns[EXPOSURE_COLUMN] = portfolio.exposure
        columns |= portfolio.features.to_dict()
        for peril, counts in portfolio.counts.items():
            if peril not in data.countless:
                columns[f"{peril}_count"] = counts.astype(int)
            if peril in portfolio.amounts:
                columns[f"{peril}_amount"] = portfolio.amounts[peril].round(9)
        for name, values in self._months_columns().items():
            columns.setdefault(name, values)
        if with_claims:
            columns |= self._claims_columns(data)
        return pl.DataFrame(columns)

    def as_history(self, data: DataSettings, *, with_claims: bool = False) -> Table:
        """The same table for a tariff to read. Its rows have their numbers in the members file."""
        table = self.as_table(data, with_claims=with_claims)
        return with_rows_of(data.name, table, self.portfolio.row_numbers)

    def _claims_columns(self, data: DataSettings) -> dict[str, Any]:
        rows = self.portfolio
        columns: dict[str, Any] = {}
        if rows.dated is not None and rows.period is not None:
            amounts = monthly_amounts(rows, rows.dated, data.year_starts).round(9)
            columns |= dict(zip(MONTH_COLUMNS, amounts.T, strict=True))
        if rows.codes is not None:
            columns[CODES_COLUMN] = codes_as_text(rows.codes, rows.row)
        return columns

    def _months_columns(self) -> dict[str, Any]:
        portfolio = self.portfolio
        if portfolio.days is None:
            return {}
        is_numbered = np.max(np.asarray(portfolio.period)) < NUMBERED_BELOW
        columns: dict[str, Any] = {}
        for name, days in [
            (FIRST_DAY, portfolio.days.first_day),
            (LAST_DAY, portfolio.days.last_day),
        ]:
            dates = pl.Series(days).cast(pl.Date)
            columns[name] = dates.clear(len(dates)) if is_numbered else dates
        complete = np.ones(len(portfolio))
        for peril in portfolio.amounts:
            columns[f"{peril}_paid_share"] = portfolio.paid_share.get(peril, complete).round(9)
            columns[f"{peril}_known_share"] = portfolio.known_share.get(peril, complete).round(9)
        return columns
