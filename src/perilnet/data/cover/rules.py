"""The rules for repeats, overlaps and the window, by which spans of cover become member-years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import completed_years
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.exclusions import NOTHING_EXCLUDED, Excluded
from perilnet.data.cover.member_years import MemberYears, TooEntangledError
from perilnet.data.cover.spans import Spans, describe_days
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import OUTSIDE_WINDOW, REPEATED_ROW
from perilnet.study.data import Feature
from perilnet.tables.grouping import group_rows

_EXPOSURE_SLACK = 1.01  # exposures that fit into a period may add up to 1% more
_LONGEST_YEAR = 366  # days
_TINY = 1e-300  # keeps a divisor above zero


class Days(NamedTuple):
    """The first and the last day of a window. An open side is infinite."""

    first: float = -np.inf
    last: float = np.inf


@dataclass(frozen=True)
class Coverage:
    """A members table's spans, and what else decides how they become rows.

    Attributes:
        columns: The columns that the spans were read from.
        member: A code for each row's member.
        traits: The columns in which a change begins a new row.
        figures: The columns that are added up, such as claim counts.
        exposure: Each span's own exposure, if the table gives it.
        benefits: Each span's, if a member may hold several on the same days.
    """

    columns: list[str]
    spans: Spans
    member: Ints
    traits: Sequence[Floats | pl.Series]
    figures: Sequence[Floats] = ()
    exposure: Floats | None = None
    benefits: BenefitCodes | None = None

    @property
    def holder(self) -> Ints:
        """A code for the spans that should not overlap: those of a member, or of their benefit."""
        return self.member if self.benefits is None else self.benefits.holder(self.member)


class Rows(NamedTuple):
    """The member-years with their exposure, and the spans that they were made of.

    Attributes:
        spans: The table's spans, after any cut at the window.
        span_days: The length of each span before that cut.
    """

    years: MemberYears
    exposure: Floats
    spans: Spans
    span_days: Floats


def into_years(
    members: Inspector,
    coverage: Coverage,
    window: Days,
    *,
    start: str,
    cut: bool,
    excluded: Excluded = NOTHING_EXCLUDED,
) -> Rows | None:
    """Turn the spans into member-years, or give None if there is a problem or no row is left.

    Spans are `cut` at the window and at each new year, which begins on `start`. If they are not,
    those that begin inside the window count in full.
    """
    columns = coverage.columns
    _, state = group_rows(coverage.traits, len(members.table))
    spans = _share_out(coverage, members.kept)
    _leave_out_repeats(members, coverage, spans, state)
    _leave_out_beyond(members, columns, spans, window, cut=cut)
    spans = _close_open_ends(members, columns, spans, window)
    span_days = spans.days
    if cut:
        spans = Spans(spans.start.clip(min=window.first), spans.end.clip(max=window.last))
    excluded.leave_out(members, columns, spans, cut=cut)
    if not (members.is_sound and members.kept.any()):
        return None

    try:
        years = MemberYears.of(
            spans,
            members.kept,
            coverage.member,
            state,
            start=start,
            cut=cut,
            excluded=excluded,
            benefits=coverage.benefits,
        )
    except TooEntangledError:
        members.refuse(columns, "each member has a great many overlapping rows. Check `data.id`.")
        return None
    _report_overlaps(members, columns, spans.days - excluded.days_within(spans), years)
    if coverage.exposure is None:
        exposure = years.total(years.years)
    else:
        exposure = years.pro_rata(coverage.exposure, span_days)
    return Rows(years=years, exposure=exposure, spans=spans, span_days=span_days)


def ages(members: Inspector, feature: Feature, since: Floats, first_day: Floats) -> pl.Series:
    """Give the completed years on each row's first day, and 0 at least."""
    assert feature.years_since
    years = completed_years(since, first_day)
    is_far_ahead = (years < -1).any()
    members.report(
        feature.years_since,
        "a date after the row's first day",
        where=years < 0,
        rule="Counted as 0 years, as for a child whose cover is backdated.",
        severity="warning" if is_far_ahead else "note",
    )
    return members.numeric(feature.years_since, feature, years.clip(0))


def _leave_out_repeats(members: Inspector, coverage: Coverage, spans: Spans, state: Ints) -> None:
    compared = [coverage.holder, spans.start, spans.end, state, *coverage.figures]
    originals, _ = group_rows(compared, len(state))
    is_repeat = members.kept.copy()
    is_repeat[originals] = False
    members.report(coverage.columns, REPEATED_ROW, is_repeat, "Counted once.", "warning")
    members.leave_out(REPEATED_ROW, is_repeat)


def _leave_out_beyond(
    members: Inspector, columns: list[str], spans: Spans, window: Days, *, cut: bool
) -> None:
    is_early = (spans.end if cut else spans.start) < window.first
    is_outside = is_early | (spans.start > window.last)
    rule = f"Left out. The window runs {describe_days(window.first, window.last)}."
    finding = f"a row {OUTSIDE_WINDOW}" if cut else f"a row that begins {OUTSIDE_WINDOW}"
    members.report(columns, finding, is_outside & members.kept, rule)
    members.leave_out(OUTSIDE_WINDOW, is_outside)


def _close_open_ends(members: Inspector, columns: list[str], spans: Spans, window: Days) -> Spans:
    """End open spans with the window. It is a problem if that has no end either."""
    end = np.where(np.isinf(spans.end), window.last, spans.end)
    is_open = np.isinf(end) & members.kept
    if is_open.any():
        problem = f"the cover has no end in {members.count(columns, is_open)}."
        members.refuse(columns, f"{problem} Give the last day of the data as `data.window.to`.")
    return Spans(spans.start, end)


def _report_overlaps(
    members: Inspector, columns: list[str], days: Floats, years: MemberYears
) -> None:
    piece, span = years.in_force
    days_kept = np.bincount(span, weights=years.pieces.days[piece], minlength=len(members.table))
    overlaps = members.kept & (days_kept < days)
    rule = "Each day counts once, with the features of the row that starts last."
    members.report(columns, "days that another row of the member covers", overlaps, rule, "warning")


def _share_out(coverage: Coverage, kept: Mask) -> Spans:
    """Divide a period's days among a member's rows for it, if their exposures fit in together.

    The rows follow one another. Each gets one day, and of the spare days its share by exposure.
    """
    spans = coverage.spans
    if coverage.exposure is None or not kept.any():
        return spans
    _, period = group_rows([coverage.holder, spans.start, spans.end], len(kept))
    exposure = np.where(kept, coverage.exposure, 0)
    days = spans.days
    rows_in_period = np.bincount(period, weights=kept)[period]
    period_exposure = np.bincount(period, weights=exposure)[period]

    shared = kept & (rows_in_period > 1) & (rows_in_period <= days) & np.isfinite(days)
    # The unit may be unknown, but a year holds an exposure of 1 even if no row fills it alone.
    most_per_day = np.max(exposure[kept] / days[kept], initial=1 / _LONGEST_YEAR)
    shared &= period_exposure <= _EXPOSURE_SLACK * most_per_day * np.where(shared, days, 0)

    share = (exposure / period_exposure.clip(_TINY))[shared]
    running = pl.DataFrame({"period": period[shared], "share": share}).select(
        share=pl.col("share").cum_sum().over("period"),
        rows=pl.col("share").cum_count().over("period"),
    )
    share_so_far = running["share"].to_numpy()
    rows_so_far = running["rows"].to_numpy()
    spare_days = (days - rows_in_period)[shared]
    start = spans.start.copy()
    end = spans.end.copy()
    end[shared] = start[shared] + (share_so_far * spare_days).round() + rows_so_far - 1
    start[shared] += ((share_so_far - share) * spare_days).round() + rows_so_far - 1
    return Spans(start, end)
