"""The penalised information of all terms together, without a dense matrix of the wide features.

The coefficients of a wide feature are eliminated, and all others are called narrow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from perilnet.arrays import Floats

_TOLERANCE, _MOST_GRADIENTS = 1e-7, 300
_ROUNDING = 1e-13  # keeps features that repeat each other from making the matrix singular


@dataclass(frozen=True)
class Elimination:
    """A matrix [[A, Cᵀ], [C, D]], of the narrow coefficients and then the wide ones.

    Attributes:
        wide: D, which is sparse.
        responses: D⁻¹·C, which is how far the wide coefficients give way to each narrow one.
        inverse: The narrow coefficients' block of the matrix's inverse.
    """

    wide: sparse.csr_array
    responses: Floats
    inverse: Floats

    @classmethod
    def of(cls, narrow: Floats, between: Floats, wide: sparse.csr_array) -> Self:
        """Takes A, C and D. It raises `LinAlgError` unless the matrix is positive definite."""
        if (wide.diagonal() <= 0).any():
            raise np.linalg.LinAlgError("The loss curves down for a level.")
        responses = between
        if len(between):
            responses = np.column_stack([_solved(wide, column) for column in between.T])
        remainder = narrow - between.T @ responses
        remainder[np.diag_indices_from(remainder)] += _ROUNDING * np.diag(narrow)
        factor = linalg.cholesky(remainder, lower=True, check_finite=False)
        root = linalg.lapack.dtrtri(factor, lower=True)[0]
        return cls(wide, responses, inverse=root.T @ root)

    def solve(self, right: Floats) -> Floats:
        of_narrow, of_wide = np.split(right, [len(self.inverse)])
        narrow = self.inverse @ (of_narrow - of_wide @ self.responses)
        return np.append(narrow, _solved(self.wide, of_wide) - self.responses @ narrow)

    @cached_property
    def wide_variances(self) -> Floats:
        """The diagonal of D⁻¹. It is exact for one wide feature, or for one inside another."""
        diagonal = self.wide.diagonal()
        overlaps = (self.wide - sparse.diags_array(diagonal)).power(2)
        if_outer = 1 / (diagonal - overlaps @ (1 / diagonal)).clip(1e-3 * diagonal)
        if_inner = 1 / diagonal + overlaps @ if_outer / diagonal**2
        return np.maximum(if_outer, if_inner)


def _solved(matrix: sparse.csr_array, right: Floats) -> Floats:
    if matrix.nnz == len(right):
        return right / matrix.diagonal()
    scaling = sparse.diags_array(1 / matrix.diagonal())
    return cg(matrix, right, rtol=_TOLERANCE, maxiter=_MOST_GRADIENTS, M=scaling)[0]
