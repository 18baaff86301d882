"""One person under several ids, as when each membership has its own."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from perilnet.arrays import Mask
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import birth_column

_FEWEST = 5
_NEARLY_ALL = 0.9  # twins share a family's id and a date of birth too


class Persons(NamedTuple):
    """The `column` with each person's own id, and the `rows` of those who have several others."""

    column: Column
    rows: Mask


def persons_behind(id: Column, columns: Sequence[Column]) -> Persons | None:
    """Find a column that joins some values of `id`, and only those with one date of birth."""
    birth = birth_column(columns)
    if birth is None:
        return None
    for column in (x for x in columns if x is not id and x.is_id and x.distinct < id.distinct):
        rows = pl.DataFrame({"person": column.text, "id": id.text, "birth": birth.text})
        counts = rows.drop_nulls().group_by("person").agg(pl.col("id", "birth").n_unique())
        shared = counts.filter(pl.col("id") > 1)
        if len(shared) >= _FEWEST and (shared["birth"] == 1).sum() >= _NEARLY_ALL * len(shared):
            has_several = column.text.is_in(shared["person"].implode()).fill_null(False)
            return Persons(column, has_several.to_numpy())
    return None
