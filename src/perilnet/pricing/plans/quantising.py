"""Quantiles in several dimensions: similar points gathered into cells."""

import numpy as np

from perilnet.arrays import Floats, Ints


def into_cells(points: Floats, weights: Floats, most: int, fewest_points: int) -> Ints:
    """Each point's cell, from 0, for `points` of coordinate × point.

    Round by round, the cells that hide the most variation are cut at their mean, across their
    widest coordinate. That leaves wide cells only where there is little weight.

    >>> into_cells(np.array([[0.0, 0, 1, 1, 9, 9]]), np.ones(6), most=3, fewest_points=2)
    array([0, 0, 2, 2, 1, 1])
    """
    cell, cells, everyone = np.zeros(len(weights), dtype=int), 1, np.arange(len(weights))
    weighted = points * weights
    squares = weighted * points
    while cells < most:
        sizes, mass = np.bincount(cell), np.bincount(cell, weights)
        means = np.array([np.bincount(cell, x) for x in weighted]) / mass
        variation = np.array([np.bincount(cell, x) for x in squares]) - mass * means**2
        widest = variation.argmax(axis=0)[cell]
        offset = points[widest, everyone] - means[widest, cell]
        hidden = np.where(sizes < 2 * fewest_points, 0, variation.max(axis=0))
        chosen = np.argsort(-hidden, kind="stable")[: min(1 + cells // 2, most - cells)]
        if not len(chosen := chosen[hidden[chosen] > 1e-12 * squares.sum()]):
            break
        upper = _upper_parts(cell, offset, sizes, fewest_points)
        new = np.arange(cells)
        new[chosen] = cells + np.arange(len(chosen))
        cell, cells = np.where(upper, new[cell], cell), cells + len(chosen)
    return cell


def _upper_parts(cell: Ints, offset: Floats, sizes: Ints, fewest: int) -> Floats:
    """The points above their cell's mean, but for what it takes to leave `fewest` on each side."""
    upper = offset > 0
    above = np.bincount(cell, upper)
    for uneven in np.flatnonzero(
        (np.minimum(above, sizes - above) < fewest) & (sizes >= 2 * fewest)
    ):
        (own,) = np.nonzero(cell == uneven)
        if above[uneven]:
            count = int(np.clip(above[uneven], fewest, len(own) - fewest))
            upper[own] = False
            upper[own[np.argsort(-offset[own], kind="stable")[:count]]] = True
    return upper
