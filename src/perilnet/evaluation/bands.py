"""Grouping a feature's values for a table or a chart."""

import itertools
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, rounded
from perilnet.data.encoding import MISSING
from perilnet.ordering import with_padded_numbers

REST = "(all others)"


class Bands(NamedTuple):
    labels: list[str]
    codes: Ints

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values, len(self.labels))


def bands_of(values: pl.Series, most: int = 10) -> Bands:
    """A feature's values in about `most` labelled bands, and each row's band.

    Numbers fall into ranges of about equal size. Of the levels, the most frequent are kept.
    """
    values = values.alias("value")
    if values.dtype == pl.String:
        values = values.fill_null(MISSING)
        counts = values.value_counts().sort("count", "value", descending=[True, False])
        kept = in_natural_order(counts["value"].head(most).to_list())
        codes = values.replace_strict(kept, range(len(kept)), default=len(kept)).to_numpy()
        return Bands([*kept, *([REST] if len(counts) > most else [])], codes)

    numbers = values.to_numpy()
    known = numbers[~np.isnan(numbers)]
    if len(starts := np.unique(known)) <= most:
        labels = [number_text(x) for x in starts]
    else:
        cuts = rounded(np.quantile(known, np.arange(1, most) / most, method="nearest"), known)
        cuts = np.unique(cuts[(cuts > known.min()) & (cuts <= known.max())])
        cuts = cuts if len(cuts) else starts[1:2]
        starts = np.array([known.min(), *cuts])
        whole = (known == known.round()).all() and (cuts == cuts.round()).all()
        inner = [_range_text(low, high, whole=whole) for low, high in itertools.pairwise(cuts)]
        labels = [f"<{number_text(cuts[0])}", *inner, f"{number_text(cuts[-1])}+"]
    codes = np.where(np.isnan(numbers), len(labels), np.searchsorted(starts, numbers, "right") - 1)
    return Bands([*labels, *([MISSING] if len(known) < len(numbers) else [])], codes)


def _range_text(low: float, high: float, *, whole: bool) -> str:
    if not whole:
        return f"{number_text(low)} to <{number_text(high)}"
    return number_text(low) if high - low == 1 else f"{number_text(low)} to {number_text(high - 1)}"


def number_text(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def in_natural_order(levels: list[str]) -> list[str]:
    """
    >>> in_natural_order(["100%", "25%", "b", "A"])
    ['25%', '100%', 'A', 'b']
    """
    return sorted(levels, key=lambda level: with_padded_numbers(level.lower()))
