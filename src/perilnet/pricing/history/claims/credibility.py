"""A member's factor for each peril: that of the credibility, as the learners correct it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.codes.table import CODES_COLUMN
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.history.claims.conditions import Conditions
from perilnet.pricing.history.claims.inputs import PARTS, Inputs, Reader, Scale, parts_of
from perilnet.pricing.history.claims.known import known_pasts
from perilnet.pricing.history.claims.network import ClaimsNetwork
from perilnet.pricing.history.claims.profiles import Profiles
from perilnet.pricing.history.claims.trees import ClaimsTrees
from perilnet.pricing.history.claims.usual_codes import UsualCodes
from perilnet.pricing.history.claims.vocabulary import FEWEST_MEMBERS, Vocabulary
from perilnet.pricing.history.record import Record
from perilnet.pricing.steps import Assumption

Learner = ClaimsNetwork | ClaimsTrees

_STEPS = 10  # from a weight of 0 to one of 1
_OWN_NOISE = 0.3  # the share of the variance of a seed's corrections that is its own, from trials
_NAMES = {ClaimsNetwork: "A network", ClaimsTrees: "Trees"}
_REMEDIES = {
    "months": "Give the study file as the history, with a `date` for its claims.",
    "family": "Add the column of the study's `data.family`.",
    "codes": f"Give the study file as the history, with `data.codes`, or add `{CODES_COLUMN}`.",
}


def weights_to_try(learners: int) -> Floats:
    """Gives trial × learner: weights that add up to 1 at most. The first are all 0."""
    steps = [own for own in product(range(_STEPS + 1), repeat=learners) if sum(own) <= _STEPS]
    return np.array(steps) / _STEPS


@dataclass(frozen=True)
class Preparation:
    """What is learnt before any seed, and turns what a `Reader` gives into the learners' inputs."""

    profiles: Profiles
    scale: Scale
    conditions: Conditions

    def applied_to(self, inputs: Inputs, vocabulary: Vocabulary) -> Inputs:
        scaled = self.scale.applied_to(self.profiles.applied_to(inputs))
        return self.conditions.applied_to(scaled, vocabulary).without(inputs.lacks)


@dataclass(frozen=True)
class Seed:
    """The learners of one seed, which a fifth of the training rows was kept from.

    Attributes:
        offsets: For each learner, its `neutral_offsets`.
        deviances: Of that fifth, under each of the `weights_to_try`.
        highest: By peril, the highest logarithm of a factor that several training rows reached.
    """

    learners: list[Learner]
    offsets: list[Floats]
    deviances: Floats
    highest: Floats


@dataclass(frozen=True)
class ClaimsCredibility:
    """Rates a member on what the claims of the past were, when they fell, and on their codes.

    Attributes:
        preparation: None if too few rows had a past to learn from. Then no seed is trained.
        usual_codes: What the codes of the training rows were like, if they had any.
    """

    reader: Reader
    year_starts: str
    preparation: Preparation | None = None
    seeds: list[Seed] = field(default_factory=list)
    usual_codes: UsualCodes | None = None

    def joined(self, other: Self) -> Self:
        """Gives the ensemble of both blocks of seeds."""
        return replace(self, seeds=self.seeds + other.seeds)

    @property
    def newcomer_factor(self) -> float:
        return self.reader.member.newcomer_factor

    @property
    def has_trees(self) -> bool:
        return any(isinstance(own, ClaimsTrees) for seed in self.seeds for own in seed.learners)

    @property
    def condition_names(self) -> list[str]:
        """The codes that have a loading of their own."""
        names = self.reader.vocabulary.names
        return [names[x] for x in self.preparation.conditions.places] if self.preparation else []

    @cached_property
    def weights(self) -> Floats:
        """That of each kind of learner, by how it did on the rows that were kept from it.

        Those rows judge single seeds. Their mean is steadier, and so earns more weight.
        """
        if not self.seeds:
            return np.zeros(0)
        deviances = np.sum([seed.deviances for seed in self.seeds], axis=0)
        alone = weights_to_try(len(self.seeds[0].learners))[np.nanargmin(deviances)]
        together = alone / (1 - _OWN_NOISE * (1 - 1 / len(self.seeds)))
        return together / max(together.sum(), 1)

    def assumptions(self) -> list[Assumption]:
        """Gives those of the credibility, and how far it is corrected."""
        values = {"Learning from the claims": "No weight, since it did not predict better"}
        if self.weights.any():
            kinds = [_NAMES[type(learner)] for learner in self.seeds[0].learners]
            values = {
                f"{kind} over the claims": f"Weight {weight:.0%}, over {len(self.seeds)} seeds"
                for kind, weight in zip(kinds, self.weights, strict=True)
            }
        if codes := len(self.reader.vocabulary.names):
            values["Codes"] = f"{codes:,}, each of {FEWEST_MEMBERS} members or more"
            values["Conditions"] = (
                f"{len(self.condition_names):,} of those have a loading of their own"
            )
        own = [Assumption("Credibility", name, x, "fitted") for name, x in values.items()]
        return [*self.reader.member.assumptions(), *own]

    def notes_on(self, history: Portfolio) -> Iterator[str]:
        """Says what a history lacks of what the training rows had, or has in another spelling."""
        if not (self.weights.any() or self.condition_names):
            return
        for part, is_lacking in zip(PARTS, self.reader.parts & ~parts_of(history), strict=True):
            if is_lacking:
                yield (
                    f"The history has no {part}, which this tariff reads, so its prices are less "
                    f"sharp. {_REMEDIES[part]}"
                )
        if self.usual_codes:
            yield from self.usual_codes.notes_on(history, self.reader.vocabulary)

    def factors(
        self, record: Record, holder: Ints, start: Floats
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """As those of `MemberCredibility`."""
        factors = np.full((len(holder), record.costs.shape[1]), self.newcomer_factor)
        weight = np.zeros(len(holder))
        for places, inputs in self.inputs(record, holder, start):
            factors[places] = self.factors_of(inputs)
            weight[places] = inputs.length
        return factors, weight, {}

    def inputs(self, record: Record, holder: Ints, start: Floats) -> Iterator[tuple[Ints, Inputs]]:
        """Gives the places and the unscaled inputs of the priced rows with a past, in pieces."""
        for rows, past in known_pasts(record, start, self.year_starts):
            for places, inputs in self.reader.read(past, holder[rows], start[rows]):
                yield rows[places], inputs

    def all_inputs(self, record: Record) -> tuple[Ints, Inputs]:
        """Gives the `inputs` of the record's own rows in one piece. Some must have a past."""
        places, parts = zip(*self.inputs(record, record.holder, record.period), strict=True)
        return np.concatenate(places), Inputs.joined(list(parts))

    def factors_of(self, inputs: Inputs) -> Floats:
        """Gives row × peril. No correction takes a factor above the highest in training."""
        if self.preparation is None:
            return np.exp(inputs.base, dtype=float)
        vocabulary = self.reader.vocabulary
        inputs = self.preparation.applied_to(inputs, vocabulary)
        corrections = np.zeros(inputs.base.shape)
        holders = self.preparation.conditions.holders(inputs, vocabulary)
        for seed in self.seeds:
            for place in np.flatnonzero(self.weights):
                own = seed.learners[place].corrections(inputs, vocabulary)
                own = own + holders @ seed.offsets[place]
                corrections += self.weights[place] / len(self.seeds) * own
        highest = np.mean([seed.highest for seed in self.seeds], axis=0)
        corrected = inputs.base + inputs.conditions + inputs.reach[:, None] * corrections
        return np.exp(np.minimum(corrected, np.maximum(highest, inputs.base)))
