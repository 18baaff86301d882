"""One spelling for each code, and the broader codes that it belongs to."""

import re
import unicodedata

import polars as pl

from perilnet.reading import Table
from perilnet.reading.spellings import MISSING_LEVELS, as_text, is_among, trimmed

SEPARATOR = ";"  # between the codes of one cell

_LIKE_A_CODE = re.compile(r"\w+:\S+|[A-Za-z]?[0-9]{2}[0-9A-Za-z.]*")
_NUMBERED = re.compile(r"[A-Z]{0,2}[0-9][A-Z0-9]*")  # as against the name of a drug
_SAVED_AS_FLOAT = re.compile(r"([0-9]{4,})\.0")  # but 250.0 is a diagnosis
_PUNCTUATION = re.compile(r"[\W_]+")


def spelt(written: str, system: str | None = None) -> str | None:
    """Gives a code in capitals and without punctuation, after its `system` if it has one.

    >>> spelt("e11.9"), spelt("99213.0", "cpt"), spelt("Insulin, human"), spelt("--")
    ('E119', 'cpt:99213', 'INSULIN_HUMAN', None)
    """
    own_system, _, code = unicodedata.normalize("NFKC", written).strip().rpartition(":")
    if whole := _SAVED_AS_FLOAT.fullmatch(code):
        code = whole[1]
    words = _PUNCTUATION.sub(" ", code.upper()).split()
    if not words:
        return None
    code = "".join(words)
    if not _NUMBERED.fullmatch(code):
        code = "_".join(words)
    system = _PUNCTUATION.sub("_", system or own_system).lower()
    return f"{system}:{code}" if system else code


def with_parents(code: str) -> list[str]:
    """Gives a code and each of its beginnings, which stand for broader ones. A name has none.

    >>> with_parents("icd:E119"), with_parents("METFORMIN")
    (['icd:E119', 'icd:E11', 'icd:E1', 'icd:E'], ['METFORMIN'])
    """
    start = code.rfind(":") + 1
    if not _NUMBERED.fullmatch(code[start:]):
        return [code]
    return [code[:end] for end in range(len(code), start, -1)]


def read_codes(table: Table, column: str, system: str | None = None) -> pl.DataFrame:
    """Gives each code in a `column` as its `line`, counted from 0, and its `code`.

    A cell may hold several. They are not read as levels are, which would take 250.00 for 250.
    """
    cells = table.columns[column]
    if cells.dtype == pl.List:
        cells = cells.cast(pl.List(pl.String)).list.join(SEPARATOR)
    text = as_text(cells).alias("cell").str.split(SEPARATOR)
    lines = pl.DataFrame(text).with_row_index("line").explode("cell").drop_nulls()

    given = table.request.format.missing
    written = lines["cell"].unique()
    written = written.filter(~is_among(trimmed(written), given or MISSING_LEVELS))
    pairs = [
        (cell, code)
        for cell in written
        for part in _codes_in(cell)
        if (code := spelt(part, system))
    ]
    spellings = pl.DataFrame(pairs, {"cell": pl.String, "code": pl.Categorical}, orient="row")
    return lines.join(spellings, "cell").select("line", "code")


def _codes_in(cell: str) -> list[str]:
    """A comma or a space parts two codes, but neither the words of a name nor a code's own groups.

    >>> _codes_in("E11.9, drug:0002|I10 N186"), _codes_in("Insulin, human"), _codes_in("E11 9")
    (['E11.9', 'drug:0002', 'I10', 'N186'], ['Insulin, human'], ['E11 9'])
    """
    codes: list[str] = []
    for text in cell.split("|"):
        words = re.split(r"[,\s]+", text.strip())
        are_codes = all(len(word) > 2 and _LIKE_A_CODE.fullmatch(word) for word in words)
        codes += words if are_codes else [text]
    return codes
