"""A trained network over a member's claims. NumPy alone runs it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from perilnet.arrays import Floats
from perilnet.pricing.history.claims.inputs import Inputs
from perilnet.pricing.history.claims.vocabulary import Vocabulary


def pooled(codes: sparse.csr_array) -> sparse.csr_array:
    """Divides each row's codes by the root of their number, so that many do not add up."""
    by_row = 1 / np.sqrt(codes.sum(axis=1).clip(1))
    weights = codes.data * np.repeat(by_row, np.diff(codes.indptr))
    return sparse.csr_array((weights.astype("f4"), codes.indices, codes.indptr), codes.shape)


@dataclass(frozen=True)
class ClaimsNetwork:
    """One hidden layer, beside which the inputs also go straight to the output.

    Attributes:
        embeddings: Name × dimension: what each code adds to the embeddings of its parents.
        hidden, output: Input × unit, with the biases in the last row.
        curve: Epoch × (training, held-out rows): the mean deviance, from before the first epoch.
    """

    embeddings: Floats
    hidden: Floats
    output: Floats
    curve: Floats

    def corrections(self, inputs: Inputs, vocabulary: Vocabulary) -> Floats:
        """Gives row × peril: what is added to the logarithm of the credibility's factor."""
        embedded = pooled(inputs.codes) @ (vocabulary.lineage @ self.embeddings)
        first = np.hstack([inputs.dense, embedded])
        hidden = _layer(first, self.hidden)
        return _layer(np.hstack([first, hidden * special.expit(hidden)]), self.output)


def _layer(values: Floats, weights: Floats) -> Floats:
    return values @ weights[:-1] + weights[-1]
