"""What goes into a predictor's fit, and what comes out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.encoding import Encoded, Encoder
from perilnet.families.family import Family, Outcome
from perilnet.predictors.listeners import Listener, nobody


@dataclass(frozen=True)
class Task:
    """One family to fit on the training rows of one group of perils.

    Attributes:
        cluster: Each row's group or member. Validation rows are held out by whole clusters.
        heads_per_row: The members that a row stands for on average, if rows are rating cells.
        offsets: A base model's links as varying parameter × row. The fit adds to them.
        base_constants: Its constant links, if it is of the same family.
        fixed: Constant links that are given and not fitted, by their parameter's part.
        stream: Names the study's seed, the fold and the perils. With the number of one of an
            ensemble's seeds, it determines every random choice.
        listener: Is told the losses while the fit goes on.
    """

    family: Family
    encoder: Encoder
    features: Encoded
    outcome: Outcome
    member: Ints
    cluster: Ints
    heads_per_row: float = 1.0
    offsets: Floats | None = None
    base_constants: Floats | None = None
    fixed: dict[str, float] = field(default_factory=dict)
    stream: tuple[int | str, ...] = (0,)
    listener: Listener = nobody

    def take(self, rows: Ints) -> Self:
        return replace(
            self,
            features=self.features.take(rows),
            outcome=self.outcome.take(rows),
            member=self.member[rows],
            cluster=self.cluster[rows],
            offsets=None if self.offsets is None else self.offsets.take(rows, axis=1),
        )


@dataclass(frozen=True)
class Predictor(ABC):
    """An ensemble, with one fit for each seed. A regression is an ensemble of one.

    Attributes:
        constants: The links that do not vary, as seed × constant.
        notes: What the user should know about the fit.
        curves: Each seed's mean loss, as step × (training, validation). A network's have
            a further column for each constant.
    """

    constants: Floats
    notes: list[str]
    curves: list[Floats]

    @abstractmethod
    def predict(self, features: Encoded) -> Floats:
        """The varying links, without any offset, as seed × parameter × row."""

    def joined(self, other: Self) -> Self:
        """One ensemble of this one's seeds and the other's."""
        return replace(
            self,
            constants=np.concatenate([self.constants, other.constants]),
            notes=self.notes + other.notes,
            curves=self.curves + other.curves,
        )


def assemble(family: Family, varying: Floats, constants: Floats) -> list[Floats]:
    """Links in the family's order, from … × parameter × row and … × constant arrays."""
    rows = iter(range(varying.shape[-2]))
    columns = iter(range(constants.shape[-1]))
    return [
        varying[..., next(rows), :] if parameter.varies else constants[..., next(columns), None]
        for parameter in family.parameters
    ]


def varying_mask(family: Family) -> Mask:
    return np.array([parameter.varies for parameter in family.parameters])
