"""The `data` and `splits` sections: where the portfolio is and what its columns mean."""

import math
import sys
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from perilnet.errors import suggest
from perilnet.study.amounts import NoThousandsPoint
from perilnet.study.examples import EXAMPLE_COLUMNS
from perilnet.study.extracts import (
    ClaimsTable,
    CodesTable,
    Cover,
    Exclusion,
    LastDay,
    Lookup,
    Window,
    YearStart,
)
from perilnet.study.file_format import FileFormat
from perilnet.study.queries import PathOrQuery, Query, files_behind
from perilnet.study.settings import OneOrMore, Settings

RESERVED_PERIL_NAMES = ("all", "row", "fold", "total", "std", "member", "feature", "value")
PERIOD = "period"  # the column that a dated portfolio gains, and that a split may name
EXPOSURE_COLUMN = "exposure"  # as `check --output` and `price` call it
FIRST_DAY, LAST_DAY = "first_day", "last_day"  # of each row, as `check --output` calls them
UNITS_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


class Feature(Settings):
    """A rating factor: whether it is a number or a category, and a number's transform."""

    type: Literal["numeric", "categorical"]
    transform: Literal["log", "log1p"] | None = None
    missing: Annotated[list[str], OneOrMore] = []
    years_since: str | None = None

    @model_validator(mode="after")
    def _only_numbers_are_transformed(self) -> Self:
        if (self.transform or self.missing or self.years_since) and self.type == "categorical":
            raise ValueError(
                "only a numeric feature takes `transform`, `missing` or `years_since`."
            )
        return self


def _type_alone(value: Any) -> Any:
    return {"type": value} if isinstance(value, str) else value


FeatureOrType = Annotated[Feature, BeforeValidator(_type_alone)]


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) <= sys.float_info.max)


def _condition(given: Any) -> list[str] | dict[str, float]:
    if not isinstance(given, dict):
        levels = given if isinstance(given, list) else [given]
        if levels and all(isinstance(level, str | int | float) for level in levels):
            return [str(level) for level in levels]
    elif given and set(given) <= {"from", "to"} and all(map(_is_number, given.values())):
        if given.get("from", -math.inf) > given.get("to", math.inf):
            raise ValueError("`from` lies above `to`, so nobody would be covered.")
        return {end: float(value) for end, value in given.items()}
    raise ValueError("give levels, such as [F], or a range, such as {from: 15, to: 49}.")


class Peril(Settings):
    """A type of claim: its columns, the `cap` on one claim's cost, and who is `covered`."""

    count: str | None = None
    amount: str | None = None
    cap: Annotated[PositiveFloat, NoThousandsPoint] | None = None
    covered: dict[str, Annotated[list[str] | dict[str, float], PlainValidator(_condition)]] = {}


def _type_under(condition: object) -> Literal["numeric", "categorical"]:
    return "numeric" if isinstance(condition, dict) else "categorical"


def _loosely(column: str) -> str:
    return " ".join(column.replace("_", " ").casefold().split())


class DataSettings(Settings):
    """The `data` section: the members table or example, and the role of each column."""

    members: PathOrQuery | None = None
    example: str | None = None
    size: Annotated[int, Field(ge=100)] | None = None
    format: FileFormat = FileFormat()
    id: str | None = None
    group: str | None = None
    family: str | None = None
    exposure: str | None = None
    exposure_unit: Literal["years", "months", "weeks", "days"] | None = None
    headcount: str | None = None
    cover: Cover | None = None
    period: str | None = None
    benefit: str | None = None
    window: Window = Window.model_validate({})
    as_of: LastDay = None
    exclude: Annotated[list[Exclusion], OneOrMore] = []
    year_starts: YearStart = "01-01"
    lookups: Annotated[list[Lookup], OneOrMore] = []
    features: dict[str, FeatureOrType] = {}
    perils: dict[str, Annotated[Peril, BeforeValidator(lambda value: value or {})]] = {}
    claims: Annotated[list[ClaimsTable], OneOrMore, BeforeValidator(lambda value: value or [])] = []
    codes: Annotated[list[CodesTable], OneOrMore, BeforeValidator(lambda value: value or [])] = []
    amounts: Literal["allowed", "paid"] | None = None
    premium: str | None = None
    premium_per: Literal["row", "month", "year"] | None = None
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
    def _queries_have_names(self) -> Self:
        names = [str(query) for query in self.queries]
        if len(set(names)) < len(names):
            for number, query in enumerate(self.queries, start=1):
                query.number(number)
        return self

    @model_validator(mode="after")
    def _perils_are_complete(self) -> Self:
        if not self.perils and not self.claims:
            raise ValueError("name the `perils` with their columns, or a `claims` table.")
        if len(self.perils) > 1 and not all(x.peril or x.only_peril for x in self.claims):
            raise ValueError(
                "several perils need `claims.peril`, the column that tells them apart, or "
                "`claims.as`, the one peril of a table."
            )
        for name in [*self.perils, *filter(None, (table.only_peril for table in self.claims))]:
            if name in RESERVED_PERIL_NAMES or name == self.id:
                raise ValueError(f"'{name}' names a column of the results. Rename the peril.")
        for name, peril in self.perils.items():
            if not (peril.count or peril.amount or self.claims):
                raise ValueError(
                    f"peril '{name}' needs a `count` or an `amount` column, or a `claims` table."
                )
            if peril.cap and not (peril.amount or self.claims):
                raise ValueError(f"peril '{name}' has a `cap` but no `amount` to cap.")
        return self

    @model_validator(mode="after")
    def _dates_have_their_use(self) -> Self:
        if self.cover and self.period:
            raise ValueError("give `cover` for spans, or `period` for years or months, not both.")
        if self.births and not self.has_periods:
            raise ValueError(
                "`years_since` needs a day to count to. Give `cover`, `period` or `window.from`."
            )
        if self.window.last and not self.has_periods:
            raise ValueError("`window.to` needs `window.from`, `cover`, `period` or `claims.date`.")
        if self.exclude and not (self.is_dated or self.has_dated_claims):
            raise ValueError("`exclude` needs `cover`, `period`, or a `date` in each claims table.")
        if self.as_of and not (self.is_dated or (self.has_dated_claims and not self.exposure)):
            raise ValueError("`as_of` needs `cover` or `period`, to cut each row's exposure back.")
        if self.as_of and self.window.first and self.as_of < self.window.first:
            raise ValueError("`as_of` lies before `window.from`, so nothing would be left.")
        if self.premium_per and not self.premium:
            raise ValueError("`premium_per` is the unit of the `premium` column. Name that too.")
        if self.exposure_unit and not self.exposure:
            raise ValueError("`exposure_unit` is that of the `exposure` column. Name that too.")
        return self

    @model_validator(mode="after")
    def _codes_have_their_time(self) -> Self:
        if self.codes and not (self.is_dated and self.id):
            raise ValueError("`codes` needs `id`, and `cover` or `period`.")
        for table in self.codes:
            if not table.date and self.period not in table.key:
                raise ValueError(
                    f"the `codes` of {table.name} need a `date`, or the `period` in their `key`."
                )
        return self

    @model_validator(mode="after")
    def _benefits_have_their_perils(self) -> Self:
        column = self.benefit
        if not column:
            return self
        if not (self.is_dated and self.has_dated_claims):
            raise ValueError("`benefit` needs `cover` or `period`, and claims with a `date`.")
        if column in self.features:
            raise ValueError(f"'{column}' is the `benefit`, so remove it from `features`.")
        conditions = [peril.covered.get(column) for peril in self.perils.values()]
        if not any(isinstance(condition, list) for condition in conditions):
            raise ValueError(
                "`benefit` needs to know which benefits cover which peril. List all `perils`, as "
                f"in dental: {{covered: {{{column}: [dental]}}}}."
            )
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

    def peril(self, name: str) -> Peril:
        """Its settings, or the defaults for a type of claim that the study does not list."""
        return self.perils.get(name, Peril())

    @property
    def births(self) -> dict[str, str]:
        """For each feature that counts years, the column with the date that it counts from."""
        return {n: x.years_since for n, x in self.read_features.items() if x.years_since}

    @property
    def is_dated(self) -> bool:
        """Whether each row of the members table says when it was covered."""
        return bool(self.cover or self.period)

    @property
    def has_dated_claims(self) -> bool:
        """Whether there are claims tables, and each has dates of service."""
        return bool(self.claims) and all(table.date for table in self.claims)

    @property
    def code_tables(self) -> list[CodesTable]:
        """The `codes`. One that names the files of a claims table is read as that is."""
        tables = []
        for table in self.codes:
            alike = [x for x in self.claims if (x.path, x.query) == (table.path, table.query)]
            tables.append(table.read_like(alike[0]) if len(alike) == 1 else table)
        return tables

    @property
    def units_per_year(self) -> float:
        """What the `exposure` column is divided by, to give years."""
        return UNITS_PER_YEAR[self.exposure_unit or "years"]

    @property
    def has_periods(self) -> bool:
        """Whether each row's year is known, if only from the window that all rows share."""
        return self.is_dated or bool(self.window.first) or any(x.date for x in self.claims)

    @property
    def countless(self) -> list[str]:
        """The perils that have a cost and no count."""
        return [] if self.claims else [n for n, peril in self.perils.items() if not peril.count]

    @property
    def is_simulated(self) -> bool:
        return (self.example or "").startswith("simulated")

    @property
    def has_amounts(self) -> bool:
        return bool(self.claims) or any(peril.amount for peril in self.perils.values())

    @property
    def name(self) -> str:
        """What messages call the members table."""
        return str(self.members or self.example)

    @property
    def sources(self) -> list[str | Query]:
        """Each file and query that is read, with the members' first."""
        members = [self.members] if self.members else []
        claims = [part for table in self.claims for part in table.parts]
        codes = [part for table in self.codes for part in table.parts if part not in claims]
        return [*members, *(lookup.source for lookup in self.lookups), *claims, *codes]

    @property
    def queries(self) -> list[Query]:
        others = [*self.lookups, *self.claims, *self.codes]
        tables = [self.members, *(table.source for table in others)]
        return [table for table in tables if isinstance(table, Query)]

    @property
    def files(self) -> list[str]:
        """All that are read, with those behind the queries."""
        return [file for source in self.sources for file in files_behind(source)]

    @property
    def reads_a_server(self) -> bool:
        """Whether the data can change without a change to any file."""
        return any(query.is_remote for query in self.queries)

    @property
    def origins(self) -> list[str]:
        """The files and the databases, for a report to name."""
        databases = [str(query.database) for query in self.queries if query.is_remote]
        return list(dict.fromkeys([*self.files, *databases]))


class Split(Settings):
    """K-fold by member, a random share of members, the rows that a column marks, or in time."""

    folds: Annotated[int, Field(ge=2, le=1000)] | None = None
    test_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    rolling: Annotated[int, Field(ge=1, le=100)] | None = None
    column: str | None = None
    test: Annotated[list[str], OneOrMore] = []
    train: Annotated[list[str], OneOrMore] = []

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [self.folds, self.test_share, self.rolling, self.column]
        if sum(kind is not None for kind in kinds) != 1 or bool(self.column) != bool(self.test):
            raise ValueError(
                "give `folds`, `test_share`, `rolling`, or a `column` with its `test` values."
            )
        if self.train and (not self.column or set(self.train) & set(self.test)):
            raise ValueError("`train` lists values of `column` that are not in `test`.")
        return self

    @property
    def is_random(self) -> bool:
        """If not, the test rows may have another cost level than the training rows."""
        return not (self.column or self.rolling)

    @property
    def fold_numbers(self) -> list[int]:
        return list(range(1, (self.folds or self.rolling or 1) + 1))
