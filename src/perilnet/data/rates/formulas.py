"""A rate table's `within_band`, which is only ever matched against a pattern, and never run."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from perilnet.data.rates.labels import UNSIGNED

VARIABLES = {None: "{}", "log": "ln({})", "log1p": "ln(1+{})"}  # by a feature's transform

_LETTERS = "XY"  # which stand for the distances, in a text that has no other capitals
_FACTOR = rf"\*([{_LETTERS}])(?:\^([123]))?"
_SUMMAND = rf"(?P<coefficient>[-+]{UNSIGNED})(?P<factors>(?:{_FACTOR})+)"
_HIGHEST_POWER = 3

Polynomial = dict[tuple[int, ...], float]
"""Each coefficient, by the power to which it raises each feature's distance from a band's start."""


class Band(NamedTuple):
    """The `start` and the `end` of a formula's `variable`, such as `ln(income)`."""

    variable: str
    start: float
    end: float


def read_formula(formula: str, bands: Sequence[Band | None]) -> Polynomial | None:
    """Gives a formula's exponent, or None unless it is a cubic in the distances within `bands`.

    There is one for each of the row's features, which is None where the row is for no band.

    >>> read_formula("exp(0.5*(age-40) -2e-05*(age-40)^3)", [Band("age", 40, 50), None])
    {(1, 0): 0.5, (3, 0): -2e-05}
    """
    whole = re.fullmatch(r"exp\((.+)\)", _squeezed(formula))
    if not whole:
        return None
    exponent = whole[1] if whole[1].startswith(("+", "-")) else f"+{whole[1]}"
    letters = _LETTERS[: len(bands)]
    for letter, band in zip(letters, bands, strict=True):
        if band:
            exponent = _with_letter(exponent, band, letter)
    if re.sub(_SUMMAND, "", exponent):
        return None

    polynomial: Polynomial = {}
    for summand in re.finditer(_SUMMAND, exponent):
        by_letter = dict.fromkeys(letters, 0)
        for letter, power in re.findall(_FACTOR, summand["factors"]):
            by_letter[letter] += int(power or 1)
        powers = tuple(by_letter.values())
        if max(powers) > _HIGHEST_POWER:
            return None
        polynomial[powers] = polynomial.get(powers, 0) + float(summand["coefficient"])
    return polynomial


def largest_summand(polynomial: Polynomial, bands: Sequence[Band | None]) -> float:
    """Gives the largest size that any summand of the `polynomial` has within its `bands`."""
    widths = [band.end - band.start if band else 1.0 for band in bands]
    sizes = [
        abs(coefficient) * math.prod(map(pow, widths, powers))
        for powers, coefficient in polynomial.items()
    ]
    return max(sizes, default=0)


def _with_letter(exponent: str, band: Band, letter: str) -> str:
    """Writes the `letter` for each distance from the band's start, such as `(age-40)`."""

    def replacement(distance: re.Match[str]) -> str:
        is_from_start = math.isclose(-float(distance[1]), band.start, rel_tol=1e-8, abs_tol=1e-8)
        return letter if is_from_start else distance[0]

    variable = re.escape(_squeezed(band.variable))
    return re.sub(rf"\({variable}([-+]{UNSIGNED})\)", replacement, exponent)


def _squeezed(text: str) -> str:
    return "".join(text.lower().split())
