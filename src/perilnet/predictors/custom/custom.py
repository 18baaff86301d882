"""Fitted modules of the user's own. Unlike all other predictors, they need torch to predict."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.encoding import Encoded
from perilnet.predictors.network.inputs import Inputs
from perilnet.predictors.predictor import Predictor

_BATCH_ROWS = 1024  # which bounds the memory of a module of unknown size


@dataclass(frozen=True)
class Custom(Predictor):
    """An ensemble of a user's modules, one for each seed. No saved tariff may hold one.

    Attributes:
        module, arguments: As in the study.
        inputs: How features become the columns that a module takes.
        intercepts: What is added to each output.
        torch_seeds: That with which each module was built.
        states: Each module's weights. A seed that never beat its start has none, and adds nothing.
    """

    module: str
    arguments: dict[str, Any]
    inputs: Inputs
    intercepts: Floats
    torch_seeds: list[int]
    states: list[dict[str, Floats]]

    def predict(self, features: Encoded) -> Floats:
        from perilnet.predictors.custom.loading import run_module  # late, for its torch

        outputs = np.zeros((len(self.states), len(self.intercepts), features.rows))
        for start in range(0, features.rows, _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            columns = self.inputs.expand(features.take(rows))
            for place, module in self._modules.items():
                outputs[place, :, rows] = run_module(module, columns)
        return outputs + self.intercepts[:, None]

    def joined(self, other: Self) -> Self:
        return replace(
            super().joined(other),
            torch_seeds=self.torch_seeds + other.torch_seeds,
            states=self.states + other.states,
        )

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the modules out, since another process could not find their classes."""
        return {name: value for name, value in vars(self).items() if name != "_modules"}

    @cached_property
    def _modules(self) -> dict[int, Any]:
        from perilnet.predictors.custom.loading import restored_module

        sizes = {"inputs": self.inputs.width, "outputs": len(self.intercepts)}
        return {
            place: restored_module(self.module, self.arguments, state, **sizes, seed=seed)
            for place, (seed, state) in enumerate(zip(self.torch_seeds, self.states, strict=True))
            if state
        }
