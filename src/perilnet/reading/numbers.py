"""Numbers as people write them: 1,234.50 or 1.234,50 € or (12)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.reading.spellings import MISSING_NUMBERS, as_text, is_among, trimmed
from perilnet.reading.table import Table

_CURRENCY = r"(?:(?:US|AU|CA|NZ|HK|[ACRS])?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|[SDN][EKO]K|PLN|zł|kr\.?)"
_OPEN_VALUES_PER_PROOF = 20
_EITHER_MARK = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _grammar(mark: str, other: str) -> str:
    groups = rf"[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{2,3}})*[{other} '’][0-9]{{3}}"
    digits = rf"(?:(?:[0-9]+|{groups})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return rf"^[-+]?(?:{digits}(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where the cell is missing, unreadable or ambiguous."""

    values: Floats
    unreadable: Mask
    ambiguous: Mask


def read_numbers(table: Table, column: str) -> Numbers:
    """A column's numbers in whatever notation the file has, and the cells that are none."""
    table = table.home(column)
    cells, missing = table.columns[column], table.request.format.missing or []
    nowhere = np.zeros(len(cells), dtype=bool)
    if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
        if cells.dtype == pl.Float32:  # whose 0.3 is meant as 0.3, and not as 0.30000001
            cells = cells.cast(pl.String)
        return Numbers(without_codes(cells.cast(pl.Float64).to_numpy(), missing), nowhere, nowhere)

    text = as_text(cells)
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count() and not missing and _is_plain(text, table):
        return Numbers(plain.to_numpy(), nowhere, nowhere)

    spellings = text.drop_nulls().unique()
    bare = _bare(spellings, missing)
    mark = table.request.format.decimal or _column_mark(bare, table)
    ambiguous = bare.str.contains(_EITHER_MARK).fill_null(False) & (mark is None)
    parsed = _parse(bare, mark or ".").set(ambiguous, None)
    unreadable = parsed.is_null() & bare.is_not_null() & ~ambiguous
    index = text.replace_strict(spellings, range(len(bare)), default=len(bare)).to_numpy()
    return Numbers(
        np.append(without_codes(parsed.to_numpy(), missing), np.nan)[index],
        np.append(unreadable.to_numpy(), False)[index],
        np.append(ambiguous.to_numpy(), False)[index],
    )


def without_codes(values: Floats, missing: Sequence[str]) -> Floats:
    """NaN in place of the numbers among `missing`, such as 999, however a file spells them."""
    if not missing:
        return values
    codes = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isin(values, codes), np.nan, values)


def file_mark(table: Table) -> str | None:
    """The decimal mark that is set, or that the file's columns of numbers agree on."""
    if table.request.format.decimal:
        return table.request.format.decimal
    sampled = [pl.Series(cells, dtype=pl.String) for cells in zip(*table.sample, strict=False)]
    whole = (column for column in table.columns.values() if column.dtype == pl.String)
    marks = _proven_marks(sampled) or _proven_marks(whole)
    return marks.pop() if len(marks) == 1 else None


def _is_plain(text: pl.Series, table: Table) -> bool:
    """Whether a column that reads as Python would write it can mean nothing else."""
    if len(text) > 1000 and not table.request.format.decimal:
        first = text.head(1000)
        if (first.str.contains(".", literal=True) & ~first.str.contains(_EITHER_MARK)).any():
            return True
    pointed = text.filter(text.str.contains(".", literal=True))
    if pointed.is_empty() or table.request.format.decimal == ".":
        return True
    return not table.request.format.decimal and not pointed.str.contains(_EITHER_MARK).all()


def _bare(text: pl.Series, missing: list[str]) -> pl.Series:
    """Without currency and with the sign in front, or null where a word says missing."""
    text = trimmed(text.str.normalize("NFKC"))
    bare = (
        text.str.replace_all("[−–]", "-")
        .str.replace(rf"^([-+(]?)\s*{_CURRENCY}\s*|\s*{_CURRENCY}(\)?)$", "${1}${2}")
        .str.replace(r"^\(\s*([^-+]+?)\s*\)$|^([^-+]*[0-9])-$", "-${1}${2}")
        .str.replace(r"(?i)^true$", "1")
        .str.replace(r"(?i)^false$", "0")
    )
    words = [*MISSING_NUMBERS, *missing]
    return bare.set(is_among(text, words) | is_among(bare, ["-", *missing]), None)


def _parse(bare: pl.Series, mark: str) -> pl.Series:
    grouping = "[, '’]" if mark == "." else "[. '’]"
    digits = bare.str.replace_all(grouping, "").str.replace(",", ".", literal=True)
    fits = bare.str.contains(_GRAMMARS[mark]).fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(~fits, None)


def _own_mark(bare: pl.Series) -> tuple[str | None, int]:
    """The mark that most values call for, and how many can be read with it alone."""
    point, comma = (bare.str.contains(grammar) for grammar in _GRAMMARS.values())
    points, commas = int((point & ~comma).sum()), int((comma & ~point).sum())
    return (",", commas) if commas > points else ("." if points else None, points)


def _proven_marks(columns: Iterable[pl.Series]) -> set[str]:
    marks = set()
    for column in columns:
        if column.str.contains("[.,]").any():
            bare = _bare(column.drop_nulls().unique(), [])
            mark, _ = _own_mark(bare)
            if mark and _parse(bare, mark).null_count() == bare.null_count():
                marks.add(mark)
    return marks


def _column_mark(bare: pl.Series, table: Table) -> str | None:
    """A column speaks for itself, but one typing error must not turn all of it into thousands."""
    mark, proofs = _own_mark(bare)
    open_values = bare.filter(bare.str.contains(_EITHER_MARK))
    if len(open_values) <= _OPEN_VALUES_PER_PROOF * proofs:
        return mark or "."
    return _mark_from_elsewhere(open_values, table) or mark


def _mark_from_elsewhere(open_values: pl.Series, table: Table) -> str | None:
    """For values such as 1.234: the file's other numbers, and then the kind of file."""
    has_point, has_comma = (open_values.str.contains(m, literal=True).any() for m in ".,")
    if has_point and has_comma:
        return None
    if table.separator is None and has_point:  # a program's text, or a sheet's number cell
        return "." if file_mark(table) != "," else None
    if mark := file_mark(table):
        return mark
    if table.separator == ",":
        return "."
    return "," if table.separator == ";" and has_comma else None
