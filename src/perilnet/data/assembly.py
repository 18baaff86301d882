"""The last step to a portfolio: the rules that need rows and claims together, and its arrays."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.claims.completion import Completion
from perilnet.data.members import outcomes
from perilnet.data.members.columns import check_feature, leave_out_unexposed
from perilnet.data.members.groups import codes_of, family_codes, group_codes, member_codes
from perilnet.data.members.outcomes import PerilTotals
from perilnet.data.members.premiums import earned_premiums, report_likely_rate
from perilnet.data.members.rating_cells import read_headcount
from perilnet.data.members.rows import MemberRows
from perilnet.data.members.units import full_year
from perilnet.data.portfolio import Portfolio
from perilnet.data.row_days import RowDays
from perilnet.study.data import DataSettings


def assemble_portfolio(
    data: DataSettings,
    rows: MemberRows,
    totals: dict[str, PerilTotals],
    covered: Mapping[str, Mask],
    *,
    completion: Completion | None,
    truth: Mapping[str, Floats],
) -> Portfolio | None:
    """Make a portfolio of the rows that are kept. Gives None after a problem, or if none is.

    The `totals` are settled in place, so that the claims are not held in memory twice.
    """
    members = rows.members
    for name in totals:
        if name in covered:
            totals[name] = outcomes.within_cover(members, name, totals[name], covered[name])
    if data.exposure:
        has_claims = np.any([own.has_claims for own in totals.values()], axis=0)
        leave_out_unexposed(members, data.exposure, rows.exposure, has_claims)
    premium = None
    if rows.premium is not None:
        premium = earned_premiums(members, data, rows.premium, rows.exposure, rows.period)
    headcount = _headcount(data, rows, totals)
    member = member_codes(members, data.id)
    group = group_codes(members, data.group or data.family, member)
    family = None
    if data.family and members.has(data.family):
        family = family_codes(members, data.family, data.group)
    _check_features(data, rows, headcount)
    for name in totals:
        totals[name] = outcomes.settle(members, name, data.peril(name), totals[name])
    kept = members.kept
    if not (members.is_sound and kept.any()):
        return None

    used = slice(None) if kept.all() else kept  # a slice copies nothing
    days = None if rows.days is None else rows.days.take(kept)
    paid_by_month, known_by_month = _shares_so_far(completion, days, totals)
    portfolio = Portfolio(
        row=np.flatnonzero(kept),
        line=members.table.row_numbers[used],
        member=member,
        group=group,
        named_group=codes_of(members.keys(data.group).filter(kept)) if data.group else None,
        family=family,
        period=None if rows.period is None else rows.period[used],
        days=days,
        dated=_dated_claims(totals, kept, covered) if data.is_dated else None,
        paid_by_month=paid_by_month,
        known_by_month=known_by_month,
        development=completion.to_tables().get("development") if completion else None,
        paid_share=_by_row(paid_by_month, days),
        known_share=_by_row(known_by_month, days),
        covered={name: is_covered[used] for name, is_covered in covered.items()},
        headcount=None if headcount is None else headcount[used],
        exposure=rows.exposure[used],
        features=_frame(rows.features, kept),
        counts={name: own.count[used] for name, own in totals.items()},
        amounts={name: own.amount[used] for name, own in totals.items() if own.amount is not None},
        capped={name: own.capped[used] for name, own in totals.items() if own.capped is not None},
        claims=_single_claims(totals, kept),
        premium=None if premium is None else premium[used],
        markers=_frame(rows.markers, kept) if rows.markers else None,
        truth={key: _within_cover(key, mean, covered)[used] for key, mean in truth.items()},
    )
    portfolio = replace(portfolio, full_year=full_year(portfolio, data, members))
    if rows.premium is None:
        return portfolio
    paid = None
    if portfolio.amounts:
        paid = np.sum([own.amount for own in totals.values() if own.amount is not None], axis=0)
    report_likely_rate(members, data, rows.premium, rows.exposure / portfolio.full_year, paid)
    if data.premium_per in ("month", "year"):  # whose exposure was taken to be in years
        return replace(portfolio, premium=np.asarray(portfolio.premium) / portfolio.full_year)
    return portfolio


def _headcount(
    data: DataSettings, rows: MemberRows, totals: Mapping[str, PerilTotals]
) -> Floats | None:
    rated_features = pl.DataFrame({name: rows.features[name] for name in data.features})
    claims = np.sum([own.count for own in totals.values()], axis=0)
    return read_headcount(rows.members, data, rows.exposure, rated_features, claims)


def _check_features(data: DataSettings, rows: MemberRows, headcount: Floats | None) -> None:
    heads = np.ones(len(rows.exposure)) if headcount is None else headcount
    for name, values in rows.features.items():
        check_feature(rows.members, name, values, heads, data.min_level_rows)


def _shares_so_far(
    completion: Completion | None, days: RowDays | None, totals: Mapping[str, PerilTotals]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """By peril, the share of each month's final cost that is paid, and of its count."""
    if completion is None or days is None:
        return {}, {}
    paid, known = {}, {}
    for name in completion.amounts:
        own = totals[name]
        paid[name] = completion.shares(
            completion.amounts[name], days.months, np.asarray(own.amount)
        )
        known[name] = completion.shares(completion.counts[name], days.months, own.count)
    return paid, known


def _by_row(by_month: Mapping[str, Floats], days: RowDays | None) -> dict[str, Floats]:
    return {name: days.mean(shares) for name, shares in by_month.items()} if days else {}


def _dated_claims(
    totals: Mapping[str, PerilTotals], kept: Mask, covered: Mapping[str, Mask]
) -> pl.DataFrame | None:
    """The table `Portfolio.dated`, with the perils whose claims have months."""
    perils = pl.Enum(list(totals))
    frames = []
    for name, own in totals.items():
        if own.dated is None:
            continue
        dated = own.dated
        columns = {"row": dated.row, "month": dated.month, "count": dated.count}
        frame = pl.DataFrame(columns | {"amount": dated.amount})
        frame = frame.cast({"row": pl.Int32, "month": pl.Int16, "count": pl.Float32})
        counts = kept & covered.get(name, True)
        if not counts.all():
            frame = frame.filter(counts[dated.row])
        frames.append(frame.with_columns(peril=pl.lit(name, perils)))
    return pl.concat(frames) if frames else None


def _within_cover(key: str, true_mean: Floats, covered: Mapping[str, Mask]) -> Floats:
    """Zero for the rows that are not covered. `key` is such as `frequency/dental`."""
    _, _, peril = key.partition("/")
    return np.where(covered[peril], true_mean, 0.0) if peril in covered else true_mean


def _frame(columns: Mapping[str, pl.Series], kept: Mask) -> pl.DataFrame:
    return pl.DataFrame({name: column.filter(kept) for name, column in columns.items()})


def _single_claims(totals: Mapping[str, PerilTotals], kept: Mask) -> pl.DataFrame | None:
    """The table `Portfolio.claims`, unless some peril has amounts and no single claims."""
    perils = pl.Enum(list(totals))
    frames = []
    for name, own in totals.items():
        if own.claims is not None:
            frame = pl.DataFrame({"row": own.claims.row, "amount": own.claims.amount})
            if not kept.all():
                frame = frame.filter(kept[own.claims.row])
            frames.append(
                frame.select(pl.col("row").cast(int), peril=pl.lit(name, perils), amount="amount")
            )
        elif own.amount is not None:
            return None
    return pl.concat(frames) if frames else None
