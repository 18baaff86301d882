"""Which table holds the members, and by which keys the others belong to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Ints
from perilnet.data.calendar import month_of
from perilnet.draft import vocabulary as says
from perilnet.draft.claim_columns import ClaimColumns
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import CoverColumns, birth_column, cover_columns, period_column
from perilnet.draft.samples import Sample, loosely
from perilnet.draft.service_days import ServiceDays
from perilnet.draft.sums import added_up
from perilnet.reading.headers import name_key

_FEWEST_KEYS = 10
_OUTSIDE = 0.3  # the share of the claims that may lie outside true cover
_LONGEST_TREATMENT = 100  # days, for most of them


class Link(NamedTuple):
    """A column of the members and one of another table, with how well their values meet."""

    ours: Column
    theirs: Column
    strength: tuple[float, ...]


def holds_claims(sample: Sample) -> bool:
    """Whether its rows are payments: nearly all with money, and with a date or a telling name."""
    own = ClaimColumns(added_up(sample)[0].columns, None)
    if not own.amounts or says.PREMIUM.intersection(sample.words):
        return False
    if says.CLAIM.intersection(sample.words) and not says.MEMBERS.intersection(sample.words):
        return True
    has_ids = any(x.words & says.CLAIM and x.words & says.ID for x in sample.columns)
    is_dated = own.service_date is not None and own.service_date is not birth_column(sample.columns)
    is_mostly_paid = max(column.is_set.mean() for column in own.amounts) > 0.6
    is_cover = cover_columns(sample.columns) and not _are_treatments(sample, own.amounts)
    return has_ids or (is_dated and is_mostly_paid and not is_cover)


def _are_treatments(sample: Sample, amounts: list[Column]) -> bool:
    """Whether its spans are like prescriptions: short, from any day, and with no premium."""
    has_premium = any(column.is_named_as_premium for column in amounts)
    return not has_premium and _are_short_from_any_day(cover_columns(sample.columns)[0])


def _are_short_from_any_day(spans: CoverColumns) -> bool:
    start, end = spans
    if not (end and end.is_date):
        return False
    is_short = end.days - start.days < _LONGEST_TREATMENT
    starts = start.days[is_short]
    is_on_the_first = month_of(starts - 1) != month_of(starts)
    return bool(is_short.mean() > 0.5 and is_on_the_first.mean() < 0.2)


def members_among(samples: Sequence[Sample]) -> Sample:
    """The table that says who was covered when."""

    claims = [sample for sample in samples if len(samples) > 1 and holds_claims(sample)]

    def likeness(sample: Sample) -> tuple[bool, int, int]:
        columns = sample.columns
        has_cover = sample not in claims and _has_cover_for(sample, claims)
        signs = 4 * has_cover + 3 * any(x.is_exposure for x in columns)
        signs += 2 * bool(period_column(columns, None)) + any(x.is_id for x in columns)
        signs += bool(birth_column(columns)) + 2 * bool(says.MEMBERS.intersection(sample.words))
        return sample not in claims, signs, len(sample.table)

    return samples[0] if len(samples) == 1 else max(reversed(samples), key=likeness)


def _has_cover_for(sample: Sample, claims: Sequence[Sample]) -> bool:
    """Whether it has spans that hold most of the claims, as those of illnesses or drugs do not."""
    spans = cover_columns(sample.columns)
    if not (spans and claims):
        return bool(spans) and not _are_short_from_any_day(spans[0])
    lines = max(claims, key=lambda own: len(own.table))
    links = Linker(sample, sample.columns).to_claims(lines)
    date = ClaimColumns(lines.columns, links[0].theirs).service_date if links else None
    if date is None:
        return not _are_short_from_any_day(spans[0])
    days = ServiceDays(sample, links[0].ours, spans[0], links[0].theirs, date)
    is_while_any_is_covered = date.days >= np.nanmin(spans[0].start.days)
    return bool(days.outside_cover[is_while_any_is_covered].sum() < _OUTSIDE * len(date.days))


@dataclass(frozen=True)
class Linker:
    """Finds keys among the members' `columns`, some of which lookups may have added."""

    members: Sample
    columns: list[Column]

    def to_claims(self, claims: Sample) -> list[Link]:
        """The best keys that most lines' values are found in. Several, if they tie."""
        links = []
        for ours in (x for x in self.columns if x.is_id or (x.is_named_as_id and x.distinct > 1)):
            known = loosely(self.members.whole(ours)).drop_nulls().unique()
            for theirs in (x for x in claims.columns if _may_be_key(x) and not x.is_outcome):
                found = (values := loosely(theirs)).is_in(known.implode()).fill_null(False)
                reach = values.filter(found).n_unique() / min(len(known), len(values))
                is_named = _likeness(ours, theirs) > 0
                is_telling = theirs.distinct >= _FEWEST_KEYS and (
                    theirs.numbers is None or reach > 0.2
                )
                if found.sum() >= len(found) / 2 and (is_named or is_telling):
                    share = round(found.to_numpy().mean(), 1)
                    repeats = theirs.distinct < len(values)  # as the numbers of rows do not
                    strength = share, repeats, _likeness(ours, theirs), ours.distinct
                    links.append(Link(ours, theirs, strength))
        best = max((link.strength for link in links), default=None)
        return [link for link in links if link.strength == best]

    def to_lookup(self, other: Sample) -> Link | None:
        """A column of `other` without repeats, which has most of the members' values."""
        links = []
        for theirs in (x for x in other.columns if _may_be_key(x) and x.distinct == x.text.count()):
            known = loosely(other.whole(theirs)).drop_nulls().implode()
            for ours in filter(_may_be_key, self.columns):
                share = loosely(ours).drop_nulls().is_in(known).to_numpy().mean()
                is_telling = ours.numbers is None or (ours.is_id and theirs.is_id)
                if share >= 0.8 and (is_telling or _likeness(ours, theirs) == 2):
                    links.append(Link(ours, theirs, (round(share, 1), _likeness(ours, theirs))))
        return max(links, key=lambda link: link.strength, default=None)


def joined(link: Link, other: Sample) -> list[Column]:
    """The lookup's other columns, with a row for each of the members'."""
    table = other.table.take(rows_with(link.ours, link.theirs))
    return [Column(table, x.name) for x in other.columns if x is not link.theirs]


def rows_with(keys: Column, among: Column) -> Ints:
    """For each of `keys`, the first row of `among` that has it, or −1."""
    rows = pl.DataFrame({"key": loosely(among)}).with_row_index().unique("key", keep="first")
    found = pl.DataFrame({"key": loosely(keys)}).join(rows, "key", "left", maintain_order="left")
    return np.asarray(found["index"].cast(int).fill_null(-1))


def _may_be_key(column: Column) -> bool:
    return (
        column.distinct > 1 and (column.numbers is None or column.is_whole) and not column.is_date
    )


def _likeness(ours: Column, theirs: Column) -> int:
    if name_key(ours.name) == name_key(theirs.name):
        return 2
    return int(bool(theirs.words & says.ID_OWNER) and theirs.is_named_as_id)
