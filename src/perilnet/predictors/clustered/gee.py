"""The Gamma GEE with exchangeable correlation, and its robust covariance."""

import numpy as np

from perilnet.predictors.clustered.claim_sums import ClusteredClaims, Solution


def fit_gee(claims: ClusteredClaims, max_iterations: int) -> Solution:
    """An exchangeable matrix has the inverse (I − c·11ᵀ)/(1 − ρ), so member sums are enough."""
    x, size = claims.columns, claims.per_member
    gram, summed_x = (x.T * claims.count) @ x, claims.by_member(x * claims.count[:, None])
    pairs = max((size * (size - 1)).sum(), 1)
    coefficients, converged = claims.constant_fit(), False
    for _ in range(max_iterations):
        mean = np.exp(x @ coefficients)
        residual = claims.total / mean - claims.count
        squares = (claims.squares / mean**2 - 2 * claims.total / mean + claims.count).sum()
        summed = claims.by_member(residual)
        dispersion = max(squares / size.sum(), 1e-12)
        correlation = (summed @ summed - squares) / pairs / dispersion
        correlation = np.clip(correlation, -0.9 / max(size.max() - 1, 1), 0.999)

        c = correlation / (1 + (size - 1) * correlation)
        information = gram - (summed_x.T * c) @ summed_x
        step = np.linalg.solve(information, residual @ x - (c * summed) @ summed_x)
        coefficients += step / max(np.abs(x @ step).max(), 1)
        if converged := bool(np.abs(step).max() < 1e-8):
            break

    scores = claims.by_member(x * residual[:, None]) - summed_x * (c * summed)[:, None]
    bread = np.linalg.inv(information)
    covariance = np.pad(bread @ (scores.T @ scores) @ bread, (0, 2))
    estimate = np.array([*coefficients, np.log(dispersion), correlation])
    return Solution(estimate, covariance, None, converged)
