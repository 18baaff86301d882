"""From the tables that a user hands a tariff to its members and their past."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from perilnet.data.census.contracts import Start
from perilnet.data.census.history import Past, read_past
from perilnet.data.census.members import Census, MemberReader, Paths
from perilnet.data.census.notes import rules_worth_a_note, with_rules_noted
from perilnet.data.census.totals import read_totals
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import Categorical, Numeric
from perilnet.reading import Source
from perilnet.study.data import FileFormat


@dataclass(frozen=True)
class CensusReader:
    """Reads tables as the study did, except for what the user's `format` and `lookups` change.

    Attributes:
        rules: The tariff's, by feature.
        eligibility: Who is covered, for each peril that is not open to all.
        full_year: The exposure of a whole year, unless nothing tells it.
        rated_by: `member` or `group`, if the tariff rates on history.
        reads_claims: Whether it reads the months and codes of a past, and rates groups too.
        missing: The study's `format.missing`.
    """

    reader: MemberReader
    rules: Mapping[str, Numeric | Categorical]
    eligibility: Mapping[str, Eligibility]
    full_year: float | None
    rated_by: str | None
    missing: list[str] | None
    format: FileFormat
    lookups: Paths | None
    reads_claims: bool = False

    def members(
        self,
        source: Source,
        period: int | None,
        *,
        start: Any = None,
        by: str | None = None,
        needs_families: bool = False,
    ) -> Census:
        """Read the members to be priced, for a `period` or the twelve months from `start`.

        If they are quoted `by` a column, they must have it, and a change in it begins a new row.
        """
        contracts = None if start is None else Start.of(start)
        reader = replace(
            self._reader_with_group, by=by, start=contracts, needs_families=needs_families
        )
        census = reader.read(source, self._with_study_defaults(self.format), self.lookups, period)
        return with_rules_noted(census, rules_worth_a_note(self.rules, reader.intake))

    def past(self, source: Source, members: Census, perils: list[str]) -> Past:
        """Read the history of the `members`.

        It is another file than theirs, so only the notation in `format` applies to it.
        """
        return read_past(
            source,
            self._reader_with_group,
            members,
            by=str(self.rated_by),
            perils=perils,
            format=self._with_study_defaults(self.format.shared()),
            lookups=self.lookups,
            rules=self.rules,
            eligibility=self.eligibility,
            full_year=self.full_year,
            reads_claims=self.reads_claims,
        )

    def totals(self, source: Source, members: Census, perils: list[str]) -> Past:
        """Read the totals of the past of the `members`' groups."""
        format = self._with_study_defaults(self.format.shared())
        return read_totals(source, members, self.reader.intake, perils, format)

    @property
    def _reader_with_group(self) -> MemberReader:
        """A reader that asks for the group's column, if the tariff rates on a group's history."""
        group = self.reader.intake.group
        extra_columns = [group] if group and (self.rated_by == "group" or self.reads_claims) else []
        return replace(self.reader, extra_columns=extra_columns)

    def _with_study_defaults(self, format: FileFormat) -> FileFormat:
        intake = self.reader.intake
        defaults = FileFormat(missing=self.missing, date=intake.date, timezone=intake.timezone)
        return defaults.model_copy(update=format.model_dump(exclude_none=True))
