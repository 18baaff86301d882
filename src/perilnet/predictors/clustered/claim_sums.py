"""Single claims reduced to sums per row, which is all that the clustered models need."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.predictors.regression.design import independent_columns


class Solution(NamedTuple):
    """The estimate holds the whitened coefficients, ln φ, and the strength of the clustering."""

    estimate: Floats
    covariance: Floats
    log_likelihood: float | None
    converged: bool


class ClusteredClaims:
    """`columns` are orthonormal over the rows, with the intercept first, which conditions every
    solver well. `whitening` maps their coefficients to those of the given columns."""

    def __init__(self, columns: Floats, member: Ints, row: Ints, amount: Floats) -> None:
        rows, logs = len(columns), np.log(amount)
        self.count = np.bincount(row, minlength=rows).astype(float)
        self.total, self.squares, self.logs, self.log_squares = (
            np.bincount(row, values, rows) for values in (amount, amount**2, logs, logs**2)
        )
        self.member = np.unique(member, return_inverse=True)[1]
        self._to_members = sparse.csr_array((np.ones(rows), (self.member, np.arange(rows))))
        self.per_member = self.by_member(self.count)

        centring = np.eye(columns.shape[1])
        centring[0, 1:] = -columns[:, 1:].mean(axis=0)
        centred = columns @ centring
        centred[:, 1:] *= np.ptp(columns[:, 1:], axis=0) > 0
        gram = centred.T @ centred / rows
        kept = independent_columns(gram)
        root = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)])).T
        self.whitening, self.columns = centring[:, kept] @ root, centred[:, kept] @ root

    def by_member(self, values: Floats) -> Floats:
        return self._to_members @ values

    def constant_fit(self) -> Floats:
        coefficients = np.zeros(self.columns.shape[1])
        coefficients[0] = np.log(self.total.sum() / self.count.sum())
        return coefficients
