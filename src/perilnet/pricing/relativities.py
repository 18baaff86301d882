"""A product of regressions as a base rate and relativities that multiply out to its price.

Between two knots a spline is a cubic. So a band that holds no knot has an exact formula, which
the table gives beside the relativity at the band's start.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, rounded
from perilnet.data.bundle import labelled
from perilnet.data.encoding import MISSING, Categorical, Numeric, typical_member
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Predicting
from perilnet.models.uncertainty import effective_clusters
from perilnet.predictors.regression.terms import Term
from perilnet.pricing.product import Product

BASE, NOT_COVERED = "(base rate)", "(not covered)"
_MOST_LISTED = 120  # whole numbers that get a row each
_NODES = np.linspace(0, 1, 4)
_SCHEMA = {"feature": str, "level": str, "feature_2": str, "level_2": str, "relativity": float}
_SCHEMA |= {"low": float, "high": float, "exposure": float, "within_band": str}


class Cell(NamedTuple):
    """A level, a single number, or a band with the four points that determine its cubic."""

    label: str
    points: list[Any]
    distance: str = ""
    width: float = 1.0


def relativities(
    priced: Predicting, products: Mapping[str, Product], portfolio: Portfolio
) -> pl.DataFrame:
    """The base rate is the typical member's premium per unit of exposure.

    `products` has each peril's regressions, which must multiply out to what `priced` predicts.
    """
    rules, exposure = priced.rules, portfolio.exposure
    typical = typical_member(rules)
    terms = [term for product in products.values() for term in product.terms]
    description = ", ".join(f"{column.name} = {_text(column[0])}" for column in typical)
    groups = {frozenset(term.features): term.features for term in terms if term.features}
    everyone = effective_clusters(portfolio.cluster, exposure)

    rows = {}
    for peril, (rate,) in priced.predict_if_covered(typical, np.ones(1)).items():
        (reach,) = np.exp(products[peril].effect([(1, typical)], 1).reach(everyone))
        interval = (rate / reach, rate * reach)
        rows[peril] = [(BASE, description, None, None, rate, *interval, exposure.sum(), None)]
    for names in sorted(groups.values(), key=len):
        axes = [
            _cells(rules[n], portfolio.features[n], terms, listed=len(names) == 1) for n in names
        ]
        shape = [len(cells) for cells, _ in axes]
        cell = np.ravel_multi_index([codes for _, codes in axes], shape)
        exposures = np.bincount(cell, exposure, np.prod(shape))
        levels = [
            (codes, len(cells)) if isinstance(rules[name], Categorical) else (0 * codes, 1)
            for name, (cells, codes) in zip(names, axes, strict=True)
        ]
        clusters = np.broadcast_to(_clusters_behind(levels, portfolio), shape).ravel()
        combinations = list(itertools.product(*(cells for cells, _ in axes)))
        for peril, found in rows.items():
            found += _rows(products[peril], typical, names, combinations, exposures, clusters)
    for peril, eligibility in priced.eligibility.items():
        who, outside = "; or ".join(eligibility.exclusions()), ~portfolio.covers(peril)
        rows[peril].append((NOT_COVERED, who, None, None, 0, 0, 0, exposure[outside].sum(), None))
    tables = (labelled(pl.DataFrame(x, _SCHEMA, orient="row"), peril=p) for p, x in rows.items())
    return pl.concat(tables).fill_nan(None)


def _clusters_behind(levels: Sequence[tuple[Ints, int]], portfolio: Portfolio) -> Floats:
    """A level's relativity rests on its own clusters and the base's, and a curve on them all."""
    codes, shape = zip(*levels, strict=True)
    cell = np.ravel_multi_index(codes, shape)
    found = effective_clusters(portfolio.cluster, portfolio.exposure, cell)
    return np.minimum(np.pad(found, (0, np.prod(shape) - len(found))), found[0]).reshape(shape)


def _rows(
    product: Product,
    typical: pl.DataFrame,
    names: list[str],
    combinations: list[tuple[Cell, ...]],
    exposures: Floats,
    clusters: Floats,
) -> Iterator[tuple[Any, ...]]:
    points = [p for cells in combinations for p in itertools.product(*(c.points for c in cells))]
    columns = [pl.Series(n, [p[i] for p in points], typical[n].dtype) for i, n in enumerate(names)]
    everyone = typical[[0] * len(points)]
    # By inclusion and exclusion, an interaction's relativity leaves out those of its features.
    subsets = (s for size in range(len(names) + 1) for s in itertools.combinations(columns, size))
    signed = [((-1) ** (len(names) - len(s)), everyone.with_columns(s)) for s in subsets]
    effect = product.effect(signed, len(points))
    sizes = [math.prod(len(cell.points) for cell in cells) for cells in combinations]
    values, reach = effect.value, effect.reach(clusters.repeat(sizes))

    start = 0
    for cells, exposure in zip(combinations, exposures, strict=True):
        shape = [len(cell.points) for cell in cells]
        at_points = values[start : start + np.prod(shape)].reshape(shape)
        labels = [
            text for name, cell in zip(names, cells, strict=True) for text in (name, cell.label)
        ]
        interval = np.exp(values[start] + np.array([0, -reach[start], reach[start]]))
        yield *[*labels, None, None][:4], *interval, exposure, _formula(cells, at_points)
        start += at_points.size


def _formula(cells: Sequence[Cell], logs: Floats) -> str | None:
    """The factor on the relativity inside a band."""
    for axis, cell in enumerate(cells):
        if cell.distance:
            solved = np.tensordot(
                np.linalg.inv(np.vander(_NODES, increasing=True)), logs, (1, axis)
            )
            logs = np.moveaxis(solved, 0, axis)
    summands = []
    for powers, coefficient in np.ndenumerate(logs):
        if any(powers) and abs(coefficient) > 1e-9:
            raised = [(cell, power) for cell, power in zip(cells, powers, strict=True) if power]
            coefficient /= np.prod([cell.width**power for cell, power in raised])
            factors = [cell.distance + (f"^{power}" if power > 1 else "") for cell, power in raised]
            summands.append("*".join([f"{coefficient:+.9g}", *factors]))
    return f"exp({' '.join(summands).removeprefix('+')})" if summands else None


def _cells(
    rule: Numeric | Categorical, values: pl.Series, terms: Sequence[Term], *, listed: bool
) -> tuple[list[Cell], Ints]:
    """A feature's rows in the table, and the one that each member falls into."""
    if isinstance(rule, Categorical):
        return [Cell(level, [level]) for level in rule.levels], rule.encode(values)
    numbers = values.alias("").fill_null(rule.median).to_numpy()
    whole = rule.high - rule.low < _MOST_LISTED and (numbers == numbers.round()).all()
    if rule.low == rule.high or (listed and whole):
        starts = np.arange(rule.low, rule.high + 1)
        cells = [Cell(_text(x), [x]) for x in starts.tolist()]
    else:
        knots = [k for t in terms for c in t.curves if c.feature.name == rule.name for k in c.knots]
        deciles = rounded(np.quantile(numbers, np.arange(1, 10 if listed else 1) / 10), numbers)
        edges = np.unique([rule.low, rule.high, *rule.restore(np.array(knots)), *deciles])
        edges = np.unique([float(_text(x)) for x in edges.clip(rule.low, rule.high)])
        starts, cells = edges[:-1], [_band(rule, *span) for span in itertools.pairwise(edges)]
    codes = (np.searchsorted(starts, numbers, "right") - 1).clip(0)
    if values.has_nulls():
        return [*cells, Cell(MISSING, [None])], np.where(values.is_null(), len(cells), codes)
    return cells, codes


def _band(rule: Numeric, start: float, end: float) -> Cell:
    low, high = rule.encode(pl.Series([start, end]))
    variable = {None: "{}", "log": "ln({})", "log1p": "ln(1+{})"}[rule.transform].format(rule.name)
    points = rule.restore(low + _NODES * (high - low)).tolist()
    return Cell(f"{_text(start)} to {_text(end)}", points, f"({variable}{-low:+.10g})", high - low)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
