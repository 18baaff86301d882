"""Who is covered for a peril that is not open to all, such as childbirth."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.data.encoding import Categorical, Encoder, Sizes
from perilnet.reading.level_sets import parts_of_level, with_parts
from perilnet.reading.levels import match_levels
from perilnet.study.data import DataSettings

Condition = list[str] | dict[str, float]
"""The levels that are covered, or the ends `from` and `to`, which both count."""


@dataclass(frozen=True)
class Eligibility:
    """A peril's `covered` conditions, all of which a member must meet. A missing value meets any.

    Attributes:
        conditions: By column.
        encoder: How those columns were read in training.
    """

    conditions: dict[str, Condition]
    encoder: Encoder

    @classmethod
    def learn(cls, data: DataSettings, features: pl.DataFrame, sizes: Sizes) -> dict[str, Self]:
        """The eligibility of each peril that has conditions."""
        found = {}
        for name, peril in data.perils.items():
            if peril.covered:
                columns = {column: data.read_features[column] for column in peril.covered}
                encoder = Encoder.learn(features, columns, sizes)
                rules = list(map(_knowing_parts, encoder.categorical))
                found[name] = cls(peril.covered, replace(encoder, categorical=rules))
        return found

    def of(self, features: pl.DataFrame) -> Mask:
        """Which rows are covered."""
        met = [self.meets(column, features[column]) for column in self.conditions]
        return np.logical_and.reduce(met)

    def meets(self, column: str, values: pl.Series) -> Mask:
        """Which `values` of one column meet its condition."""
        return meets(values, self.conditions[column], self._seen(column))

    @property
    def spelt_out(self) -> dict[str, Condition]:
        """The conditions, with each set of levels that was seen and meets them as a level."""
        conditions = dict(self.conditions)
        for column, condition in self.conditions.items():
            if isinstance(condition, list):
                sets = [level for level in self._seen(column) if len(parts_of_level(level)) > 1]
                levels = pl.Series(sets, dtype=pl.String)
                conditions[column] = [*condition, *levels.filter(self.meets(column, levels))]
        return conditions

    def _seen(self, column: str) -> list[str]:
        rule = self.encoder.rules[column]
        return [*rule.levels, *rule.pooled] if isinstance(rule, Categorical) else []


def _knowing_parts(rule: Categorical) -> Categorical:
    """A benefit is known, even if nobody has held it alone."""
    seen = [*rule.levels, *rule.pooled]
    return replace(rule, pooled=sorted([*rule.pooled, *with_parts(seen)[len(set(seen)) :]]))


def exclusions(conditions: dict[str, Condition]) -> str:
    """Who is not covered, in words such as `sex other than F; or age above 50`."""
    words = []
    for column, condition in conditions.items():
        if isinstance(condition, dict):
            for end, value in condition.items():
                side = "below" if end == "from" else "above"
                words.append(f"{column} {side} {value:g}")
        else:
            words.append(f"{column} other than {' or '.join(condition)}")
    return "; or ".join(words)


def meets(values: pl.Series, condition: Condition, seen: list[str]) -> Mask:
    """Which `values` meet a condition, given the levels `seen` in training.

    Missing ones do, and so does a set of levels of which one does.
    """
    values = values.alias("")
    if isinstance(condition, dict):
        met = values.is_between(condition.get("from", -math.inf), condition.get("to", math.inf))
    else:
        # The condition and the values may each spell a level otherwise than the training rows did.
        covered_levels = {*condition, *match_levels(condition, seen).values()}
        distinct = values.drop_nulls().unique().to_list()
        level_of = match_levels(with_parts(distinct), seen or condition)
        covered = {value for value, level in level_of.items() if level in covered_levels}
        met = values.is_in([x for x in distinct if covered.intersection(with_parts([x]))])
    return met.fill_null(True).to_numpy()
