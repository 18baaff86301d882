"""What one seed learns from: the inputs of the training rows, and what each then cost."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.pricing.history.claims.inputs import Inputs

_HIDDEN_SHARE = 0.05  # of the rows, for each part of the past
_HELD_AT = 0.99  # the quantile of the costs by which a row may exceed what was expected


@dataclass(frozen=True)
class Lesson:
    """Rows with a past. The outcomes are row × peril, and costs are in usual costs of a row.

    Attributes:
        expected_counts, expected_costs: With the credibility's factor.
        weight: That of each row's deviance. It makes a short row count as its exposure does.
    """

    inputs: Inputs
    counts: Floats
    costs: Floats
    expected_counts: Floats
    expected_costs: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: Ints) -> Self:
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "inputs"}
        return type(self)(self.inputs.take(rows), **arrays)

    def without_outliers(self) -> Self:
        """Trims the dearest surprises, which would teach a learner little but their own luck."""
        total = self.costs.sum(axis=1)
        most = self.loaded_costs.sum(axis=1) + np.quantile(total, _HELD_AT)
        kept = (most / total.clip(1e-12)).clip(max=1).astype("f4")
        return replace(self, costs=self.costs * kept[:, None])

    def partly_hidden(self, generator: np.random.Generator) -> Self:
        """Hides random parts of some rows' pasts, so that a past that lacks one can be priced."""
        hidden = generator.random(self.inputs.lacks.shape) < _HIDDEN_SHARE
        return replace(self, inputs=self.inputs.without(hidden))

    @property
    def by_conditions(self) -> Floats:
        """Row × peril: the factor of the conditions on what is expected."""
        return np.exp(self.inputs.conditions)

    @property
    def loaded_costs(self) -> Floats:
        """Row × peril: the expected costs with the conditions, which the learners correct."""
        return self.expected_costs * self.by_conditions

    def deviance(self, corrections: Floats) -> float:
        """Gives the Tweedie deviance of the rows' total costs, under these `corrections`."""
        expected = (self.loaded_costs * np.exp(corrections)).sum(axis=1, dtype=float)
        return float(self.weight @ tweedie_deviance(self.costs.sum(axis=1), expected))


def tweedie_deviance(actual: Any, expected: Any) -> Any:
    """Gives that of the power 1.5, for arrays and for tensors."""
    root = (expected + 1e-12) ** 0.5
    return 4 * (root - actual**0.5) ** 2 / root
