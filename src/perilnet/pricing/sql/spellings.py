"""Tidying levels in SQL, as `reading/levels.py` does, once for each spelling in the table.

`lower` cannot serve, since it knows only ASCII in SQLite, and follows the locale in PostgreSQL. So
each character that may stand for one in a level is replaced by name.
"""

import unicodedata
from collections.abc import Iterable, Sequence

from perilnet.pricing.sql.syntax import DIGITS, Query, batches, case, literal, select, trimmed
from perilnet.reading.spellings import PADDING

TRIMMED = PADDING.replace("\0", "")  # PostgreSQL has no NUL in text
_SPACES = "\t\n\v\f\r\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000"
_SPACES += "".join(map(chr, range(0x2000, 0x200B)))
_HALVINGS = 8  # which make one space of up to 256
_TO_FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
_IN_NUMBERS = f"{DIGITS}+-.'truefalse"
_SIGN = "CASE WHEN tidy LIKE '-%' THEN '-' ELSE '' END"
_UNSIGNED = "CASE WHEN substr(tidy, 1, 1) IN ('+', '-') THEN substr(tidy, 2) ELSE tidy END"


def folded(level: str) -> str:
    """Gives the text that the query makes of any spelling of this tidy `level`."""
    return level.lower().replace("ς", "σ")


def add_spellings(query: Query, source: str, columns: Sequence[str], levels: Iterable[str]) -> str:
    """Adds the steps that tidy the `columns` of `source` for these `levels`, and gives the last.

    It has each spelling as `raw`, as `tidy`, and as `bare`. That is a number without needless signs
    and zeros, or any other text without the apostrophe that guards a formula.
    """
    each = [f"  SELECT DISTINCT {column} AS raw FROM {source}" for column in columns]
    last = query.step("spellings", "Each spelling of a level.", "\n  UNION\n".join(each))

    tidy = trimmed("raw", TRIMMED)
    about = "One form for each letter and space. Some of these characters are invisible."
    for number, batch in enumerate(batches(_replacements(levels)), start=1):
        for old, new in batch:
            tidy = f"replace({tidy}, {literal(old)}, {literal(new)})"
        last = query.step(f"folded_{number}", about, select({"tidy": tidy}, last, kept="raw"))
        tidy, about = "tidy", ""

    parts = {"sign": _SIGN, "unsigned": _UNSIGNED}
    last = query.extend(last, "signed", "A level may be a number, however it is written.", parts)
    last = query.extend(last, "digits", "", {"digits": _digits()})
    return query.step("tidied", "", select({"tidy": _tidy(), "bare": _bare()}, last, kept="raw"))


def _replacements(levels: Iterable[str]) -> list[tuple[str, str]]:
    """Longer ones come first, so that a letter is joined with its accent before it changes."""
    characters = set(_IN_NUMBERS).union(*(level + folded(level) for level in levels))
    forms = {}
    for character in characters:
        wanted = folded(character)
        for cased in {character, character.upper(), character.title(), character.lower()}:
            if folded(cased) == wanted:
                forms[cased] = wanted
                forms[unicodedata.normalize("NFD", cased)] = wanted
                forms[cased.translate(_TO_FULL_WIDTH)] = wanted
    if "σ" in characters:
        forms["ς"] = "σ"
    letters = [(old, new) for old, new in forms.items() if old != new]
    letters.sort(key=lambda pair: (-len(pair[0]), pair))
    return [*letters, *((space, " ") for space in _SPACES), *[("  ", " ")] * _HALVINGS]


def _digits() -> str:
    """A number without zeros at either end, so that 0.50 is .5 and 0 is empty. Else it is NULL."""
    marks = trimmed("unsigned", DIGITS)
    is_open = "unsigned = '' OR unsigned LIKE '.%' OR unsigned LIKE '%.'"
    branches = [
        (is_open, "NULL"),
        (f"{marks} = ''", "ltrim(unsigned, '0')"),
        (f"{marks} = '.'", "rtrim(trim(unsigned, '0'), '.')"),
    ]
    return case(branches, "NULL")


def _tidy() -> str:
    """Without the zeros that programs add to a whole number or a date."""
    whole = "sign || CASE WHEN digits = '' THEN '0' ELSE digits END"
    branches = [
        (f"digits NOT LIKE '%.%' AND tidy IN ({whole} || '.0', {whole} || '.00')", whole),
        ("tidy LIKE '____-__-___00:00:00'", "substr(tidy, 1, 10)"),
    ]
    return case(branches, "tidy")


def _bare() -> str:
    unguarded = "ltrim(tidy, '''')"
    branches = [
        ("tidy = 'true'", "'1'"),
        ("tidy = 'false' OR digits = ''", "'0'"),
        ("digits LIKE '.%'", "sign || '0' || digits"),
        ("digits IS NOT NULL", "sign || digits"),
        (f"substr({unguarded}, 1, 1) IN ('=', '+', '-', '@')", unguarded),
    ]
    return case(branches, "NULL")
