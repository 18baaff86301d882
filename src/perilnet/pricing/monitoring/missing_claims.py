"""Months whose claims the extracts lack, which must not be read as months of good health."""

from collections.abc import Iterator, Sequence

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import first_day_in
from perilnet.pricing.baseline import Claims, each_month
from perilnet.pricing.monitoring.watched import WatchedPeril
from perilnet.pricing.steps import Priced
from perilnet.reading.dates import iso

_NEXT_TO_NONE = 0.1  # of the claims that should be known
_PART_OF_A_PAST = 0.5
_BEYOND_CHANCE = 30  # expected claims


def missing_claims(
    perils: Sequence[WatchedPeril], priced: Priced, *, reads_past: bool
) -> Iterator[str]:
    """Gives a problem for each peril that lacks claims in the months looked at, or in a past."""
    for peril in perils:
        scope = peril.scope
        if not scope.has_months:
            return
        months = scope.days.months
        seen, expected = _claims_by_month(peril, priced.base[peril.name])
        is_empty = _in_empty_runs(seen, expected)
        if (lacking := is_empty & scope.months).any():
            yield (
                f"{_describe(peril.name, months, lacking, seen, expected)} Add the claims that are "
                "missing, or end `data.window` before those months."
            )
        is_past = months < months[scope.months][0]
        if _BEYOND_CHANCE < expected[is_past].sum() > seen[is_past].sum() / _PART_OF_A_PAST:
            is_empty = is_past
        if reads_past and (lacking := is_empty & is_past).any():
            start = iso(first_day_in(months[lacking][-1] + 1))
            yield (
                f"{_describe(peril.name, months, lacking, seen, expected)} The tariff's history "
                "would take that for good health. Add those claims, or do without that past by "
                f"`data.window.from: {start}`."
            )


def _claims_by_month(peril: WatchedPeril, manual_rates: Floats) -> tuple[Floats, Floats]:
    """Gives the claims of each month of the extracts, and those that should be known by now."""
    rows, days = peril.scope.portfolio, peril.scope.days
    claims = Claims.of(rows, peril.name, peril.trend)
    assert claims.month is not None
    seen = np.bincount(claims.month, claims.number, len(days.months))
    level = peril.trend.worth(peril.name, "costs", each_month(days.months))
    claims_per_cost = peril.baseline.claims_per_cost or seen.sum() / max(claims.amount.sum(), 1)
    known = rows.share_by_month("counts", peril.name)
    return seen, days.by_month(manual_rates) * level * claims_per_cost * known


def _in_empty_runs(seen: Floats, expected: Floats) -> Mask:
    is_thin = seen < _NEXT_TO_NONE * expected
    run = np.cumsum(np.append(False, is_thin[1:] != is_thin[:-1]))
    return is_thin & (np.bincount(run, expected)[run] > _BEYOND_CHANCE)


def _describe(peril: str, months: Ints, which: Mask, seen: Floats, expected: Floats) -> str:
    first, last = (iso(first_day_in(month))[:7] for month in months[which][[0, -1]])
    when = f"in {first}" if first == last else f"in months from {first} to {last}"
    return (
        f"{peril} has {seen[which].sum():,.0f} claims {when}, where about "
        f"{expected[which].sum():,.0f} should be known."
    )
