"""The table of past rows that members are renewed on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.calendar import in_years
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census, MemberReader, Paths, as_sentence
from perilnet.data.census.notes import rules_worth_a_note, with_rules_noted
from perilnet.data.census.past_claims import further_columns, with_claims_read, with_groups
from perilnet.data.census.past_rules import check_exposure, rows_that_count, settled_claims
from perilnet.data.census.repeats import has_twin, overfills_period
from perilnet.data.census.table import has_written_days
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import Categorical, Numeric
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import NOBODY, KeyIndex, first_rows, keys_of
from perilnet.data.portfolio import Portfolio
from perilnet.reading import Source
from perilnet.reading.dates import iso
from perilnet.study.data import LAST_DAY, PERIOD, FileFormat, Peril
from perilnet.tables.grouping import group_rows

_FEW_IDS = 10  # below which it is no surprise if none matches
_FEW_MATCHES = 0.05  # as a share of the ids in the table that has fewer
_MANY_CLAIMANTS, _THIN = 20, 0.1  # of so many expected, such a share would not come by chance
_AFTER_ALL_PERIODS = 10_000
_DAYS_AT_LEAST = 360  # in a year of exposure, which may have been rounded up
_MOST_SHARE = 2  # a share passes 1 where refunds are still to come
_FORM = "Give it in the form that `perilnet check --output` writes."


@dataclass(frozen=True)
class Past:
    """The history of the members who are priced.

    Attributes:
        rows: The past rows, with their claims.
        holder: For each priced row, the code of its member or group in `rows`, or NOBODY.
        seen_from: For each priced row, the time at which it begins, as in 2026.5.
        notes: Which rules were applied to the past rows.
        totals: It is given if only each group's sums are true, and not each member's claims. It
            says whether those are "whole", or "pooled" and so without any member's excess.
        group: For each priced row, the code of its group in `rows`, or NOBODY. It is given if the
            history is a member's claims, and both tables have the groups.
    """

    rows: Portfolio
    holder: Ints
    seen_from: Floats
    notes: list[str]
    totals: Literal["whole", "pooled"] | None = None
    group: Ints | None = None


class _PerilColumns(NamedTuple):
    """A peril's columns in one form of the history. The study's own table may lack either."""

    count_column: str | None
    amount_column: str | None


def read_past(
    source: Source,
    reader: MemberReader,
    priced: Census,
    *,
    by: str,
    perils: Sequence[str],
    format: FileFormat,
    lookups: Paths | None,
    rules: Mapping[str, Numeric | Categorical],
    eligibility: Mapping[str, Eligibility],
    full_year: float | None,
    reads_claims: bool = False,
) -> Past:
    """Read the history of the `priced` members, `by` member or by group.

    It has the form of `check --output`, or that of the study's members table. The notes say
    which rules its rows fall under: those of training rows, and the tariff's for features.
    """
    intake = reader.intake
    extra_columns = [*reader.extra_columns, *_claim_columns(intake, perils)]
    extra_columns += [f"{peril}_{kind}_share" for peril in perils for kind in ("paid", "known")]
    if reads_claims:
        extra_columns += further_columns(intake)
    past_reader = replace(reader, extra_columns=extra_columns, is_past=True)
    noted = rules_worth_a_note(rules, intake)
    past = with_rules_noted(past_reader.read(source, format, lookups), noted)
    table = past.table

    key = str(reader.id if by == "member" else intake.group)
    _require_column(priced.table, key)
    _require_column(table, key)
    if not len(past) or past.is_undated:
        table.refuse("", f"the history needs rows with a `{PERIOD}`. {_FORM}")
    countless = perils if by == "group" else intake.countless  # a group is rated on amounts alone
    columns = {
        peril: _columns_of(table, _forms(intake, peril), is_countless=peril in countless)
        for peril in perils
    }
    table.findings.stop_at_problems()
    covered = {peril: own.of(past.features) for peril, own in eligibility.items()}
    claims = {
        peril: settled_claims(table, peril, own, covered.get(peril))
        for peril, own in columns.items()
    }
    first_priced = int(np.min(np.asarray(priced.level), initial=_AFTER_ALL_PERIODS))
    seen_from = np.asarray(priced.level)
    if priced.contract_start is None:
        _refuse_later_periods(past, first_priced)
        _report_later_days(past, intake, first_priced)
    else:
        seen_from = in_years(priced.contract_start, intake.year_starts)
        first_priced += 1
    paid_share = _read_shares(table, perils, "paid")
    known_share = _read_shares(table, perils, "known")
    check_exposure(past, claims, intake, full_year=full_year, first_priced=first_priced)
    table.findings.stop_at_problems()

    index = KeyIndex(keys_of(table, [key]))
    rows = Portfolio(
        row=np.arange(len(past)),
        member=index.first if by == "member" else first_rows(table, reader.id),
        named_group=index.first,
        exposure=past.exposure,
        features=past.features,
        counts={peril: own.count for peril, own in claims.items()},
        amounts={peril: np.asarray(own.amount) for peril, own in claims.items()},
        period=np.asarray(past.period),
        days=past.days,
        full_year=intake.full_year,
        paid_share=paid_share,
        known_share=paid_share | known_share,
    )
    holder = index.find(priced.table, [key])
    group = None
    if reads_claims:
        rows = with_claims_read(rows, table, intake)
        rows, group = with_groups(rows, table, priced.table, intake.group)
    if priced.contract_start is not None:
        _refuse_later_days(past, index.first, holder, priced.contract_start)
        if group is not None and not table.findings.problems:
            _refuse_later_days(past, rows.holder("group"), group, priced.contract_start)
    _refuse_repeated_periods(past, rows, reader)
    _refuse_unmatched_ids(table, priced.table, key, index, holder)
    if not table.kept.any():
        table.refuse("", "no row has any exposure. Leave out the history if all are new.")
    table.findings.stop_at_problems()

    rule = "Such a row is nobody's past."
    table.report(key, "a missing value", index.is_missing & table.kept, rule, "warning")
    rows = rows_that_count(rows, past, intake.year_starts)
    if by == "group":
        _report_idle_groups(table, key, rows)
    holder[~np.isin(holder, rows.holder(by))] = NOBODY
    notes = [*past.notes, *map(as_sentence, table.findings.found)]
    notes = [f"In the history: {note}" for note in dict.fromkeys(notes)]
    if group is not None:
        group[~np.isin(group, rows.holder("group"))] = NOBODY
    return Past(rows, holder, seen_from, notes, group=group)


def _require_column(table: Inspector, column: str) -> None:
    table.has(column)  # which records a problem if not
    table.findings.stop_at_problems()


def _forms(intake: Intake, peril: str) -> list[_PerilColumns]:
    """A peril's columns as `check --output` names them, and then as the study's table does."""
    forms = [_PerilColumns(f"{peril}_count", f"{peril}_amount")]
    if peril in intake.outcomes:
        count_column, amount_column = intake.outcomes[peril]
        forms.append(_PerilColumns(count_column, amount_column))
    return forms


def _claim_columns(intake: Intake, perils: Sequence[str]) -> list[str]:
    """Every column in which a history may have its claims."""
    forms = [form for peril in perils for form in _forms(intake, peril)]
    return [column for form in forms for column in form if column]


def _first_given(table: Inspector, columns: Sequence[str | None]) -> str:
    """The first of the `columns` that the table has, or else the very first, to ask for."""
    given = [column for column in columns if column in table.table.columns]
    return str(given[0] if given else columns[0])


def _columns_of(table: Inspector, forms: Sequence[_PerilColumns], *, is_countless: bool) -> Peril:
    """The columns with one peril's claims. The lack of each is recorded as a problem."""
    amount_column = _first_given(table, [form.amount_column for form in forms])
    count_column = None
    if not is_countless:
        count_column = _first_given(table, [form.count_column for form in forms])
    table.has_all(filter(None, [count_column, amount_column]))
    return Peril(count=count_column, amount=amount_column)


def _refuse_later_periods(past: Census, first_priced: int) -> None:
    period = np.asarray(past.period)
    is_late = period >= first_priced
    if is_late.any():
        past.table.refuse(
            "",
            f"the history reaches {period.max()}, and the price is for {first_priced}: "
            f"{past.table.examples('', is_late, [period])}. A premium may not see its own period "
            "or a later one. Remove those rows, price a later year with --period, or a later day "
            "with --from.",
        )


def _report_later_days(past: Census, intake: Intake, first_priced: int) -> None:
    """A row belongs to the period that it begins in, and may run on into the priced one."""
    if past.days is None or first_priced == _AFTER_ALL_PERIODS or not has_written_days(past.table):
        return
    is_late = past.days.last_day >= intake.first_day(first_priced)
    rule = "Counted, since the row begins earlier. To price from after its end, use --from."
    past.table.report(LAST_DAY, f"a day in {first_priced}", is_late, rule, "warning")


def _refuse_later_days(past: Census, past_holder: Ints, holder: Ints, start: Floats) -> None:
    """Each member's or group's past must end before the `start` of its own contracts."""
    assert past.days is not None
    earliest_start = np.full(len(past), np.inf)
    np.minimum.at(earliest_start, holder[holder != NOBODY], start[holder != NOBODY])
    earliest_start = earliest_start[past_holder]

    last_day: Floats = past.days.last_day
    if not (past.has_cover or has_written_days(past.table)):  # a part year may end early
        last_day = np.minimum(last_day, past.days.first_day + past.years * _DAYS_AT_LEAST)
    is_late = last_day >= earliest_start
    if is_late.any():
        row = np.where(is_late, last_day, -np.inf).argmax()
        past.table.refuse(
            "",
            f"the history reaches {iso(last_day[row])}, and the price is from "
            f"{iso(earliest_start[row])}: "
            f"{past.table.examples('', is_late, [np.asarray(past.period)])}. A premium may not see "
            "its own days or later ones. End the history earlier, as with `data.window.to`, or "
            "price from a later day.",
        )


def _read_shares(table: Inspector, perils: Sequence[str], kind: str) -> dict[str, Floats]:
    """By peril, the share of each row's claims that is `paid` or `known`, if the table says."""
    shares = {}
    for peril in perils:
        column = f"{peril}_{kind}_share"
        if column in table.table.columns:
            shares[peril] = table.numbers(column, required=True)
            is_odd = (shares[peril] <= 0) | (shares[peril] > _MOST_SHARE)
            table.invalid(column, "no share of the claims", is_odd, "Write 0.9 for 90%")
    return shares


def _refuse_repeated_periods(past: Census, rows: Portfolio, reader: MemberReader) -> None:
    """A member's period may have several rows, if they fit into it and repeat no claim.

    Equal rows without claims are let pass, since they may differ in a column that is not read.
    """
    periods = group_rows([rows.member, past.start], len(rows))
    if len(periods.first) == len(rows):
        return
    period = periods.of_row
    figures = [*rows.counts.values(), *rows.amounts.values()]
    compared = [np.asarray(rows.named_group), rows.exposure, *figures, *rows.features]
    is_repeat = has_twin(period, compared) & (np.sum(figures, axis=0) > 0)
    is_repeat |= overfills_period(period, rows.exposure, is_in_years=not reader.exposure)
    if is_repeat.any():
        column = reader.id or ""
        where = past.table.count(column, is_repeat)
        past.table.refuse(column, f"a member's period is repeated in {where}. Keep one.")


def _report_idle_groups(table: Inspector, key: str, rows: Portfolio) -> None:
    """A group's year with next to no claimants has likely lost its claims, and earns a discount."""
    period = np.asarray(rows.period)
    first, year = group_rows([np.asarray(rows.named_group), period], len(rows))
    _, of_period = np.unique(period, return_inverse=True)
    has_claims = rows.total_paid > 0
    usual = np.bincount(of_period, has_claims) / np.bincount(of_period, rows.exposure).clip(1e-9)
    expected = np.bincount(year, usual[of_period] * rows.exposure)
    is_idle = (expected > _MANY_CLAIMANTS) & (np.bincount(year, has_claims) < _THIN * expected)
    rule = "Its premium falls for that. Are the group's claims missing from the extract?"
    where = np.isin(np.arange(len(table.table)), rows.row[first[is_idle]])
    table.report([key, PERIOD], "a group's year with next to no claims", where, rule, "warning")


def _refuse_unmatched_ids(
    past: Inspector, priced: Inspector, key: str, index: KeyIndex, holder: Ints
) -> None:
    """If next to no id is in both tables, they are probably numbered in different ways."""
    past_ids = int((index.first == np.arange(len(index.first))).sum())
    fewest_ids = min(priced.keys(key).n_unique(), past_ids)
    matched = np.count_nonzero(np.bincount(holder[holder != NOBODY]))
    if fewest_ids >= _FEW_IDS and matched < _FEW_MATCHES * fewest_ids:
        past.refuse(
            key,
            f"only {matched:,} of its values, such as {past.keys(key)[0]}, match the priced "
            f"table's, such as {priced.keys(key)[0]}. Use the same ids in both, or leave out the "
            "history if all are new.",
        )
