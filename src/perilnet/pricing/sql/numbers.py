"""Reading a numeric column in SQL.

A number is read from its text, since that is the only way that takes a column of any type in each
database. PostgreSQL casts no boolean to a float, and SQLite casts any word to 0.
"""

import math
from collections.abc import Sequence

import polars as pl

from perilnet.data.encoding import Numeric
from perilnet.data.inspection.inspector import LOWER_BOUNDS
from perilnet.pricing.sql.syntax import DIGITS, case, double, listed, literal
from perilnet.reading.spellings import MISSING_NUMBERS

_UNREADABLE = -1e300  # stands for text that is no number, since NULL is a missing value
_TRANSFORMS = {None: "{}", "log": "ln({})", "log1p": "ln(1 + {})"}


def number_in(text: str, words: Sequence[str], codes: Sequence[str] = ()) -> str:
    """Gives the number in a trimmed `text` of lower case, or NULL if it is missing.

    The study's `words` for missing may be numbers too, and a feature's `codes` count only as such.
    """
    missing = dict.fromkeys(word.strip().lower() for word in [*MISSING_NUMBERS, *words])
    branches = [
        (f"{text} IN {listed(missing)}", "NULL"),
        (f"{text} = 'true'", "1"),
        (f"{text} = 'false'", "0"),
        (f"NOT ({_is_number(text)})", literal(_UNREADABLE)),
    ]
    as_numbers = pl.Series([*words, *codes], dtype=pl.String).cast(pl.Float64, strict=False)
    finite = [code for code in as_numbers.drop_nulls() if math.isfinite(code)]
    if finite:
        branches.append((f"{double(text)} IN {listed(finite)}", "NULL"))
    return case(branches, double(text))


def is_refused(number: str, rule: Numeric) -> str:
    """Gives the condition under which `price` would refuse a feature's `number`."""
    bound = LOWER_BOUNDS[rule.transform] if rule.transform else _UNREADABLE
    return f"{number} <= {literal(bound)}"


def scaled(number: str, rule: Numeric) -> str:
    """Gives the `number` within its training range and transformed. It is never NULL."""
    low, high = literal(float(rule.low)), literal(float(rule.high))
    held = case([(f"{number} > {high}", high), (f"{number} > {low}", number)], low)
    return _TRANSFORMS[rule.transform].format(held)


def _is_number(text: str) -> str:
    """The databases share no regular expressions, so this takes a number's parts off in turn."""
    rest = f"replace(replace({text}, 'e-', 'e'), 'e+', 'e')"
    for part in ("+-", DIGITS, ".", DIGITS, "e", DIGITS):
        rest = f"ltrim({rest}, '{part}')"
    first_digit = f"substr(ltrim({text}, '+-.'), 1, 1)"
    conditions = [
        f"{rest} = ''",
        f"{first_digit} IN {listed(DIGITS)}",
        f"substr({text}, 2, 1) NOT IN ('+', '-')",
        f"{text} NOT LIKE '%..%'",
        f"{text} NOT LIKE '%e%e%'",
        f"rtrim({text}, 'e+-') = {text}",
    ]
    return "\n        AND ".join(conditions)
