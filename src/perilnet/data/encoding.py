"""Raw features as numbers and level codes, by rules learned from the training rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, weighted_quantiles
from perilnet.reading.levels import level_order, match_levels
from perilnet.study.data import Feature
from perilnet.study.tariffs import TableLimits
from perilnet.tables.grouping import estimate_distinct_rows, group_rows

MISSING = "(missing)"
OTHER = "(other)"
EXPOSURE = "(exposure)"  # a feature that quantile models add, and that users need not give
FEW_ROWS = 100  # for which plain Python is faster than a call to polars
_MANY_LEVELS = 50  # among which none is a natural base

_Transforms = dict[str | None, Callable[[Floats], Floats]]
TRANSFORMS: _Transforms = {None: np.asarray, "log": np.log, "log1p": np.log1p}
_INVERSES: _Transforms = {None: np.asarray, "log": np.exp, "log1p": np.expm1}


class Sizes(NamedTuple):
    """Each row's exposure and members, and the members that a level needs to stand alone.

    With `min_rows` 0, for a model that shrinks thin levels itself, OTHER is the mean of them all.
    """

    exposure: Floats
    headcount: Floats
    min_rows: int


@dataclass(frozen=True)
class Numeric:
    """How a numeric feature is read. `low`, `high` and `median` are in the feature's own unit.

    Values are held within the training range, and gaps take the training median by exposure.
    `missing` lists the codes that stand for a gap in this feature alone. Relativities are stated
    against the value `base`, or without one against the median.
    """

    name: str
    transform: str | None
    low: float
    high: float
    median: float
    flags_missing: bool
    missing: list[str] = field(default_factory=list)
    base: float | None = None

    @classmethod
    def learn(cls, values: pl.Series, feature: Feature, sizes: Sizes) -> Self:
        """Learn the range and the median from the training `values`."""
        numbers = values.to_numpy()
        is_known = ~np.isnan(numbers)
        low = median = high = 1.0  # which every transform can take
        if is_known.any():
            quantiles = weighted_quantiles(numbers[is_known], [0, 0.5, 1], sizes.exposure[is_known])
            low, median, high = quantiles.tolist()
        members_missing = sizes.headcount[~is_known].sum()
        return cls(
            name=values.name,
            transform=feature.transform,
            low=low,
            high=high,
            median=median,
            flags_missing=bool(members_missing >= max(sizes.min_rows, 1)),
            missing=feature.missing,
        )

    @property
    def label(self) -> str:
        return f"{self.transform}({self.name})" if self.transform else self.name

    @property
    def typical(self) -> float:
        return self.median if self.base is None else self.base

    def in_bands(self, fixed: Mapping[str, float]) -> Self:
        """The rule of a feature in bands, some of which have `fixed` relativities by their start.

        Its range reaches all of those, and one whose relativity is 1 is its base. Bands have no use
        for a transform.
        """
        starts = [float(start) for start in fixed]
        return replace(
            self,
            transform=None,
            low=min([self.low, *starts]),
            high=max([self.high, *starts]),
            base=min((float(start) for start in fixed if fixed[start] == 1), default=None),
        )

    def encode(self, values: pl.Series) -> Floats:
        """Fill the gaps, hold the values within the training range, and transform them."""
        numbers = values.to_numpy()
        filled = np.where(np.isnan(numbers), self.median, numbers)
        return TRANSFORMS[self.transform](np.clip(filled, self.low, self.high))

    def restore(self, encoded: Floats) -> Floats:
        """Undo the transform."""
        return _INVERSES[self.transform](encoded)


@dataclass(frozen=True)
class Categorical:
    """How a categorical feature's levels become codes, which are places in `levels`.

    The base level, with the most exposure, comes first. Letter case is ignored.

    Levels with few rows are pooled as OTHER. A level never seen joins OTHER if there is one,
    and the base level if not.
    """

    name: str
    levels: list[str]
    pooled: list[str]

    @classmethod
    def learn(cls, values: pl.Series, sizes: Sizes) -> Self:
        """Learn from the training `values` which levels stand alone, and which is the base."""
        members = _members_by_level(values, sizes)
        base, *others = members
        rare = {level for level in others if members[level] < sizes.min_rows or level == OTHER}
        kept = sorted((level for level in others if level not in rare), key=level_order)
        members_pooled = sum(members[level] for level in others if level in rare)

        if base == OTHER or members_pooled < sizes.min_rows:
            levels = [base, *kept]
        elif sizes.min_rows == 0 and len(kept) > _MANY_LEVELS:
            levels = [OTHER, *sorted([base, *kept], key=level_order)]
        else:
            levels = [base, *kept, OTHER]
        return cls(name=values.name, levels=levels, pooled=sorted(rare))

    @property
    def typical(self) -> str:
        return self.levels[0]

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """The rule with every level that has a `fixed` relativity, and one of 1 as its base."""
        spellings = self.recognise(list(fixed))
        at_one = (spellings.get(level, level) for level in fixed if fixed[level] == 1)
        base = next(at_one, self.typical)
        unseen = [level for level in fixed if level not in spellings]
        others = [level for level in [*self.levels, *unseen] if level != base]
        others.sort(key=lambda level: (level == OTHER, level_order(level)))
        return replace(self, levels=[base, *others])

    @property
    def fallback(self) -> int:
        """The code of a level that was pooled or never seen."""
        return self._codes.get(OTHER, 0)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def _as_enum(self) -> pl.Enum:
        return pl.Enum(self.levels)

    def recognise(self, values: list[str]) -> dict[str, str]:
        """Those of `values` that were seen in training, each with its spelling there."""
        spellings = {value: value for value in values if value in self._codes}
        others = set(values) - self._codes.keys()
        if others:
            spellings |= match_levels(others, [*self.pooled, *self.levels])
        return spellings

    def encode(self, values: pl.Series) -> Ints:
        """Each value's code."""
        if isinstance(values.dtype, pl.Enum):  # as `with_coded_levels` makes them
            return self.encode(values.dtype.categories).take(values.to_physical().to_numpy())
        if len(values) <= FEW_ROWS:
            texts = [MISSING if value is None else value for value in values.to_list()]
            codes = self._codes_of(texts)
            return np.array([codes[text] for text in texts], dtype=np.int32)
        values = values.alias("").fill_null(MISSING)
        as_levels = values.cast(self._as_enum, strict=False)
        if not as_levels.has_nulls():  # each is spelt as a level, so none needs to be recognised
            return as_levels.to_physical().to_numpy().astype(np.int32)
        codes = self._codes_of(values.unique().to_list())
        return values.replace_strict(codes, return_dtype=pl.Int32).cast(pl.Int32).to_numpy()

    def _codes_of(self, values: list[str]) -> dict[str, int]:
        level_of = self.recognise(values)
        return {
            value: self._codes.get(level_of.get(value, OTHER), self.fallback) for value in values
        }


def _members_by_level(values: pl.Series, sizes: Sizes) -> dict[str, float]:
    """The members of each level, in the order of falling exposure."""
    rows = pl.DataFrame(
        {
            "level": values.alias("").fill_null(MISSING),
            "share": sizes.exposure / sizes.exposure.sum(),
            "members": sizes.headcount,
        }
    )
    # Shares are rounded, so that the order of a sum breaks no tie.
    sums = rows.group_by("level").agg(pl.sum("share").round(10), pl.sum("members"))
    ordered = sorted(
        sums.rows(named=True), key=lambda row: (-row["share"], level_order(row["level"]))
    )
    return {row["level"]: row["members"] for row in ordered}


@dataclass(frozen=True)
class Encoded:
    """Some rows' transformed numbers and level codes: by feature, one value a row.

    Where several perils' regressions will see the same few rows, `bases` keeps their splines.
    """

    rows: int
    numbers: dict[str, Floats]
    codes: dict[str, Ints]
    bases: dict[tuple[object, ...], Floats] | None = None

    def take(self, rows: Ints | slice) -> "Encoded":
        """The same features for these `rows` alone."""
        return Encoded(
            rows=len(range(self.rows)[rows]) if isinstance(rows, slice) else len(rows),
            numbers={name: values[rows] for name, values in self.numbers.items()},
            codes={name: values[rows] for name, values in self.codes.items()},
        )

    def distinct(self) -> tuple["Encoded", Ints | None]:
        """The different rows and the index that restores all, if that saves a third of them."""
        if self.rows == 1:
            return self, None
        columns = [*self.numbers.values(), *self.codes.values()]
        if columns and estimate_distinct_rows(columns) > self.rows * 2 / 3:
            return self, None
        groups = group_rows(columns, self.rows)
        return self.take(groups.first), groups.of_row


@dataclass(frozen=True)
class Encoder:
    """The rules that turn raw features into numbers and codes, learned from training rows.

    A numeric feature with enough gaps also gets a flag, coded under the feature's name.
    """

    numeric: list[Numeric]
    categorical: list[Categorical]

    @classmethod
    def learn(cls, frame: pl.DataFrame, features: Mapping[str, Feature], sizes: Sizes) -> Self:
        """Learn a rule for each of the `features` from the training rows in `frame`."""
        numeric, categorical = [], []
        for name, feature in features.items():
            if feature.type == "numeric":
                numeric.append(Numeric.learn(frame[name], feature, sizes))
            else:
                categorical.append(Categorical.learn(frame[name], sizes))
        return cls(numeric, categorical)

    @property
    def rules(self) -> dict[str, Numeric | Categorical]:
        """Each feature's rule, the numeric ones first."""
        rules: list[Numeric | Categorical] = [*self.numeric, *self.categorical]
        return {rule.name: rule for rule in rules}

    @property
    def levels(self) -> dict[str, list[str]]:
        """What the codes stand for."""
        flags = {feature.name: ["", MISSING] for feature in self.numeric if feature.flags_missing}
        return {feature.name: feature.levels for feature in self.categorical} | flags

    def suited_to(self, limits: TableLimits) -> Self:
        """The same rules, with a place for each fixed relativity, whether or not a row has it."""
        fixed = limits.fixed_relativities
        numeric = [
            rule.in_bands(fixed.get(rule.name, {})) if rule.name in limits.bands else rule
            for rule in self.numeric
        ]
        categorical = [
            rule.with_fixed(fixed[rule.name]) if rule.name in fixed else rule
            for rule in self.categorical
        ]
        return replace(self, numeric=numeric, categorical=categorical)

    def encode(self, frame: pl.DataFrame, rows: int) -> Encoded:
        """Apply the rules to `frame`. `rows` is its length, which a frame without columns lacks."""
        numbers = {rule.name: rule.encode(frame[rule.name]) for rule in self.numeric}
        codes = {rule.name: rule.encode(frame[rule.name]) for rule in self.categorical}
        for rule in self.numeric:
            if rule.flags_missing:
                codes[rule.name] = np.isnan(frame[rule.name].to_numpy()).astype(np.int32)
        return Encoded(rows, numbers, codes)


def with_coded_levels(features: pl.DataFrame) -> pl.DataFrame:
    """Turn the text columns into enums, so that an `Encoder` need not look at each row's text."""
    texts = (column.fill_null(MISSING) for column in features if column.dtype == pl.String)
    return features.with_columns(column.cast(pl.Enum(column.unique())) for column in texts)


def typical_member(rules: Mapping[str, Numeric | Categorical]) -> pl.DataFrame:
    """The base of each feature: as a rule a number's median, and a category's commonest level."""
    return pl.DataFrame({name: [rule.typical] for name, rule in rules.items()})
