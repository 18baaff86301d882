"""The first pass: each line of each claims file as a few numbers, in its member's partition."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.claims.batches import Batches
from perilnet.data.claims.columns import (
    NO_DAY,
    hashed_ids,
    is_marked,
    leave_out_others,
    no_days,
    read_days_paid,
    read_days_served,
)
from perilnet.data.claims.named_levels import NamedLevels
from perilnet.data.claims.partitions import PARTITIONS, Partitions
from perilnet.data.claims.perils import NO_PERIL, Perils
from perilnet.data.claims.totals import problem_with_totals
from perilnet.data.claims.versions import version_columns
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import NOBODY, KeyIndex, keys_of
from perilnet.data.inspection.reconciliation import (
    AFTER_AS_OF,
    NO_MEMBER,
    READ,
    SIGN_TURNED,
    Ledger,
)
from perilnet.errors import PerilnetError
from perilnet.reading import Source
from perilnet.reading.dates import LAST_PLACEHOLDER, day_of
from perilnet.reading.prefetch import one_ahead
from perilnet.study.data import DataSettings
from perilnet.study.extracts import ClaimsTable
from perilnet.study.queries import Query

OTHER_PERIL = "a claim of no peril in the study"
_SECONDS_BETWEEN_NEWS = 5
_log = logging.getLogger("perilnet")


class ClaimsFile(NamedTuple):
    """A file or a query by its name, and the settings that the study has `given` for its table."""

    path: str
    given: ClaimsTable


class ClaimLines:
    """Reads all claims files into `partitions`. Lines that cannot belong to any claim end here.

    In the partitions, a line has these columns:
        file, number: Its file's position in `files`, and its row in that file.
        unit: The first row of the members table that its key leads to.
        peril, day, amount: The code of its peril, its day of service, and what was paid.
        claim: A hash that the lines of a claim share.
        alone: Whether it has no id. Then only identical lines share the hash.
        paid: Its day of payment, if any table has such dates.
    If any table has versions, it also has the `version_columns`.

    Attributes:
        member: A code for each row of the members table, which is the first row of its member.
        indexes: The index of each key, by its columns in the members table.
        dated: For each table that has dates, its lines by day.
    """

    def __init__(
        self,
        members: Inspector,
        data: DataSettings,
        member: Ints,
        partitions: Partitions,
        ledger: Ledger,
        frames: Mapping[str, Source],
    ) -> None:
        self.members = members
        self.data = data
        self.member = member
        self.partitions = partitions
        self.ledger = ledger
        self.perils = Perils(data)
        self.files: list[ClaimsFile] = []
        self.indexes: dict[tuple[str, ...], KeyIndex] = {}
        self.dated: dict[str, Counter[int]] = {}
        self.findings = Findings()
        self._batches = Batches(data, "claims", frames)
        self._last_news = time.monotonic()

    @property
    def has_versions(self) -> bool:
        return any(table.has_versions for table in self.data.claims)

    def read(self) -> bool:
        """Read the files, and say whether all could be used. If not, the problems are recorded."""
        for given in self.data.claims:
            if self.members.has_all(given.key):
                self._read_table(given)
        if self.data.claims and not self.findings.problems and self.members.is_sound:
            place = ", ".join(table.name for table in self.data.claims)
            self.findings.problems += [f"{place}: {problem}" for problem in self.perils.problems()]
        self.members.findings.problems += self.findings.problems
        return not self.findings.problems and self.members.is_sound

    def rows_by_key(self, row_of: Ints) -> Ints | None:
        """Give `row_of` for the lines' units, or None if a key leads to several rows or members."""
        row_of = row_of.copy()
        for given in self.data.claims:
            key = list(given.key)
            first = self.indexes[tuple(key)].first
            if given.date and self.data.is_dated:
                differs = self.member != self.member[first]
                remedy = "members. Name the column that tells them apart as `data.id`."
            else:
                # The first row with a key may have been left out, and a later one kept.
                row_for_key = np.where(row_of[first] < 0, row_of, row_of[first])
                np.maximum.at(row_of, first, row_for_key)
                differs = (row_of != row_of[first]) & (row_of >= 0)
                remedy = (
                    "rows. Add a column such as the year to `data.claims.key`, or name the dates "
                    "in `data.cover` and `data.claims.date`."
                )
            if differs.any():
                rows = self.members.count(key, np.isin(first, first[differs]))
                problem = f"the key is not unique in {rows}, so a claim could belong to several"
                self.members.refuse(key, f"{problem} {remedy}")
        return row_of if self.members.is_sound else None

    def _read_table(self, given: ClaimsTable) -> None:
        key = tuple(given.key)
        if key not in self.indexes:
            self.indexes[key] = KeyIndex(keys_of(self.members, key))
            self.members.invalid(key, "a missing key", self.indexes[key].is_missing, "Fill it in")
        levels = NamedLevels(given)
        for part in given.parts:
            path = str(part)
            if self._has_read(path, given):
                self.findings.problems.append(f"{path}: `data.claims` names this file twice.")
                continue
            self.files.append(ClaimsFile(path, given))
            try:
                self._read_file(part, given, levels)
            except PerilnetError as error:
                self.findings.problems.append(str(error))
        if self.findings.problems:
            return
        self.findings.found += levels.findings()
        if problem := problem_with_totals(given, self.ledger, self.findings, self.data.as_of):
            self.findings.problems.append(problem)

    def _has_read(self, path: str, given: ClaimsTable) -> bool:
        """Say whether the same amounts of the same lines have been taken from this file before."""
        return any(
            file.path == path
            and file.given.query == given.query
            and file.given.amount == given.amount
            and file.given.format == given.format
            and file.given.where == given.where
            for file in self.files
        )

    def _read_file(self, part: str | Query, given: ClaimsTable, levels: NamedLevels) -> None:
        """Read batches up to the first with a problem, so that the user hears of that soon."""
        earlier_problems = len(self.findings.problems)
        for table in one_ahead(self._batches.of(part, given, given.columns)):
            if len(self.findings.problems) > earlier_problems:
                last = table.request.lines_before
                raise table.request.error(f"the rows after {last:,} have not been checked yet.")
            lines = Inspector(table, self.findings, self.data.invalid_rows)
            if lines.has_all(given.columns):
                levels.see(table)
                _report_rows_from_joins(lines, given)
                self._read_batch(lines, given)
            if time.monotonic() - self._last_news > _SECONDS_BETWEEN_NEWS:
                self._last_news = time.monotonic()
                _log.info("%s: %s lines read", part, f"{self.ledger.of(str(part), READ).lines:,}")

    def _read_batch(self, lines: Inspector, given: ClaimsTable) -> None:
        amount = lines.numbers(given.amount)
        is_blank = np.isnan(amount)
        amount = np.nan_to_num(amount)
        if given.cancels:
            amount = self._with_signs(lines, amount, is_marked(lines, given.cancels))
        ids = hashed_ids(lines, given.id)
        day = self._days_served(lines, given, ids)
        paid = self._days_paid(lines, given, served=day)
        is_known = self._leave_out_later(lines, given, day, paid)
        if given.date:
            self._count_days(given, day[is_known])
        peril = self.perils.codes_of(lines, given)
        unit = self.indexes[tuple(given.key)].find(lines, list(given.key.values()))

        _leave_out_unwanted(lines, given, unit, peril)
        rule = "Counted as nothing." if given.id else "Counted as a claim that cost nothing."
        lines.report(given.amount, "a missing amount", is_blank & lines.kept, rule, "warning")
        self._book(lines, amount)
        if not lines.is_sound:
            return

        if given.date and self.data.is_dated:
            unit = self.member[unit]
        columns = {"unit": unit.astype("i4"), "peril": peril, "day": day, "amount": amount}
        if any(table.paid_date for table in self.data.claims):
            columns["paid"] = paid
        columns["partition"] = (self.member[unit] * PARTITIONS // len(self.member)).astype("u1")
        columns["number"] = lines.table.row_numbers.astype("u4")
        frame = _with_claims(pl.DataFrame(columns), ids)
        if self.has_versions:
            table = self.data.claims.index(given)
            frame = frame.with_columns(**version_columns(lines, given, table, ids, frame["claim"]))
        frame = frame.with_columns(file=pl.lit(len(self.files) - 1, pl.UInt16))
        self.partitions.add(frame if lines.kept.all() else frame.filter(lines.kept))

    def _with_signs(self, lines: Inspector, amount: Floats, cancels: Mask) -> Floats:
        """Make cancellations negative. What was read must still equal the file's own total."""
        signed = np.where(cancels, -np.abs(amount), amount)
        for step in (READ, SIGN_TURNED):
            self.ledger.add(lines.table.name, step, lines=0, amount=(amount - signed).sum())
        return signed

    def _book(self, lines: Inspector, amount: Floats) -> None:
        path = lines.table.name
        self.ledger.read(path, len(amount), amount.sum())
        for reason, where in lines.left_out:
            self.ledger.add(path, reason, where.sum(), amount[where].sum())

    def _days_served(self, lines: Inspector, given: ClaimsTable, ids: pl.Series) -> Ints:
        if not given.date:
            return no_days(lines)
        order = self._batches.date_order(lines.table, given)
        # A line with an id may do without a date, since another of its claim may have one.
        return read_days_served(lines, given.date, order, required=ids.is_null().to_numpy())

    def _count_days(self, given: ClaimsTable, days: Ints) -> None:
        days = days[(days != NO_DAY) & (days > LAST_PLACEHOLDER)]
        first = days.min(initial=NO_DAY)
        counts = np.bincount(days - first)
        (seen,) = np.nonzero(counts)
        by_day = dict(zip((first + seen).tolist(), counts[seen].tolist(), strict=True))
        self.dated.setdefault(given.name, Counter()).update(by_day)

    def _leave_out_later(
        self, lines: Inspector, given: ClaimsTable, served: Ints, paid: Ints
    ) -> Mask | slice:
        """Leave out the lines that were served or paid after `as_of`, and select the others."""
        if not (self.data.as_of and given.date):
            return slice(None)
        as_of = day_of(self.data.as_of)
        is_later = ((served > as_of) & (served != NO_DAY)) | ((paid > as_of) & (paid != NO_DAY))
        lines.leave_out(AFTER_AS_OF, is_later)
        if not given.paid_date:
            rule = (
                "Kept, with all that was paid since, which was not known then. Name the column "
                "with the date of payment as `data.claims.paid_date`."
            )
            lines.report(
                given.date, "a claim that `as_of` cannot cut back", ~is_later, rule, "warning"
            )
        return ~is_later

    def _days_paid(self, lines: Inspector, given: ClaimsTable, served: Ints) -> Ints:
        if not given.paid_date:
            return no_days(lines)
        order = self._batches.date_orders.get(given.name)
        return read_days_paid(lines, given.paid_date, order, served)


def _report_rows_from_joins(lines: Inspector, given: ClaimsTable) -> None:
    if lines.table.rows_before_join is not None:
        rule = (
            "Each counts. A join repeats a line for every row that matches it, so give the other "
            "table one row for each key, as with `select distinct`."
        )
        is_beyond = lines.table.row_numbers > lines.table.rows_before_join
        lines.report(
            given.amount, "more rows than any file of the query has", is_beyond, rule, "warning"
        )


def _leave_out_unwanted(lines: Inspector, given: ClaimsTable, unit: Ints, peril: Ints) -> None:
    """Leave out the lines that `where` rules out, and those of no member or of no peril."""
    leave_out_others(lines, given.where)
    # `ClaimFindings` fills in the rule of these findings, once their whole amount is known.
    key = list(given.key.values())
    is_unmatched = (unit == NOBODY) & lines.kept
    lines.report(key, NO_MEMBER, is_unmatched, rule="", severity="warning")
    lines.leave_out(NO_MEMBER, is_unmatched)
    is_other = (peril == NO_PERIL) & lines.kept
    lines.report(given.peril or "", OTHER_PERIL, is_other, rule="", severity="warning")
    lines.leave_out(OTHER_PERIL, is_other)


def _with_claims(lines: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """Add the columns `claim` and `alone`. A line without an id is known by its day and amount."""
    content = pl.struct("day", "amount").hash() if ids.has_nulls() else None
    return lines.with_columns(id=ids).select(
        pl.exclude("id"),
        claim=pl.coalesce("id", content) ^ pl.col("peril").hash(),
        alone=pl.col("id").is_null(),
    )
