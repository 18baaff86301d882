"""The dates and the ids on a batch of claim lines, read as whole numbers."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.inspection.inspector import Inspector
from perilnet.reading.levels import is_level_among, read_text
from perilnet.study.file_format import DateOrder

NO_DAY = 2**21  # after every real one

# A day can be one of service or payment if it lies within about 137 years of late 2024.
_RECENT_DAY = 20_000
_MOST_DAYS_AWAY = 50_000


def no_days(lines: Inspector) -> Ints:
    """Give NO_DAY for each line, as for a table that lacks a column of dates."""
    return np.full(len(lines.table), NO_DAY, dtype="i4")


def read_days_served(
    lines: Inspector, column: str, order: DateOrder | None, *, required: Mask
) -> Ints:
    """Give each line's day of service, or NO_DAY if it has none or is left out."""
    read = lines.dates(column, order=order)
    is_odd = np.abs(read.days - _RECENT_DAY) > _MOST_DAYS_AWAY
    lines.invalid(column, "a date that cannot be one of service", is_odd)
    rule = "Taken as it stands, so the line lies before all cover. Fill in its date of service."
    lines.report_placeholders(column, read, rule)
    is_empty = np.isnan(read.days) & ~read.unreadable & ~read.ambiguous
    lines.invalid(column, "a missing date", is_empty & required, "Fill it in")
    return np.where(lines.kept & ~np.isnan(read.days), read.days, NO_DAY).astype("i4")


def read_days_paid(lines: Inspector, column: str, order: DateOrder | None, served: Ints) -> Ints:
    """Give each line's day of payment, or NO_DAY if it has none that can be meant."""
    days = lines.dates(column, order=order).without_placeholders().days
    is_known = np.abs(days - _RECENT_DAY) < _MOST_DAYS_AWAY
    rule = "Counted in the cost, and left out of the triangle of payments."
    lines.report(column, "no date of payment", ~is_known & lines.kept, rule, "warning")
    is_early = is_known & (days < served) & (served != NO_DAY)
    lines.report(column, "a payment before the service", is_early, "Taken as paid at once.")
    return np.where(is_known, days, NO_DAY).astype("i4")


def is_marked(lines: Inspector, levels: Mapping[str, list[str]]) -> Mask:
    """Mark the lines that have one of these `levels` in any of their columns."""
    marked = np.zeros(len(lines.table), dtype=bool)
    for column, own in levels.items():
        marked |= is_level_among(read_text(lines.table, column), own)
    return marked


def leave_out_others(lines: Inspector, where: Mapping[str, list[str]]) -> None:
    """Leave out the lines that lack one of these levels in any of their columns."""
    for column, levels in where.items():
        lines.leave_out(f"another {column}", ~is_marked(lines, {column: levels}))


def hashed_ids(lines: Inspector, column: str | None) -> pl.Series:
    """Give a hash of each line's claim id, or null if it has none.

    The hash is the same whether a file holds the id as a number or as text.
    """
    if column is None:
        return pl.repeat(None, len(lines.table), dtype=pl.UInt64, eager=True)
    cells = lines.table.columns[column]
    if cells.dtype == pl.String and not lines.table.request.format.missing:
        numbers = cells.cast(pl.Int64, strict=False)
        if not numbers.has_nulls():  # plain numbers need no tidying
            return numbers.hash()
    ids = lines.keys(column)
    numbers = ids.cast(pl.Int64, strict=False)
    hashes = numbers.hash()
    has_text = numbers.null_count() > ids.null_count()
    if has_text:
        text_hashes = ids.cast(pl.String).hash()
        hashes = text_hashes.zip_with(numbers.is_null(), hashes)
    if ids.has_nulls():
        hashes = hashes.set(ids.is_null(), None)
    return hashes
