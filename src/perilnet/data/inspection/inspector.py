"""Reads the columns of one table, and records what is odd or wrong in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.inspection.findings import EXAMPLES, Finding, Findings, Severity, list_examples
from perilnet.errors import plural, suggest
from perilnet.reading import Table
from perilnet.reading.dates import Dates, order_in_file, read_dates
from perilnet.reading.levels import merge_cases, read_key, read_text
from perilnet.reading.numbers import read_numbers, without_codes
from perilnet.reading.spellings import as_text, trimmed
from perilnet.reading.zones import in_zone, utc_times, zone_of_midnights
from perilnet.study.data import Feature
from perilnet.study.file_format import DateOrder

Columns = str | Sequence[str]
LOWER_BOUNDS = {"log": 0, "log1p": -1}  # by transform
_CELLS_TRIED_AS_DATES = 20
STORED_AS_UTC = "a time that is stored as UTC"


class Inspector:
    """Reads the columns of one table, and records each odd or wrong value with its row.

    Checks go on after a fault, so that one pass lists them all.

    Attributes:
        invalid_rows: The study's setting, or None where no row may be left out.
        kept: The rows that no check has ruled out so far.
        is_sound: Turns false when a whole column is of no use, which makes the checks that
            build on it pointless.
        left_out: Each reason for which rows were left out, with those rows.
        reported: Each finding about some rows, with their numbers in the table.
    """

    def __init__(
        self, table: Table, findings: Findings, invalid_rows: Literal["stop", "drop"] | None
    ) -> None:
        self.table = table
        self.findings = findings
        self.invalid_rows = invalid_rows
        self.kept: Mask = np.ones(len(table), dtype=bool)
        self.is_sound = True
        self.left_out: list[tuple[str, Mask]] = []
        self.reported: list[tuple[Finding, Ints]] = []
        self._keys: dict[str, pl.Series] = {}
        if table.guessed_encoding:
            self._report_guessed_encoding()

    def _report_guessed_encoding(self) -> None:
        table = self.table
        setting = table.request.setting("encoding")
        self.findings.found.append(
            Finding(
                file=table.name,
                column="",
                finding="text that is not UTF-8",
                rows=len(table),
                examples="",
                rule=f"Read as {table.guessed_encoding}. If letters look wrong, set {setting}.",
                severity="note",
            )
        )

    def take(self, rows: Ints) -> Self:
        """Give an inspector of these `rows` alone. Its findings name the rows of the file."""
        table = replace(self.table.take(rows), guessed_encoding=None)
        taken = type(self)(table, self.findings, self.invalid_rows)
        taken.reported = self.reported
        taken._keys = {name: keys.gather(rows) for name, keys in self._keys.items()}
        return taken

    def has(self, column: str) -> bool:
        """Say whether the column is there, and record a problem if it is not."""
        if column not in self.table.columns:
            hint = suggest(column, filter(None, self.table.header))
            self.refuse("", f"there is no column '{column}'. {hint}")
        return column in self.table.columns

    def has_all(self, columns: Iterable[str]) -> bool:
        """Say whether all the columns are there, and record a problem for each that is not."""
        lacking = [column for column in columns if not self.has(column)]
        return not lacking

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """Read a column as finite numbers, with NaN where they are missing or invalid."""
        if not self.has(column):
            return np.full(len(self.table), np.nan)
        read = read_numbers(self.table, column)
        request = self.table.home(column).request
        if read.ambiguous.any():
            self.refuse(
                column,
                f"a point or comma may mark decimals or thousands "
                f"({self.examples(column, read.ambiguous)}). Set "
                f'{request.setting("decimal")} to "." or ",".',
            )
        setting = request.setting("missing")
        remedy = f"Correct it, or list it under {setting} if it stands for no value"
        if request.format.decimal:
            remedy += f", or check {request.setting('decimal')}"
        if read.unreadable.any() and _are_dates(self.table, column, read.unreadable):
            remedy = (
                f"These are dates: for an age, write `{{type: numeric, years_since: {column}}}`"
            )
        self.invalid(column, "text that is no number", read.unreadable, remedy)
        infinite = np.isinf(read.values)
        self.invalid(column, "an infinite value", infinite)
        if required:
            empty = np.isnan(read.values) & ~read.unreadable & ~read.ambiguous
            self.invalid(column, "a missing value", empty, "Fill it in")
        return np.where(infinite, np.nan, read.values) if infinite.any() else read.values

    def dates(
        self, column: str, *, required: bool = False, order: DateOrder | None = None
    ) -> Dates:
        """Read a column as dates.

        Where the column does not settle day-first or month-first, the file's others may.
        """
        if not self.has(column):
            return _no_dates(len(self.table))
        read = read_dates(self.table, column, order)
        home = self.table.home(column)
        if read.ambiguous.any():
            read = read_dates(self.table, column, order_in_file(home))
        setting = home.request.setting("date")
        if read.ambiguous.any():
            self.refuse(
                column,
                f"the day or the month may come first ({self.examples(column, read.ambiguous)}). "
                f"Set {setting} to day_first or month_first.",
            )
        remedy = f"Correct it, check {setting}, or list it under {home.request.setting('missing')}"
        self.invalid(column, "text that is no date", read.unreadable, remedy)
        if required:
            empty = np.isnan(read.days) & ~read.unreadable & ~read.ambiguous
            self.invalid(column, "a missing date", empty, "Fill it in")
        self._report_utc_times(column)
        return read

    def report_placeholders(self, column: str, read: Dates, rule: str) -> None:
        """Warn of dates such as 1900-01-01. The `rule` says what becomes of them."""
        self.report(column, "a placeholder for no date", read.is_placeholder, rule, "warning")

    def _report_utc_times(self, column: str) -> None:
        """Warn where a date depends on a zone that is not set, or that seems to be another."""
        times = utc_times(self.table.columns[column])
        if times is None:
            return
        request = self.table.home(column).request
        given = request.format.timezone
        likely = zone_of_midnights(times)
        setting = request.setting("timezone")
        if likely:
            is_moved = in_zone(times, likely).dt.date() != in_zone(times, given or "UTC").dt.date()
            where = is_moved.fill_null(False)
            rule = (
                f"Its date in {given or 'UTC'} is used, which looks a day off: these times are "
                f"midnight in {likely}. Set {setting} to {likely}, or to your own zone."
            )
        elif given is None:
            where = times.is_not_null()
            rule = (
                f"Its date in UTC is used, which may be a day off. Set {setting} to the zone in "
                "which it was recorded, such as Europe/Berlin or UTC."
            )
        else:
            return
        self.report(column, STORED_AS_UTC, where.to_numpy(), rule, "warning")

    def keys(self, column: str) -> pl.Series:
        """Read the ids or keys in a column that is known to be there."""
        if column not in self._keys:
            self._keys[column] = read_key(self.table, column)
        return self._keys[column]

    def levels(self, column: str) -> pl.Series:
        """Read a column as categories, with one spelling for those that differ in letter case."""
        if not self.has(column):
            return pl.repeat(None, len(self.table), dtype=pl.String, eager=True)
        text = read_text(self.table, column)
        cells = self.table.columns[column]
        if text.null_count() > cells.null_count() and self.table.request.format.missing is None:
            is_filled = trimmed(as_text(cells)).fill_null("") != ""
            worded = text.is_null() & is_filled
            setting = self.table.request.setting("missing")
            rule = f"Read as missing. If it is a real level, list the true ones under {setting}."
            self.report(column, "a word for missing", worded.to_numpy(), rule)
        merged = merge_cases(text)
        if merged is not text:
            changed = text.ne_missing(merged)
            rule = "Merged into the most frequent spelling."
            self.report(column, "a level in another letter case", changed.to_numpy(), rule)
        return merged

    def features(self, features: Mapping[str, Feature]) -> dict[str, pl.Series]:
        """Read each feature's column, as levels or as numbers by its type."""
        columns = {}
        for name, feature in features.items():
            if feature.type == "categorical":
                columns[name] = self.levels(name)
            else:
                columns[name] = self.numeric(name, feature, self.numbers(name))
        return columns

    def numeric(self, column: str, feature: Feature, values: Floats) -> pl.Series:
        """Give a feature's `values` without its codes for missing, checked for its transform."""
        values = without_codes(values, feature.missing)
        if feature.transform:
            bound = LOWER_BOUNDS[feature.transform]
            finding = f"a value of {bound} or less under the `{feature.transform}` transform"
            self.invalid(column, finding, values <= bound)
        return pl.Series(values, nan_to_null=True)

    def report(
        self,
        columns: Columns,
        finding: str,
        where: Mask,
        rule: str,
        severity: Severity = "note",
        *,
        values: Sequence[Floats] = (),
    ) -> None:
        """Add a row to the data-quality table, if `where` marks any row."""
        rows = int(np.count_nonzero(where))
        if not rows:
            return
        found = Finding(
            file=self._source(columns, where).name,
            column=", ".join(_as_list(columns)),
            finding=finding,
            rows=rows,
            examples=self.examples(columns, where, values),
            rule=rule,
            severity=severity,
        )
        self.findings.found.append(found)
        self.reported.append((found, self.table.row_numbers[np.flatnonzero(where)]))

    def leave_out(self, reason: str, where: Mask) -> None:
        """Rule out the marked rows. Each keeps its first `reason`, for the reconciliation."""
        newly_out = where & self.kept
        if newly_out.any():
            self.left_out.append((reason, newly_out))
            self.kept = self.kept & ~newly_out

    def invalid(
        self, columns: Columns, finding: str, where: Mask, remedy: str = "Correct it"
    ) -> None:
        """Record rows that cannot be priced. They stop the run, unless the study drops them."""
        if not where.any():
            return
        self.leave_out(finding, where)
        if self.invalid_rows == "drop":
            self.report(columns, finding, where, "Left out, by `invalid_rows: drop`.", "warning")
            return
        if self.invalid_rows:
            remedy += ", or set `data.invalid_rows: drop` to leave such rows out"
        self.findings.problems.append(
            f"{self._place(columns, where)}: {finding} in {self.count(columns, where)}. {remedy}."
        )

    def among_kept(self, where: Mask) -> Mask:
        """Turn a mark for each kept row into one for each row of the table."""
        marked = np.zeros(len(self.table), dtype=bool)
        marked[self.kept] = where
        return marked

    def refuse(self, columns: Columns, problem: str) -> None:
        """Record a problem that stops the run, and after which the table is not sound."""
        self.is_sound = False
        self.findings.problems.append(f"{self._place(columns)}: {problem}")

    def count(self, columns: Columns, where: Mask) -> str:
        """Describe the marked rows, as in `2 rows (row 4: -1; row 9: -3)`."""
        return f"{plural(int(where.sum()), 'row')} ({self.examples(columns, where)})"

    def examples(self, columns: Columns, where: Mask, values: Sequence[Floats] = ()) -> str:
        """List the first marked rows with their `values`, or else with the cells of `columns`."""
        rows = np.flatnonzero(where)
        first = rows[:EXAMPLES]
        if values:
            shown = [column[first].tolist() for column in values]
        else:
            names = [name for name in _as_list(columns) if name in self.table.columns]
            shown = [self.table.columns[name].gather(first).to_list() for name in names]
        by_row = [tuple(column[index] for column in shown) for index in range(len(first))]
        numbers = self._source(columns, where).row_numbers[first]
        return list_examples(numbers, by_row, total=len(rows))

    def _source(self, columns: Columns, where: Mask | None) -> Table:
        """Give the lookup that the marked cells came from, or else this table."""
        names = _as_list(columns)
        home = self.table.home(names[0] if names else "")
        if home is self.table or where is None:
            return home
        # A row that the lookup lacks has the number 0 there.
        return home if home.row_numbers[where].all() else self.table

    def _place(self, columns: Columns, where: Mask | None = None) -> str:
        """Name the file and the columns, as a message begins."""
        file = self._source(columns, where).name
        names = [f"'{name}'" for name in _as_list(columns) if name]
        if not names:
            return file
        label = "column" if len(names) == 1 else "columns"
        return f"{file}, {label} {' and '.join(names)}"


def _as_list(columns: Columns) -> Sequence[str]:
    return [columns] if isinstance(columns, str) else columns


def _no_dates(rows: int) -> Dates:
    nowhere = np.zeros(rows, dtype=bool)
    return Dates(
        days=np.full(rows, np.nan),
        months=np.zeros(rows, dtype=int),
        short=nowhere,
        unreadable=nowhere,
        ambiguous=nowhere,
    )


def _are_dates(table: Table, column: str, where: Mask) -> bool:
    tried = table.take(np.flatnonzero(where)[:_CELLS_TRIED_AS_DATES])
    return not read_dates(tried, column).unreadable.any()
