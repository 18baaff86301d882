"""Finding the row of one table that a key in another names."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.inspector import Inspector

NOBODY = -1
_LOOSELY = pl.all().cast(pl.String).str.to_lowercase().str.strip_chars_start("0")


def keys_of(table: Inspector, columns: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame({str(place): table.keys(name) for place, name in enumerate(columns)})


class KeyIndex:
    """The first row with each of a table's `keys`. `first` has it for the table's own rows."""

    def __init__(self, keys: pl.DataFrame) -> None:
        self.is_missing: Mask = (
            keys.select(pl.any_horizontal(pl.all().is_null())).to_series().to_numpy()
        )
        rows = keys.with_row_index("row")
        first = rows.select(pl.first("row").over(keys.columns)).to_series().to_numpy()
        self.first: Ints = np.where(self.is_missing, np.arange(len(keys)), first)
        self._rows = rows.filter(~self.is_missing & (self.first == np.arange(len(keys))))

    def find(self, other: Inspector, columns: Sequence[str]) -> Ints:
        """For each row of `other`, or NOBODY. Leading zeros and letter case may differ."""
        keys, rows = keys_of(other, columns), self._rows
        if keys.schema != rows.drop("row").schema:
            common = (
                pl.Int64 if all(x.is_integer() for x in [*keys.dtypes, *rows.dtypes]) else pl.String
            )
            keys, rows = keys.cast(common), rows.cast(dict.fromkeys(keys.columns, common))
        row = _look_up(keys, rows)
        if (lost := row == NOBODY).any() and pl.String in keys.dtypes:
            row[lost] = _look_up(keys.filter(lost).select(_LOOSELY), self._loose_rows)
            finding = "a key that differs from its match in leading zeros or letter case"
            other.report(columns, finding, lost & (row != NOBODY), "Matched.", "warning")
        return row

    @cached_property
    def _loose_rows(self) -> pl.DataFrame:
        keys = self._rows.drop("row").select(_LOOSELY)
        return keys.with_columns(self._rows["row"]).unique(keys.columns, keep="none")


def _look_up(keys: pl.DataFrame, rows: pl.DataFrame) -> Ints:
    found = keys.join(rows, on=keys.columns, how="left", maintain_order="left")
    return found["row"].cast(pl.Int64).fill_null(NOBODY).to_numpy(writable=True)
