"""Levels and keys, with the same text whichever kind of file they come from."""

import polars as pl

from perilnet.reading.numbers import file_mark
from perilnet.reading.spellings import MISSING_LEVELS, as_text, is_among, trimmed
from perilnet.reading.table import Table

# What programs add to a whole number or a date. `1.000` may be a thousand, so it stays.
_ADDED_ZEROS = r"^(-?(?:0|[1-9][0-9]*))\.00?$|^([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00:00(?:\.0+)?$"
_PLAIN_CODE = "^[A-Za-z0-9_-]{5,}$"  # needs no tidying, which spares a million ids the work
_FULL_WIDTH = "[\uff01-\uff5e]"
_DECIMAL_COMMA = r"^(-?(?:0|[1-9][0-9]*)),([0-9]+)$"


def read_text(table: Table, column: str) -> pl.Series:
    """Trimmed text in one Unicode form, and null where it is missing."""
    cells = table.columns[column]
    if cells.dtype.is_decimal():
        cells = as_text(cells).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    text = as_text(cells)
    given = table.request.format.missing
    spellings = text.drop_nulls().unique()
    if given is None:
        spellings = spellings.filter(~spellings.str.contains(_PLAIN_CODE))
    tidy = trimmed(spellings).str.normalize("NFC").str.replace_all(r"\s\s+|[^\S ]", " ")
    tidy = tidy.str.normalize("NFKC").zip_with(tidy.str.contains(_FULL_WIDTH), tidy)
    if tidy.str.contains(_DECIMAL_COMMA).any() and file_mark(table) == ",":
        tidy = tidy.str.replace(_DECIMAL_COMMA, "${1}.${2}")
    tidy = tidy.str.replace(_ADDED_ZEROS, "${1}${2}")
    tidy = tidy.set(is_among(tidy, MISSING_LEVELS if given is None else ["", *given]), None)
    return text if tidy.equals(spellings) else text.replace(spellings, tidy)


def merge_cases(text: pl.Series) -> pl.Series:
    """Spellings that differ only in letter case become the most frequent one."""
    levels = (
        text.drop_nulls()
        .alias("level")
        .value_counts()
        .sort("count", "level", descending=[True, False])
        .with_columns(key=pl.col("level").str.to_lowercase())
        .with_columns(usual=pl.col("level").first().over("key"))
    )
    if levels["level"].equals(levels["usual"]):
        return text
    return text.replace_strict(levels["level"], levels["usual"])


def read_key(table: Table, column: str) -> pl.Series:
    """An id or a key. Integers stay integers, which compare faster than their text."""
    cells = table.columns[column]
    is_whole = cells.dtype.is_integer() and not table.request.format.missing
    return cells if is_whole else read_text(table, column)
