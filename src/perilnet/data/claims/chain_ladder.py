"""The chain ladder: how much of each month's final amount has been paid so far."""

import numpy as np

from perilnet.arrays import Floats


def development_factors(increments: Floats) -> Floats:
    """Give the factor from each delay to the next, weighted by volume.

    `increments` are origin × delay, with NaN for what lies in the future. A step that starts
    from nothing, or leads to nothing, has the factor 1.

    >>> development_factors(np.array([[10, 5], [30, 11], [8, np.nan]]))
    array([1.4])
    """
    cumulative = increments.cumsum(axis=1)
    is_seen = ~np.isnan(cumulative[:, 1:])
    before = np.sum(cumulative[:, :-1], axis=0, where=is_seen)
    after = np.sum(cumulative[:, 1:], axis=0, where=is_seen)
    return np.divide(after, before, out=np.ones(len(after)), where=(before > 0) & (after > 0))


def factor_errors(increments: Floats) -> Floats:
    """Give the standard error of each of the `development_factors`, after Mack (1993).

    A factor that rests on one month has none of its own, and gets the last that was measured.
    """
    cumulative = increments.cumsum(axis=1)
    before, after = cumulative[:, :-1], cumulative[:, 1:]
    is_seen = ~np.isnan(after) & (before > 0)
    misses = (after - development_factors(increments) * before) ** 2
    squares = np.divide(misses, before, out=np.zeros(before.shape), where=is_seen).sum(axis=0)
    months = is_seen.sum(axis=0)
    last_measured = np.maximum.accumulate(np.where(months > 1, np.arange(len(months)), 0))
    variances = (squares / (months - 1).clip(1))[last_measured]
    volumes = np.sum(before, axis=0, where=is_seen)
    return np.sqrt(np.divide(variances, volumes, out=np.zeros(len(volumes)), where=volumes > 0))


def developed_shares(factors: Floats) -> Floats:
    """Give the share of the final amount at each delay. Nothing follows the last one.

    >>> developed_shares(np.array([2, 1.25]))
    array([0.4, 0.8, 1. ])
    """
    to_ultimate = np.cumprod(factors[::-1])[::-1]
    return 1 / np.append(to_ultimate, 1)
