"""What a study's files plainly hold, and the study ignores at the cost of a wrong price."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from perilnet.data.claims.columns import is_marked
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.paid_columns import PaidColumn, how_to_get_allowed
from perilnet.draft.amounts import StudyAmount, basis_of, paid_columns, study_amounts
from perilnet.draft.benefits import rows_side_by_side
from perilnet.draft.claim_columns import ClaimColumns
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import CoverColumns, cover_columns, period_column
from perilnet.draft.persons import persons_behind
from perilnet.draft.samples import Sample, StudySamples
from perilnet.draft.service_days import ServiceDays
from perilnet.draft.sums import query_for, side_by_side
from perilnet.draft.versions import VersionColumns
from perilnet.errors import PerilnetError
from perilnet.reading import Source
from perilnet.reading.levels import is_level_among, read_text
from perilnet.study.data import DataSettings
from perilnet.study.extracts import ClaimsTable

_LATER_VERSION = "a later version of a claim"


@dataclass
class Overlooked(Findings):
    """The warnings, and the study's `paid_columns` if it says or shows that it has such."""

    paid_columns: list[PaidColumn] = field(default_factory=list)


def overlooked(data: DataSettings, frames: Mapping[str, Source]) -> Overlooked:
    """Warnings that name the key to add. They rest on the first rows of each table.

    `frames` stand in for the files, by their paths in `data`.
    """
    samples = StudySamples(data, frames)
    findings = Overlooked()
    if data.members and (data.claims or (data.id and not data.is_dated)):
        with suppress(PerilnetError):  # without the study's names, a header may not be found
            _repeated_periods(samples.members, data, findings)
            for given in data.claims:
                claims = samples.other(given, given.parts[0])
                _of_claims(samples.members, claims, given, data, findings)
    if data.members and data.id and data.is_dated:
        with suppress(PerilnetError):
            _several_ids(samples.members, data, findings)
            _several_benefits(samples.members, data, findings)
    amounts = study_amounts(samples)
    _members_share(amounts, data, findings)
    if (data.amounts or basis_of(amounts)) == "paid":
        findings.paid_columns = paid_columns(amounts)
    return findings


def _members_share(amounts: list[StudyAmount], data: DataSettings, findings: Findings) -> None:
    """Warn of paid amounts that the study does not call so, and of allowed ones that it does."""
    shown = basis_of(amounts)
    if shown == "paid" and data.amounts != "paid":
        for amount in (x for x in amounts if x.basis == "paid"):
            _report_paid(amount, amounts, data, findings)
    if shown == "allowed" and data.amounts == "paid":
        column = amounts[0].clearest.column
        rule = (
            "Taken as paid, as `data.amounts` says, so a plan with cost sharing is refused. "
            "Set `data.amounts: allowed` to price one."
        )
        Inspector(column.table, findings, None).report(
            column.name, "an amount before the members' share", column.is_set, rule, "warning"
        )


def _report_paid(
    amount: StudyAmount, amounts: list[StudyAmount], data: DataSettings, findings: Findings
) -> None:
    if data.amounts == "allowed":
        rule = (
            "Taken as allowed, as `data.amounts` says, so a plan's cost sharing would come off a "
            f"second time. Set `data.amounts: paid`, or {amount.as_paid_column().remedy}."
        )
    else:
        rule = (
            "Taken as paid, so a plan with cost sharing is refused. Add `data.amounts: paid` if "
            f"you price no such plan. {how_to_get_allowed(paid_columns(amounts))}"
        )
    own = amount.clearest
    Inspector(own.column.table, findings, None).report(
        own.column.name, "an amount after the members' share", own.has_share_taken, rule, "warning"
    )


def _repeated_periods(members: Sample, data: DataSettings, findings: Findings) -> None:
    id = members.named(data.id)
    if data.is_dated or not id or id.distinct == id.text.count():
        return
    if period := period_column(members.columns, id):
        pair = pl.DataFrame({"id": id.text, "period": period.text})
        repeats = ~pair.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        rule = f"Each counts again. With `data.period: {period.name}`, a repeated row counts once."
        Inspector(members.table, findings, None).report(
            [id.name, period.name],
            "a repeat of a member and period",
            (repeats & id.text.is_not_null()).to_numpy(),
            rule,
            "warning",
        )


def _several_ids(members: Sample, data: DataSettings, findings: Findings) -> None:
    id = members.named(data.id)
    if id and (persons := persons_behind(id, members.columns)):
        rule = (
            "Each id counts as a member, so days under both count twice. Set "
            f"`data.id: {persons.column.name}`. The claims may keep their `key`."
        )
        Inspector(members.table, findings, None).report(
            [persons.column.name, id.name], "a person with two ids", persons.rows, rule, "warning"
        )


def _several_benefits(members: Sample, data: DataSettings, findings: Findings) -> None:
    id = members.named(data.id)
    if data.benefit or not id or not data.has_dated_claims:
        return
    when: CoverColumns | Column | None = members.named(data.period)
    if data.cover and (start := members.named(data.cover.start)) and start.is_date:
        when = CoverColumns(start, members.named(data.cover.end))
    if when and (found := rows_side_by_side(id, when, members.columns)):
        name = found.columns[0].name
        rule = (
            "Each day counts once, for every peril. If these are benefits, such as medical and "
            f"dental, add `data.benefit: {name}`, remove it from `features`, and give each peril "
            f"its own, as in `covered: {{{name}: [dental]}}`."
        )
        finding = "rows that cover the same days under different levels"
        Inspector(members.table, findings, None).report(name, finding, found.rows, rule, "warning")


def _of_amounts_side_by_side(
    claims: Sample, given: ClaimsTable, data: DataSettings, lines: Inspector
) -> None:
    used = {claims.named(table.amount) for table in data.claims if table.source == given.source}
    for stem, run in side_by_side(claims.columns).items():
        others = [column for column in run if column not in used]
        if claims.named(given.amount) in run and others:
            rule = (
                f"Only '{given.amount}' is counted. To add them up, set `amount: {stem}`, and in "
                f"place of `path` write `query`: {query_for({stem: run}, given.path or '…')}"
            )
            where = np.any([column.is_set for column in others], axis=0)
            finding = "further amounts side by side"
            lines.report(others[0].name, finding, where, " ".join(rule.split()), "warning")


def _of_claims(
    members: Sample, claims: Sample, given: ClaimsTable, data: DataSettings, findings: Findings
) -> None:
    ours, theirs = next(iter(given.key.items()))
    key, amount = claims.named(theirs), claims.named(given.amount)
    own = ClaimColumns([x for x in claims.columns if x is not key and x is not amount], key)
    lines = Inspector(claims.table, findings, None)
    if not given.id and own.claim_id and amount and amount.numbers is not None:
        lines.report(own.claim_id.name, *_of_ids(own.claim_id, amount), "warning")
    if amount and not (given.where or given.void):
        _of_unpaid_lines(own, given, lines)
    _of_amounts_side_by_side(claims, given, data, lines)
    _of_versions(replace(own.versions, amount=amount), given, lines)
    date, member = claims.named(given.date) or own.service_date, members.named(ours)
    is_in_key = date in map(claims.named, given.key.values())  # as a policy's own date may be
    if date and date.is_date and key and member and not is_in_key:
        _of_dates(members, member, key, date, given, data, lines)


def _of_unpaid_lines(own: ClaimColumns, given: ClaimsTable, lines: Inspector) -> None:
    for name, paid in own.paid_lines.items():
        levels = [*paid, *given.cancels.get(name, [])]
        text = read_text(lines.table, name)
        unpaid = text.is_not_null().to_numpy() & ~is_level_among(text, levels)
        rule = f"Counted as a claim. Add `data.claims.where: {{{name}: [{', '.join(levels)}]}}`."
        lines.report(name, "a line that was denied or made void", unpaid, rule, "warning")


def _of_dates(
    members: Sample,
    member: Column,
    key: Column,
    date: Column,
    given: ClaimsTable,
    data: DataSettings,
    lines: Inspector,
) -> None:
    spans = cover_columns(members.columns)
    days = ServiceDays(members, member, spans[0], key, date) if spans else None
    if given.date and data.is_dated:
        if days:
            rule = (
                "Taken as the date of service, which bends the window, the trend and the season. "
                "If it is the policy's date, delete `data.claims.date`, and add the column to "
                "`data.claims.key`."
            )
            finding = "a date that is the cover's first or last day"
            lines.report(date.name, finding, days.on_edges, rule, "warning")
        return
    keys = [f"`data.claims.date: {date.name}`"] * (not given.date)
    if days:
        cover = ", ".join(f"{end}: {name}" for end, name in days.cover.section.items())
        keys = [f"`data.cover: {{{cover}}}`"] * (not data.is_dated) + keys
        rule = f"Counted all the same, which makes prices too high. Add {' and '.join(keys)}."
        finding = "a date outside the member's cover"
        lines.report(date.name, finding, days.outside_cover, rule, "warning")
    elif len(given.key) == 1 and not data.window.first:
        rule = (
            "Counted against an exposure of a year at most. If that belongs to one year, name it "
            f"in {' and '.join(['`data.window`', *keys])}."
        )
        for early in _before_the_last_year(members, data, date):
            lines.report(date.name, "a date over a year before the last", early, rule, "warning")


def _of_versions(own: VersionColumns, given: ClaimsTable, lines: Inspector) -> None:
    is_settled = given.version or given.replaces or given.cancels
    if is_settled or own.amount is None or own.amount.numbers is None:
        return
    if (column := own.numbered) and column.name not in given.where:
        later = np.greater(np.array(column.numbers), column.known.min())
        lines.report(column.name, _LATER_VERSION, later, _rule_for_versions(own), "warning")
    elif (found := own.replacements) and not own.replaces and found.column.name not in given.where:
        rule = _rule_for_versions(own)
        lines.report(found.column.name, _LATER_VERSION, found.lines, rule, "warning")
    if column := own.replaces:
        rule = f"Both count. If it replaces that one, add `data.claims.replaces: {column.name}`."
        lines.report(column.name, "the id of another claim", column.is_set, rule, "warning")
    for name, (code,) in own.cancels.items():
        if name not in given.where:
            key = f"data.claims.cancels: {{{name}: [{code}]}}"
            rule = f"Counted as a claim. If it cancels that one, add `{key}`."
            where = is_marked(lines, {name: [code]})
            lines.report(name, "a code on lines that repeat another", where, rule, "warning")


def _rule_for_versions(own: VersionColumns) -> str:
    remedy = "let a `query` give each a number, and name that as `data.claims.version`"
    if own.version:
        remedy = f"add `data.claims.version: {own.version.name}`"
    for name, (code,) in own.void.items():
        remedy += f", and `data.claims.void: {{{name}: [{code}]}}`"
    return f"Added to the earlier ones. If it replaces them, {remedy}."


def _of_ids(id: Column, amount: Column) -> tuple[str, np.ndarray, str]:
    lines = pl.DataFrame({"id": id.text, "amount": amount.text})
    repeats = ~id.text.is_first_distinct() & id.text.is_not_null()
    reversals = id.text.filter(np.less(np.array(amount.numbers), 0))
    repeats &= ~id.text.is_in(reversals.implode()).fill_null(False)  # which cancel without it
    alike = ~lines.select(pl.struct(pl.all()).is_first_distinct()).to_series() & repeats
    rule = f"Each line counts as a claim. Add `data.claims.id: {id.name}` to join them"
    if alike.sum() > repeats.sum() / 10:
        rule += ", and `data.claims.lines: repeated` where each has the whole claim's amount"
    return "a claim id that an earlier line has", repeats.to_numpy(), f"{rule}."


def _before_the_last_year(
    members: Sample, data: DataSettings, date: Column
) -> Iterator[np.ndarray]:
    exposure = members.named(data.exposure)
    early = date.days < np.nanquantile(date.days, 0.99) - 380
    if early.mean() > 0.05 and (not exposure or exposure.known.max() < 1.01):
        yield early
