"""Values that break no rule, and yet cannot be meant: an age of 999, or births to men."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.encoding import TRANSFORMS
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.errors import show
from perilnet.study.data import DataSettings, Feature

_MANY_VALUES = 10
_WIDE_GAP = 10  # times the span of the other values, where large jumps are usual
_MAJORITY = 0.8  # of the rows, which must lie before a gap
_TAIL = 0.01  # of the rows, which do not count towards the span of the values before a gap
_EXPECTED_CLAIMANTS = 15  # none of whom claims by chance once in three million times
_LARGE_SHARE = 0.05
_FAR = "a value far from all others"

Conditions = dict[str, Any]
"""As under a peril's `covered`."""


class NeverClaiming(NamedTuple):
    """The `conditions` that all of a peril's claimants meet, and the `rows` that do not."""

    conditions: Conditions
    rows: Mask


def report_implausible(portfolio: Portfolio, data: DataSettings, members: Inspector) -> None:
    """Warn of each such value, and name the key that mends it."""
    _report_far_features(portfolio, data, members)
    _report_far_figures(portfolio, data, members)
    _report_never_claiming(portfolio, data, members)


def _report_far_features(portfolio: Portfolio, data: DataSettings, members: Inspector) -> None:
    for name, feature in data.features.items():
        values = portfolio.features[name].alias("")
        is_far = far_in_feature(values, feature)
        if is_far.any():
            codes = ", ".join(map(show, values.filter(is_far).unique().sort()[:3]))
            rule = (
                "Kept, though it can bend the whole fit. If it stands for no value, give this "
                f"feature `missing: [{codes}]`, or list it under `data.format.missing` for every "
                "column. If it is real, try `transform: log`."
            )
            members.report(name, _FAR, members.among_kept(is_far), rule, "warning")


def _report_far_figures(portfolio: Portfolio, data: DataSettings, members: Inspector) -> None:
    for column, values in _figures(portfolio, data):
        report_far_figure(members, column, by_table_row(values, portfolio, members))


def report_far_figure(members: Inspector, column: str, values: Floats) -> None:
    """Warn of an exposure, count or amount far from all others. `values` has one for each row."""
    setting = members.table.request.setting("missing")
    rule = f"Kept. Correct it if it is an error, or list it under {setting}."
    is_positive = (values > 0) & members.kept
    is_far = np.zeros(len(values), dtype=bool)
    is_far[is_positive] = far_values(values[is_positive], _WIDE_GAP)
    members.report(column, _FAR, is_far, rule, "warning", values=[values])


def _report_never_claiming(portfolio: Portfolio, data: DataSettings, members: Inspector) -> None:
    for peril, counts in portfolio.counts.items():
        conditions, rows = never_claiming(portfolio, peril, list(data.features))
        finding = f"no claim at all by {', '.join(conditions)}"
        rule = (
            "They are charged for it all the same. If they cannot claim, give the peril a key "
            f"such as `covered: {_as_yaml(conditions)}`, and they will pay nothing for it."
        )
        shown = by_table_row(counts, portfolio, members)
        members.report(peril, finding, members.among_kept(rows), rule, "warning", values=[shown])


def by_table_row(values: Floats, portfolio: Portfolio, members: Inspector) -> Floats:
    """From a value for each row of the portfolio to one for each row of the members table."""
    spread = np.zeros(len(members.table))
    spread[portfolio.row] = values
    return spread


def far_in_feature(values: pl.Series, feature: Feature) -> Mask:
    """The rows whose number lies far from all others, on the scale that models see."""
    is_far = np.zeros(len(values), dtype=bool)
    if feature.type == "numeric":
        values = values.alias("")
        known = TRANSFORMS[feature.transform](values.drop_nulls().to_numpy())
        is_far[values.is_not_null().to_numpy()] = far_values(known, 1)
    return is_far


def far_values(values: Floats, spans: float) -> Mask:
    """The minority that lies beyond a gap of more than `spans` times the span of the rest.

    >>> ages = np.array([*range(18, 90), 998, 999.0])
    >>> ages[far_values(ages, 1)]
    array([998., 999.])
    """
    distinct, rows = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return np.zeros(len(values), dtype=bool)
    middle = int(np.searchsorted(rows.cumsum(), len(values) / 2))
    # One end at a time, and then the first again, whose gap the other end may have hidden.
    high = _last_near(distinct, rows, middle, spans)
    low = high - _last_near(-distinct[high::-1], rows[high::-1], high - middle, spans)
    high = low + _last_near(distinct[low:], rows[low:], middle - low, spans)
    return (values < distinct[low]) | (values > distinct[high])


def _last_near(ascending: Floats, rows: Floats, middle: int, spans: float) -> int:
    """The place of the last value before the first wide gap above the `middle` one.

    `rows` says how often each of the `ascending` values occurs.
    """
    places = np.arange(max(middle, 1), len(ascending) - 1)
    gap = np.diff(ascending)[places]
    rows_so_far = rows.cumsum()
    lowest = ascending[np.searchsorted(rows_so_far, _TAIL * rows.sum())]
    span = ascending[places] - lowest
    share_before = rows_so_far[places] / rows.sum()

    # A large jump is usual after a few distinct values, or if many rows lie beyond it.
    is_jump_usual = (places + 1 < _MANY_VALUES) | (share_before < 1 - _LARGE_SHARE)
    widest_gap = np.where(is_jump_usual, max(spans, _WIDE_GAP), spans) * span
    wide = places[(share_before >= _MAJORITY) & (span > 0) & (gap > widest_gap)]
    return int(wide[0]) if len(wide) else len(ascending) - 1


def never_claiming(portfolio: Portfolio, peril: str, names: list[str]) -> NeverClaiming:
    """Find conditions on the features `names` that all claimants meet, and many others do not."""
    has_claim = portfolio.counts[peril] > 0
    if portfolio.headcount is None:
        claimants = np.count_nonzero(np.bincount(portfolio.cluster[has_claim]))
    else:
        claimants = portfolio.claimants(peril).sum()
    if not claimants:
        return NeverClaiming({}, np.zeros(len(portfolio), dtype=bool))

    features = [portfolio.features[name] for name in names]
    levels_first = sorted(features, key=lambda values: values.dtype != pl.String)
    conditions: Conditions = {}
    covered = portfolio.covers(peril)
    may_claim = covered
    for values in levels_first:
        shares = np.where(may_claim, portfolio.exposure, 0.0)
        shares /= shares.sum()
        find = _claiming_levels if values.dtype == pl.String else _claiming_range
        condition, outside = find(values.alias(""), has_claim, shares * claimants)
        if shares[outside].sum() >= _LARGE_SHARE:
            conditions[values.name] = condition
            may_claim = may_claim & ~outside
    return NeverClaiming(conditions, covered & ~may_claim)


def _claiming_levels(
    values: pl.Series, has_claim: Mask, expected: Floats
) -> tuple[list[str], Mask]:
    """The levels that may claim, and the rows of those that have none of their `expected`."""
    rows = pl.DataFrame({"level": values, "claims": has_claim, "expected": expected})
    levels = rows.drop_nulls().group_by("level").sum().sort("level")
    is_silent = (levels["claims"] == 0) & (levels["expected"] >= _EXPECTED_CLAIMANTS)
    outside = values.is_in(levels["level"].filter(is_silent).to_list()).fill_null(False)
    return levels["level"].filter(~is_silent).to_list(), outside.to_numpy()


def _claiming_range(
    values: pl.Series, has_claim: Mask, expected: Floats
) -> tuple[dict[str, float], Mask]:
    """The ends of the claimants' range beyond which many were `expected`, and the rows there."""
    numbers = values.to_numpy()
    of_claimants = numbers[has_claim & ~np.isnan(numbers)]
    ends: dict[str, float] = {}
    outside = np.zeros(len(values), dtype=bool)
    if not len(of_claimants):
        return ends, outside
    low, high = of_claimants.min(), of_claimants.max()
    for side, end, beyond in [("from", low, numbers < low), ("to", high, numbers > high)]:
        if expected[beyond].sum() >= _EXPECTED_CLAIMANTS:
            ends[side] = int(end) if end % 1 == 0 else float(end)
            outside |= beyond
    return ends, outside


def _figures(portfolio: Portfolio, data: DataSettings) -> Iterator[tuple[str, Floats]]:
    """Exposure, premium, counts and capped amounts, each under its column's or peril's name."""
    if data.exposure:
        yield data.exposure, portfolio.exposure
    if data.premium and portfolio.premium is not None:
        yield data.premium, portfolio.premium
    for name, counts in portfolio.counts.items():
        peril = data.peril(name)
        yield peril.count or name, counts
        if name in portfolio.capped:
            yield peril.amount or name, portfolio.capped[name]


def _as_yaml(conditions: Conditions) -> str:
    return str(conditions).replace("'", "")
