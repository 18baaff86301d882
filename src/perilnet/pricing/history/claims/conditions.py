"""The few codes that raise a cost much and beyond doubt. Each gets a loading of its own.

A learner spreads its caution over thousands of codes, and so would underprice a rare, dear one.
See "Networks that read the claims" in docs/methods.md.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, sparse

from perilnet.arrays import Floats, Ints
from perilnet.pricing.history.claims.inputs import Inputs
from perilnet.pricing.history.claims.lesson import Lesson
from perilnet.pricing.history.claims.vocabulary import Vocabulary

_FALSE_FINDS = 0.001  # that chance would give, among all codes and perils
_SMALLEST_FACTOR = 1.5  # on its members' cost. Anything less is left to the learners.
_LARGEST_EFFECT = 10_000
_ROUNDS = 5
_SWEEPS = 4
_CANDIDATES = 50  # in a round, for each peril
_HELD_AT = 0.98  # the quantile of the residuals above which none is more evidence
_TILTS = np.geomspace(0.01, 10, 30)
_MOST_SAMPLED = 100_000


@dataclass(frozen=True)
class Conditions:
    """Each adds a multiple of the manual rate to what the credibility gives.

    As factors, many would explode, and a long past would count the same illness twice.

    Attributes:
        places: Those of the conditions among the names of the vocabulary.
        effects: Condition × peril: that multiple.
        intercepts: By peril, the logarithm of the factor on all members that keeps the total.
    """

    places: Ints
    effects: Floats
    intercepts: Floats

    @classmethod
    def fit(cls, lesson: Lesson, vocabulary: Vocabulary) -> Self:
        """Finds them one by one, so that a code is not credited with what another explains."""
        perils = lesson.costs.shape[1]
        per_multiple = _per_multiple(lesson.inputs)
        searches = [
            _Search(lesson, vocabulary, peril, per_multiple[:, peril]) for peril in range(perils)
        ]
        for search in searches:
            search.run()
        places = sorted({place for search in searches for place in search.effects})
        effects = [[search.effects.get(place, 0) for search in searches] for place in places]
        return cls(
            places=np.array(places, dtype=int),
            effects=np.array(effects, dtype=float).reshape(-1, perils),
            intercepts=np.array([search.intercept for search in searches]),
        )

    def applied_to(self, inputs: Inputs, vocabulary: Vocabulary) -> Inputs:
        """Gives the `inputs` their `conditions`."""
        added = vocabulary.having(inputs.codes, self.places) @ self.effects
        conditions = np.log1p(added * _per_multiple(inputs))
        conditions += np.outer(inputs.reach, self.intercepts)
        return replace(inputs, conditions=conditions.astype("f4"))

    def holders(self, inputs: Inputs, vocabulary: Vocabulary) -> sparse.csc_array:
        """Gives row × condition: how far each row has each.

        Two more columns mark the rows whose codes are known, and those whose are not.
        """
        having = vocabulary.having(inputs.codes, self.places)
        kinds = np.column_stack([~inputs.lacks_codes, inputs.lacks_codes]).astype("f4")
        return sparse.hstack([having, kinds], format="csc")


def _per_multiple(inputs: Inputs) -> Floats:
    """Gives row × peril: the share by which one more manual rate raises the price.

    A short past shows a condition as surely as a long one, so only its age counts.
    """
    return inputs.fading[:, None] / np.exp(inputs.base)


def neutral_offsets(lesson: Lesson, corrections: Floats, holders: sparse.csc_array) -> Floats:
    """Gives column × peril: what to add to a learner's `corrections` for each of the `holders`.

    With them, it moves prices among a condition's members, and leaves their total as it is.
    """
    before = lesson.loaded_costs
    reach = lesson.inputs.reach[:, None]
    after = before * np.exp(reach * corrections)
    offsets = np.zeros((holders.shape[1], before.shape[1]))
    for column in list(range(holders.shape[1])) * _SWEEPS:
        own = holders[:, [column]]
        rows, share = own.indices, own.data
        wanted, reached = (share @ x[rows] + 1e-12 for x in (before, after))
        step = np.log(wanted / reached)
        offsets[column] += step
        after[rows] *= np.exp(reach[rows] * np.outer(share, step))
    return offsets


class _Search:
    """One peril's conditions, as they are being found.

    Attributes:
        effects: By place in the vocabulary.
        holders: For each of those, the rows that have it, as a sparse column.
        added: For each row, the sum of its effects.
    """

    def __init__(
        self, lesson: Lesson, vocabulary: Vocabulary, peril: int, per_multiple: Floats
    ) -> None:
        self.vocabulary = vocabulary
        self.codes = lesson.inputs.codes
        self.reach = lesson.inputs.reach
        self.per_multiple = per_multiple
        self.actual = lesson.costs[:, peril].astype(float)
        self.before = lesson.expected_costs[:, peril].astype(float)
        self.threshold = np.log(
            max(len(vocabulary.names), 1) * lesson.costs.shape[1] / _FALSE_FINDS
        )
        self.effects: dict[int, float] = {}
        self.holders: dict[int, sparse.csc_array] = {}
        self.added = np.zeros(len(lesson))
        self.intercept = 0.0

    def run(self) -> None:
        if not (self.vocabulary.names and self.actual.any()):
            return
        for _ in range(_ROUNDS):
            test = _Test.of(self.actual, self._expected(slice(None)))
            known = len(self.effects)
            candidates = self._candidates(test)
            columns = self.vocabulary.having(self.codes, candidates).tocsc()
            for column, place in enumerate(candidates):
                self._try(int(place), columns[:, [column]], test)
            if len(self.effects) == known:
                return
            self._balance()
            for place, holders in list(self.holders.items()):
                self._set(place, holders, 0.0)
                self._try(place, holders, test)
            self._balance()

    def _candidates(self, test: "_Test") -> Ints:
        """Screens all names at once. A member with two of a parent's children counts twice here."""
        residuals = test.residuals(self.actual, self._expected(slice(None)))
        columns = np.column_stack([residuals, self.before > 0]).astype("f4")
        sums, rows = (self.vocabulary.lineage.T @ (self.codes.T @ columns)).T
        evidence = test.evidence(sums, rows)
        evidence[list(self.effects)] = 0
        best = np.argsort(-evidence, kind="stable")[:_CANDIDATES]
        return best[evidence[best] > self.threshold]

    def _try(self, place: int, holders: sparse.csc_array, test: "_Test") -> None:
        rows, share = holders.indices, holders.data
        actual, expected = self.actual[rows], self._expected(rows)
        sums = np.array([share @ test.residuals(actual, expected)])
        (evidence,) = test.evidence(sums, np.array([share @ (expected > 0)]))
        if evidence <= self.threshold:
            return
        effect = self._balancing_effect(rows, share, test.usual_cost)
        if self._expected(rows, effect * share).sum() >= _SMALLEST_FACTOR * expected.sum():
            # What only just passed the test owes part of its size to luck.
            self._set(place, holders, effect * (1 - (self.threshold / evidence) ** 2 / 2))

    def _balancing_effect(self, rows: Ints, share: Floats, prior: float) -> float:
        """Gives the effect under which the `rows` cost what is expected of them.

        The dearest counts as the second dearest, so that no one member decides it.
        """
        actual = self.actual[rows].clip(max=np.sort(self.actual[rows])[-2:][0])

        def excess(effect: float) -> float:
            return (
                self._expected(rows, effect * share).sum() - actual.sum() + prior * np.tanh(effect)
            )

        if excess(0) * excess(_LARGEST_EFFECT) >= 0:
            return 0.0
        return optimize.brentq(excess, 0, _LARGEST_EFFECT, xtol=1e-4)

    def _set(self, place: int, holders: sparse.csc_array, effect: float) -> None:
        self.added[holders.indices] += (effect - self.effects.pop(place, 0.0)) * holders.data
        self.holders.pop(place, None)
        if effect:
            self.effects[place], self.holders[place] = effect, holders

    def _balance(self) -> None:
        self.intercept += np.log(self.before.sum() / self._expected(slice(None)).sum())

    def _expected(self, rows: Ints | slice, more: Floats | float = 0.0) -> Floats:
        effects = np.log1p((self.added[rows] + more) * self.per_multiple[rows])
        return self.before[rows] * np.exp(effects + self.reach[rows] * self.intercept)


@dataclass(frozen=True)
class _Test:
    """Says how unlikely a sum of residuals is by chance, by Chernoff's bound.

    A normal approximation would take any two large claims among ten members for a condition.

    Attributes:
        highest, mean, spread: What the residuals are held to, and then standardised by.
        cumulants: The logarithm of their moment generating function at the `_TILTS`.
        usual_cost: The mean of the costs above zero.
    """

    highest: float
    usual_cost: float
    mean: float = 0.0
    spread: float = 1.0
    cumulants: Floats | None = None

    @classmethod
    def of(cls, actual: Floats, expected: Floats) -> Self:
        covered = np.flatnonzero(expected > 0)
        sample = covered[:: 1 + len(covered) // _MOST_SAMPLED]
        test = cls(np.inf, float(actual[actual > 0].mean()))
        residuals = test.residuals(actual[sample], expected[sample])
        highest = max(np.quantile(residuals, _HELD_AT), residuals.std())
        held = residuals.clip(max=highest)
        mean, spread = held.mean(), held.std() + 1e-12
        tilted = np.outer(_TILTS, (held - mean) / spread).clip(max=500)
        return cls(highest, test.usual_cost, mean, spread, np.log(np.exp(tilted).mean(axis=1)))

    def residuals(self, actual: Floats, expected: Floats) -> Floats:
        """Pearson's, under a Tweedie variance. A row without cover has none."""
        pearson = (actual - expected) / expected.clip(1e-12) ** 0.75
        return (pearson.clip(max=self.highest) - self.mean) / self.spread * (expected > 0)

    def evidence(self, sums: Floats, rows: Floats) -> Floats:
        """Gives minus the logarithm of the chance that so many `rows` reach these `sums`."""
        return (np.outer(sums, _TILTS) - np.outer(rows, np.asarray(self.cumulants))).max(axis=1)
