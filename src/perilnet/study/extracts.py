"""The keys that lead from an insurer's own extracts to a portfolio: cover, claims, codes."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from perilnet.study.queries import Query, TableSource, files_matching
from perilnet.study.settings import OneOrMore, Settings

Lines = Literal["sum", "repeated"]

Levels = dict[str, Annotated[list[str], OneOrMore, Field(min_length=1)]]

NUMBERED_FROM = 3000  # periods that are numbered 1, 2, … stand for the years after this one
NUMBERED_BELOW = 1000  # a period from this one on is a calendar year


def _by_own_names(given: Any) -> Any:
    names = [given] if isinstance(given, str | int) else given
    return {str(name): name for name in names} if isinstance(names, list | tuple) else given


def _day_of_any_year(text: str) -> str:
    try:
        return datetime.date.fromisoformat(f"2001-{text}").isoformat()[5:]
    except ValueError:
        raise ValueError("give a month and a day that every year has, as in 07-01.") from None


def iso_day(given: Any, *, is_last: bool = True) -> str | None:
    """Gives a date as ISO text. A year or a month alone stands for its last day, or its first."""
    if given is None:
        return None
    parts = re.fullmatch(r"(\d{4})(?:-(\d\d))?", str(given))
    try:
        if not parts:
            return datetime.date.fromisoformat(str(given)).isoformat()
        year, month = int(parts[1]), int(parts[2] or (12 if is_last else 1))
        day = calendar.monthrange(year, month)[1] if is_last else 1
        return datetime.date(year, month, day).isoformat()
    except ValueError:
        raise ValueError(f"'{given}' is no date. Write it as 2024-01-31.") from None


LastDay = Annotated[str | None, BeforeValidator(lambda given: iso_day(given))]

Key = Annotated[dict[str, str], BeforeValidator(_by_own_names), Field(min_length=1)]
"""The members' column, and the other table's."""

YearStart = Annotated[str, AfterValidator(_day_of_any_year)]


class Cover(Settings):
    """The columns with the first and the last day of a span. Without an end, all are open.

    A date of `death` ends a span that would last longer.
    """

    start: str
    end: str | None = None
    death: str | None = None

    @property
    def columns(self) -> dict[str, str]:
        return self.model_dump(exclude_none=True)


class Window(Settings):
    """The first and the last day that count, as ISO dates."""

    first: str | None = Field(None, alias="from")
    last: str | None = Field(None, alias="to")

    @field_validator("first", "last", mode="before")
    @classmethod
    def _whole_date(cls, given: Any, info: ValidationInfo) -> str | None:
        return iso_day(given, is_last=info.field_name == "last")

    @model_validator(mode="after")
    def _holds_a_day(self) -> Self:
        if self.first and self.last and self.first > self.last:
            raise ValueError("`from` lies after `to`.")
        return self


class Exclusion(Window):
    """Days that say nothing about next year. An end may also be the number of a period."""

    @model_validator(mode="before")
    @classmethod
    def _numbers_as_years(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            key: NUMBERED_FROM + end if type(end) is int and 0 <= end < NUMBERED_BELOW else end
            for key, end in given.items()
        }

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if not (self.first and self.last):
            raise ValueError("give both ends, as in {from: 2020-03-01, to: 2020-06-30}.")
        return self


class Lookup(TableSource):
    """A table with one row for each `key`, whose other columns are added to the members."""

    key: Key


class LinesTable(TableSource):
    """Files with any number of lines for each member, and the `key` that leads to that member."""

    key: Key
    date: str | None = None
    paid_date: str | None = None
    where: Levels = {}

    @model_validator(mode="after")
    def _payments_follow_a_service(self) -> Self:
        if self.paid_date and not self.date:
            raise ValueError("`paid_date` needs `date`, the column with the date of service.")
        return self

    @property
    def parts(self) -> Sequence[str | Query]:
        """What is read in turn: the files that `path` matches, or else the query."""
        return [self.source] if isinstance(self.source, Query) else files_matching(self.source)

    @property
    def part_names(self) -> list[str]:
        return list(map(str, self.parts))


class ClaimsTable(LinesTable):
    """Files with a line for each claim or part of one."""

    amount: str
    id: str | None = None
    lines: Annotated[dict[str, Lines], Field(min_length=1)] | Lines | None = None
    peril: str | None = None
    only_peril: str | None = Field(None, alias="as")
    version: str | None = None
    replaces: str | None = None
    void: Levels = {}
    cancels: Levels = {}
    overlap: StrictBool = False
    unmatched: Literal["stop", "drop"] = "drop"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.peril and self.only_peril:
            raise ValueError("give the `peril` column, or name the table's one peril with `as`.")
        for key in ("lines", "version", "replaces", "void"):
            if getattr(self, key) and not self.id:
                raise ValueError(
                    f"`{key}` needs `id`, the column that says which lines are one claim."
                )
        if self.overlap and self.query:
            raise ValueError(
                "`overlap` needs `path`. Remove it, and end the query with: qualify filename = "
                f"max(filename) over (partition by {self.id or 'claim_id'})"
            )
        if self.id and self.id == self.replaces:
            raise ValueError("`replaces` is the column with another claim's id, and not `id`.")
        return self

    @property
    def columns(self) -> list[str]:
        others = [self.peril, self.amount, self.date, self.paid_date, self.id]
        others += [self.version, self.replaces]
        return [*self.key.values(), *filter(None, others), *self.where, *self.void, *self.cancels]

    @property
    def has_versions(self) -> bool:
        """Whether some of its lines take the place of others."""
        return bool(self.version or self.replaces or self.void or self.overlap)


class CodesTable(LinesTable):
    """Files with diagnoses, procedures or drugs in some `columns`.

    The codes of a `system` are kept apart from those of any other that are spelt alike.
    """

    columns: Annotated[list[str], OneOrMore, Field(min_length=1)]
    system: Annotated[str, Field(min_length=1)] | None = None

    @property
    def all_columns(self) -> list[str]:
        dates = filter(None, [self.date, self.paid_date])
        return [*self.key.values(), *dates, *self.where, *self.columns]

    def read_like(self, claims: ClaimsTable) -> Self:
        """Takes what it does not say itself from the table of `claims` with the same files."""
        taken: dict[str, Any] = {"format": claims.format, "where": claims.where}
        if self.date:
            taken["paid_date"] = claims.paid_date
        return self.model_copy(update={k: v for k, v in taken.items() if not getattr(self, k)})
