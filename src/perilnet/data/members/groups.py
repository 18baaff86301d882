"""Which rows belong together: those of one member, and those of one household or employer."""

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.inspection.inspector import Inspector
from perilnet.tables.grouping import group_rows

FEW_GROUPS = 30
_LARGEST_SHARE = 0.2  # of the rows, that groups may reach by being joined


def member_codes(members: Inspector, column: str | None) -> Ints:
    """A code for each kept row's member.

    Codes go by first appearance, so that they are the same from every kind of file.
    """
    if column is None or not members.has(column):
        return np.arange(np.count_nonzero(members.kept))
    ids = members.keys(column)
    has_no_id = ids.is_null().to_numpy() & members.kept
    rule = "Each such row is a member of its own."
    members.report(column, "a missing id", has_no_id, rule, "warning")
    return codes_of(ids.filter(members.kept))


def group_codes(members: Inspector, column: str | None, member: Ints) -> Ints | None:
    """A code for each kept row's group, which the rows of one `member` always share."""
    if column is None or not members.has(column) or not len(member):
        return None
    names = members.keys(column)
    rule = "Counted with the member's other rows, or else as a group of its own."
    members.report(column, "a missing group", names.is_null().to_numpy() & members.kept, rule)
    names = names.filter(members.kept)
    given = codes_of(names)
    is_named = names.is_not_null().to_numpy()
    group = _first_groups(member, given, is_named)
    has_moved = is_named & (given != group)
    if has_moved.any():
        group = _with_movers(members, column, group, given, has_moved)
    group = codes_of(pl.Series(group))
    groups = group.max() + 1
    if groups < FEW_GROUPS:
        rule = "Whole groups share a fold, so scores and intervals rest on these few."
        members.report(column, f"only {groups} groups", members.kept, rule, "warning")
    return group


def family_codes(members: Inspector, column: str, group_column: str | None) -> Ints:
    """A code for each kept row's family."""
    names = members.keys(column)
    rule = "Each such row is a family of its own."
    members.report(column, "a missing family", names.is_null().to_numpy() & members.kept, rule)
    groups = None
    if group_column and group_column in members.table.columns:
        groups = members.keys(group_column).filter(members.kept)
    return families_within(names.filter(members.kept), groups)


def families_within(names: pl.Series, groups: pl.Series | None) -> Ints:
    """A code for each family. Employers may number theirs alike, so relatives share a group too.

    A row without a group has that of its relatives, since often only the subscriber's row has one.

    >>> families_within(pl.Series([7, 7, 7, 7]), pl.Series(["a", None, "b", None]))
    array([0, 0, 1, 1])
    """
    family = codes_of(names)
    if groups is None:
        return family
    return group_rows([family, groups_of_relatives(names, groups)], len(family)).of_row


def groups_of_relatives(families: pl.Series, groups: pl.Series) -> pl.Series:
    """The `groups`, in which a row without one has that of its family."""
    if not groups.has_nulls():
        return groups
    filled = pl.col("group").forward_fill().backward_fill().over("family")
    rows = pl.DataFrame({"group": groups, "family": codes_of(families)})
    return rows.select(filled).to_series().alias(groups.name)


def _first_groups(member: Ints, group: Ints, is_named: Mask) -> Ints:
    """For each row, its member's first group that has a name, or else the very first."""
    rows = pl.DataFrame({"member": member, "group": group, "unnamed": ~is_named})
    first = pl.col("group").sort_by("unnamed", maintain_order=True).first().over("member")
    return rows.select(first).to_series().to_numpy()


def _with_movers(
    members: Inspector, column: str, first: Ints, given: Ints, has_moved: Mask
) -> Ints:
    """Join the groups that share a member, unless that chains much of the portfolio into one.

    `first` has the first group of each row's member, and `given` the row's own.
    """
    from scipy.sparse import coo_array, csgraph  # late, since reading data needs no SciPy

    groups = given.max() + 1
    moves = (first[has_moved], given[has_moved])
    graph = coo_array((np.ones(has_moved.sum()), moves), shape=(groups, groups))
    _, component = csgraph.connected_components(graph, directed=False)
    joined = component[first]
    largest = np.bincount(joined).max()

    finding = "a member in a second group"
    where = members.among_kept(has_moved)
    if largest <= max(_LARGEST_SHARE * len(first), np.bincount(first).max()):
        members.report(column, finding, where, "Those groups count as one.")
        return joined
    rule = (
        "Counted with the member's first group, since joining such groups would put "
        f"{largest / len(first):.0%} of the rows into one."
    )
    members.report(column, finding, where, rule, "warning")
    return first


def codes_of(keys: pl.Series) -> Ints:
    """Number the keys from 0, by first appearance. Each missing key has a code of its own."""
    rows = np.arange(len(keys))
    row = pl.col("row")
    first = pl.when(pl.col("key").is_null()).then(row).otherwise(row.min().over("key"))
    first_row = pl.DataFrame({"key": keys, "row": rows}).select(first).to_series().to_numpy()
    return (np.cumsum(first_row == rows) - 1)[first_row]
