"""Raw features as numbers and level codes, by rules learned from the training rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.study.data import Feature

MISSING = "(missing)"
OTHER = "(other)"
_TRANSFORMS = {None: np.asarray, "log": np.log, "log1p": np.log1p}


@dataclass(frozen=True)
class Numeric:
    """Values are held within the training range, and gaps take the training median."""

    name: str
    transform: str | None
    low: float
    high: float
    median: float
    flags_missing: bool

    @classmethod
    def learn(cls, values: pl.Series, transform: str | None, min_rows: int) -> Self:
        known = values.drop_nulls().to_numpy()
        low, median, high = np.quantile(known, [0, 0.5, 1]) if len(known) else (1.0, 1.0, 1.0)
        flags = values.null_count() >= min_rows
        return cls(values.name, transform, float(low), float(high), float(median), flags)

    @property
    def label(self) -> str:
        return f"{self.transform}({self.name})" if self.transform else self.name

    def encode(self, values: pl.Series) -> Floats:
        filled = values.fill_null(self.median).to_numpy()
        return _TRANSFORMS[self.transform](np.clip(filled, self.low, self.high))

    def restore(self, encoded: Floats) -> Floats:
        """Undo the transform."""
        return {None: np.asarray, "log": np.exp, "log1p": np.expm1}[self.transform](encoded)


@dataclass(frozen=True)
class Categorical:
    """The base level, with the most exposure, comes first. Letter case is ignored.

    Levels with few rows are pooled as OTHER. A level never seen joins OTHER if there is one,
    and the base level if not.
    """

    name: str
    levels: list[str]
    pooled: list[str]

    @classmethod
    def learn(cls, values: pl.Series, exposure: Floats, min_rows: int) -> Self:
        sizes = (
            pl.DataFrame({"level": values.fill_null(MISSING), "exposure": exposure})
            .group_by("level")
            .agg(pl.col("exposure").sum().round(6), rows=pl.len())
            .sort("exposure", "level", descending=[True, False])
        )
        (base, _, _), *rest = sizes.rows()
        kept = sorted(level for level, _, rows in rest if rows >= min_rows and level != OTHER)
        rare = {level: rows for level, _, rows in rest if rows < min_rows or level == OTHER}
        pool = [OTHER] if sum(rare.values()) >= min_rows and base != OTHER else []
        return cls(values.name, [base, *kept, *pool], sorted(rare))

    @property
    def fallback(self) -> int:
        return self.levels.index(OTHER) if OTHER in self.levels else 0

    def encode(self, values: pl.Series) -> Ints:
        values = values.fill_null(MISSING)
        codes = {level.lower(): code for code, level in enumerate(self.levels)}
        found = {value: codes.get(value.lower(), self.fallback) for value in values.unique()}
        return values.replace_strict(found, return_dtype=pl.Int32).to_numpy()


@dataclass(frozen=True)
class Encoded:
    """Features as feature × row arrays, in the order of their encoder."""

    numbers: Floats
    codes: Ints

    def __len__(self) -> int:
        return self.numbers.shape[1]

    def take(self, rows: Ints | slice) -> "Encoded":
        if isinstance(rows, slice):
            return Encoded(self.numbers[:, rows], self.codes[:, rows])
        return Encoded(self.numbers.take(rows, axis=1), self.codes.take(rows, axis=1))

    def distinct(self) -> tuple["Encoded", Ints | slice]:
        """The different rows and the index that restores all, if that saves half of the work."""
        first, index = group_rows([*self.numbers, *self.codes], len(self), at_most=len(self) // 2)
        return (self, slice(None)) if first is None else (self.take(first), index)


@dataclass(frozen=True)
class Encoder:
    """A numeric feature with enough gaps also gets a flag, coded after the categorical ones."""

    numeric: list[Numeric]
    categorical: list[Categorical]

    @classmethod
    def learn(
        cls, frame: pl.DataFrame, exposure: Floats, features: Mapping[str, Feature], min_rows: int
    ) -> Self:
        numeric = {name: f for name, f in features.items() if f.type == "numeric"}
        return cls(
            [Numeric.learn(frame[name], f.transform, min_rows) for name, f in numeric.items()],
            [Categorical.learn(frame[n], exposure, min_rows) for n in features if n not in numeric],
        )

    @property
    def factors(self) -> list[Categorical]:
        """What each row of `Encoded.codes` stands for."""
        flags = [Categorical(n.name, ["", MISSING], []) for n in self.numeric if n.flags_missing]
        return [*self.categorical, *flags]

    def encode(self, frame: pl.DataFrame, rows: int) -> Encoded:
        numbers = [feature.encode(frame[feature.name]) for feature in self.numeric]
        codes = [feature.encode(frame[feature.name]) for feature in self.categorical]
        codes += [frame[n.name].is_null().to_numpy() for n in self.numeric if n.flags_missing]
        return Encoded(
            np.array(numbers, dtype=np.float64).reshape(len(numbers), rows),
            np.array(codes, dtype=np.int32).reshape(len(codes), rows),
        )


def group_rows(
    columns: list[Floats | Ints], rows: int, at_most: int | None = None
) -> tuple[Ints | None, Ints]:
    """One row of each group of equal rows, and each row's group; None past `at_most` groups."""
    if not columns:
        return np.zeros(min(rows, 1), dtype=int), np.zeros(rows, dtype=int)
    frame = pl.DataFrame({str(i): column for i, column in enumerate(columns)})
    if at_most is not None and frame.hash_rows().approx_n_unique() > at_most:  # type: ignore[operator]
        return None, np.arange(0)
    groups = (
        frame.with_row_index("row")
        .select(pl.col("row").first().over(frame.columns))["row"]
        .to_numpy()
    )
    is_first = groups == np.arange(rows)
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[groups]
