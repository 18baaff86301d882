"""The Gamma GEE with exchangeable correlation, and its robust covariance."""

import numpy as np

from perilnet.arrays import Floats
from perilnet.predictors.clustered.claim_sums import ClusteredClaims, Solution


def fit_gee(claims: ClusteredClaims, max_iterations: int) -> Solution:
    x, size = claims.columns, claims.per_member
    pairs = max((size * (size - 1)).sum(), 1)
    coefficients, converged = claims.constant_fit(), False
    for _ in range(max_iterations):
        mean = np.exp(x @ coefficients)
        squares = (claims.squares / mean**2 - 2 * claims.total / mean + claims.count).sum()
        summed = claims.by_member(claims.total / mean - claims.count)
        dispersion = max(squares / size.sum(), 1e-12)
        correlation = (summed @ summed - squares) / pairs / dispersion
        correlation = np.clip(correlation, -0.9 / max(size.max() - 1, 1), 0.999)

        by_link, information = gee_equations(claims, mean, correlation)
        step = np.linalg.solve(information, by_link @ x)
        coefficients += step / max(np.abs(x @ step).max(), 1)
        if converged := bool(np.abs(step).max() < 1e-8):
            break

    scores = claims.by_member(x * by_link[:, None])
    bread = np.linalg.inv(information)
    covariance = np.pad(bread @ (scores.T @ scores) @ bread, (0, 2))
    estimate = np.array([*coefficients, np.log(dispersion), correlation])
    return Solution(estimate, covariance, None, converged)


def gee_equations(
    claims: ClusteredClaims, mean: Floats, correlation: float
) -> tuple[Floats, Floats]:
    """Each row's score by its link, and the information.

    An exchangeable matrix has the inverse (I − c·11ᵀ)/(1 − ρ), so member sums are enough.
    """
    c = correlation / (1 + (claims.per_member - 1) * correlation)
    residual, weighted = claims.total / mean - claims.count, claims.columns * claims.count[:, None]
    summed = claims.by_member(weighted)
    by_link = residual - claims.count * (c * claims.by_member(residual))[claims.member]
    return by_link, weighted.T @ claims.columns - (summed.T * c) @ summed
