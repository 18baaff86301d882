"""Claims that the files hold more than once: in several versions, or in several deliveries."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.claims.columns import hashed_ids, is_marked
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import DELIVERED_AGAIN, REPLACED, VOID
from perilnet.reading.numbers import read_numbers
from perilnet.study.extracts import ClaimsTable

_NONE = 0  # in place of an id's hash
_OWN = ["table", "id", "version", "replaces", "is_void"]
_CLAIM = ["table", "unit", "id"]
_FAMILY = ["table", "unit", "root"]  # a claim with all that replace it
_DOUBLINGS = 6  # of the steps that lead back to a family's first claim


def version_columns(
    lines: Inspector, given: ClaimsTable, table: int, ids: pl.Series, content: pl.Series
) -> dict[str, pl.Series]:
    """Gives what `last_versions` needs of each line. Without an id, its `content` is one."""
    size = len(lines.table)
    return {
        "table": pl.repeat(table, size, dtype=pl.UInt16, eager=True),
        "id": ids.zip_with(ids.is_not_null(), content),
        "version": pl.Series(_versions(lines, given.version)),
        "replaces": hashed_ids(lines, given.replaces).fill_null(_NONE),
        "is_void": pl.Series(is_marked(lines, given.void)),
    }


def _versions(lines: Inspector, column: str | None) -> Floats:
    """Versions are numbers or dates. A line without one comes before all others."""
    if column is None:
        return np.zeros(len(lines.table))
    cells = lines.table.columns[column]
    are_dates = cells.dtype.is_temporal() or read_numbers(lines.table, column).unreadable.any()
    values = lines.dates(column).days if are_dates else lines.numbers(column)
    return np.nan_to_num(values, nan=-np.inf)


def last_versions(
    lines: pl.DataFrame, tables: Sequence[ClaimsTable]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Gives the lines that count, and the `lines` and `amount` left out, by `file` and `step`.

    A claim counts as paid when its first version was, since the latest months show no later one.
    """
    overlapping = [place for place, table in enumerate(tables) if table.overlap]
    is_earlier = pl.col("file") < pl.max("file").over(*_CLAIM, "version")
    is_delivered_again = pl.col("table").is_in(overlapping) & is_earlier

    lines = _with_last_of_families(lines.with_columns(root=_roots(lines)))
    is_replaced = ~pl.col("is_last")
    of_versions = pl.when(is_replaced).then(pl.lit(REPLACED))
    step = pl.when(is_delivered_again).then(pl.lit(DELIVERED_AGAIN)).otherwise(of_versions)
    lines = lines.with_columns(step=step)
    is_void = (pl.col("is_void") & pl.col("step").is_null()).any().over(_FAMILY)
    lines = lines.with_columns(step=pl.coalesce("step", pl.when(is_void).then(pl.lit(VOID))))
    if "paid" in lines.columns:
        first_paid = pl.when(is_replaced.any().over(_FAMILY)).then(pl.min("paid").over(_FAMILY))
        lines = lines.with_columns(paid=first_paid.otherwise("paid"))

    left_out = lines.drop_nulls("step").group_by("file", "step", maintain_order=True)
    kept = lines.filter(pl.col("step").is_null()).drop(*_OWN, "root", "is_last", "step")
    return kept, left_out.agg(lines=pl.len(), amount=pl.sum("amount"))


def _roots(lines: pl.DataFrame) -> pl.Series:
    """Gives each line the id of the first claim among those that replace one another."""
    links = lines.filter(pl.col("replaces") != _NONE, pl.col("replaces") != pl.col("id"))
    links = links.select(*_CLAIM, root="replaces").unique(_CLAIM, keep="last")
    for _ in range(_DOUBLINGS):
        onward = links.rename({"id": "root", "root": "earlier"})
        links = links.join(onward, _FAMILY, how="left").select(
            *_CLAIM, root=pl.coalesce("earlier", "root")
        )
    found = lines.select(_CLAIM).join(links, _CLAIM, how="left", maintain_order="left")
    return found.select(pl.coalesce("root", "id")).to_series()


def _with_last_of_families(lines: pl.DataFrame) -> pl.DataFrame:
    """Adds `is_last`, for the highest version of the last claim that no other replaces."""
    named = lines.filter(pl.col("replaces") != pl.col("id")).select("table", "unit", id="replaces")
    named = named.unique().with_columns(is_named=True)
    lines = lines.join(named, _CLAIM, how="left", maintain_order="left")
    order = ["version", *(["paid"] if "paid" in lines.columns else []), "file", "number"]
    in_order = lines.sort(pl.col("is_named").is_null(), *order)
    last = in_order.unique(_FAMILY, keep="last").select(*_FAMILY, "id", "version", is_last=True)
    lines = lines.join(last, [*_FAMILY, "id", "version"], how="left", maintain_order="left")
    return lines.drop("is_named").with_columns(pl.col("is_last").fill_null(False))
