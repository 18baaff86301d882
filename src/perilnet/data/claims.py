"""A claims table, matched to the rows of the members table and divided into perils."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perilnet import limits
from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.inspector import Inspector
from perilnet.errors import PerilnetError, suggest
from perilnet.reading import read_table
from perilnet.reading.headers import name_key
from perilnet.reading.levels import read_key
from perilnet.study.data import RESERVED_PERIL_NAMES, ClaimsTable, DataSettings

ONLY_PERIL = "claims"
_NOBODY = -1


@dataclass(frozen=True)
class Claims:
    """The single claims of one peril. `row` is a position in the members table."""

    row: Ints
    amount: Floats


def read_claims(members: Inspector, data: DataSettings, given: ClaimsTable) -> dict[str, Claims]:
    """The claims of each peril, or nothing if a problem with the table has been recorded."""
    columns = [*given.key, *filter(None, [given.peril]), given.amount]
    format = given.format or data.format.shared()
    try:
        table = read_table(given.path, columns, format, section="data.claims.format")
    except PerilnetError as error:
        members.findings.problems.append(str(error))
        return {}
    claims = Inspector(table, members.findings, data.invalid_rows)
    if not len(table):
        claims.refuse("", "it has no rows below its header.")
    amount = claims.numbers(given.amount)
    is_blank, amount = np.isnan(amount), np.nan_to_num(amount)
    perils = _perils(claims, data, given.peril)
    has_keys = [side.has(name) for side in (members, claims) for name in given.key]
    row = _member_rows(members, claims, given.key) if all(has_keys) else None
    if row is None or not claims.is_sound:
        return {}

    _leave_out_unmatched(claims, given, row == _NOBODY, amount)
    if given.peril:
        other = claims.kept & ~np.any(list(perils.values()), axis=0)
        rule = f"Left out, with {amount[other].sum():,.2f} in all."
        claims.report(given.peril, "a claim of no peril in the study", other, rule, "warning")
        claims.kept &= ~other
    rule = "Counted as a claim that cost nothing."
    claims.report(given.amount, "a missing amount", is_blank & claims.kept, rule, "warning")
    refund = claims.kept & (amount < 0)
    rule = f"Not counted as a claim. {-amount[refund].sum():,.2f} is netted within row and peril."
    claims.report(given.amount, "a refund", refund, rule)
    cells = pl.DataFrame({str(i): table.columns[name] for i, name in enumerate(columns)})
    repeated = ~cells.hash_rows().is_first_distinct().to_numpy() & claims.kept
    claims.report(columns, "a claim identical to an earlier one", repeated, "Kept.")
    chosen = {name: belongs & claims.kept for name, belongs in perils.items()}
    found = {name: Claims(row[where], amount[where]) for name, where in chosen.items()}
    return found if claims.is_sound else {}


def _perils(claims: Inspector, data: DataSettings, column: str | None) -> dict[str, Mask]:
    """Which claims belong to each peril."""
    if column is None:
        return {next(iter(data.perils), ONLY_PERIL): np.ones(len(claims.table), dtype=bool)}
    types = claims.levels(column)
    found = types.drop_nulls().unique().sort()
    if not claims.is_sound:
        return {}
    if not data.perils and not 0 < len(found) <= limits.MAX_PERILS:
        claims.refuse(
            column,
            f"it has {len(found):,} claim types, and a study takes 1 to {limits.MAX_PERILS} "
            "perils. Choose another column, or list the types to price under `data.perils`.",
        )
        return {}
    spellings = {name_key(name): name for name in found} | {name: name for name in found}
    perils = {}
    for name in data.perils or found:
        if name in (*RESERVED_PERIL_NAMES, data.id):
            claims.refuse(column, f"the type '{name}' names a column of the results. Rename it.")
        elif (spelling := spellings.get(name) or spellings.get(name_key(name))) is None:
            claims.refuse(column, f"no claim has the type '{name}'. {suggest(name, found[:1000])}")
        else:
            perils[name] = types.eq_missing(spelling).to_numpy()
    return perils


def _member_rows(members: Inspector, claims: Inspector, key: list[str]) -> Ints | None:
    """The row of each claim's member, or None if the key does not tell the members apart."""
    ours, theirs = (
        pl.DataFrame({str(i): read_key(side.table, name) for i, name in enumerate(key)})
        for side in (members, claims)
    )
    if ours.schema != theirs.schema:
        ours, theirs = ours.cast(pl.String), theirs.cast(pl.String)
    keyless = ours.select(pl.any_horizontal(pl.all().is_null())).to_series().to_numpy()
    members.invalid(key, "a missing key", keyless, "Fill it in")
    if (shared := ours.is_duplicated().to_numpy() & ~keyless).any():
        members.refuse(
            key,
            f"the key is not unique in {members.count(key, shared)}, so a claim could belong to "
            "several rows. Add a column such as the year to `data.claims.key`.",
        )
        return None
    row = _look_up(theirs, ours)
    if (lost := row == _NOBODY).any():
        loosely = pl.all().cast(pl.String).str.to_lowercase().str.strip_chars_start("0")
        row[lost] = _look_up(theirs.filter(lost).select(loosely), ours.select(loosely))
        finding = "a key that differs from a member's in leading zeros or letter case"
        claims.report(key, finding, lost & (row != _NOBODY), "Matched to that member.", "warning")
    return row


def _look_up(keys: pl.DataFrame, among: pl.DataFrame) -> Ints:
    rows = among.with_row_index("row").unique(among.columns, keep="none")
    found = keys.join(rows, on=keys.columns, how="left", maintain_order="left")
    return found["row"].cast(pl.Int64).fill_null(_NOBODY).to_numpy(writable=True)


def _leave_out_unmatched(claims: Inspector, given: ClaimsTable, lost: Mask, amount: Floats) -> None:
    total = f"{amount[lost].sum():,.2f} in all"
    problem = f"no member has the key of {claims.count(given.key, lost)}, with {total}."
    if lost.mean() > 0.5:
        advice = (
            "That is most of the claims. Check that `data.claims.key` is the same in both files."
        )
        claims.refuse(given.key, f"{problem} {advice}")
    elif lost.any() and given.unmatched == "stop":
        advice = "Add the members, or set `data.claims.unmatched: drop` to leave the claims out."
        claims.refuse(given.key, f"{problem} {advice}")
    claims.report(
        given.key, "a claim without a member", lost, f"Left out, with {total}.", "warning"
    )
    claims.kept &= ~lost
