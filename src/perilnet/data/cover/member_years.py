"""From spans of cover to the portfolio's rows: one for each member, year and set of features."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask, ranges
from perilnet.data.calendar import year_index, year_starts
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.exclusions import Excluded
from perilnet.data.cover.spans import Spans
from perilnet.data.row_days import RowDays
from perilnet.tables.grouping import group_rows

NOWHERE = -1  # in place of a row

# A position on the timeline holds the member in its high bits, and the day in the low ones.
_DAY_BITS = 22
_DAY_ZERO = 2**20  # keeps the days before 1970 positive

# How many stretches the spans may cover in all, before they are too entangled.
_STRETCHES_PER_SPAN = 20
_SPARE_STRETCHES = 10**6


def on_timeline(member: Ints, day: Floats) -> Ints:
    """Make one number of a member and a day, which sorts by member and then by day."""
    return (member.astype("i8") << _DAY_BITS) + (day.astype("i8") + _DAY_ZERO)


def _day_at(position: Ints) -> Ints:
    return (position & (2**_DAY_BITS - 1)) - _DAY_ZERO


class Pieces(NamedTuple):
    """Runs of days that do not overlap, by member and day. Each is a part of one `span`."""

    span: Ints
    start: Ints
    end: Ints

    @property
    def days(self) -> Ints:
        """The length of each piece."""
        return self.end - self.start + 1


class TooEntangledError(Exception):
    """So many spans overlap that their ids cannot be those of members."""


def without_overlaps(member: Ints, start: Ints, end: Ints) -> Pieces:
    """Cut spans into pieces. A day that several of a member's cover goes to the last to start.

    >>> pieces = without_overlaps(np.array([0, 0]), np.array([1, 4]), np.array([9, 5]))
    >>> np.array(pieces).T.tolist()
    [[0, 1, 3], [1, 4, 5], [0, 6, 9]]
    """
    opens = on_timeline(member, start)
    closes = on_timeline(member, end + 1)
    order = np.argsort(opens, kind="stable")
    if (opens[order][1:] >= closes[order][:-1]).all():
        return Pieces(span=order, start=start[order], end=end[order])

    # The points at which any span opens or closes divide the timeline into stretches.
    points = np.sort(np.concatenate([opens, closes]))
    points = points[np.append(True, points[1:] != points[:-1])]
    # A span ranks higher if it starts later, or starts on the same day and ends sooner.
    by_rank = np.lexsort([-closes, opens])
    first_stretch = np.searchsorted(points, opens[by_rank])
    stretches = np.searchsorted(points, closes[by_rank]) - first_stretch
    if stretches.sum() > _STRETCHES_PER_SPAN * len(by_rank) + _SPARE_STRETCHES:
        raise TooEntangledError
    rank, stretch = ranges(first_stretch, stretches)
    highest_rank = np.full(len(points), NOWHERE)
    np.maximum.at(highest_rank, stretch, rank)
    covered = np.flatnonzero(highest_rank != NOWHERE)
    days = _day_at(points)
    return Pieces(
        span=by_rank[highest_rank[covered]], start=days[covered], end=days[covered + 1] - 1
    )


def _cut_at_new_years(pieces: Pieces, edges: Ints) -> tuple[Pieces, Ints]:
    """Give pieces that each lie within one year, and the position of that among the `edges`."""
    first_year = year_index(edges, pieces.start)
    last_year = year_index(edges, pieces.end)
    piece, year = ranges(first_year, last_year - first_year + 1)
    within_years = Pieces(
        span=pieces.span[piece],
        start=np.maximum(pieces.start[piece], edges[year]),
        end=np.minimum(pieces.end[piece], edges[year + 1] - 1),
    )
    return within_years, year


class InForceSpans(NamedTuple):
    """Pairs of a piece and a span in force on its days. A piece has one for each benefit."""

    piece: Ints
    span: Ints


def _spans_in_force(
    spans: Spans, used: Ints, member: Ints, holder: Ints, positions: Ints
) -> InForceSpans:
    """The pieces begin at `positions`, and none crosses the start or the end of a span."""
    own = without_overlaps(
        holder[used], spans.start[used].astype("i8"), spans.end[used].astype("i8")
    )
    span = used[own.span]
    first = np.searchsorted(positions, on_timeline(member[span], own.start))
    after = np.searchsorted(positions, on_timeline(member[span], own.end), "right")
    which, piece = ranges(first, after - first)
    return InForceSpans(piece, span[which])


def _group_into_rows(span: Ints, traits: list[Ints]) -> tuple[Ints, Ints]:
    """Give the first piece of each row, and each piece's row. Rows follow the table's order."""
    first_piece, group = group_rows(traits, len(span))
    order = np.argsort(span[first_piece], kind="stable")
    row_of_group = np.empty_like(order)
    row_of_group[order] = np.arange(len(order))
    return first_piece[order], row_of_group[group]


@dataclass(frozen=True)
class MemberYears:
    """The portfolio's rows, in the order of the table's, and the pieces of cover in each.

    Attributes:
        source: For each row, the row of the members table that it begins with.
        period: The year in which each row's year starts.
        first_day: The first day that each row covers.
        pieces: Cut at the window and at each new year. Their `span` is a row of the table.
        row: The portfolio's row of each piece.
        years: The share of its year that each piece covers.
        positions: Each piece's first day, as `on_timeline` gives it.
        in_force: The spans behind each piece.
        benefits: Those that each row holds, as one level, if cover differs by benefit.
    """

    source: Ints
    period: Ints
    first_day: Ints
    pieces: Pieces
    row: Ints
    years: Floats
    positions: Ints
    in_force: InForceSpans
    benefits: pl.Series | None

    @classmethod
    def of(
        cls,
        spans: Spans,
        kept: Mask,
        member: Ints,
        state: Ints,
        *,
        start: str,
        cut: bool,
        excluded: Excluded,
        benefits: BenefitCodes | None = None,
    ) -> Self:
        """Make the rows of the `kept` spans, which all have an end. Years begin on `start`.

        The spans of a member and year share a row if they share their `state`, and the member has
        the same `benefits`. Unless they are `cut` at each new year, spans stay whole, in the year
        that they begin in.
        """
        used = np.flatnonzero(kept)
        begins = spans.start[used].astype("i8")
        ends = spans.end[used].astype("i8")
        whole = without_overlaps(member[used], begins, ends)
        piece, first_days, last_days = excluded.cut_out(whole.start, whole.end)
        whole = Pieces(span=used[whole.span[piece]], start=first_days, end=last_days)
        first_year, edges = year_starts(begins.min(), ends.max(), start)
        pieces, year = _cut_at_new_years(whole, edges)
        share_of_year = pieces.days / np.diff(edges)[year]
        span = pieces.span
        if not cut:
            year = year_index(edges, spans.start[span])
        positions = on_timeline(member[span], pieces.start)
        traits = [member[span] * len(edges) + year, state[span]]
        if benefits is None:
            in_force = InForceSpans(np.arange(len(span)), span)
        else:
            in_force = _spans_in_force(spans, used, member, benefits.holder(member), positions)
            held = benefits.held(in_force.span, owner=in_force.piece)
            traits.append(held)
        first_piece, row = _group_into_rows(span, traits)
        return cls(
            source=span[first_piece],
            period=first_year + year[first_piece],
            first_day=pieces.start[first_piece],
            pieces=pieces,
            row=row,
            years=share_of_year,
            positions=positions,
            in_force=in_force,
            benefits=None if benefits is None else benefits.as_levels(held[first_piece]),
        )

    def __len__(self) -> int:
        return len(self.source)

    def total(self, by_piece: Floats) -> Floats:
        """Add up a value of each piece within each row."""
        return np.bincount(self.row, weights=by_piece, minlength=len(self))

    @property
    def days(self) -> RowDays:
        return RowDays.of(self.pieces.start, self.pieces.end, self.row)

    def pro_rata(self, values: Floats, days: Floats) -> Floats:
        """Give each row its share of the `values` that the table's rows have for their `days`."""
        span = self.pieces.span
        return self.total(values[span] * (self.pieces.days / days[span]))

    def of_all_benefits(self, by_span: Floats) -> Floats:
        """Give each row the sum, over its days and the spans in force, of a value for each day."""
        piece, span = self.in_force
        return np.bincount(self.row[piece], by_span[span] * self.pieces.days[piece], len(self))

    def spans_overruled_in(self, values: pl.Series) -> Ints:
        """Give the spans whose value gives way to that of another benefit on the same days."""
        piece, span = self.in_force
        differs = values.gather(span).ne_missing(values.gather(self.pieces.span[piece]))
        return span[differs.to_numpy()]

    def find(self, member: Ints, day: Floats) -> Ints:
        """Give the row that covers each member's day, or NOWHERE."""
        position = on_timeline(member, day)
        piece = (np.searchsorted(self.positions, position, "right") - 1).clip(0)
        days_in = position - self.positions[piece]
        is_inside = (days_in >= 0) & (days_in <= self.pieces.end[piece] - self.pieces.start[piece])
        return np.where(is_inside, self.row[piece], NOWHERE)

    def rows_of_spans(self, spans: Spans, kept: Mask, member: Ints) -> Ints:
        """Give the row of each span that stays whole, or NOWHERE if it is not `kept`.

        A span that lost all its days to others joins the row that covers its first day.
        """
        rows = np.full(len(kept), NOWHERE)
        rows[self.pieces.span] = self.row
        lost = kept & (rows == NOWHERE)
        rows[lost] = self.find(member[lost], spans.start[lost])
        return rows
