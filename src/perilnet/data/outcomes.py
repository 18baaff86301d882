"""The count and the cost of one peril in every row: refunds netted and large claims capped."""

from dataclasses import dataclass, replace

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.data.claims import Claims
from perilnet.data.inspector import Inspector
from perilnet.study.data import Peril

_CENT = 0.01


@dataclass(frozen=True)
class Outcome:
    """`capped` is known, and `amount` is no longer negative, once the outcome is settled."""

    count: Floats
    amount: Floats | None = None
    claims: Claims | None = None
    capped: Floats | None = None

    @property
    def has_claims(self) -> Mask:
        return (self.count > 0) | (self.amount is not None and self.amount > 0)


def from_columns(members: Inspector, peril: Peril, claims: Claims | None) -> Outcome:
    assert peril.count
    count = members.numbers(peril.count, required=True)
    members.invalid(peril.count, "a negative count", count < 0)
    members.invalid(peril.count, "a fractional count", np.abs(count - count.round()) > 1e-9)
    if not peril.amount:
        return Outcome(count.round())
    amount = members.numbers(peril.amount)
    blank = np.isnan(amount) & members.kept
    members.report(peril.amount, "a missing amount", blank, "Counted as zero.")
    return Outcome(count.round(), np.nan_to_num(amount), claims)


def from_claims(members: Inspector, peril: Peril, claims: Claims) -> Outcome:
    """The claims table wins over the members table's own columns."""
    size = len(members.table)
    count = np.bincount(claims.row, claims.amount >= 0, size).astype(float)
    amount = np.bincount(claims.row, claims.amount, size).astype(float)
    if (claims.amount < 0).any():
        amount = amount.round(9)  # so that a claim and its refunds cancel exactly
    for column, noun, ours in ((peril.count, "a count", count), (peril.amount, "a total", amount)):
        if column:
            theirs = np.nan_to_num(members.numbers(column))
            members.report(
                column,
                f"{noun} that disagrees with the claims table",
                ~np.isclose(theirs, ours, rtol=1e-9, atol=_CENT),
                f"The claims table wins, with {ours.sum():,.10g} in all against "
                f"{theirs.sum():,.10g}. Examples show this column / the claims table.",
                "warning",
                values=[theirs, ours],
            )
    return Outcome(count, amount, claims)


def within_cover(members: Inspector, name: str, outcome: Outcome, covered: Mask) -> Outcome:
    """Without the claims of the rows that the peril does not cover."""
    where, amount, claims = (
        members.kept & ~covered & outcome.has_claims,
        outcome.amount,
        outcome.claims,
    )
    money = "" if amount is None else f", with {amount[where].sum():,.2f} in all"
    rule = f"Left out{money}. Widen `covered` if the insurer pays such claims."
    finding = "a claim of a member who is not covered"
    members.report(name, finding, where, rule, "warning", values=[outcome.count])
    if claims is not None:
        claims = Claims(claims.row[covered[claims.row]], claims.amount[covered[claims.row]])
    return Outcome(outcome.count * covered, None if amount is None else amount * covered, claims)


def settle(members: Inspector, name: str, peril: Peril, outcome: Outcome) -> Outcome:
    """Apply the rules for amounts, and report them for the rows that are kept."""
    if outcome.amount is None:
        return outcome
    count, net = outcome.count, outcome.amount
    amount = np.maximum(net, 0)
    capped, claims = _cap(count, amount, outcome.claims, peril.cap)
    label = peril.amount or name

    where = members.kept & (net < 0)
    rule = f"Counted as zero, which adds {-net[where].sum():,.2f} to the cost."
    members.report(label, "refunds above the claims", where, rule, "warning", values=[net])

    where = members.kept & (count == 0) & (amount > 0)
    rule = (
        f"Left out of the severity fit. The {amount[where].sum():,.2f} stays in the cost, "
        "and balancing loads it back onto the tariffs."
    )
    members.report(label, "an amount without a count", where, rule, "warning", values=[amount])

    where = members.kept & (count > 0) & (net == 0)
    rule = "Counted in the frequency, and left out of the severity fit."
    members.report(peril.count or name, "a count without an amount", where, rule, values=[count])

    if peril.cap:
        where = members.kept & (amount - capped > 1e-9 * amount)
        rule = (
            f"Severity is fitted on claims capped at {peril.cap:,.10g}. Balancing loads the "
            f"excess of {(amount - capped)[where].sum():,.2f} back onto the tariffs."
        )
        members.report(label, "a claim above the cap", where, rule, values=[amount])
    return replace(outcome, amount=amount, capped=capped, claims=claims)


def _cap(
    count: Floats, amount: Floats, claims: Claims | None, cap: float | None
) -> tuple[Floats, Claims | None]:
    """Each row's capped total, and the positive claims that add up to it."""
    if claims is None:
        return (np.minimum(amount, cap * np.maximum(count, 1)) if cap else amount), None
    if not cap and (claims.amount > 0).all():
        return amount, claims
    single = np.clip(claims.amount, 0, cap)
    gross = np.bincount(claims.row, single, len(amount))
    capped = np.minimum(gross, amount)  # a refund comes off the excess first
    single *= np.divide(capped, gross, out=np.zeros(len(amount)), where=gross > 0)[claims.row]
    return capped, Claims(claims.row[single > 0], single[single > 0])
