"""Interpolation of a slow function of a band and a scale, on a grid that is filled on demand."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.pricing.plans.cost_distribution import Neighbour

_STEPS_PER_DOUBLING = 12
_STEPS_PER_PAGE = 24  # a page is the stretch of the grid that is worked out at once
_POINTS_PER_PAGE = _STEPS_PER_PAGE + 1  # a page holds both of its ends
_SMALLEST_SCALE = 2.0**-20
_LARGEST_SCALE = 2.0**60


class LogGrid:
    """Interpolates a function between scales that are evenly spaced in their logarithm.

    The grid is the same whoever is priced, so no price depends on the other rows.

    Args:
        function: Takes a band's number and some scales, and gives an array of value × scale.
        width: The number of values that it gives for each scale.
    """

    def __init__(self, function: Callable[[int, Floats], Floats], width: int) -> None:
        self._function = function
        self._width = width
        self._page = cache(self._work_out_page)

    def mean(self, neighbours: Sequence[Neighbour], scale: Floats) -> Floats:
        """Gives value × year: the function around each year's `scale`, averaged over its bands.

        It gives shares of a cost, so each band weighs by its part of that cost.
        """
        log_scale = np.log2(scale.clip(_SMALLEST_SCALE, _LARGEST_SCALE))
        sums = np.zeros((self._width, len(scale)))
        all_weight = np.zeros(len(scale))
        for years, band, chance, doublings in neighbours:
            position = (log_scale[years] + doublings) * _STEPS_PER_DOUBLING
            point_below = np.floor(position)
            page = np.floor(point_below / _STEPS_PER_PAGE).astype(int)
            table, page_start = self._table_of(band, page)
            below = page_start + point_below.astype(int) - page * _STEPS_PER_PAGE

            weight = chance * np.exp2(doublings)
            weight_above = weight * (position - point_below)
            weight_below = weight - weight_above
            all_weight[years] += weight
            for values, own in zip(table, sums, strict=True):
                own[years] += values[below] * weight_below + values[1:][below] * weight_above
        return sums / all_weight

    def _table_of(self, band: Ints, page: Ints) -> tuple[Floats, Ints]:
        """Lays the pages that some years need side by side, and gives where each year's starts."""
        first_page = int(page.min())
        page_count = int(page.max()) - first_page + 1
        key = band * page_count + (page - first_page)
        is_used = np.bincount(key) > 0  # as np.unique would find, but without sorting

        pages = []
        for used_key in np.flatnonzero(is_used).tolist():
            used_band, offset = divmod(used_key, page_count)
            pages.append(self._page(used_band, first_page + offset))
        start_of_key = (np.cumsum(is_used) - 1) * _POINTS_PER_PAGE
        return np.hstack(pages), start_of_key[key]

    def _work_out_page(self, band: int, page: int) -> Floats:
        points = page * _STEPS_PER_PAGE + np.arange(_POINTS_PER_PAGE)
        return self._function(band, 2 ** (points / _STEPS_PER_DOUBLING))
