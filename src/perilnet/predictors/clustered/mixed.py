"""Random-intercept models for claims, by maximum marginal likelihood."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, logsumexp, wrightomega

from perilnet.arrays import Floats
from perilnet.predictors.clustered.claim_sums import ClusteredClaims, Solution
from perilnet.predictors.regression.newton import solve_positive

Marginal = Callable[[ClusteredClaims, Floats, float, float], tuple[float, Floats, float, float]]
"""From each row's link, φ and σ² to the log-likelihood and its slopes by link, ln φ and ln σ²."""

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


def fit_mixed(claims: ClusteredClaims, marginal: Marginal, max_iterations: int) -> Solution:
    members = len(claims.per_member)

    def objective(estimate: Floats) -> tuple[float, Floats]:
        links = claims.columns @ estimate[:-2]
        value, by_link, *by_variances = marginal(claims, links, *np.exp(estimate[-2:]))
        return -value / members, -np.array([*(by_link @ claims.columns), *by_variances]) / members

    start = np.array([*claims.constant_fit(), 0.0, -1.0])
    bounds = [(value - 20, value + 20) for value in start[:-2]] + [(-14, 5)] * 2
    options = {"maxiter": 5 * max_iterations, "ftol": 1e-14, "gtol": 1e-7}
    result = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    nudges = 1e-5 * np.eye(len(start))
    hessian = np.array([objective(result.x + nudge)[1] - result.jac for nudge in nudges]) / 1e-5
    covariance = solve_positive(members * (hessian + hessian.T) / 2, np.eye(len(start)))
    converged = result.success or np.abs(result.jac).max() < 1e-5
    return Solution(result.x, covariance, -result.fun * members, bool(converged))


def gamma_marginal(
    claims: ClusteredClaims, links: Floats, dispersion: float, variance: float
) -> tuple[float, Floats, float, float]:
    """Adaptive Gauss–Hermite quadrature over each member's intercept b.

    With ν = 1/φ, n claims and T = Σ y·exp(−η), the integrand is exp(−νnb − νT·e⁻ᵇ − b²/2σ²).
    Its mode has a closed form in Wright's ω function.
    """
    nu, n = 1 / dispersion, claims.per_member
    ratio = claims.total * np.exp(-links)
    t = claims.by_member(ratio)
    omega = wrightomega(np.log(nu * variance * t) + nu * variance * n)
    spread = np.sqrt(variance / (1 + omega))
    b = omega - nu * variance * n + spread * _NODES[:, None]
    shrink = np.exp(-b)
    exponent = (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None] - nu * (n * b + t * shrink)
    exponent -= b**2 / (2 * variance)
    log_integral = logsumexp(exponent, axis=0)
    posterior = np.exp(exponent - log_integral)
    mean_b, mean_b2, mean_shrink = ((posterior * v).sum(axis=0) for v in (b, b**2, shrink))

    count, log_ratios = n.sum(), claims.logs.sum() - claims.count @ links
    value = count * (nu * np.log(nu) - gammaln(nu)) + nu * log_ratios - claims.logs.sum()
    value += (log_integral + np.log(spread / np.sqrt(2 * np.pi * variance))).sum()
    by_nu = count * (np.log(nu) + 1 - digamma(nu)) + log_ratios - n @ mean_b - t @ mean_shrink
    by_link = nu * (ratio * mean_shrink[claims.member] - claims.count)
    return value, by_link, -nu * by_nu, (mean_b2 / variance - 1).sum() / 2


def lognormal_marginal(
    claims: ClusteredClaims, links: Floats, residual_variance: float, variance: float
) -> tuple[float, Floats, float, float]:
    """The likelihood is of the amounts, not of their logs, so its AIC compares with Gamma's."""
    s, n = residual_variance, claims.per_member
    residual = claims.logs - claims.count * links
    squares = (claims.log_squares - 2 * links * claims.logs + claims.count * links**2).sum()
    summed, pooled = claims.by_member(residual), s + n * variance
    within, between = squares - (summed**2 / n).sum(), summed**2 / n / pooled

    determinant = (n - 1).sum() * np.log(s) + np.log(pooled).sum()
    value = -(n.sum() * np.log(2 * np.pi) + determinant + within / s + between.sum()) / 2
    by_link = (residual - claims.count * (variance * summed / pooled)[claims.member]) / s
    by_pooled = (between - 1) / pooled / 2
    by_residual = (within / s - (n - 1).sum()) / 2 + s * by_pooled.sum()
    return value - claims.logs.sum(), by_link, by_residual, variance * float(n @ by_pooled)
