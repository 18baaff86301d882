"""A rate table's column `level`, as `pricing/rates/` writes it."""

import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

BASE = "(base rate)"
NOT_COVERED = "(not covered)"
UNSIGNED = r"(?:[0-9]{1,30}(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
_NUMBER = rf"[-+]?{UNSIGNED}"
_SPAN = re.compile(
    rf"(?P<start>{_NUMBER})(?:(?P<open> and over)| to (?P<under>under )?(?P<end>{_NUMBER}))?"
)


class Span(NamedTuple):
    """The values of a numeric feature that a row is for. A single `number` ends at its start."""

    start: float
    end: float
    form: Literal["number", "step", "band"]

    def __str__(self) -> str:
        if self.form == "number":
            return f"{self.start:.10g}"
        if self.end == math.inf:
            return f"{self.start:.10g} and over"
        word = "to under" if self.form == "step" else "to"
        return f"{self.start:.10g} {word} {self.end:.10g}"


def read_span(label: str) -> Span | None:
    """Gives what a numeric feature's level stands for, or None if it is in no known form.

    >>> read_span("18 to under 30")
    Span(start=18.0, end=30.0, form='step')
    >>> read_span("30 to 18") is read_span("18-30") is None
    True
    """
    match = _SPAN.fullmatch(label.lower())
    if not match:
        return None
    start = float(match["start"])
    if match["open"]:
        return Span(start, math.inf, "step")
    if not match["end"]:
        return Span(start, start, "number")
    end = float(match["end"])
    return Span(start, end, "step" if match["under"] else "band") if end > start else None


def read_member(description: str, features: Iterable[str]) -> dict[str, str]:
    """Gives the values that the level of a base rate names, of those `features` that it has.

    >>> read_member("age = 45, town = Paris, Texas", ["town", "age", "sex"])
    {'age': '45', 'town': 'Paris, Texas'}
    """
    names = "|".join(map(re.escape, features))
    _, *parts = re.split(rf"(?:^|, )({names}) = ", description)
    return dict(zip(parts[::2], parts[1::2], strict=True))
