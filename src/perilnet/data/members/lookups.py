"""Adding the columns of other tables to the members."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perilnet.arrays import Mask
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import NOBODY, KeyIndex, keys_of
from perilnet.data.inspection.reconciliation import Ledger
from perilnet.errors import PerilnetError
from perilnet.reading import Table, read_table
from perilnet.study.extracts import Lookup

_REMEDY = "Check the key, or add the lookup's columns to this table."


def add_lookups(
    members: Inspector, lookups: Sequence[Lookup], wanted: Sequence[str], ledger: Ledger
) -> None:
    """Give the members those `wanted` columns that they lack. A later key may be among them."""
    for lookup in lookups:
        _add_lookup(members, lookup, wanted, ledger)


def _add_lookup(members: Inspector, lookup: Lookup, wanted: Sequence[str], ledger: Ledger) -> None:
    members_key = list(lookup.key)
    lookup_key = list(lookup.key.values())
    lacking = [name for name in wanted if name not in members.table.columns]
    format = lookup.format or members.table.request.format.shared()
    try:
        table = read_table(
            lookup.source, [*lookup_key, *lacking], format, section="data.lookups.format"
        )
    except PerilnetError as error:
        members.findings.problems.append(str(error))
        return
    other = Inspector(table, members.findings, invalid_rows=None)

    # Every column is asked for, so that the lack of each is recorded.
    are_there = [members.has(name) for name in members_key]
    are_there += [other.has(name) for name in lookup_key]
    if not all(are_there):
        return

    index = KeyIndex(keys_of(other, lookup_key))
    _refuse_repeated_keys(other, lookup_key, index)
    row = index.find(members, members_key)
    _report_unmatched(members, lookup, row == NOBODY)
    members.table = _joined(members.table, table.take(row), lacking)

    used = len(np.unique(row[row != NOBODY]))
    ledger.read(lookup.name, len(table), 0)
    ledger.add(lookup.name, "no member has its key", len(table) - used, 0)
    ledger.keep(lookup.name, used, 0)


def _joined(table: Table, matched: Table, wanted: Sequence[str]) -> Table:
    """The `table` with those `wanted` columns that its `matched` rows of a lookup have."""
    added = {name: matched.columns[name] for name in wanted if name in matched.columns}
    return replace(
        table,
        header=[*table.header, *matched.header],
        columns=table.columns | added,
        joined=table.joined | dict.fromkeys(added, matched),
    )


def _refuse_repeated_keys(lookup: Inspector, key: list[str], index: KeyIndex) -> None:
    is_repeated = np.bincount(index.first, minlength=len(lookup.table))[index.first] > 1
    if is_repeated.any():
        problem = f"the key is repeated in {lookup.count(key, is_repeated)}."
        lookup.refuse(key, f"{problem} A lookup has one row for each key: delete the others.")


def _report_unmatched(members: Inspector, lookup: Lookup, is_unmatched: Mask) -> None:
    key = list(lookup.key)
    finding = f"a key that {lookup.name} lacks"
    if len(is_unmatched) and is_unmatched.all():
        members.refuse(key, f"{finding} in {members.count(key, is_unmatched)}. {_REMEDY}")
    members.report(key, finding, is_unmatched, "Its columns are missing in these rows.", "warning")
