"""The array types that run through the package, and two helpers for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # not np.floating: NumPy's stubs call a weighted bincount whole numbers
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]


def nearest_of(points: Floats, values: Floats) -> Ints:
    """For each value, the index of the nearest among the ascending `points`."""
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)


def rounded(cuts: Floats, values: Floats) -> Floats:
    """To a step of about a thirtieth of the spread of `values`."""
    spread = np.ptp(np.quantile(values, [0.1, 0.9])) or np.ptp(values)
    return np.round(cuts, -int(np.round(np.log10(spread / 30))))
