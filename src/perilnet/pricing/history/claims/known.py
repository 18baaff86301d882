"""The past as the insurer knew it on some day: without what was paid or reported later."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.claims.chain_ladder import developed_shares
from perilnet.data.monthly_amounts import MONTHS, first_months, monthly_amounts
from perilnet.data.portfolio import Measure, Portfolio
from perilnet.pricing.history.record import Record

_NEVER = np.iinfo("i2").max  # a month by which all is known
_FACTORS = {"counts": "count_factor", "costs": "factor"}
_TINY = 1e-12


@dataclass(frozen=True)
class KnownPast:
    """What was known of some rows before a month.

    Attributes:
        record: The claims that had been paid, beside what was expected to have been.
        paid_share: The share of each row's final cost that this is.
        monthly: As `monthly_amounts` gives them, if the claims have dates.
        month: The first that is not known, counted from January 1970.
    """

    record: Record
    rows: Portfolio
    paid_share: Floats
    monthly: Floats | None
    month: int
    year_starts: str

    @classmethod
    def before(cls, month: int, record: Record, year_starts: str) -> Self:
        """Takes from a `record` what was paid in that `month` or later."""
        rows = record.rows
        assert rows is not None
        monthly = None if rows.dated is None else monthly_amounts(rows, rows.dated, year_starts)
        shares = _shares(rows, "costs", _NEVER)
        final_costs = record.expected_costs / shares
        if rows.late is not None:
            unpaid = rows.late.filter(pl.col("paid") >= month)
            known = _shares(rows, "counts", month) / _shares(rows, "counts", _NEVER)
            record = replace(
                record,
                counts=(record.counts - _by_peril(rows, unpaid, "count")).clip(0),
                costs=(record.costs - _by_peril(rows, unpaid, "amount")).clip(0),
                expected_counts=record.expected_counts * known,
                expected_costs=final_costs * _shares(rows, "costs", month),
            )
            if monthly is not None:
                monthly -= monthly_amounts(rows, unpaid, year_starts)
        paid_share = (record.expected_costs.sum(axis=1) + _TINY) / (final_costs.sum(axis=1) + _TINY)
        return cls(record, rows, paid_share, monthly, month, year_starts)

    @property
    def codes(self) -> pl.DataFrame | None:
        """The lines of `Portfolio.codes` that were known."""
        codes = self.rows.codes
        if codes is None or "known" not in codes.columns:
            return codes
        return codes.filter(pl.col("known") < self.month)


def known_pasts(
    record: Record, start: Floats, year_starts: str
) -> Iterator[tuple[Ints, KnownPast]]:
    """Gives the places of the priced rows that have one `start`, with the past as it then was.

    A history does not say when anything was paid. All of it is known to the user who gives it.
    """
    rows = record.rows
    assert rows is not None
    has_dated_codes = rows.codes is not None and "known" in rows.codes.columns
    if rows.late is None and not has_dated_codes:
        yield np.arange(len(start)), KnownPast.before(_NEVER, record, year_starts)
        return
    year, part = np.divmod(start, 1)
    months = first_months(year, year_starts) + np.round(MONTHS * part).astype(int)
    for month in np.unique(months):
        yield np.flatnonzero(months == month), KnownPast.before(int(month), record, year_starts)


def _by_peril(rows: Portfolio, payments: pl.DataFrame, column: str) -> Floats:
    """Sums a `column` of the `payments` as row × peril."""
    sums = np.zeros((len(rows), len(rows.amounts)))
    for place, peril in enumerate(rows.amounts):
        own = payments.filter(pl.col("peril").cast(pl.String) == peril)
        row = np.searchsorted(rows.row, own["row"].to_numpy())
        sums[:, place] = np.bincount(row, own[column].to_numpy(), len(rows))
    return sums


def _shares(rows: Portfolio, measure: Measure, month: int) -> Floats:
    """Gives row × peril: the share of the final `measure` that was paid before a `month`."""
    assert rows.days is not None
    by_row = rows.known_share if measure == "counts" else rows.paid_share
    shares = np.ones((len(rows), len(rows.amounts)))
    for place, peril in enumerate(rows.amounts):
        if peril not in rows.paid_by_month:
            shares[:, place] = by_row.get(peril, 1)
            continue
        by_month = rows.share_by_month(measure, peril)
        if rows.development is not None and month != _NEVER:
            factors = rows.development.filter(peril=peril)[_FACTORS[measure]].to_numpy()
            delay = (month - 1 - rows.days.months).clip(0, len(factors))
            by_month = np.minimum(by_month, developed_shares(factors)[delay])
        shares[:, place] = rows.days.mean(by_month)
    return shares
