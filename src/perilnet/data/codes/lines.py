"""From the tables of `data.codes` to the codes that each row of the portfolio has."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from perilnet.arrays import Ints
from perilnet.data.calendar import month_of
from perilnet.data.claims.batches import Batches
from perilnet.data.claims.columns import NO_DAY, leave_out_others, read_days_served
from perilnet.data.codes.spelling import read_codes
from perilnet.data.codes.table import distinct_codes
from perilnet.data.cover.member_years import NOWHERE
from perilnet.data.inspection.findings import Findings, of_all_batches
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import NOBODY, KeyIndex, keys_of
from perilnet.data.members.rows import MemberRows
from perilnet.errors import PerilnetError
from perilnet.reading import Source
from perilnet.reading.dates import day_of
from perilnet.study.data import DataSettings
from perilnet.study.extracts import CodesTable


@dataclass
class CodeLines:
    """Reads each table of codes, and records what it finds with the members' findings.

    Attributes:
        members: The members table as it was read.
        member: For each of its rows, the first row of its member.
        rows: The portfolio's rows, of which only those that are kept get codes.
    """

    data: DataSettings
    members: Inspector
    member: Ints
    rows: MemberRows
    frames: Mapping[str, Source]
    _findings: Findings = field(default_factory=Findings)

    def read(self) -> pl.DataFrame | None:
        """Gives the table `Portfolio.codes`, or None after a problem."""
        batches = Batches(self.data, "codes", self.frames)
        parts: list[pl.DataFrame] = []
        for given in self.data.code_tables:
            try:
                parts += self._read_table(given, batches)
            except PerilnetError as error:
                self._findings.problems.append(str(error))
        self.members.findings.found += of_all_batches(self._findings.found)
        self.members.findings.problems += self._findings.problems
        return None if self.members.findings.problems else distinct_codes(pl.concat(parts))

    def _read_table(self, given: CodesTable, batches: Batches) -> Iterator[pl.DataFrame]:
        index = self._index_of(given)
        if index is None:
            return
        earlier_problems = len(self._findings.problems)
        has_codes = False
        for part in given.parts:
            for table in batches.of(part, given, given.all_columns):
                lines = Inspector(table, self._findings, self.data.invalid_rows)
                if lines.has_all(given.all_columns):
                    codes = self._read_batch(lines, given, index, batches)
                    has_codes |= not codes.is_empty()
                    yield codes
                if len(self._findings.problems) > earlier_problems:
                    return
        if not has_codes:
            self._findings.problems.append(
                f"{given.name}: no line gives a code to a member who was covered at the time. "
                "Check `key`, `date` and `columns` under `data.codes`, or remove this table."
            )

    def _index_of(self, given: CodesTable) -> KeyIndex | None:
        """Gives None, and records a problem, unless each key leads to one member."""
        key = list(given.key)
        if not self.members.has_all(key):
            return None
        index = KeyIndex(keys_of(self.members, key))
        is_shared = self.member != self.member[index.first]
        if is_shared.any():
            self.members.refuse(
                key,
                f"several members share a key in {self.members.count(key, is_shared)}, so a code "
                f"could be anyone's. Add '{self.data.id}' to `data.codes.key`.",
            )
            return None
        return index

    def _read_batch(
        self, lines: Inspector, given: CodesTable, index: KeyIndex, batches: Batches
    ) -> pl.DataFrame:
        codes = pl.concat([read_codes(lines.table, name, given.system) for name in given.columns])
        has_code = np.bincount(codes["line"].to_numpy(), minlength=len(lines.table)) > 0
        lines.leave_out("no code", ~has_code)
        leave_out_others(lines, given.where)

        key = list(given.key.values())
        unit = index.find(lines, key)
        is_unmatched = (unit == NOBODY) & lines.kept
        lines.report(key, "a code without a member", is_unmatched, "Left out.", "warning")
        lines.leave_out("no member", is_unmatched)

        known = np.zeros(len(unit), dtype=int)
        row = self.rows.row_of[unit]
        if given.date:
            assert self.rows.years
            served, known = self._days(lines, given, batches)
            row = self.rows.years.find(self.member[unit], served)
        is_outside = ((row == NOWHERE) | ~self.rows.members.kept[row]) & lines.kept
        finding = "a code outside the member's cover or the window"
        lines.report(given.date or key, finding, is_outside, "Left out.")
        lines.leave_out(finding, is_outside)

        codes = codes.filter(lines.kept[codes["line"].to_numpy()])
        line = codes["line"].to_numpy()
        placed = codes.select("code", row=row[line].astype("i4"), known=month_of(known[line]))
        return placed.cast({"known": pl.Int16}).group_by("row", "code").agg(pl.min("known"))

    def _days(self, lines: Inspector, given: CodesTable, batches: Batches) -> tuple[Ints, Ints]:
        """Gives each line's day of service, and the day from which the insurer knew of it."""
        assert given.date
        order = batches.date_order(lines.table, given)
        served = read_days_served(lines, given.date, order, required=lines.kept)
        known = served
        if given.paid_date:
            paid = lines.dates(given.paid_date, order=order).without_placeholders().days
            known = np.fmax(served, paid).clip(max=NO_DAY).astype(int)
        if self.data.as_of:
            lines.leave_out("later", known > day_of(self.data.as_of))
        return served, known
