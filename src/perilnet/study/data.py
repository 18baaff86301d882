"""The `data` and `splits` sections: where the portfolio is and what its columns mean."""

import codecs
import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from perilnet.errors import suggest
from perilnet.study.examples import EXAMPLE_COLUMNS
from perilnet.study.settings import OneOrMore, Settings

RESERVED_PERIL_NAMES = ("all", "row", "fold", "total", "std", "member", "feature", "value")


class FileFormat(Settings):
    """How a file is written. Whatever is left out is detected, or asked for if ambiguous."""

    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: PositiveInt | None = None
    sheet: str | None = None
    missing: Annotated[list[str], OneOrMore] | None = None

    @field_validator("separator", mode="before")
    @classmethod
    def _usable_separator(cls, given: Any) -> Any:
        if given in ('"', "\n", "\r"):
            raise ValueError("a quote or a line end cannot separate cells.")
        return "\t" if given in ("tab", r"\t") else given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"'{name}' is no encoding. Try utf-8, utf-16 or cp1252.") from None

    def shared(self) -> Self:
        """The settings that also hold for other files from the same source."""
        return type(self)(encoding=self.encoding, decimal=self.decimal, missing=self.missing)


class Feature(Settings):
    """A rating factor: whether it is a number or a category, and a number's transform."""

    type: Literal["numeric", "categorical"]
    transform: Literal["log", "log1p"] | None = None
    missing: Annotated[list[str], OneOrMore] = []

    @model_validator(mode="after")
    def _only_numbers_are_transformed(self) -> Self:
        if (self.transform or self.missing) and self.type == "categorical":
            raise ValueError("only a numeric feature takes a `transform` or `missing` codes.")
        return self


def _type_alone(value: Any) -> Any:
    return {"type": value} if isinstance(value, str) else value


FeatureOrType = Annotated[Feature, BeforeValidator(_type_alone)]


def _condition(given: Any) -> list[str] | dict[str, float]:
    if not isinstance(given, dict):
        levels = given if isinstance(given, list) else [given]
        if levels and all(isinstance(level, str | int | float) for level in levels):
            return [str(level) for level in levels]
    elif given and set(given) <= {"from", "to"} and {*map(type, given.values())} <= {int, float}:
        if given.get("from", -math.inf) > given.get("to", math.inf):
            raise ValueError("`from` lies above `to`, so nobody would be covered.")
        return {end: float(value) for end, value in given.items()}
    raise ValueError("give levels, such as [F], or a range, such as {from: 15, to: 49}.")


class Peril(Settings):
    """A type of claim: its columns, the `cap` on one claim's cost, and who is `covered`."""

    count: str | None = None
    amount: str | None = None
    cap: PositiveFloat | None = None
    covered: dict[str, Annotated[list[str] | dict[str, float], PlainValidator(_condition)]] = {}


class ClaimsTable(Settings):
    """A file with a row per claim, and the `key` columns that lead to the members table."""

    path: str
    key: Annotated[list[str], OneOrMore, Field(min_length=1)]
    amount: str
    peril: str | None = None
    format: FileFormat | None = None
    unmatched: Literal["stop", "drop"] = "drop"


def _type_under(condition: object) -> Literal["numeric", "categorical"]:
    return "numeric" if isinstance(condition, dict) else "categorical"


def _loosely(column: str) -> str:
    return " ".join(column.replace("_", " ").casefold().split())


class DataSettings(Settings):
    """The `data` section: the members table or example, and the role of each column."""

    members: str | None = None
    example: str | None = None
    size: Annotated[int, Field(ge=100)] | None = None
    format: FileFormat = FileFormat()
    id: str | None = None
    group: str | None = None
    exposure: str | None = None
    headcount: str | None = None
    features: dict[str, FeatureOrType] = {}
    perils: dict[str, Annotated[Peril, BeforeValidator(lambda value: value or {})]] = {}
    claims: ClaimsTable | None = None
    premium: str | None = None
    monitor: dict[str, FeatureOrType] = {}
    min_level_rows: PositiveInt = 10
    invalid_rows: Literal["stop", "drop"] = "stop"

    @model_validator(mode="before")
    @classmethod
    def _example_brings_its_columns(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(name := given.get("example"), str):
            return given
        if name not in EXAMPLE_COLUMNS:
            raise ValueError(f"there is no example '{name}'. {suggest(name, EXAMPLE_COLUMNS)}")
        return EXAMPLE_COLUMNS[name] | given

    @model_validator(mode="after")
    def _names_one_source(self) -> Self:
        if (self.members is None) == (self.example is None):
            raise ValueError("give either `members` (your file) or `example` (a built-in one).")
        if self.size and not self.is_simulated:
            raise ValueError("only a simulated example takes a `size`.")
        if self.claims and self.example:
            raise ValueError("an example brings its own claims. Remove `claims`.")
        return self

    @model_validator(mode="after")
    def _perils_can_be_counted(self) -> Self:
        if not self.perils and not self.claims:
            raise ValueError("name the `perils` with their count columns, or a `claims` table.")
        if self.claims and not self.claims.peril and len(self.perils) > 1:
            raise ValueError(
                "several perils need `claims.peril`, the column that tells them apart."
            )
        for name, peril in self.perils.items():
            if name in RESERVED_PERIL_NAMES or name == self.id:
                raise ValueError(f"'{name}' names a column of the results. Rename the peril.")
            if not peril.count and not self.claims:
                raise ValueError(f"peril '{name}' needs a `count` column, or a `claims` table.")
            if peril.cap and not (peril.amount or self.claims):
                raise ValueError(f"peril '{name}' has a `cap` but no `amount` to cap.")
        return self

    @model_validator(mode="after")
    def _outcomes_are_no_features(self) -> Self:
        columns = (column for p in self.perils.values() for column in (p.count, p.amount))
        outcomes = {_loosely(column) for column in columns if column}
        priced_on = [*self.features, *(name for p in self.perils.values() for name in p.covered)]
        if leaks := [name for name in priced_on if _loosely(name) in outcomes]:
            raise ValueError(
                f"'{leaks[0]}' is an outcome, which is unknown when a member is priced. "
                "Remove it from `features` and `covered`."
            )
        return self

    @model_validator(mode="after")
    def _conditions_suit_their_columns(self) -> Self:
        types = {name: feature.type for name, feature in self.read_features.items()}
        for name, peril in self.perils.items():
            for column, condition in peril.covered.items():
                if types[column] != _type_under(condition):
                    form = "a range {from: …, to: …}" if types[column] == "numeric" else "levels"
                    raise ValueError(
                        f"perils.{name}.covered: '{column}' is {types[column]}, so give {form}."
                    )
        return self

    @property
    def read_features(self) -> dict[str, Feature]:
        """The features, the monitored columns, and those that only say who is covered."""
        columns = self.features | {n: f for n, f in self.monitor.items() if n not in self.features}
        for peril in self.perils.values():
            for name, condition in peril.covered.items():
                columns.setdefault(name, Feature(type=_type_under(condition)))
        return columns

    @property
    def is_simulated(self) -> bool:
        return (self.example or "").startswith("simulated")

    @property
    def has_amounts(self) -> bool:
        return self.claims is not None or any(peril.amount for peril in self.perils.values())

    @property
    def files(self) -> list[str]:
        return [path for path in (self.members, self.claims and self.claims.path) if path]


class Split(Settings):
    """K-fold by member, a random share of members, or the rows that a column marks."""

    folds: Annotated[int, Field(ge=2, le=1000)] | None = None
    test_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    column: str | None = None
    test: Annotated[list[str], OneOrMore] = []
    train: Annotated[list[str], OneOrMore] = []

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [self.folds, self.test_share, self.column]
        if sum(kind is not None for kind in kinds) != 1 or bool(self.column) != bool(self.test):
            raise ValueError("give `folds`, or `test_share`, or a `column` with its `test` values.")
        if self.train and (not self.column or set(self.train) & set(self.test)):
            raise ValueError("`train` lists values of `column` that are not in `test`.")
        return self

    @property
    def fold_numbers(self) -> list[int]:
        return list(range(1, (self.folds or 1) + 1))
