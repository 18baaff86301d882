"""The entries of a rate table, and the exact formula that holds within each.

Between two knots a spline is a cubic. So four points of a band that holds no knot determine it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, rounded
from perilnet.data.encoding import MISSING, Categorical, Numeric
from perilnet.data.rates.formulas import VARIABLES
from perilnet.predictors.additive.axes import Axis
from perilnet.pricing.rates.effects import Effect, Product

_MOST_LISTED = 120  # whole numbers that get an entry each
_DECILES = np.arange(1, 10) / 10
_NODES = np.arange(4) / 4  # a band's points, as shares of its width. Its end is the next band's.
_SOLVE_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))  # from values to coefficients
_ROUNDING_NOISE = 1e-9  # a coefficient no larger than this is taken as 0
_DIGITS_AFTER_TRANSFORM = 13  # that are left of a number after a transform and its inverse


class Entry(NamedTuple):
    """What a rate table lists for a feature: a level, a single number, a step or a band.

    Attributes:
        label: Its text in the table.
        points: The feature's values at which the relativity is worked out. A band has the four
            that determine its cubic, from its start on. Anything else has one.
        distance: For a band, the formula of the distance from its start, such as "(age-40)".
        width: For a band, that distance at its end.
    """

    label: str
    points: list[Any]
    distance: str = ""
    width: float = 1.0


Combination = tuple[Entry, ...]
"""One entry for each feature of a term, and so one row of the term's table."""


class FeatureEntries(NamedTuple):
    """A feature's entries, and for each of some values the place of the entry that it falls in."""

    entries: list[Entry]
    codes: Ints


class _Ranges(NamedTuple):
    """A numeric feature's entries, and the lowest number in each."""

    entries: list[Entry]
    starts: Floats


def entries_of(
    rule: Numeric | Categorical, values: pl.Series, axes: Sequence[Axis], *, listed: bool
) -> FeatureEntries:
    """Gives a feature's entries in the table, and the one that each of its `values` falls in.

    They are the fewest that are exact for curves with these `axes`, unless the table is to be
    `listed` in full for a reader. The last entry is for a missing value, if there is any, or if
    its relativity need not be 1.
    """
    if isinstance(rule, Categorical):
        entries = [Entry(level, [level]) for level in rule.levels]
        return FeatureEntries(entries, rule.encode(values))

    values = values.alias("")  # polars would take a name such as ^a$ for a pattern
    numbers = values.fill_null(rule.median).to_numpy()
    own_axes = [axis for axis in axes if axis.feature == rule.name]
    entries, starts = _ranges(rule, numbers, own_axes, listed=listed)
    codes = (np.searchsorted(starts, numbers, "right") - 1).clip(0)
    if values.has_nulls() or rule.flags_missing or rule.typical != rule.median:
        codes = np.where(values.is_null(), len(entries), codes)
        entries.append(Entry(MISSING, [None]))
    return FeatureEntries(entries, codes)


def unrounded_entries(rule: Numeric, axes: Sequence[Axis]) -> list[Entry]:
    """Gives a number's entries for a program, which needs no edges that are short enough to print.

    They are the bands between the points of the `axes`, the highest value, and the missing one.
    """
    points = [point for axis in axes if axis.feature == rule.name for point in axis.points]
    knots = rule.restore(np.array(points, dtype=float)).tolist()
    if rule.transform:  # a band from 30 must not begin at exp(ln(30)), which is a little more
        knots = [float(f"{knot:.{_DIGITS_AFTER_TRANSFORM}g}") for knot in knots]
    edges = np.unique(np.clip([rule.low, rule.high, *knots], rule.low, rule.high))
    highest = Entry(text_of(rule.high), [rule.high])
    return [*_bands_between(rule, edges), highest, Entry(MISSING, [None])]


def _ranges(rule: Numeric, numbers: Floats, axes: Sequence[Axis], *, listed: bool) -> _Ranges:
    """Chooses between steps, single numbers and bands."""
    knots = rule.restore(np.array([point for axis in axes for point in axis.points], dtype=float))
    if axes and axes[0].kind == "steps":
        return _steps(rule, knots)
    are_few_and_whole = rule.high - rule.low < _MOST_LISTED and (numbers == numbers.round()).all()
    if rule.low == rule.high or (listed and are_few_and_whole):
        starts = np.arange(rule.low, rule.high + 1)
        return _Ranges([Entry(text_of(number), [number]) for number in starts.tolist()], starts)
    edges = [rule.low, rule.high, *knots]
    if listed:
        edges.extend(rounded(np.quantile(numbers, _DECILES), numbers))
    return _bands(rule, np.array(edges))


def _steps(rule: Numeric, knots: Floats) -> _Ranges:
    """Gives the steps from the one with the lowest training value to the one with the highest."""
    starts = _distinct_as_printed(knots)
    first = max(np.searchsorted(starts, rule.low, "right") - 1, 0)
    starts = starts[first:]
    count = max(np.searchsorted(starts, rule.high, "right"), 1)
    starts = starts[:count]

    labels = [
        f"{text_of(start)} to under {text_of(end)}" for start, end in itertools.pairwise(starts)
    ]
    labels.append(f"{text_of(starts[-1])} and over")
    entries = [Entry(label, [start]) for label, start in zip(labels, starts.tolist(), strict=True)]
    return _Ranges(entries, starts)


def _bands(rule: Numeric, edges: Floats) -> _Ranges:
    edges = _distinct_as_printed(edges.clip(rule.low, rule.high))
    return _Ranges(_bands_between(rule, edges), starts=edges[:-1])


def _bands_between(rule: Numeric, edges: Floats) -> list[Entry]:
    encoded = rule.encode(pl.Series(edges))  # the cubic is in the transformed feature
    ends = zip(itertools.pairwise(edges), itertools.pairwise(encoded), strict=True)
    return [_band(rule, own, transformed) for own, transformed in ends]


def _band(rule: Numeric, edges: tuple[float, float], transformed: tuple[float, float]) -> Entry:
    start, end = edges
    low, high = transformed
    variable = VARIABLES[rule.transform].format(rule.name)
    return Entry(
        label=f"{text_of(start)} to {text_of(end)}",
        points=[start, *rule.restore(low + _NODES[1:] * (high - low)).tolist()],
        distance=f"({variable}{-low:+.10g})",
        width=high - low,
    )


def _distinct_as_printed(numbers: Floats) -> Floats:
    return np.unique([float(text_of(number)) for number in numbers])


def text_of(value: Any) -> str:
    """Gives a feature's value as a rate table prints it."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def effect_at(
    product: Product, typical: pl.DataFrame, names: list[str], combinations: Sequence[Combination]
) -> Effect:
    """Gives the relativities against the `typical` member, at all the points of each combination.

    `names` are the term's features. The combinations' points follow one another in one array.
    """
    points: list[tuple[Any, ...]] = []
    for combination in combinations:
        points += itertools.product(*(entry.points for entry in combination))
    columns = [
        pl.Series(name, [point[place] for point in points], typical[name].dtype)
        for place, name in enumerate(names)
    ]
    return product.effect(typical, columns)


def coefficient_table(
    product: Product,
    typical: pl.DataFrame,
    names: list[str],
    entries: Sequence[list[Entry]],
    noise: float = _ROUNDING_NOISE,
) -> Floats:
    """Gives the `polynomials` of a term, as combination × a power for each of its features.

    `entries` are those of the features `names`. Lower degrees are filled up with zeros.
    """
    combinations = list(itertools.product(*entries))
    most_points = [max(len(entry.points) for entry in own) for own in entries]
    table = np.zeros((len(combinations), *most_points))
    values = effect_at(product, typical, names, combinations).value
    for row, polynomial in zip(table, polynomials(values, combinations, noise), strict=True):
        own_powers = tuple(slice(length) for length in polynomial.shape)
        row[own_powers] = polynomial
    return table


def polynomials(
    values: Floats, combinations: Sequence[Combination], noise: float = _ROUNDING_NOISE
) -> Iterator[Floats]:
    """Turns the `values` of `effect_at` into a polynomial for each combination's log relativity.

    Each is an array with an axis for each feature. At [i, j] it has the coefficient of the first
    feature's distance to the power i, times the second's to the power j. A summand that never
    exceeds the `noise` is left out.
    """
    start = 0
    for combination in combinations:
        shape = [len(entry.points) for entry in combination]
        stop = start + math.prod(shape)
        yield _polynomial(values[start:stop].reshape(shape), combination, noise)
        start = stop


def _polynomial(values: Floats, combination: Combination, noise: float) -> Floats:
    if values.size == 1:  # no entry is a band, so the relativity is a constant
        return values
    coefficients = values
    for axis, entry in enumerate(combination):
        if entry.distance:
            solved = np.tensordot(_SOLVE_CUBIC, coefficients, (1, axis))
            coefficients = np.moveaxis(solved, 0, axis)

    # So far, distances are shares of their band's width. They are wanted in the feature's unit.
    for powers in np.ndindex(coefficients.shape):
        if abs(coefficients[powers]) > noise:
            widths = (entry.width**power for entry, power in zip(combination, powers, strict=True))
            coefficients[powers] /= math.prod(widths)
        else:
            coefficients[powers] = 0
    return coefficients
