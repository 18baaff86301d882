"""The codes of a portfolio's rows, as a table and as one text for each row."""

import polars as pl

from perilnet.arrays import Ints
from perilnet.data.codes.spelling import SEPARATOR

CODES_COLUMN = "claim_codes"  # of `check --output`


def with_enum(codes: pl.DataFrame) -> pl.DataFrame:
    """Makes `code` an Enum in the order of the alphabet, as `Portfolio.codes` has it."""
    names = codes["code"].unique().cast(pl.String).sort()
    return codes.with_columns(pl.col("code").cast(pl.Enum(names)))


def distinct_codes(codes: pl.DataFrame) -> pl.DataFrame:
    """Gives each `row` each `code` once, with the first month in which it was `known`."""
    in_order = with_enum(codes).select("row", "code", "known").sort("row", "code", "known")
    is_repeat = (pl.col("row") == pl.col("row").shift()) & (
        pl.col("code") == pl.col("code").shift()
    )
    return in_order.filter(~is_repeat.fill_null(False))


def codes_as_text(codes: pl.DataFrame, rows: Ints) -> pl.Series:
    """Gives each of the `rows` its codes in one cell, which is empty if it has none."""
    joined = codes.group_by("row").agg(pl.col("code").cast(pl.String).str.join(SEPARATOR))
    wanted = pl.DataFrame({"row": rows}, {"row": joined["row"].dtype})
    return wanted.join(joined, "row", how="left", maintain_order="left")["code"]
