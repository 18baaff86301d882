"""When, and for how long, the members of a table are priced."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import year_of, year_starts
from perilnet.data.cover import Coverage, Days, into_years
from perilnet.data.inspector import Inspector
from perilnet.data.intake import Intake
from perilnet.data.keys import KeyIndex, keys_of
from perilnet.data.spans import read_cover, read_periods
from perilnet.reading.dates import iso
from perilnet.study.data import PERIOD
from perilnet.study.extracts import Cover


@dataclass(frozen=True)
class PricedRows:
    """`period` and `source` are as in `NewMembers`.

    Attributes:
        exposure: None, if neither a column nor dates give it.
        first_day: The day on which ages are counted.
        is_assumed: Whether the table has no dates, and got the year after the last one fitted.
    """

    exposure: Floats | None
    first_day: Floats
    period: Ints | None = None
    source: Ints | None = None
    is_assumed: bool = False
    notes: list[str] = field(default_factory=list)


def priced_rows(
    members: Inspector,
    intake: Intake,
    id: str | None,
    exposure: Floats | None,
    traits: Sequence[pl.Series],
) -> PricedRows:
    """Spans become member-years, as in training. Any other table is priced row by row."""
    given, size = members.table.columns, len(members.table)
    if intake.last_period is None:
        return PricedRows(exposure, np.zeros(size))
    column, next_year = (
        next(filter(given.__contains__, [intake.period, PERIOD]), None),
        intake.last_period + 1,
    )
    has_spans = bool(intake.cover) and intake.cover[0] in given
    if not (size and (has_spans or column)):
        first_day = np.full(size, intake.first_day(next_year))
        return PricedRows(exposure, first_day, np.full(size, next_year), is_assumed=True)
    member = KeyIndex(keys_of(members, [id])).first if id and id in given else np.arange(size)
    if column and not has_spans:
        return _by_period(members, intake, column, member, exposure)
    columns = [name for name in intake.cover if name in given]
    spans = read_cover(members, Cover(**dict(zip(["start", "end"], columns, strict=False))))
    members.findings.stop_at_problems()

    last_year = np.maximum(year_of(spans.start, intake.year_starts), next_year)
    first, edges = year_starts(
        spans.start.min(), intake.first_day(last_year.max()), intake.year_starts
    )
    is_open, notes = np.isinf(spans.end), []
    if is_open.any():
        end = np.where(is_open, edges[last_year - first + 1] - 1, spans.end)
        spans = spans._replace(end=end)
        notes.append(f"Cover without an end is priced up to {iso(end[is_open].min())}.")
    coverage = Coverage(columns, spans, member, traits, exposure=exposure)
    rows = into_years(members, coverage, Days(), start=intake.year_starts, cut=True)
    members.findings.stop_at_problems()
    assert rows
    years = rows.years
    return PricedRows(rows.exposure, years.first_day, years.period, years.source, notes=notes)


def _by_period(
    members: Inspector, intake: Intake, column: str, member: Ints, exposure: Floats | None
) -> PricedRows:
    start, end = read_periods(members, column, intake.year_starts)
    members.findings.stop_at_problems()
    period = year_of(start, intake.year_starts)
    first, edges = year_starts(start.min(), start.max(), intake.year_starts)
    if exposure is None and not intake.has_exposure:
        exposure = (end - start + 1) / np.diff(edges)[period - first]
    days = pl.DataFrame({"day": start, "member": member, "period": period})
    first_day = days.select(pl.min("day").over("member", "period")).to_series().to_numpy()
    return PricedRows(exposure, first_day, period)
