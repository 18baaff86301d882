"""What was paid after the end of its claim's period, and so was unknown when the next began."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import month_of, year_of

_KEYS = ["row", "peril", "month", "paid"]


class Paid(NamedTuple):
    """Some `values` that were paid, each for one `claim` and on one `day`."""

    claim: Ints
    day: Ints
    values: Floats


def late_payments(
    row: Ints, peril: Ints, served: Ints, amounts: Paid, counts: Paid, year_starts: str
) -> pl.DataFrame:
    """Gives the sums of `Portfolio.late`, with the perils' codes. The arrays are by claim."""
    parts = []
    for name, paid in {"amount": amounts, "count": counts}.items():
        is_late = row[paid.claim] >= 0
        if len(paid.claim):
            is_late &= year_of(paid.day, year_starts) > year_of(served[paid.claim], year_starts)
        claim = paid.claim[is_late]
        columns = {
            "row": row[claim].astype("i4"),
            "peril": peril[claim],
            "month": month_of(served[claim]).astype("i2"),
            "paid": month_of(paid.day[is_late]).astype("i2"),
            name: np.asarray(paid.values[is_late], dtype=float),
        }
        parts.append(pl.DataFrame(columns))
    return pl.concat(parts, how="diagonal").group_by(_KEYS, maintain_order=True).sum()


def late_table(parts: list[pl.DataFrame], perils: Mapping[str, int], rows: Ints) -> pl.DataFrame:
    """Joins the `late_payments` of the portfolio's `rows`, and gives the `perils` their names."""
    names = {code: name for name, code in perils.items()}
    late = pl.concat(parts).filter(pl.col("row").is_in(pl.Series(rows, dtype=pl.Int32).implode()))
    peril = pl.col("peril").replace_strict(names, return_dtype=pl.Enum(list(perils)))
    return late.with_columns(peril)
