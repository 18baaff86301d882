"""A group's factor on its members' scores: credibility on what those leave unexplained."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from perilnet.arrays import Floats, Ints
from perilnet.pricing.history.claims.known import known_pasts
from perilnet.pricing.history.group import GroupCredibility
from perilnet.pricing.history.record import Record
from perilnet.tables.grouping import group_rows

# The expected cost at which a past has half the weight, in members' usual years.
_HALF_CREDIBLE = np.geomspace(3, 30_000, 41)
_FEWEST_GROUP_YEARS = 10


@dataclass(frozen=True)
class ScoredPast:
    """The members' `record`, and the `scores` that rows of given members and starts get on it."""

    record: Record
    scores: Callable[[Ints, Floats], Floats]
    year_starts: str

    @property
    def group(self) -> Ints:
        """That of each past row."""
        assert self.record.rows is not None
        return self.record.rows.holder("group")

    def of_groups(self, group: Ints, start: Floats) -> tuple[Record, Floats]:
        """Gives the groups' record as it is known at each one's first `start`, and its scores.

        A past row is expected to cost what its member's score says by then.
        """
        record = self.record
        begins = np.full(self.group.max() + 1, np.nan)
        np.fmin.at(begins, group[group >= 0], start[group >= 0])
        begins = begins[self.group]
        seen = np.flatnonzero(record.period < begins)
        scores = np.ones(record.costs.shape)
        if len(seen):
            first, alike = group_rows([record.member[seen], begins[seen]], len(seen))
            scores[seen] = self.scores(record.member[seen[first]], begins[seen[first]])[alike]
        _, past = next(known_pasts(record, start.min(keepdims=True), self.year_starts))
        expected = past.record.expected_costs * scores
        return replace(past.record, holder=self.group, expected_costs=expected), scores


@dataclass(frozen=True)
class GroupResidual:
    """Rates a group on its actual cost over that which its members' scores explain.

    Attributes:
        level: That ratio in a usual group, against which any other's is taken.
    """

    credibility: GroupCredibility
    level: float = 1.0

    @classmethod
    def fit(cls, past: ScoredPast, own_scores: Floats, pooling_point: float) -> Self:
        """Chooses the credibility that best predicts the groups' next years.

        The scores have seen the past that they explain, so its variances would understate luck.
        `own_scores` are those that each row of the record was priced with.
        """
        record = past.record
        with_hindsight, _ = past.of_groups(
            past.group, np.full(len(past.group), record.period.max())
        )
        is_seen = record.period < record.period.max()
        pooling = GroupCredibility.fit(with_hindsight.take(is_seen), pooling_point)
        flat = replace(pooling, within=1.0, between=0.0)

        priced = replace(
            record, holder=past.group, expected_costs=record.expected_costs * own_scores
        )
        years = GroupCredibility.fit(priced, pooling_point).years_of_groups(priced)
        _, sums = cls(flat).factors(past, years.holder, years.period)
        has_past = (sums["expected"] > 0) & (years.expected > 0)
        if has_past.sum() < _FEWEST_GROUP_YEARS or not sums["actual"].any():
            return cls(flat)

        level = sums["actual"].sum() / sums["expected"].sum()
        weight = level * sums["expected"][has_past]
        ratio = sums["actual"][has_past] / weight
        actual, expected = years.actual[has_past], years.expected[has_past]

        def misfit(half: float) -> float:
            predicted = expected * (1 + weight / (weight + half) * (ratio - 1))
            return -special.xlogy(actual, predicted / predicted.sum()).sum()

        usual_year = record.expected_costs.sum(axis=1).mean()
        best = min([np.inf, *usual_year * _HALF_CREDIBLE], key=misfit)
        if np.isinf(best):
            return cls(flat, float(level))
        return cls(replace(pooling, within=float(best), between=1.0), float(level))

    def record(self, past: ScoredPast, group: Ints, start: Floats) -> tuple[Record, Floats]:
        """Gives what `ScoredPast.of_groups` does, at the `level` of a usual group."""
        record, scores = past.of_groups(group, start)
        record = replace(record, expected_costs=self.level * record.expected_costs)
        return record, self.level * scores

    def factors(
        self, past: ScoredPast, group: Ints, start: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        """Gives each priced row its group's factor, and the details of `GroupCredibility`."""
        factors = np.ones(len(group))
        details = {name: np.zeros(len(group)) for name in ("actual", "expected", "credibility")}
        for rows in _by_year(start):
            record, _ = self.record(past, group[rows], start[rows])
            by_peril, _, own = self.credibility.factors(record, group[rows], start[rows])
            factors[rows] = by_peril[:, 0]
            for name, values in own.items():
                details[name][rows] = values
        return factors, details


def _by_year(start: Floats) -> Iterator[Ints]:
    """Gives the places of the rows that look back on the same periods."""
    year = np.ceil(start)
    return (np.flatnonzero(year == own) for own in np.unique(year))
