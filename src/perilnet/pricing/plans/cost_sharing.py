"""A plan's terms, applied to years whose claims are known.

The order is: exclusions, copays, each peril's limit, the deductible, coinsurance, the
out-of-pocket maximum, and last the plan's own limit. What is left after the first three is the
eligible cost. Perils are the first axis. `family_terms.py` adds what relatives share.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammainc

from perilnet.arrays import Floats, Mask
from perilnet.study.benefits import Benefits

_LOG_RATIOS = np.linspace(-12, 8, 2001)  # of a copay to the mean claim


class CopayMoments(NamedTuple):
    """The mean and the standard deviation of the sum of each year's copays."""

    mean: Floats
    std: Floats


class PaidShares(NamedTuple):
    """The share that a plan pays of each peril's eligible cost, and that of a year's copays."""

    of_eligible: Floats
    of_copays: Floats


def copay_share(copay: float, claim_cost: Floats, shape: float) -> Floats:
    """Gives the share of the cost that a copay takes, of Gamma claims with the mean `claim_cost`.

    A copay takes all of a claim that is smaller than itself.

    >>> copay_share(20, np.array([100.0]), shape=1).round(4)  # 1 − exp(−0.2)
    array([0.1813])
    """
    log_ratio = np.log(copay) - np.log(claim_cost.clip(1e-300))
    return np.exp(np.interp(log_ratio, _LOG_RATIOS, _log_limited_means(shape)))


def limited_mean(limit: Floats | float, shape: Floats | float) -> Floats:
    """Gives E[min(X, limit)] for a Gamma X with the mean 1 and this `shape`."""
    mean_below = gammainc(shape + 1, shape * limit)
    chance_above = 1 - gammainc(shape, shape * limit)
    return (mean_below + limit * chance_above).clip(max=1)


@cache
def _log_limited_means(shape: float) -> Floats:
    return np.log(limited_mean(np.exp(_LOG_RATIOS), shape))


def copays_in(copay: float, costs: Floats, counts: Floats, shape: float) -> CopayMoments:
    """Gives the moments of the copays in years with these `costs` and `counts` of Gamma claims.

    Given their total, each of several Gamma claims is a Beta share of it. Since the shares add up
    to 1, only that part of a copay varies which is not linear in its share.

    >>> copays_in(20, np.array([15.0, 100.0, 900.0]), np.array([1, 1, 3]), shape=5).mean.round(1)
    array([15., 20., 60.])
    """
    costs = costs.astype(float)
    claims = counts.astype(float).clip(1)

    # In shares of the year's cost, one claim is B and its copay is C = min(B, cap).
    cap = (copay * np.minimum(counts, 1) / costs.clip(1e-200)).clip(max=1)
    claim_mean = 1 / claims  # E[B]
    claim_square = (shape + 1) / (claims * shape + 1) / claims  # E[B²]
    claim_variance = (claim_square - claim_mean**2).clip(1e-12)

    # These are the parts of the probability, of E[B] and of E[B²] that lie below the cap.
    shape_of_others = ((claims - 1) * shape).clip(1e-9)
    chance_below = betainc(shape, shape_of_others, cap)
    mean_below = betainc(shape + 1, shape_of_others, cap)
    square_below = betainc(shape + 2, shape_of_others, cap)

    copay_mean = claim_mean * mean_below + cap * (1 - chance_below)  # E[C]
    copay_square = claim_square * square_below + cap**2 * (1 - chance_below)  # E[C²]
    product = claim_square * square_below + cap * claim_mean * (1 - mean_below)  # E[B·C]
    copay_variance = copay_square - copay_mean**2
    covariance = product - copay_mean * claim_mean
    nonlinear_variance = (copay_variance - covariance**2 / claim_variance).clip(0)

    mean = (claims * copay_mean).clip(max=1)
    std = claims * np.sqrt(nonlinear_variance / (claims - 1).clip(1))
    std = np.minimum(std, np.minimum(mean, 1 - mean))  # so that mean ± std is a share too
    return CopayMoments(mean=costs * mean, std=costs * std)


def within_limits(plan: Benefits, perils: list[str], costs: Floats) -> Floats:
    """Gives the eligible cost: the `costs` that are left after copays, up to each peril's limit."""
    given = [plan.of(peril).limit for peril in perils]
    limits = [np.inf if limit is None else limit for limit in given]
    return np.minimum(costs.T, limits).T


def is_deductible(plan: Benefits, perils: list[str]) -> Mask:
    """Marks the perils that count towards the deductible."""
    return np.array([plan.of(peril).deductible for peril in perils])


def coinsurances(plan: Benefits, perils: list[str]) -> Floats:
    """Gives the members' share of each peril, once any deductible is met."""
    return np.array([plan.coinsurance_of(peril) for peril in perils])


def payments(plan: Benefits, perils: list[str], eligible: Floats, copays: Floats) -> PaidShares:
    """Gives the share that the plan pays of each peril's `eligible` cost, and of the `copays`.

    Those are totals over the perils. It pays copays once they alone pass the member's maximum. The
    perils share the deductible in proportion to their costs.

    >>> plan = Benefits(deductible=500, coinsurance=0.2, out_of_pocket_max=1000)
    >>> eligible = np.array([[400.0, 2000, 10_000]])
    >>> payments(plan, ["care"], eligible, np.array([0.0, 100, 100])).of_eligible
    array([[0.  , 0.6 , 0.91]])
    """
    counts_towards = is_deductible(plan, perils)
    towards_deductible = eligible[counts_towards].sum(axis=0)
    deducted = np.minimum(plan.deductible / towards_deductible.clip(1e-200), 1)
    left = 1 - np.multiply.outer(counts_towards, deducted)
    paid = (left.T * (1 - coinsurances(plan, perils))).T

    refunded = np.zeros_like(copays)
    if plan.out_of_pocket_max is not None:
        left_to_maximum = (plan.out_of_pocket_max - copays).clip(0)
        members_part = ((1 - paid) * eligible).sum(axis=0)
        paid = 1 - (1 - paid) * np.minimum(left_to_maximum / members_part.clip(1e-200), 1)
        refunded = (copays - plan.out_of_pocket_max).clip(0)
    if plan.limit is not None:
        all_paid = (paid * eligible).sum(axis=0) + refunded
        share_within_limit = np.minimum(plan.limit / all_paid.clip(1e-200), 1)
        paid = paid * share_within_limit
        refunded = refunded * share_within_limit
    return PaidShares(of_eligible=paid, of_copays=refunded / copays.clip(1e-200))
