"""Functions that take NumPy arrays or torch tensors, so that each formula is written once.

torch is never imported here: whoever passes a tensor has already paid for that.
"""

import sys
from typing import Any

import numpy as np
import scipy.special

Array = Any


def namespace(x: Array) -> Any:
    return np if isinstance(x, np.ndarray | np.generic | float | int) else sys.modules["torch"]


def _special(x: Array) -> Any:
    return scipy.special if namespace(x) is np else namespace(x).special


def exp(x: Array) -> Array:
    return namespace(x).exp(x)


def expm1(x: Array) -> Array:
    return namespace(x).expm1(x)


def log(x: Array) -> Array:
    return namespace(x).log(x)


def log1p(x: Array) -> Array:
    return namespace(x).log1p(x)


def where(condition: Array, x: Array, y: Array) -> Array:
    return namespace(condition).where(condition, x, y)


def log_gamma(x: Array) -> Array:
    return _special(x).gammaln(x)


def digamma(x: Array) -> Array:
    return _special(x).digamma(x)


def log_ndtr(x: Array) -> Array:
    return _special(x).log_ndtr(x)


def sigmoid(x: Array) -> Array:
    return _special(x).expit(x)


def softplus(x: Array) -> Array:
    return (x + abs(x)) / 2 + log1p(exp(-abs(x)))


def sum_below(term: Any, counts: Array) -> Array:
    """Σ term(k) over k < count, for a term that is zero at 0 and the same for all rows.

    One running sum over 0 … max(counts) serves every row. It is faster than Gamma functions,
    and exact for the large shapes at which their differences lose all digits.
    """
    xp = namespace(counts)
    last = xp.asarray((counts - 1).clip(min=0), dtype=xp.int64)
    steps = xp.arange(int(last.max()) + 1 if len(last) else 1, device=counts.device)
    sums = xp.cumsum(term(steps), -1)
    return sums.take(last, axis=-1) if xp is np else sums.index_select(-1, last)
