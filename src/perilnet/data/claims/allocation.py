"""The second pass: each claim goes to its row of the portfolio, or is left out for a reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import month_of
from perilnet.data.claims.columns import NO_DAY
from perilnet.data.claims.findings import NO_DATE, NO_ROW, OUTSIDE_COVER, ClaimFindings
from perilnet.data.claims.late_payments import Paid, late_payments
from perilnet.data.claims.lines import ClaimLines
from perilnet.data.claims.merging import Merged, cancelled
from perilnet.data.claims.versions import last_versions
from perilnet.data.cover.exclusions import NOTHING_EXCLUDED, Excluded
from perilnet.data.cover.member_years import NOWHERE, MemberYears
from perilnet.data.cover.rules import Days
from perilnet.data.inspection import reconciliation as steps
from perilnet.reading.prefetch import one_ahead

# What can become of a line, as steps of the reconciliation. A fate's code is its position here.
_FATES = [
    steps.REPEATED_AMOUNT,
    steps.REVERSED,
    NO_DATE,
    steps.OUTSIDE_WINDOW,
    steps.EXCLUDED,
    OUTSIDE_COVER,
    NO_ROW,
    steps.NOT_COVERED,
    steps.KEPT,
]
_CODE = {fate: code for code, fate in enumerate(_FATES)}
_DECIMALS = 9  # so that lines that cancel add up to exactly nothing


class Claims(NamedTuple):
    """The single claims of one peril, with refunds as negative ones, and the `row` of each.

    If they all have dates, `month` has those of service.
    """

    row: Ints
    amount: Floats
    month: Ints | None = None


@dataclass(frozen=True)
class Targets:
    """Where claims can go.

    Attributes:
        row_of: For each row of the members table, the one that takes its undated claims.
        usable: The rows that will stay in the portfolio.
        covered: For each peril that is not open to all, the rows that it covers.
        years: The rows' days of cover, if the members table has dates.
    """

    row_of: Ints
    usable: Mask
    covered: Mapping[str, Mask] = field(default_factory=dict)
    window: Days = field(default_factory=Days)
    years: MemberYears | None = None
    excluded: Excluded = NOTHING_EXCLUDED


class _Placed(NamedTuple):
    """A partition's claims, with the row of each (or NOWHERE) and the code of its fate."""

    file: Ints
    peril: Ints
    day: Ints
    amount: Floats
    row: Ints
    fate: Ints

    def has_fate(self, fate: str) -> Mask:
        return self.fate == _CODE[fate]


def place_claims(lines: ClaimLines, targets: Targets) -> tuple[dict[str, Claims], ClaimFindings]:
    """Give each peril's claims with their rows, and what was found among them.

    The claims of rows that are not usable or not covered are still among them.
    """
    findings = ClaimFindings(lines)
    no_claims = Claims(row=np.zeros(0, "i4"), amount=np.zeros(0), month=np.zeros(0, "i4"))
    parts = {name: [no_claims] for name in lines.perils.names}
    merged_partitions = (_merged(part, lines) for part in lines.partitions if len(part))
    for merged, replaced in one_ahead(merged_partitions):
        for file, *booking in replaced:
            lines.ledger.add(lines.files[file].path, *booking)
        if merged:
            for name, claims in _place_partition(merged, lines, targets, findings).items():
                parts[name].append(claims)
    findings.report(targets.window)
    # Popping frees each peril's parts before the next peril's are joined.
    return {name: _joined(parts.pop(name)) for name in lines.perils.names}, findings


def _merged(partition: pl.DataFrame, lines: ClaimLines) -> tuple[Merged | None, list[Any]]:
    """Give the claims of the lines that count, and the rows that book those that do not."""
    if not lines.has_versions:
        return Merged.of(partition), []
    kept, replaced = last_versions(partition, lines.data.claims)
    return Merged.of(kept) if len(kept) else None, replaced.rows()


def _joined(parts: list[Claims]) -> Claims:
    months = [part.month for part in parts if part.month is not None]
    return Claims(
        row=np.concatenate([part.row for part in parts]),
        amount=np.concatenate([part.amount for part in parts]),
        month=np.concatenate(months) if len(months) == len(parts) else None,
    )


def _place_partition(
    merged: Merged, lines: ClaimLines, targets: Targets, findings: ClaimFindings
) -> dict[str, Claims]:
    """Give a partition's claims that have a row, by peril, and record what became of all."""
    is_repeated = findings.is_repeated[merged.first("file"), merged.first("peril")]
    repeats = merged.repeats(is_repeated)
    claims = _place(merged, repeats, lines, targets)

    _book_lines(lines, merged, claims, repeats)
    _book_excess_refunds(lines, claims)
    if "paid" in merged.lines:
        days_paid = np.where(repeats, NO_DAY, merged.days_paid(is_repeated))
        _add_payments(findings, lines, merged, claims, days_paid)
    fates = {fate: claims.has_fate(fate) for fate in _FATES if fate != steps.REPEATED_AMOUNT}
    findings.count(merged, claims.day, claims.amount, fates)

    stays = fates[steps.KEPT] | fates[steps.NOT_COVERED] | fates[NO_ROW]
    stays &= claims.row != NOWHERE
    by_peril = {}
    for name, code in lines.perils.names.items():
        own = np.flatnonzero(stays & (claims.peril == code))
        day = claims.day[own]
        by_peril[name] = Claims(
            row=claims.row[own].astype("i4"),
            amount=claims.amount[own],
            month=None if (day == NO_DAY).any() else month_of(day).astype("i4"),
        )
    return by_peril


def _place(merged: Merged, repeats: Mask, lines: ClaimLines, targets: Targets) -> _Placed:
    """Add up each claim's lines without the `repeats`, and find its row and its fate."""
    unit = merged.first("unit")
    peril = merged.first("peril")
    file = merged.first("file")
    day = merged.reduce(np.minimum, "day")
    amount = np.bincount(merged.claim, weights=np.where(repeats, 0, merged.lines["amount"]))
    amount = amount.round(_DECIMALS)
    cancels_itself = (amount == 0) & (merged.lowest < 0)

    file_has_dates = np.array([bool(source.given.date) for source in lines.files])
    is_dated = file_has_dates[file]
    row = targets.row_of[unit]
    if targets.years is not None:
        row = np.where(is_dated, targets.years.find(unit, day), row)
    is_uncovered = np.zeros(len(row), dtype=bool)
    for name, code in lines.perils.names.items():
        if name in targets.covered:
            is_uncovered |= (peril == code) & ~targets.covered[name][row]

    window = targets.window
    reasons = {
        steps.REVERSED: cancels_itself | cancelled(unit, peril, day, amount),
        NO_DATE: is_dated & (day == NO_DAY),
        steps.OUTSIDE_WINDOW: is_dated & ((day < window.first) | (day > window.last)),
        steps.EXCLUDED: is_dated & targets.excluded.holds(day),
        OUTSIDE_COVER: is_dated & (row == NOWHERE),
        NO_ROW: (row == NOWHERE) | ~targets.usable[row],
        steps.NOT_COVERED: is_uncovered,
    }
    fate = np.full(len(row), _CODE[steps.KEPT], dtype="i1")
    for reason, where in reversed(reasons.items()):  # so that the first reason that applies wins
        fate[where] = _CODE[reason]
    return _Placed(file=file, peril=peril, day=day, amount=amount, row=row, fate=fate)


def _add_payments(
    findings: ClaimFindings, lines: ClaimLines, merged: Merged, claims: _Placed, days_paid: Ints
) -> None:
    """Add each line's amount on its day of payment, and each claim's count on its first such day.

    Reversals are among them, since the latest months still lack theirs.
    """
    is_kept = claims.has_fate(steps.KEPT)
    is_used = (is_kept | claims.has_fate(steps.REVERSED)) & (claims.day != NO_DAY)

    is_paid_line = is_used[merged.claim] & (days_paid != NO_DAY)
    amounts = Paid(
        claim=merged.claim[is_paid_line],
        day=days_paid[is_paid_line],
        values=merged.lines["amount"][is_paid_line],
    )

    # A refund that is kept is no claim, and a reversal takes back the count of its claim.
    count = np.where(is_kept, claims.amount >= 0, np.sign(claims.amount))
    first_paid = merged.reduce(np.minimum, "paid")
    paid_claims = np.flatnonzero(is_used & (first_paid != NO_DAY))
    counts = Paid(claim=paid_claims, day=first_paid[paid_claims], values=count[paid_claims])

    table_of_file = np.array([lines.data.claims.index(file.given) for file in lines.files])
    for name, paid in {"amount": amounts, "count": counts}.items():
        findings.payments.add(
            table=table_of_file[claims.file[paid.claim]],
            peril=claims.peril[paid.claim],
            served=claims.day[paid.claim],
            paid=paid.day,
            values={name: paid.values},
        )
    if lines.data.is_dated:
        start = lines.data.year_starts
        late = late_payments(claims.row, claims.peril, claims.day, amounts, counts, start)
        findings.late_payments.append(late)


def _book_lines(lines: ClaimLines, merged: Merged, claims: _Placed, repeats: Mask) -> None:
    """Book each line under its claim's fate, or as a repeat unless its claim was reversed."""
    fate = claims.fate[merged.claim]
    fate[repeats & (fate != _CODE[steps.REVERSED])] = _CODE[steps.REPEATED_AMOUNT]
    file_and_fate = merged.lines["file"].astype(int) * len(_FATES) + fate
    counts = np.bincount(file_and_fate)
    amounts = np.bincount(file_and_fate, weights=merged.lines["amount"])
    for entry in np.flatnonzero(counts):
        file, code = divmod(entry, len(_FATES))
        lines.ledger.add(lines.files[file].path, _FATES[code], counts[entry], amounts[entry])


def _book_excess_refunds(lines: ClaimLines, claims: _Placed) -> None:
    """Book the refunds that exceed a row's claims of a peril, under the first refund's file.

    They are left out, since a row's total for a peril is never negative.
    """
    is_kept = claims.has_fate(steps.KEPT)
    row_and_peril = (claims.row * len(lines.perils) + claims.peril)[is_kept]
    amount = claims.amount[is_kept]
    refunds = np.flatnonzero(amount < 0)
    refunded, first_refund = np.unique(row_and_peril[refunds], return_index=True)
    is_affected = np.isin(row_and_peril, refunded)
    place = np.searchsorted(refunded, row_and_peril[is_affected])
    totals = np.bincount(place, weights=amount[is_affected], minlength=len(refunded))
    file = claims.file[is_kept][refunds[first_refund]]
    for index, excess in enumerate(np.bincount(file, weights=totals.clip(max=0))):
        path = lines.files[index].path
        lines.ledger.add(path, steps.EXCESS_REFUNDS, lines=0, amount=excess)
        lines.ledger.keep(path, lines=0, amount=-excess)
