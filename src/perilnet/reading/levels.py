"""Levels and keys, with the same text whichever kind of file they come from."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.reading.formula_guard import GUARDS, without_guards
from perilnet.reading.numbers import file_mark
from perilnet.reading.spellings import MISSING_LEVELS, as_text, is_among, trimmed
from perilnet.reading.table import Table
from perilnet.reading.zones import on_local_clock

# What programs add to a whole number or a date. `1.000` may be a thousand, so it stays.
_ADDED_ZEROS = r"^(-?(?:0|[1-9][0-9]*))\.00?$|^([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00:00(?:\.0+)?$"
_PLAIN_CODE = "^[A-Za-z0-9_-]{5,}$"  # needs no tidying, which spares a million ids the work
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]+)?([eE]-[0-9]{1,2})?")
_TRUTHS = {"false": 0, "true": 1}
_FULL_WIDTH = "[\uff01-\uff5e]"
_DECIMAL_COMMA = r"^(-?(?:0|[1-9][0-9]*)),([0-9]+)$"
_Text = TypeVar("_Text", pl.Series, pl.Expr)


def read_text(table: Table, column: str) -> pl.Series:
    """Trimmed text in one Unicode form, and null where it is missing."""
    table = table.home(column)
    cells = table.columns[column]
    if cells.dtype == pl.Datetime:
        cells = on_local_clock(cells, table.request.format.timezone)
    if cells.dtype.is_decimal():
        cells = as_text(cells).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    text, given = as_text(cells), table.request.format.missing
    if len(text) == 1 and (cell := text.item()) and "," not in cell and len(cell) < 200:
        return _tidied_cell(cell, None if given is None else tuple(given)).clone()
    return _tidied(text, given, lambda: file_mark(table))


@lru_cache(maxsize=4096)
def _tidied_cell(cell: str, given: tuple[str, ...] | None) -> pl.Series:
    """A quoting service asks for one row at a time, and for the same few levels again and again."""
    return _tidied(pl.Series([cell]), given, lambda: None)


def _tidied(
    text: pl.Series, given: Sequence[str] | None, mark: Callable[[], str | None]
) -> pl.Series:
    is_plain = text.str.contains(_PLAIN_CODE)
    spellings = text.filter(~is_plain | is_among(text, given) if given else ~is_plain).unique()
    tidy = trimmed(spellings).str.normalize("NFC").str.replace_all(r"\s\s+|[^\S ]", " ")
    tidy = tidy.str.normalize("NFKC").zip_with(tidy.str.contains(_FULL_WIDTH), tidy)
    if tidy.str.contains(_DECIMAL_COMMA).any() and mark() == ",":
        tidy = tidy.str.replace(_DECIMAL_COMMA, "${1}.${2}")
    tidy = tidy.str.replace(_ADDED_ZEROS, "${1}${2}")
    tidy = tidy.set(is_among(tidy, MISSING_LEVELS if given is None else ["", *given]), None)
    return text if tidy.equals(spellings) else text.replace(spellings, tidy)


def merge_cases(text: pl.Series) -> pl.Series:
    """Spellings that differ only in letter case become the most frequent one."""
    if len(text) < 2:
        return text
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


def loosely_spelled(keys: _Text) -> _Text:
    """Keys without letter case, leading zeros or the apostrophe that guards a formula."""
    return keys.str.replace(GUARDS, "${1}").str.to_lowercase().str.strip_chars_start("0")


def level_order(level: str) -> tuple[bool, float, str]:
    """A sort key that no column's type changes: numbers by their value, and then words."""
    value = value_of(level)
    return value is None, value or 0, level


def match_levels(values: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each of `values` that stands for a `known` level, that level.

    Letter case is ignored, and so is the apostrophe that guards a formula. What a column's type
    does to a level is ignored if just one level fits.

    >>> match_levels(["870", "1", "0.30000001192092896", "2"], ["0870", "true", "0.3"])
    {'870': '0870', '1': 'true', '0.30000001192092896': '0.3'}
    """
    by_text = {level.lower(): level for level in known}
    without_guard = {without_guards(text): level for text, level in by_text.items()}
    found = {
        value: by_text.get(value.lower(), without_guard.get(without_guards(value.lower())))
        for value in values
    }
    if unmatched := [value for value, level in found.items() if level is None]:
        numbers = {level: value_of(level) for level in by_text.values()}
        times = Counter(numbers.values())
        by_number = {x: level for level, x in numbers.items() if x is not None and times[x] == 1}
        found |= {v: by_number.get(x) for v in unmatched if (x := value_of(v)) is not None}
    return {value: level for value, level in found.items() if level is not None}


def is_level_among(text: pl.Series, levels: Iterable[str]) -> Mask:
    """Which rows have one of the `levels` that a study names."""
    present = text.drop_nulls().unique().to_list()
    named = match_levels((level.strip() for level in levels), present).values()
    spellings = [level.lower() for level in named]
    return text.str.to_lowercase().is_in(spellings).fill_null(False).to_numpy()


def value_of(level: str) -> float | None:
    """The number that a level spells, if any. A fraction counts to the digits of a float32."""
    if (truth := _TRUTHS.get(level.lower())) is not None:
        return truth
    if not _NUMBER.fullmatch(level):
        return None
    return int(level) if level.lstrip("+-").isdigit() else float(np.float32(level))
