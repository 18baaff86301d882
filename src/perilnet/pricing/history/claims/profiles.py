"""What kind of code each is: how dear its members are, and whether it lasts.

Both can be told from far fewer members than its effect on next year's cost can.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, chunks
from perilnet.pricing.history.claims.inputs import PARTS, Inputs
from perilnet.pricing.history.claims.vocabulary import Vocabulary

# The rows that a code needs before its own figure weighs as much as the usual one.
_SEVERITY_PRIOR = 10
_PERSISTENCE_PRIOR = 4


@dataclass(frozen=True)
class Profiles:
    """Two figures for each name of a vocabulary.

    Attributes:
        severity: The mean logarithm of its members' expected cost, against that of all members.
        persistence: The share of its members who have it again in their next period.
    """

    severity: Floats
    persistence: Floats

    @classmethod
    def learn(
        cls,
        codes: sparse.csr_array,
        next_codes: sparse.csr_array,
        expected: Floats,
        vocabulary: Vocabulary,
    ) -> Self:
        """Takes the `codes` of each row's past, those of its period, and its `expected` rate."""
        logs = np.log(expected.clip(expected.mean() / 1000))
        logs = (logs - logs.mean()).astype("f4")
        again = sum((codes[rows] * next_codes[rows]).sum(axis=0) for rows in chunks(len(logs)))
        by_name = np.column_stack([codes.sum(axis=0), codes.T @ logs, again])
        rows, sum_of_logs, again = (vocabulary.lineage.T @ by_name).T
        return cls(
            severity=(sum_of_logs / (rows + _SEVERITY_PRIOR)).astype("f4"),
            persistence=((again + _PERSISTENCE_PRIOR / 2) / (rows + _PERSISTENCE_PRIOR)).astype(
                "f4"
            ),
        )

    def applied_to(self, inputs: Inputs) -> Inputs:
        """Fills in the numbers that sum up each row's codes."""
        codes, lasting = inputs.codes, self.persistence
        count = codes.sum(axis=1)
        dearest = np.zeros(len(inputs), "f4")
        if codes.nnz:
            severities = codes.data * self.severity[codes.indices]
            dearest[count > 0] = np.maximum.reduceat(severities, codes.indptr[:-1][count > 0])
        kinds = np.column_stack([lasting, 1 - lasting, lasting * self.severity.clip(0) ** 2])
        columns = [
            np.log1p(count),
            codes @ self.severity / (count + 1),
            dearest,
            np.log1p(codes @ kinds),
        ]
        numbers = np.column_stack([inputs.numbers[:, : -PARTS["codes"]], *columns]).astype("f4")
        return replace(inputs, numbers=numbers)
