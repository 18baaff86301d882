"""The day on which each unit renews, and who is covered then and a year before."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import (
    completed_years,
    first_day_in,
    month_of_day,
    years_later,
)
from perilnet.data.census.contracts import Start
from perilnet.data.in_force.roster import Insured, Roster
from perilnet.errors import PerilnetError, plural, show
from perilnet.reading.dates import day_of, iso
from perilnet.study.data import DataSettings

_VALUES = pl.col("values")
_YEAR = 365  # days
_EARLIEST = day_of("1920-01-01")  # a month's number is read as a day of 1900
_MOST_NAMED = 5


@dataclass(frozen=True)
class InForce:
    """The members who renew.

    Attributes:
        insured: Each one's row of the `roster`, premium and benefits.
        start: For each row of the roster, the day on which its unit renews, or NaN.
        known_until: For each, the last day that the data tells of.
        notes: Which rules were applied.
    """

    roster: Roster
    insured: Insured
    start: Floats
    known_until: Floats
    notes: list[str]

    @classmethod
    def of(cls, roster: Roster, data: DataSettings, asked: Start | None) -> Self:
        """Finds them for the `asked` start. By default that is the month after the claims."""
        known_until = _known_until(roster, data)
        start, notes = _renewal_days(roster, asked, known_until)
        is_current = roster.members.kept & (roster.spans.end >= known_until)
        insured = roster.insured(_stays(roster, start, is_current))
        if not len(insured.rows):
            raise roster.members.table.request.error(
                f"nobody is still covered when the claims end on {iso(roster.last_day)}, and up to "
                "the renewal. Check the dates of cover, and `data.window`."
            )
        notes += _notes_on(roster, insured.rows, roster.last_of_each_member(is_current))
        return cls(roster, insured, start, known_until, notes)

    @property
    def rows(self) -> Ints:
        return self.insured.rows

    def a_year_before(self) -> Insured:
        """Gives those who were covered a year before their unit renews.

        That day is held within the unit's own cover, and within the data.
        """
        roster, spans = self.roster, self.roster.spans
        renews = np.isin(roster.unit_of_row, roster.unit_of_row[self.rows])
        day = years_later(np.where(renews, self.start, 0), -1)
        first_day = roster.by_unit(_VALUES.min(), spans.start, renews)
        day = np.maximum(np.minimum(day, self.known_until), first_day)
        return roster.insured(renews & (spans.start <= day) & (spans.end >= day))


def _stays(roster: Roster, start: Floats, is_current: Mask) -> Mask:
    """Marks the rows that go on into the renewal.

    Where most cover has no end, an end means that the member leaves, unless it is that of their
    group's contract. Elsewhere an end may be only that of the extract.
    """
    spans, eve = roster.spans, start - 1
    usual_end = roster.by_unit(_VALUES.quantile(0.5, "lower"), spans.end, is_current)
    lasts = (spans.start <= eve) & (spans.end >= np.minimum(usual_end, eve))
    if np.isinf(spans.end[is_current]).sum() < is_current.sum() / 2:
        return lasts
    is_contract = (usual_end == eve) & (roster.unit == "group")
    return np.where(is_contract, lasts, (spans.start <= start) & (spans.end >= start))


def _known_until(roster: Roster, data: DataSettings) -> Floats:
    """Spans that hold their own claims are whole contracts, which end on any day of a year."""
    last_day = np.full(len(roster.member), float(roster.last_day))
    if not data.cover or data.has_dated_claims:
        return last_day
    own = roster.by_unit(_VALUES.max(), roster.spans.end, roster.spans.start <= roster.last_day)
    return np.fmax(own, last_day - _YEAR + 1).clip(max=last_day)


def _renewal_days(
    roster: Roster, asked: Start | None, known_until: Floats
) -> tuple[Floats, list[str]]:
    if asked and asked.column:
        return _days_in(asked.column, roster, known_until)
    day = first_day_in(month_of_day(roster.last_day) + 1)
    if asked and asked.day is not None:
        day = asked.day
    if day <= roster.last_day:
        raise PerilnetError(
            f"The extracts reach {iso(roster.last_day)}, and the renewal is from {iso(day)}. A "
            "premium may not see its own days or later ones. Renew from a later day, or end the "
            "extracts earlier with `data.window.to`."
        )
    notes = [] if asked else [f"All renew on {iso(day)}, after the data. --from names other days."]
    return np.full(len(known_until), float(day)), notes


def _days_in(column: str, roster: Roster, known_until: Floats) -> tuple[Floats, list[str]]:
    """A unit's day may stand on any of its current rows, and may be that of an earlier year."""
    members = roster.members
    members.invalid_rows = None  # since a member who is left out would lose the group its premium
    given = members.dates(column).days
    remedy = "Give a whole date, such as 2026-07-01"
    members.invalid(column, "a day that cannot be one of renewal", given < _EARLIEST, remedy)
    members.findings.stop_at_problems()
    is_current = members.kept & (roster.spans.end >= known_until)
    is_past = is_current & (given <= known_until)
    days = given.copy()
    years = completed_years(given[is_past], known_until[is_past]).astype(int) + 1
    days[is_past] = years_later(given[is_past], years)

    start = roster.by_unit(_VALUES.min(), days, is_current)
    unit = roster.unit
    remedy = f"Give the day on one row at least of each {unit}"
    members.invalid(column, "a missing day of renewal", is_current & np.isnan(start), remedy)
    remedy = f"A {unit} renews on one day, so correct it"
    members.invalid(column, f"a later day than its {unit}'s", is_current & (days > start), remedy)
    members.findings.stop_at_problems()
    if not is_past.any():
        return start, []
    return start, [
        f"Column '{column}' has a day within the data or before it in "
        f"{members.count(column, is_past)}. Its next anniversary is used."
    ]


def _notes_on(roster: Roster, rows: Ints, current: Ints) -> Iterator[str]:
    if leaving := int(np.sum(~np.isin(roster.member[current], roster.member[rows]))):
        yield (
            f"The renewal leaves out {plural(leaving, 'member')} whose cover ends before it, or "
            "begins after it."
        )
    if roster.unit == "group":
        yield from _notes_on_groups(roster, rows, current)
    if partly := int(roster.is_partial[rows].sum()):
        yield (
            f"The last period has only a part of the cover of {plural(partly, 'member')}. The "
            "table does not say who has left, so all of them renew."
        )
    for name in roster.ageing:
        yield f"'{name}' rises by one each year in the data, so it is counted on to the renewal."


def _notes_on_groups(roster: Roster, rows: Ints, current: Ints) -> Iterator[str]:
    unit, names = roster.unit_of_row, roster.names
    has_gone = ~np.isin(unit, unit[rows])
    if len(leaving := names.gather(current[has_gone[current]])):
        yield f"These groups do not renew, since no cover reaches their day: {_some(leaving)}."
    came_over = np.isin(roster.member[rows], roster.member[has_gone & roster.members.kept])
    is_renamed = np.bincount(unit[rows], came_over) > np.bincount(unit[rows]).clip(2) / 2
    if len(renamed := names.gather(rows[is_renamed[unit[rows]]])):
        yield (
            f"Most members of {_some(renamed)} were in a group that is gone, and its past does not "
            "count for them. If it was only renamed, give all its rows one name."
        )
    if nameless := names.gather(rows).null_count():
        where = plural(nameless, "member")
        yield f"Column '{names.name}' is empty for {where}, renewed as one group."


def _some(names: pl.Series) -> str:
    distinct = names.unique(maintain_order=True)
    listed = ", ".join(map(show, distinct[:_MOST_NAMED]))
    more = len(distinct) - _MOST_NAMED
    return f"{listed} and {more:,} more" if more > 0 else listed
