"""Whether a claims table makes sense as a whole, once all its lines are read."""

from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.reconciliation import AFTER_AS_OF, NO_MEMBER, READ, Booked, Ledger
from perilnet.study.extracts import ClaimsTable

_FEW_LINES = 100  # so few may add up to less than nothing by chance


def problem_with_totals(
    given: ClaimsTable, ledger: Ledger, findings: Findings, as_of: str | None
) -> str | None:
    """Say so if a table is empty, has the wrong sign, or matches too few members."""
    read = _booked(ledger, given, READ)
    unmatched = _booked(ledger, given, NO_MEMBER)
    if not read.lines:
        return f"{given.name}: it has no rows below its header."
    if _booked(ledger, given, AFTER_AS_OF).lines == read.lines:
        return (
            f"{given.name}: every line was served or paid after {as_of}. Give a later "
            "`data.as_of`, or leave this table out."
        )
    if read.amount < 0 and read.lines > _FEW_LINES:
        return (
            f"{given.name}, column '{given.amount}': it adds up to {read.amount:,.2f}. "
            "Payments must be positive, and only refunds negative: turn the sign around."
        )
    if unmatched.lines > read.lines / 2:
        advice = "That is most of the claims. Check the columns under `data.claims.key`."
    elif unmatched.lines and given.unmatched == "stop":
        advice = "Add the members, or set `data.claims.unmatched: drop` to leave the claims out."
    else:
        return None
    first = next(
        found
        for found in findings.found
        if found.finding == NO_MEMBER and found.file in given.part_names
    )
    return (
        f"{first.file}, column '{first.column}': no member has the key of {unmatched.lines:,} "
        f"of {read.lines:,} rows ({first.examples}), with {unmatched.amount:,.2f} in all. {advice}"
    )


def _booked(ledger: Ledger, given: ClaimsTable, step: str) -> Booked:
    by_file = [ledger.of(path, step) for path in given.part_names]
    return Booked(
        lines=sum(booked.lines for booked in by_file),
        amount=sum(booked.amount for booked in by_file),
    )
