"""Cells as text, and the usual spellings of missing."""

from collections.abc import Iterable

import polars as pl

_SHEET_ERRORS: tuple[str, ...] = (
    "#n/a",
    "#nv",
    "#value!",
    "#div/0!",
    "#ref!",
    "#num!",
    "#name?",
    "#null!",
)
_SHEET_ERRORS += ("#spill!", "#calc!", "#field!", "#blocked!", "#connect!", "#busy!", "#unknown!")
MISSING_LEVELS = ("", "na", "n/a", "n.a.", "nan", "null", "<na>", r"\n", ".", "?", *_SHEET_ERRORS)
# These can be real levels, such as a dental cover of None, but never numbers.
MISSING_NUMBERS = (*MISSING_LEVELS, "none", "nil", "missing", "unknown", "-", "--", "–", "—")
PADDING = " \t\n\r\0\xa0\u2007\u202f\u3000\u200b\ufeff"


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as text, and null where they are empty."""
    if cells.dtype == pl.String:
        return cells
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Duration, pl.Binary):
        return pl.Series([_shown(cell) for cell in cells.to_list()], dtype=pl.String)
    return cells.cast(pl.String)


def trimmed(text: pl.Series) -> pl.Series:
    """Without the spaces around it, invisible ones included."""
    return text.str.strip_chars(PADDING)


def is_among(text: pl.Series, words: Iterable[str]) -> pl.Series:
    """Whether each text is one of `words`, in any letter case."""
    lowered = [word.strip().lower() for word in words]
    return text.str.to_lowercase().is_in(lowered).fill_null(False)


def _shown(cell: object) -> str | None:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return None if cell is None else str(cell)
