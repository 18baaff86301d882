"""How the yearly costs of relatives go together: a Gaussian copula on their ranks."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from perilnet.arrays import Floats, Ints, random_generator

_DRAWS = 509  # a prime, and
_LATTICE_FACTOR = 35  # the factor with which they make an even Korobov lattice
_EVEN_SCORES = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)

_PREMIUM_CLASSES = 16  # within which costs are ranked
_MOST_CORRELATION = 0.9
_LARGEST_SIZE = 6  # larger families are taken with these
_PRIOR_SHIFT = 0.1  # the standard deviation of the shifts


@dataclass(frozen=True)
class Relatives:
    """A member's cost is ranked among those with a similar premium, and taken as a normal score.

    Attributes:
        correlation: That of two relatives' scores.
        shifts: The mean score in a family of 1, 2 and so on. Members of large families often claim
            less than their premium says, and so meet a family deductible less often.
    """

    correlation: float = 0.0
    shifts: list[float] = field(default_factory=lambda: [0.0])

    @classmethod
    def fit(cls, family: Ints | None, paid: Floats, expected: Floats) -> Self:
        """Estimates both from members' years. `family` has a code for each."""
        if family is None or np.bincount(family).max() == 1:
            return cls()
        edges = np.quantile(expected, np.arange(1, _PREMIUM_CLASSES) / _PREMIUM_CLASSES)
        premium_class = np.searchsorted(edges, expected)
        scores = np.empty(len(family))
        for own in np.unique(premium_class):
            scores[premium_class == own] = _normal_scores(paid[premium_class == own])
        # Equal costs share their mean score, which hides a part of each member's own.
        scores /= max(float(np.mean(scores**2)), 1e-9)

        sizes = np.bincount(family)
        size_class = sizes[family].clip(max=_LARGEST_SIZE) - 1
        members = np.bincount(size_class).clip(1)
        squares = np.bincount(size_class, scores * np.bincount(family, scores)[family])
        error_variance = np.maximum(squares, members) / members**2
        credibility = _PRIOR_SHIFT**2 / (_PRIOR_SHIFT**2 + error_variance)
        shifts = credibility * np.bincount(size_class, scores) / members

        scores -= shifts[size_class]
        products = np.bincount(family, scores) ** 2 - np.bincount(family, scores**2)
        correlation = products.sum() / (sizes @ (sizes - 1))
        return cls(float(np.clip(correlation, 0, _MOST_CORRELATION)), shifts.tolist())

    def levels(self, size: int) -> Floats:
        """Gives the quantiles, from 0 to 1, of a member's draws in a family of this `size`."""
        return ndtr(self.shifts[min(size, len(self.shifts)) - 1] + _EVEN_SCORES)

    def orders(self, size: int) -> Ints:
        """Gives member × draw: which of the `levels` each member has. Each has every one once."""
        return _orders(self.correlation, size)


@lru_cache(maxsize=100)
def _orders(correlation: float, size: int) -> Ints:
    factors = [pow(_LATTICE_FACTOR, power, _DRAWS) for power in range(1 + size)]
    offsets = random_generator("families").integers(_DRAWS, size=1 + size)
    scores = _EVEN_SCORES[(np.outer(factors, np.arange(_DRAWS)) + offsets[:, None]) % _DRAWS]
    scores = np.sqrt(correlation) * scores[0] + np.sqrt(1 - correlation) * scores[1:]
    return scores.argsort(axis=1).argsort(axis=1)


def _normal_scores(values: Floats) -> Floats:
    """Gives each value the mean of a standard normal variable over its own ranks."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    edges = ndtri(np.append(0, np.cumsum(counts)) / len(values))
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    return (-np.diff(density) * len(values) / counts)[place]
