"""The days whose cover and claims count, and warnings of months among them that lack claims."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from perilnet.arrays import Floats, Ints, Mask, weighted_quantiles
from perilnet.data.calendar import first_day_in, first_of_month, month_of, month_of_day
from perilnet.data.cover.rules import Days
from perilnet.data.inspection.findings import Finding, Findings
from perilnet.data.row_days import RowDays
from perilnet.reading.dates import day_of, iso
from perilnet.study.data import DataSettings

_THIN_SHARE = 0.1  # a month with less of the usual claims has next to none
_HALF_A_MONTH = 15  # days

# Months without claims are told of if they should have had many, and hold enough of the exposure.
_LEAST_EXPECTED_CLAIMS = 20  # of which a tenth would not come by chance
_NOTABLE_EXPOSURE = 0.05
_LEAST_MONTHS_WITH_CLAIMS = 3

# The last month is thin if it falls short of the months before it, and by more than chance.
_MONTHS_COMPARED = 14
_LEAST_MONTHS_COMPARED = 5
_FALLEN_SHARE = 0.75
_STANDARD_DEVIATIONS = 5

LinesByDay = Counter[int]


def window_of(data: DataSettings, dated: Iterable[LinesByDay]) -> Days:
    """Give the window as the study states it, or else from the first to the last date of service.

    Rows whose exposure is not counted in days of cover get whole months. It never passes `as_of`.
    """
    days = [day for lines in dated for day in lines]
    window = Days(min(days), max(days)) if days else Days()
    if days and (not data.cover or data.exposure):
        window = Days(
            first=first_day_in(month_of_day(window.first)),
            last=first_day_in(month_of_day(window.last) + 1) - 1,
        )
    stated = data.window
    last = day_of(stated.last) if stated.last else window.last
    return Days(
        first=day_of(stated.first) if stated.first else window.first,
        last=min(last, day_of(data.as_of)) if data.as_of else last,
    )


def full_months(lines: LinesByDay) -> Days:
    """Give the months in which a table has its claims, without the stragglers before and after."""
    days = _days_without_stragglers(lines)
    first = int(days[0])
    last = int(days[-1])
    # Where dates are sparse, as when only the month is known, the edge may lie a gap further out.
    gap = np.diff(days).max(initial=1)
    start = _start_near(first, gap)
    after = _day_after_end_near(last, gap)
    return Days(start, after - 1) if start < after else Days(first, last)


def _days_without_stragglers(lines: LinesByDay) -> Ints:
    """Give the days with lines, from the first month that is not thin to the last such month."""
    days, counts = np.array(sorted(lines.items())).T
    month = month_of(days) - month_of_day(days[0])
    month_size = np.bincount(month, weights=counts)[month]
    # The usual size is that of the median line's month.
    by_size = np.argsort(month_size)
    median = np.searchsorted(counts[by_size].cumsum(), counts.sum() / 2)
    usual_size = month_size[by_size[median]]
    full = np.flatnonzero(month_size >= _THIN_SHARE * usual_size)
    return days[full[0] : full[-1] + 1]


def _start_near(first: int, gap: int) -> int:
    """Give the start of the day's year or month if within the `gap`, or else the nearest start."""
    month = month_of_day(first)
    january = month // 12 * 12
    for start in (first_day_in(january), first_day_in(month)):
        if first - start <= gap:
            return start
    return first_day_in(month_of_day(first + _HALF_A_MONTH))


def _day_after_end_near(last: int, gap: int) -> int:
    """Give the start of the next year or month if within the `gap`, or else the nearest start."""
    month = month_of_day(last)
    next_january = month // 12 * 12 + 12
    for after in (first_day_in(next_january), first_day_in(month + 1)):
        if after - last <= gap:
            return after
    return first_day_in(month_of_day(last + 1 - _HALF_A_MONTH) + 1)


def report_empty_months(
    data: DataSettings,
    by_peril: Mapping[str, Counter[int]],
    window: Days,
    days: RowDays,
    findings: Findings,
) -> None:
    """Warn of cover in months for which a peril has next to no claims: its price is too low.

    `by_peril` has each peril's claims by month of service.
    """
    months = _months_in(window)
    edges, covered = _days_covered(months, window, days)
    for peril, by_month in by_peril.items():
        claims = np.array([by_month[month] for month in months.tolist()])
        if np.count_nonzero(claims) < _LEAST_MONTHS_WITH_CLAIMS:
            continue
        is_empty = _empty_months(claims, covered)
        share = covered[is_empty].sum() / covered.sum()
        if share > _NOTABLE_EXPOSURE:
            findings.found.append(
                Finding(
                    file=str(data.members or ""),
                    column=peril,
                    finding="cover in months with next to no claims",
                    rows=int(is_empty.sum()),
                    examples="",
                    rule=_advice_on_empty_months(is_empty, share, claims, edges),
                    severity="warning",
                )
            )


def _empty_months(claims: Ints, covered: Floats) -> Mask:
    """Mark the thin months, where a run of them is too long to be chance."""
    (usual_per_day,) = weighted_quantiles(claims / covered.clip(1), [0.5], weights=claims)
    is_thin = claims < _THIN_SHARE * usual_per_day * covered
    starts_a_run = np.append(False, is_thin[1:] != is_thin[:-1])
    run = np.cumsum(starts_a_run)
    expected_in_run = np.bincount(run, weights=usual_per_day * covered)[run]
    return is_thin & (expected_in_run > _LEAST_EXPECTED_CLAIMS)


def _advice_on_empty_months(is_empty: Mask, share: float, claims: Ints, edges: Floats) -> str:
    """Propose as the window the run of months between empty ones that has the most claims."""
    empty = np.flatnonzero(is_empty)
    first_empty = _month_name(edges[empty[0]])
    last_empty = _month_name(edges[empty[-1]])
    run = np.cumsum(is_empty)
    best_run = np.bincount(run, weights=claims).argmax()
    best = np.flatnonzero(~is_empty & (run == best_run))
    start = iso(edges[best[0]])
    end = iso(edges[best[-1] + 1] - 1)
    return (
        f"Such months lie from {first_empty} to {last_empty}. They are {share:.0%} of the "
        "exposure, so prices may be too low. Add the claims that are missing, or set "
        f"`data.window: {{from: {start}, to: {end}}}`."
    )


def report_unpaid_months(
    data: DataSettings,
    dated: Mapping[str, LinesByDay],
    window: Days,
    days: RowDays,
    findings: Findings,
) -> None:
    """Warn of a thin last month in each claims table that has no dates of payment.

    Without them, such a fall is all that shows of unpaid claims.
    """
    months = _months_in(window)[-_MONTHS_COMPARED:]
    edges, covered = _days_covered(months, window, days)
    if len(months) < _LEAST_MONTHS_COMPARED:
        return
    for table in data.claims:
        if not table.date or table.paid_date:
            continue
        lines = _lines_by_month(dated[table.name], edges)
        # The last two months may both lack lines, so they have no say in what is usual.
        usual = np.median(lines[:-2] / covered[:-2].clip(1)) * covered[-1]
        least_by_chance = usual - _STANDARD_DEVIATIONS * np.sqrt(usual)
        if lines[-1] < min(_FALLEN_SHARE * usual, least_by_chance):
            rule = (
                f"It has {lines[-1] / usual:.0%} of the usual lines. If some are still unpaid, "
                "prices and trend are too low: name the column with the date of payment as "
                "`data.claims.paid_date`, or end `data.window` some months earlier."
            )
            findings.found.append(
                Finding(
                    file=table.name,
                    column=table.date,
                    finding=f"a thin last month ({_month_name(edges[-2])})",
                    rows=int(lines[-1]),
                    examples="",
                    rule=rule,
                    severity="warning",
                )
            )


def _lines_by_month(lines: LinesByDay, edges: Floats) -> Floats:
    # The edges lie between days, since a histogram's last bin would include its upper edge.
    by_month, _ = np.histogram(list(lines), bins=edges - 0.5, weights=list(lines.values()))
    return by_month


def _months_in(window: Days) -> Ints:
    return np.arange(month_of_day(window.first), month_of_day(window.last) + 1)


def _month_name(day: float) -> str:
    """Name a day's month, as in 2024-07."""
    return iso(day)[:7]


def _days_covered(months: Ints, window: Days, days: RowDays) -> tuple[Floats, Floats]:
    """Give the edges of the `months` within the window, and the members' days of cover in each."""
    edges = first_of_month(np.append(months, months[-1] + 1)).clip(window.first, window.last + 1)
    first_day = int(edges[0])
    length = int(edges[-1] - edges[0])
    joining = np.bincount((days.start - first_day).clip(0, length), minlength=length + 1)
    leaving = np.bincount((days.end + 1 - first_day).clip(0, length), minlength=length + 1)
    members_by_day = np.cumsum(joining - leaving)
    covered_before = np.append(0, np.cumsum(members_by_day))
    return edges, np.diff(covered_before[(edges - first_day).astype(int)])
