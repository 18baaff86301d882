"""From the `data` section of a study to a checked portfolio."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from perilnet import limits
from perilnet.arrays import Floats, Mask
from perilnet.data.assembly import assemble_portfolio
from perilnet.data.checks.coherence import report_incoherent
from perilnet.data.checks.plausibility import report_implausible
from perilnet.data.checks.splits import check_perils, check_splits
from perilnet.data.claims.allocation import Targets, place_claims
from perilnet.data.claims.completion import Completion
from perilnet.data.claims.findings import ClaimFindings
from perilnet.data.claims.late_payments import late_table
from perilnet.data.claims.lines import ClaimLines
from perilnet.data.claims.partitions import Partitions
from perilnet.data.codes.lines import CodeLines
from perilnet.data.cover.absurd_windows import refuse_absurd_window
from perilnet.data.cover.exclusions import Excluded
from perilnet.data.cover.rules import Days
from perilnet.data.cover.window import (
    LinesByDay,
    report_empty_months,
    report_unpaid_months,
    window_of,
)
from perilnet.data.examples import load_example
from perilnet.data.examples.contents import Example
from perilnet.data.examples.known import single_claims, true_means
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import Ledger, book_members
from perilnet.data.members import outcomes
from perilnet.data.members.columns import covered_rows, wanted_columns
from perilnet.data.members.file import first_rows_of_members, read_members
from perilnet.data.members.outcomes import PerilTotals
from perilnet.data.members.rows import MemberRows
from perilnet.data.portfolio import Portfolio
from perilnet.data.prepared import Prepared
from perilnet.errors import PerilnetError
from perilnet.reading import Source
from perilnet.study.data import DataSettings, Split


def load_portfolio(
    data: DataSettings, splits: Mapping[str, Split], seed: int
) -> tuple[Portfolio, pl.DataFrame]:
    """The portfolio and its data-quality table, or one error that lists every problem."""
    prepared = prepare_portfolio(data, splits, seed)
    return prepared.portfolio, prepared.findings


def prepare_portfolio(
    data: DataSettings,
    splits: Mapping[str, Split],
    seed: int,
    frames: Mapping[str, Source] | None = None,
) -> Prepared:
    """Read and check the study's files, and give the portfolio with all that came to light.

    One error lists every problem. `frames` stand in for the members' and the claims' files, by
    their paths in `data`.
    """
    frames = frames or {}
    _refuse_beyond_limits(data)
    example = load_example(data.example, data.size, seed) if data.example else None
    source = example.members if example else frames.get(data.name, data.members)
    ledger = Ledger()
    members_file = read_members(source, data, wanted_columns(data, splits.values()), ledger)
    findings = members_file.findings

    builder = _PortfolioBuilder(data, splits, example, members_file, ledger)
    with Partitions() as partitions:
        built = builder.build(partitions, frames)
    if built is None:
        if not findings.problems:
            _refuse_for_lack_of_rows(members_file)
    else:
        folds = check_splits(built.portfolio, splits, seed, findings)
        check_perils(built.portfolio, folds, splits, built.members)
        report_implausible(built.portfolio, data, built.members)
        report_incoherent(built.portfolio, data, built.members)
    findings.stop_at_problems()
    assert built is not None

    return Prepared(
        portfolio=built.portfolio,
        findings=findings.to_table(),
        reconciliation=ledger.to_table(),
        labels=_labels(built, data),
        repeated=builder.repeated,
        dated=builder.dated,
        completion=builder.completion.to_tables() if builder.completion else {},
    )


def _refuse_beyond_limits(data: DataSettings) -> None:
    if len(data.perils) > limits.MAX_PERILS:
        raise PerilnetError(
            f"data.perils: there are {len(data.perils):,}, and the limit is {limits.MAX_PERILS}."
        )
    if (data.size or 0) > limits.MAX_SIMULATED_ROWS:
        raise PerilnetError(f"data.size: the limit is {limits.MAX_SIMULATED_ROWS:,} rows.")


def _refuse_for_lack_of_rows(members: Inspector) -> None:
    """Say for which reasons the rows were left out, each with its column where that is known."""
    column_of = {found.finding: found.column for found in members.findings.found}
    reasons = [
        f"{reason} in '{column_of[reason]}'" if reason in column_of else reason
        for reason, _ in members.left_out
    ]
    listed = " or ".join(dict.fromkeys(reasons)) or "the rules that apply"
    members.refuse("", f"every row is left out, for {listed}.")


class _Built(NamedTuple):
    """A portfolio, and the table that its `row` points into: the file's, or its member-years."""

    portfolio: Portfolio
    members: Inspector


def _labels(built: _Built, data: DataSettings) -> pl.DataFrame:
    columns = [column for column in (data.id, data.group, data.family) if column]
    rows = built.portfolio.row
    return pl.DataFrame({column: built.members.keys(column).gather(rows) for column in columns})


@dataclass
class _PortfolioBuilder:
    """Joins the claims to the members, and keeps what it learns about the claims on the way.

    Attributes:
        members_file: The members table as it was read, with the columns of its lookups.
        repeated, dated: As in `Prepared`.
        completion: How much is still unpaid, if the claims have dates of payment.
        late_payments: As in `ClaimFindings`.
    """

    data: DataSettings
    splits: Mapping[str, Split]
    example: Example | None
    members_file: Inspector
    ledger: Ledger
    repeated: dict[str, list[str]] = field(default_factory=dict)
    dated: dict[str, LinesByDay] = field(default_factory=dict)
    completion: Completion | None = None
    late_payments: list[pl.DataFrame] = field(default_factory=list)

    def build(self, partitions: Partitions, frames: Mapping[str, Source]) -> _Built | None:
        """Build the portfolio. Gives None if a problem is recorded, or if no row is left."""
        data = self.data
        member = first_rows_of_members(self.members_file, data)
        lines = ClaimLines(self.members_file, data, member, partitions, self.ledger, frames)
        are_claims_read = lines.read()
        self.dated = lines.dated

        # The members are checked even if the claims are faulty, so that one error lists it all.
        file_rows = MemberRows.read(
            self.members_file,
            data,
            self.splits,
            perils_in_claims=self._perils_in_claims(lines, are_claims_read),
            known_claims=single_claims(self.example, data),
        )
        window = window_of(data, lines.dated.values())
        rows: MemberRows | None = None
        spans = file_rows.read_spans(data) if data.is_dated else None
        if are_claims_read:
            refuse_absurd_window(data, window, lines.dated.values(), spans)
        if spans is None:
            rows = file_rows.over_window(data, window)
        elif are_claims_read:
            rows = file_rows.as_years(data, spans, member, window)
        if rows is None or not are_claims_read:
            return None

        covered = covered_rows(rows.members, data, rows.features)
        totals = self._totals(rows, lines, covered, window)
        if not (totals and self.members_file.is_sound):
            return None
        truth = {} if rows.years else true_means(self.example, data)
        portfolio = assemble_portfolio(
            data, rows, totals, covered, completion=self.completion, truth=truth
        )
        if portfolio is None:
            return None
        if self.late_payments:
            late = late_table(self.late_payments, lines.perils.names, portfolio.row)
            portfolio = replace(portfolio, late=late)
        if data.codes:
            codes = CodeLines(data, self.members_file, member, rows, frames).read()
            portfolio = replace(portfolio, codes=codes)
        book_members(
            self.ledger,
            self.members_file,
            _own_amounts(file_rows),
            rows.members,
            _own_amounts(rows),
            portfolio,
        )
        return _Built(portfolio, rows.members)

    def _perils_in_claims(self, lines: ClaimLines, are_claims_read: bool) -> Collection[str]:
        """The perils that come from claims tables. If those are faulty, any may."""
        if are_claims_read:
            return lines.perils.names
        return self.data.perils if self.data.claims else ()

    def _totals(
        self, rows: MemberRows, lines: ClaimLines, covered: Mapping[str, Mask], window: Days
    ) -> dict[str, PerilTotals]:
        """Each peril's counts and costs by row, in the study's order if it lists its perils."""
        data = self.data
        totals = {
            name: outcomes.with_count(rows.members, data.perils[name], own)
            for name, own in rows.outcomes.items()
        }
        if data.claims:
            totals |= self._totals_from_claims(rows, lines, covered, window)
        if not data.perils:
            return totals
        return {name: totals[name] for name in data.perils if name in totals}

    def _totals_from_claims(
        self, rows: MemberRows, lines: ClaimLines, covered: Mapping[str, Mask], window: Days
    ) -> dict[str, PerilTotals]:
        data, members = self.data, rows.members
        row_of = lines.rows_by_key(rows.row_of)
        if row_of is None:
            return {}
        usable = members.kept & (rows.exposure > 0)
        targets = Targets(row_of, usable, covered, window, rows.years, Excluded.of(data.exclude))
        claims, found = place_claims(lines, targets)
        self.repeated = {table.name: found.repeated_perils(table.name) for table in data.claims}
        self.late_payments = found.late_payments
        totals = {
            name: outcomes.from_claims(members, data.peril(name), own, rows.stated)
            for name, own in claims.items()
        }
        if any(lines.dated.values()):
            self._report_thin_months(rows, lines, found, window)
            self.completion = found.payments.completion(lines.perils.names, window)
            members.findings.found += self.completion.long_tail_findings(members.table.name)
        return totals

    def _report_thin_months(
        self, rows: MemberRows, lines: ClaimLines, found: ClaimFindings, window: Days
    ) -> None:
        assert rows.days is not None
        findings = rows.members.findings
        by_peril = {name: found.months[code] for name, code in lines.perils.names.items()}
        report_empty_months(self.data, by_peril, window, rows.days, findings)
        report_unpaid_months(self.data, lines.dated, window, rows.days, findings)


def _own_amounts(rows: MemberRows) -> dict[str, Floats]:
    """The money that the members table has in columns of its own, by peril."""
    return {name: own.amount for name, own in rows.outcomes.items() if own.amount is not None}
