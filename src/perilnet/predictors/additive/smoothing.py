"""The penalties' weights, by the Fellner–Schall update (Wood and Fasiolo 2017).

A block holds some terms of one link, in the quadratic approximation of the loss. It finds their
weights there, and serves the solver as a preconditioner.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from perilnet.arrays import Floats
from perilnet.predictors.additive.gram import GroupedGram, Inverse, WholeGram, inverse_of
from perilnet.predictors.additive.smooths import Smooth

_UPDATES, _SETTLED = 12, 0.05
_LIGHTEST, _HEAVIEST, _FLAT = 1e-7, 1e6, 1e10  # against the mean curvature of a coefficient
_LIGHT = 1e-4
_NOTHING = 1e-100  # and yet safe to divide by
_STIFFNESS = 1e4  # of a limit
# Twice the gain in marginal log-likelihood that a term must show. Many levels must pass AIC's
# test, since noise in each would be charged to a few members.
_EVIDENCE, _EVIDENCE_IF_WIDE = 0.5, 2.0


@dataclass
class Penalty:
    """One term's, for one link. `direction` is −1 if a rise in that link lowers the mean."""

    smooth: Smooth
    direction: int = 1
    weights: Floats | None = None
    scale: float = 1.0
    dispersion: float = 1.0
    is_flat: bool = False

    def start(self, curvature: float) -> None:
        """`curvature` is the mean of a coefficient's."""
        if self.weights is None:
            self.scale, self.weights = (
                max(curvature, 1e-200),
                np.ones(len(self.smooth.penalties) or 1),
            )
            usual = 1 if self.smooth.is_wide else 0.1
            self.weights *= self.scale * (usual if self.smooth.is_smoothed else _LIGHT)

    def update(self, factors: Floats) -> float:
        """Gives how far that moved the weights that matter, on the log scale."""
        assert self.weights is not None
        before, limits = self.weights, np.array([_LIGHTEST, _HEAVIEST]) * self.scale
        self.weights = (before * np.clip(factors, 1 / 30, 30)).clip(*limits)
        return float(np.abs(np.log(self.weights / before)).max())

    def flatten(self) -> None:
        self.is_flat, self.weights = True, np.full_like(self.weights, _FLAT * self.scale)

    def matrix(self) -> Floats:
        """Or the diagonal, for a wide term."""
        assert self.weights is not None
        if self.smooth.is_wide:
            return np.full(self.smooth.width, self.weights[0])
        return np.einsum("k,kij->ij", self.weights, self.smooth.penalties)

    def prior_traces(self) -> Floats:
        """The trace of each of the term's penalties, times the inverse of `matrix`."""
        assert self.weights is not None
        if (spectra := self.smooth.spectra) is not None:
            return spectra @ (1 / (self.weights @ spectra))
        return np.einsum("kij,ij->k", self.smooth.penalties, inverse_of(self.matrix()))

    def of(self, coefficients: Floats) -> tuple[float, Floats]:
        """Its value and gradient, with a stiff spring for each limit that is passed."""
        matrix, (rules, excess) = self.matrix(), self._passed(coefficients)
        slope = matrix * coefficients if matrix.ndim == 1 else matrix @ coefficients
        pull = _STIFFNESS * self.scale * excess
        return float(coefficients @ slope + pull @ excess) / 2, slope + pull @ rules

    def springs(self, coefficients: Floats) -> Floats:
        """The curvature of the limits that are passed."""
        rules = self._passed(coefficients)[0]
        return _STIFFNESS * self.scale * rules.T @ rules

    def _passed(self, coefficients: Floats) -> tuple[Floats, Floats]:
        rules, margins = self.smooth.inequalities
        excess = self.direction * rules @ coefficients - margins
        return self.direction * rules[excess < 0], excess[excess < 0]

    @property
    def is_tuned(self) -> bool:
        return self.smooth.is_smoothed and not self.is_flat


class DenseBlock:
    """Terms whose `gram` matrix is formed. An intercept among its columns has no penalty."""

    def __init__(self, penalties: Sequence[Penalty], gram: WholeGram | GroupedGram) -> None:
        self._penalties = penalties
        self._gram = gram
        diagonal = gram.diagonal
        for penalty, span in zip(penalties, gram.spans, strict=True):
            penalty.start(diagonal[span].mean())

    def tune(self, coefficients: Floats, gradient: Floats, updates: int = _UPDATES) -> Floats:
        """`gradient` is the loss's alone. Gives the optimum under the new weights."""
        right = self._gram.times(coefficients) - gradient
        for _ in range(updates):
            inverse = self._penalised_inverse()
            optimum, moved = inverse.times(right), 0.0
            for penalty, span, covariance in self._tuned_terms(inverse):
                own, parts = optimum[span], penalty.smooth.penalties
                spare = penalty.prior_traces() - np.einsum("kij,ij->k", parts, covariance)
                sizes = (parts @ own @ own).clip(_NOTHING)
                change = penalty.update(penalty.dispersion * spare.clip(_NOTHING) / sizes)
                moved = max(moved, change * min((spare * penalty.weights).max(), 1))
            if moved < _SETTLED:
                break
        return optimum

    def flatten_useless(self, coefficients: Floats, gradient: Floats) -> None:
        """By the Savage–Dickey ratio: the prior's density at zero against the posterior's."""
        inverse = self._penalised_inverse()
        optimum = inverse.times(self._gram.times(coefficients) - gradient)
        for penalty, span, covariance in self._tuned_terms(inverse):
            own = optimum[span]
            volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(penalty.matrix())[1]
            if own @ inverse_of(covariance) @ own / penalty.dispersion + volume < _EVIDENCE:
                penalty.flatten()

    def factorise(self, coefficients: Floats) -> None:
        self._curvatures = [
            penalty.matrix() + penalty.springs(coefficients[span])
            for penalty, span in zip(self._penalties, self._gram.spans, strict=True)
        ]
        self._inverse = self._gram.inverse(self._curvatures)

    def solve(self, right: Floats) -> Floats:
        return self._inverse.times(right)

    def penalty_times(self, vector: Floats) -> Floats:
        product = np.zeros_like(vector)
        for curvature, span in zip(self._curvatures, self._gram.spans, strict=True):
            product[span] = curvature @ vector[span]
        return product

    def freedoms(self) -> list[float]:
        """Gives each term's effective degrees of freedom."""
        freedoms = []
        for term, penalty in enumerate(self._penalties):
            taken_by_penalty = np.sum(self._inverse.blocks[term] * self._curvatures[term])
            freedoms.append(max(penalty.smooth.width - taken_by_penalty, 0))
        return freedoms

    def _tuned_terms(self, inverse: Inverse) -> Iterator[tuple[Penalty, slice, Floats]]:
        """Gives each one's penalty, its columns, and its block of the `inverse`."""
        for penalty, span, block in zip(
            self._penalties, self._gram.spans, inverse.blocks, strict=True
        ):
            if penalty.is_tuned:
                yield penalty, span, block

    def _penalised_inverse(self) -> Inverse:
        return self._gram.inverse([penalty.matrix() for penalty in self._penalties])


class WideBlock:
    """One feature with very many levels, whose Gram matrix is the `diagonal`."""

    def __init__(self, penalty: Penalty, diagonal: Floats) -> None:
        self._penalty, self._diagonal = penalty, diagonal
        penalty.start(diagonal.mean())

    def tune(self, coefficients: Floats, gradient: Floats) -> None:
        penalty = self._penalty
        if not penalty.is_tuned:
            return
        right = self._diagonal * coefficients - gradient
        for _ in range(20 * _UPDATES):
            optimum, weight = self.solve(right), penalty.matrix()[0]
            factor = penalty.dispersion * self._freedom() / (weight * optimum @ optimum + _NOTHING)
            if penalty.update(np.array([factor])) < _SETTLED / 100:
                break

    def flatten_useless(self, coefficients: Floats, gradient: Floats) -> None:
        right, prior = self._diagonal * coefficients - gradient, self._penalty.matrix()
        fit = right @ self.solve(right) / self._penalty.dispersion
        if (
            self._penalty.is_tuned
            and fit - np.log1p(self._diagonal / prior).sum() < _EVIDENCE_IF_WIDE
        ):
            self._penalty.flatten()

    def factorise(self, coefficients: Floats) -> None:
        pass

    def solve(self, right: Floats) -> Floats:
        return right / (self._diagonal + self._penalty.matrix())

    def penalty_times(self, vector: Floats) -> Floats:
        return self._penalty.matrix() * vector

    def freedoms(self) -> list[float]:
        return [self._freedom()]

    def _freedom(self) -> float:
        return float(self.solve(self._diagonal).sum())
