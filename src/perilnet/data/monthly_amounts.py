"""When in its period each row's claims fell."""

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import first_day_of, month_of_day
from perilnet.data.portfolio import Portfolio

MONTHS = 12
MONTH_COLUMNS = [f"amount_in_month_{number}" for number in range(1, MONTHS + 1)]


def first_months(period: Ints, year_starts: str) -> Ints:
    """Gives the month in which each period begins, counted from January 1970."""
    first = int(period.min())
    return month_of_day(first_day_of(first, year_starts)) + MONTHS * (period.astype(int) - first)


def monthly_amounts(rows: Portfolio, claims: pl.DataFrame, year_starts: str) -> Floats:
    """Sums some `claims` as row × month of the period. Each has its `row`, `month` and `amount`.

    A period that begins within a month touches thirteen, of which the last two are joined.
    """
    place = np.searchsorted(rows.row, claims["row"].to_numpy())
    first_month = first_months(np.asarray(rows.period), year_starts)
    month = (claims["month"].to_numpy() - first_month[place]).clip(0, MONTHS - 1)
    sums = np.bincount(place * MONTHS + month, claims["amount"].to_numpy(), len(rows) * MONTHS)
    return sums.reshape(-1, MONTHS).astype(float, copy=False)
