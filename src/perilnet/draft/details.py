"""Tables whose rows belong to the claims of another, as the procedures of a visit do."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.draft.claim_columns import ClaimColumns
from perilnet.draft.columns import Column
from perilnet.draft.samples import loosely

_FEWEST_CLAIMS = 20
_NEARLY_ALWAYS = 0.99
_NOT_BY_CHANCE = 0.9
_ROUNDING = 0.025


class Detail(NamedTuple):
    """The `column` that names the other table's claims, and whether those hold this money too."""

    column: Column
    is_included: bool


def detail_of(parent: ClaimColumns, own: ClaimColumns) -> Detail | None:
    """Say how a table belongs to the `parent`, if most of its rows name one of those claims."""
    if not (parent.claim_id and parent.member and own.member):
        return None
    claims = _claims(parent.member, parent.claim_id)
    for column in own.free:
        if column.is_date or column.distinct < _FEWEST_CLAIMS or column in own.amounts:
            continue
        named = _claims(own.member, column)
        if named.is_in(claims.implode()).fill_null(False).to_numpy().mean() > 0.5:
            return Detail(column, _is_included(parent, claims, own, named))
    return None


def _claims(member: Column, claim_id: Column) -> pl.Series:
    return (loosely(member) + "/" + loosely(claim_id)).alias("claim")


def _is_included(
    parent: ClaimColumns, claims: pl.Series, own: ClaimColumns, named: pl.Series
) -> bool:
    """A part always fits into its own claim, and often not into another."""
    largest = max(parent.amounts, key=lambda column: column.known.sum())
    totals = _by_claim(claims, largest).join(
        _by_claim(named, own.best_amounts[0]), "claim", maintain_order="left"
    )
    whole, part = totals["amount"].to_numpy(), totals["amount_right"].to_numpy()
    fits = np.mean(part <= whole + _ROUNDING)
    fits_another = np.mean(part <= np.roll(whole, len(whole) // 2) + _ROUNDING)
    return bool(fits >= _NEARLY_ALWAYS and fits_another < _NOT_BY_CHANCE)


def _by_claim(claims: pl.Series, amount: Column) -> pl.DataFrame:
    lines = pl.DataFrame({"claim": claims, "amount": np.nan_to_num(np.asarray(amount.numbers))})
    return lines.group_by("claim", maintain_order=True).sum()
