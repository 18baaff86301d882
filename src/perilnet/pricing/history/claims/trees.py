"""Boosted trees over a member's claims. They give one correction for all perils."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints, chunks
from perilnet.pricing.history.claims.inputs import Inputs
from perilnet.pricing.history.claims.lesson import Lesson
from perilnet.pricing.history.claims.vocabulary import Vocabulary

if TYPE_CHECKING:
    import lightgbm

# These were chosen by the same trials as the network's.
_PARAMETERS = {
    "num_iterations": 400,
    "learning_rate": 0.02,
    "num_leaves": 8,
    "min_data_in_leaf": 200,
    "feature_fraction": 0.6,
    "extra_trees": True,
    "objective": "tweedie",
    "tweedie_variance_power": 1.5,
    "max_delta_step": 2.0,
    "feature_pre_filter": False,
    "deterministic": True,
    "force_row_wise": True,
    "verbosity": -1,
}


@dataclass(frozen=True)
class ClaimsTrees:
    """Trees in LightGBM's text format."""

    text: str

    def corrections(self, inputs: Inputs, vocabulary: Vocabulary) -> Floats:
        """As those of `ClaimsNetwork`, in a single column."""
        return np.asarray(self._booster.predict(_matrix(inputs, vocabulary), raw_score=True))[
            :, None
        ]

    @cached_property
    def _booster(self) -> "lightgbm.Booster":
        import lightgbm  # late, since most tariffs do without it

        return lightgbm.Booster(model_str=self.text)


def grow_trees(
    lesson: Lesson, rows: Ints, vocabulary: Vocabulary, generator: np.random.Generator, threads: int
) -> ClaimsTrees:
    """Grows them on some `rows` of the lesson."""
    import lightgbm

    matrices, parts = [], []
    for chunk in chunks(len(rows)):
        own = lesson.take(rows[chunk]).partly_hidden(generator)
        matrices.append(_matrix(own.inputs, vocabulary))
        parts.append(own.loaded_costs.sum(axis=1))
    expected = np.concatenate(parts).clip(1e-12)
    table = lightgbm.Dataset(
        sparse.vstack(matrices, format="csr"),
        label=lesson.costs[rows].sum(axis=1) / expected,
        weight=lesson.weight[rows] * np.sqrt(expected),
    )
    settings = {"seed": int(generator.integers(2**31)), "num_threads": threads}
    return ClaimsTrees(lightgbm.train(_PARAMETERS | settings, table).model_to_string())


def _matrix(inputs: Inputs, vocabulary: Vocabulary) -> sparse.csr_matrix:
    """The numbers, and a column for each code, which its children count towards."""
    codes = inputs.codes @ vocabulary.lineage
    return sparse.hstack([sparse.csr_matrix(inputs.dense), sparse.csr_matrix(codes)], format="csr")
