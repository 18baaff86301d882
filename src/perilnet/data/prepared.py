"""A portfolio together with all that reading its files brought to light."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perilnet.data.cover.window import LinesByDay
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

    def as_table(self, data: DataSettings) -> pl.DataFrame:
        """The portfolio as one table for people, which `check --output` writes.

        It has the labels, period, exposure and features, and each peril's count and amount. Rows
        with a period also have their first and last day, and each peril's shares paid and known.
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
        return pl.DataFrame(columns)

    def as_history(self, data: DataSettings) -> Table:
        """The same table for a tariff to read. Its rows have their numbers in the members file."""
        return with_rows_of(data.name, self.as_table(data), self.portfolio.row_numbers)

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
