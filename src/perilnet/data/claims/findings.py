"""What is found among the claims, counted partition by partition and told once for each file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import month_of
from perilnet.data.claims.columns import NO_DAY
from perilnet.data.claims.completion import Payments
from perilnet.data.claims.lines import ClaimLines
from perilnet.data.claims.merging import Merged
from perilnet.data.cover.rules import Days
from perilnet.data.cover.spans import describe_days
from perilnet.data.inspection import reconciliation as steps
from perilnet.data.inspection.findings import (
    EXAMPLES,
    Finding,
    Severity,
    list_examples,
    of_all_batches,
)
from perilnet.errors import plural
from perilnet.reading.dates import iso
from perilnet.study.extracts import ClaimsTable

# Reasons for which a claim is left out, beside those in the reconciliation's own module.
NO_DATE = "a claim without a date"
OUTSIDE_COVER = "outside the member's cover"
NO_ROW = "its member's row is left out"

# What is odd about a claim that is kept.
_REFUND = "a refund"
_TWIN = "a claim identical to an earlier one"
_SCATTERED = "a claim that another file has too"
_MULTIPLIED = "a claim in which every amount stands more than once"
COPIED = "a claim that another file repeats"

# A peril's lines seem to repeat their claim's amount if enough claims, and nearly all, look so.
_ENOUGH_CLAIMS = 5
_NEARLY_ALL = 0.9

_MANY_TWINS = 0.2  # as a share of a file's lines
_MANY_MULTIPLIED = 0.02  # as a share of its claims with several amounts
_IF_OVERLAP = "If the files are deliveries that overlap, add `data.claims.overlap: true`."
_LEFT_OUT = "Left out, with {:,.2f} in all."


class _Wording(NamedTuple):
    finding: str
    rule: str  # with a gap for the claims' amount
    severity: Severity


class _Example(NamedTuple):
    number: int  # of the claim's first line in its file
    unit: int
    day: int
    amount: float


@dataclass
class _Cases:
    """The claims of one file that have one finding, with the first few of each partition."""

    claims: int = 0
    amount: float = 0.0
    examples: list[_Example] = field(default_factory=list)


class ClaimFindings:
    """Counts what is odd about the claims, partition by partition, and then reports it.

    Attributes:
        is_repeated: By file and peril, whether the study says that each line has its claim's
            whole amount.
        months: By each peril's code, its claims by month of service.
        payments: The sums of the claims that have a date of payment.
        late_payments: Each partition's part of `Portfolio.late`.
    """

    def __init__(self, lines: ClaimLines) -> None:
        self._lines = lines
        rules = [lines.perils.rules_for_lines(file.given) for file in lines.files]
        self.is_repeated = np.array(rules, dtype=object) == "repeated"
        self.months: dict[int, Counter[int]] = defaultdict(Counter)
        self.payments = Payments()
        self.late_payments: list[pl.DataFrame] = []
        # By file and peril, the claims of several lines that have one amount, and that have more.
        self._with_one_amount = np.zeros(self.is_repeated.shape, dtype=int)
        self._with_several_amounts = np.zeros(self.is_repeated.shape, dtype=int)
        self._cases: dict[tuple[int, str], _Cases] = defaultdict(_Cases)  # by file and finding

    def count(self, merged: Merged, day: Ints, amount: Floats, fates: Mapping[str, Mask]) -> None:
        """Count a partition's claims. `fates` marks those that are kept, or left out and why."""
        kept = fates[steps.KEPT]
        file = merged.first("file")
        peril = merged.first("peril")
        is_paid_in_lines = (merged.sizes > 1) & (merged.highest > 0) & (merged.lowest >= 0)
        has_one_amount = merged.lowest == merged.highest
        self._with_one_amount += self._count_by(file, peril, is_paid_in_lines & has_one_amount)
        self._with_several_amounts += self._count_by(
            file, peril, is_paid_in_lines & ~has_one_amount
        )
        is_dated = kept & (day != NO_DAY)
        self._count_months(peril[is_dated], day[is_dated])

        marks = {fate: where for fate, where in fates.items() if fate != steps.KEPT}
        marks[_REFUND] = kept & (amount < 0)
        follows_a_kept_claim = np.roll(kept, 1)
        marks[_TWIN] = kept & merged.is_twin & follows_a_kept_claim
        if len(self._lines.files) > 1:
            is_scattered = kept & is_paid_in_lines & merged.varies("file")
            is_copied = is_scattered & merged.is_alike_in_two_files()
            marks[_SCATTERED] = is_scattered & ~is_copied
            marks[COPIED] = is_copied | (marks[_TWIN] & (file != np.roll(file, 1)))
            marks[_TWIN] &= ~marks[COPIED]
        is_queried = np.array([bool(own.given.query) for own in self._lines.files])
        if is_queried.any():
            is_added_up = kept & is_queried[file] & ~self.is_repeated[file, peril]
            marks[_MULTIPLIED] = is_added_up & is_paid_in_lines & merged.has_no_amount_once()
        self._count_cases(merged, day, amount, marks)

    def _count_by(self, file: Ints, peril: Ints, where: Mask) -> Ints:
        """Count the marked claims by file and peril."""
        entry = np.ravel_multi_index([file[where], peril[where]], self.is_repeated.shape)
        return np.bincount(entry, minlength=self.is_repeated.size).reshape(self.is_repeated.shape)

    def _count_months(self, peril: Ints, day: Ints) -> None:
        if not len(day):
            return
        month = month_of(day)
        first, perils = int(month.min()), len(self._lines.perils.names)
        counts = np.bincount((month - first) * perils + peril)
        for entry in np.flatnonzero(counts).tolist():
            later, code = divmod(entry, perils)
            self.months[code][first + later] += int(counts[entry])

    def _count_cases(
        self, merged: Merged, day: Ints, amount: Floats, marks: Mapping[str, Mask]
    ) -> None:
        file = merged.first("file")
        number = merged.first("number")
        unit = merged.first("unit")
        for name, where in marks.items():
            for index in np.unique(file[where]).tolist():
                claims = np.flatnonzero(where & (file == index))
                cases = self._cases[index, name]
                cases.claims += len(claims)
                cases.amount += amount[claims].sum()
                for claim in claims[np.argsort(number[claims])[:EXAMPLES]]:
                    example = _Example(
                        number=int(number[claim]),
                        unit=int(unit[claim]),
                        day=int(day[claim]),
                        amount=float(amount[claim]),
                    )
                    cases.examples.append(example)

    def repeated_perils(self, path: str) -> list[str]:
        """Name the perils of the table at `path` whose claims nearly all repeat one amount."""
        files = [file.given.name == path for file in self._lines.files]
        with_one = self._with_one_amount[files].sum(axis=0)
        in_all = with_one + self._with_several_amounts[files].sum(axis=0)
        seems_repeated = (with_one >= _ENOUGH_CLAIMS) & (with_one >= _NEARLY_ALL * in_all)
        return [name for name, code in self._lines.perils.names.items() if seems_repeated[code]]

    def report(self, window: Days) -> None:
        """Add all that both passes found to the members' findings."""
        findings = self._lines.members.findings
        findings.found += self._findings_of_lines()
        for given in self._lines.data.claims:
            findings.found += self._findings_of_amounts(given)
        wordings = _wordings(window)
        for index, name in sorted(self._cases):
            if name not in wordings:
                continue
            found = self._finding_of_cases(index, name, wordings[name])
            findings.found.append(found)
            if name == NO_DATE and self._lines.data.invalid_rows == "stop":
                findings.problems.append(
                    f"{found.file}, column '{found.column}': no line has a date in "
                    f"{plural(found.rows, 'claim')} ({found.examples}). Fill it in, or set "
                    "`data.invalid_rows: drop` to leave them out."
                )

    def _finding_of_cases(self, index: int, name: str, wording: _Wording) -> Finding:
        path, given = self._lines.files[index]
        cases = self._cases[index, name]
        lines_read = self._lines.ledger.of(path, steps.READ).lines
        if name == _TWIN and given.date and cases.claims > _MANY_TWINS * lines_read:
            rule = "Kept, though so many suggest that some lines were copied."
            wording = wording._replace(rule=rule, severity="warning")
        by_chance = _MANY_MULTIPLIED * self._with_several_amounts[index].sum()
        if name == _MULTIPLIED and cases.claims >= max(_ENOUGH_CLAIMS, by_chance):
            rule = (
                "Added up, though so many suggest that the query repeats lines. Check its joins, "
                "and whether its files overlap."
            )
            wording = wording._replace(rule=rule, severity="warning")
        is_about_date = name in (NO_DATE, OUTSIDE_COVER, steps.OUTSIDE_WINDOW, steps.EXCLUDED)
        return Finding(
            file=path,
            column=given.date if is_about_date and given.date else given.amount,
            finding=wording.finding,
            rows=cases.claims,
            examples=self._list_examples(cases, given),
            rule=wording.rule.format(abs(cases.amount)),
            severity=wording.severity,
        )

    def _list_examples(self, cases: _Cases, given: ClaimsTable) -> str:
        """List the first claims, each with its member's key, its date if any, and its amount."""
        examples = sorted(cases.examples)[:EXAMPLES]
        keys = [self._lines.members.keys(column) for column in given.key]
        shown = []
        for example in examples:
            values = [key[example.unit] for key in keys]
            if example.day != NO_DAY:
                values.append(iso(example.day))
            values.append(example.amount)
            shown.append(tuple(values))
        return list_examples([example.number for example in examples], shown, cases.claims)

    def _findings_of_lines(self) -> Iterator[Finding]:
        for found in of_all_batches(self._lines.findings.found):
            amount = self._lines.ledger.of(found.file, found.finding).amount
            yield found._replace(rule=found.rule or _LEFT_OUT.format(amount))

    def _findings_of_amounts(self, given: ClaimsTable) -> Iterator[Finding]:
        """Warn where a table's lines contradict what the study says or assumes of them."""
        files = [file.given is given for file in self._lines.files]
        with_one = self._with_one_amount[files].sum(axis=0)
        with_several = self._with_several_amounts[files].sum(axis=0)
        stated = self._lines.perils.rules_for_lines(given)
        seem_repeated = self.repeated_perils(given.name)
        for name, code in self._lines.perils.names.items():
            if name in seem_repeated and stated[code] is None:
                finding = f"one amount on all lines of a claim of '{name}'"
                claims = with_one[code]
                rule = (
                    "Added up, which may count each claim several times. If each line has the "
                    f"whole claim's amount, set `data.claims.lines: {{{name}: repeated}}`, and "
                    "if not, `sum`."
                )
            elif stated[code] == "repeated" and with_several[code]:
                finding = f"several amounts on a claim of '{name}'"
                claims = with_several[code]
                rule = "Each different amount counts once, by `lines: repeated`."
            else:
                continue
            yield Finding(
                file=given.name,
                column=given.amount,
                finding=finding,
                rows=int(claims),
                examples="",
                rule=rule,
                severity="warning",
            )


def _wordings(window: Days) -> dict[str, _Wording]:
    """Give the words for each fate or mark that the data-quality table tells of."""
    return {
        NO_DATE: _Wording(NO_DATE, _LEFT_OUT, "warning"),
        OUTSIDE_COVER: _Wording(f"a claim {OUTSIDE_COVER}", _LEFT_OUT, "warning"),
        steps.OUTSIDE_WINDOW: _Wording(
            f"a claim {steps.OUTSIDE_WINDOW}",
            f"{_LEFT_OUT} The window runs {describe_days(window.first, window.last)}.",
            "note",
        ),
        steps.EXCLUDED: _Wording("a claim under `data.exclude`", _LEFT_OUT, "note"),
        steps.REVERSED: _Wording(
            "a reversal, or the claim that it cancels", "Not counted.", "note"
        ),
        _REFUND: _Wording(
            _REFUND, "Not counted as a claim. {:,.2f} is netted within row and peril.", "note"
        ),
        _TWIN: _Wording(_TWIN, "Kept.", "note"),
        _MULTIPLIED: _Wording(_MULTIPLIED, "Added up.", "note"),
        _SCATTERED: _Wording(_SCATTERED, f"Taken as lines of one claim. {_IF_OVERLAP}", "warning"),
        COPIED: _Wording(COPIED, f"Counted in both. {_IF_OVERLAP}", "warning"),
    }
