"""A study's members table as it was saved, before any rule."""

from collections.abc import Sequence

import numpy as np

from perilnet.arrays import Ints
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import KeyIndex, keys_of
from perilnet.data.inspection.reconciliation import Ledger
from perilnet.data.members.lookups import add_lookups
from perilnet.reading import Source, read_table
from perilnet.study.data import DataSettings


def read_members(
    source: Source, data: DataSettings, wanted: Sequence[str], ledger: Ledger
) -> Inspector:
    """Gives the `wanted` columns of the members table and of its lookups."""
    table = read_table(source, wanted, data.format, name=data.name)
    if not len(table):
        raise table.request.error("it has no rows below its header.")
    members = Inspector(table, Findings(), data.invalid_rows)
    ledger.read(table.name, len(table), 0)
    add_lookups(members, data.lookups, wanted, ledger)
    return members


def first_rows_of_members(members: Inspector, data: DataSettings) -> Ints:
    """Gives each row the first row of its member, where dates make that matter.

    A member is known by the id, or else by the key of the first claims table with dates.
    """
    if data.id:
        key = [data.id]
    else:
        key = next((list(table.key) for table in data.claims if table.date), [])
    if data.is_dated and key and all(members.has(column) for column in key):
        return KeyIndex(keys_of(members, key)).first
    return np.arange(len(members.table))
