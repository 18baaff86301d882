"""Fitted networks as plain stacked layers: embeddings and batch norms are folded into them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.encoding import Encoded
from perilnet.predictors.network.inputs import Inputs
from perilnet.predictors.predictor import Predictor
from perilnet.predictors.regression.terms import Term, dense_matrix

_TILE = 256
_LONG_TILE = 1024  # for a member or two, as in validation, where calls cost more than arithmetic
_CHUNK = 8 * _LONG_TILE
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda x: np.maximum(x, 0, out=x),
    "tanh": lambda x: np.tanh(x, out=x),
    "elu": lambda x: np.maximum(x, np.expm1(np.minimum(x, 0)), out=x),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}


@dataclass(frozen=True)
class Network(Predictor):
    """An ensemble of fitted networks, which predicts with NumPy alone.

    Attributes:
        weights: Per layer, member × unit × input, in float32.
        biases: Per layer, member × unit × 1.
        base_terms: The terms of a base regression that was trained along.
        base_changes: The changes to its coefficients, as member × parameter × column.
    """

    inputs: Inputs
    activation: str
    weights: list[Floats]
    biases: list[Floats]
    base_terms: list[Term]
    base_changes: Floats

    def predict(self, features: Encoded) -> Floats:
        links = np.empty((*self.biases[-1].shape[:2], features.rows))
        for rows, hidden in self._last_hidden_tiles(features):
            links[..., rows] = (self.weights[-1] @ hidden)[..., : rows.stop - rows.start]
        links += self.biases[-1]
        if self.base_terms:
            links += self.base_changes @ dense_matrix(self.base_terms, features)
        return links

    def last_hidden(self, features: Encoded) -> Floats:
        """Member × unit × row."""
        tiles = [hidden for _, hidden in self._last_hidden_tiles(features)]
        return np.concatenate(tiles, axis=-1)[..., : features.rows]

    def member(self, index: int) -> Self:
        one = slice(index, index + 1)
        return replace(
            self,
            constants=self.constants[one],
            curves=self.curves[one],
            weights=[weights[one] for weights in self.weights],
            biases=[biases[one] for biases in self.biases],
            base_changes=self.base_changes[one],
        )

    def joined(self, other: Self) -> Self:
        return replace(
            super().joined(other),
            weights=[
                np.concatenate(pair) for pair in zip(self.weights, other.weights, strict=True)
            ],
            biases=[np.concatenate(pair) for pair in zip(self.biases, other.biases, strict=True)],
            base_changes=np.concatenate([self.base_changes, other.base_changes]),
        )

    def _last_hidden_tiles(self, features: Encoded) -> Iterator[tuple[slice, Floats]]:
        """Every tile has the same shape, so that BLAS picks the same routine for any batch.

        Its AVX2 routines still round by a row's place in the tile, in float32's last digit.
        """
        activate = _ACTIVATIONS[self.activation]
        tile = _TILE if len(self.constants) > 2 else _LONG_TILE
        for chunk_start in range(0, features.rows, _CHUNK):
            columns = self.inputs.expand(features.take(slice(chunk_start, chunk_start + _CHUNK)))
            for start in range(0, columns.shape[1], tile):
                hidden = columns[:, start : start + tile]
                rows = slice(chunk_start + start, chunk_start + start + hidden.shape[1])
                if hidden.shape[1] < tile:
                    padding = np.zeros((len(hidden), tile - hidden.shape[1]), dtype=np.float32)
                    hidden = np.hstack([hidden, padding])
                for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
                    if hidden.ndim == 2:  # all members share the inputs, so one product serves
                        hidden = (weights.reshape(-1, len(hidden)) @ hidden).reshape(
                            *weights.shape[:2], tile
                        )
                    else:
                        hidden = weights @ hidden
                    hidden += biases
                    hidden = activate(hidden)
                yield rows, hidden
