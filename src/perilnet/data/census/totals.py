"""A prospect's past, of which only each group's totals are known."""

from collections.abc import Sequence

import numpy as np

from perilnet.arrays import Floats, Ints, ranges
from perilnet.data.calendar import DAYS_IN_YEAR, in_years, year_of
from perilnet.data.census.history import Past
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census, as_sentence
from perilnet.data.cover.spans import Spans, last_days
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.keys import NOBODY, KeyIndex, keys_of
from perilnet.data.portfolio import Portfolio
from perilnet.data.row_days import RowDays
from perilnet.reading import Source, read_table
from perilnet.reading.levels import loosely_spelled
from perilnet.study.data import FileFormat

_DAYS = ["from", "to"]
_MONTHS, _AMOUNT, _EXCESS = "member_months", "amount", "excess"
_ODD_SIZE = 3  # the factor by which a group's size may change before a note asks
_FARTHEST = 30 * DAYS_IN_YEAR  # before the priced months


def read_totals(
    source: Source, priced: Census, intake: Intake, perils: Sequence[str], format: FileFormat
) -> Past:
    """Gives the past of the `priced` members, from a row for each group and run of months.

    Its members are unknown, so it is taken to have had the mix of the census.
    """
    key = str(intake.group)
    wanted = [key, *_DAYS, _MONTHS, _AMOUNT, _EXCESS]
    table = read_table(source, wanted, format, section="format", name="The experience")
    if not len(table):
        raise table.request.error("it has no rows below its header.")
    totals = Inspector(table, Findings(), invalid_rows=None)
    spans, months, amount = _read_figures(totals)
    group, holder = _groups(totals, priced, key)
    totals.findings.stop_at_problems()

    _refuse_overlaps(totals, group, spans)
    first_priced = priced.start if priced.contract_start is None else priced.contract_start
    _refuse_far_days(totals, group, spans, holder, first_priced)
    totals.findings.stop_at_problems()

    row, member = _pairs(group, holder)
    weight = priced.exposure[member]
    share = weight / np.bincount(row, weight)[row].clip(1e-300)
    _report_odd_sizes(totals, spans, months, np.bincount(row, minlength=len(group)))
    by_peril = dict.fromkeys(perils, share * amount[row] / len(perils))
    complete = dict.fromkeys(perils, np.ones(len(row)))
    rows = Portfolio(
        row=np.arange(len(row)),
        member=member,
        named_group=group[row],
        exposure=share * months[row] / 12 * intake.full_year,
        features=priced.features[member] if priced.features.width else priced.features,
        counts=dict.fromkeys(perils, np.zeros(len(row))),
        amounts=by_peril,
        period=year_of(spans.start[row], intake.year_starts),
        days=RowDays.of(spans.start[row], spans.end[row]),
        full_year=intake.full_year,
        paid_share=complete,
        known_share=complete,
    )
    notes = [f"In the experience: {as_sentence(found)}" for found in totals.findings.found]
    seen_from = in_years(first_priced, intake.year_starts)
    return Past(rows, holder, seen_from, notes, "pooled" if _EXCESS in table.columns else "whole")


def _read_figures(totals: Inspector) -> tuple[Spans, Floats, Floats]:
    """Gives each row's days, member months and amount, less any excess."""
    first, last = (totals.dates(column, required=True) for column in _DAYS)
    spans = Spans(first.days, last_days(last))
    totals.invalid(_DAYS, "an end before its start", spans.end < spans.start)
    months = totals.numbers(_MONTHS, required=True)
    totals.invalid(_MONTHS, "zero or less", months <= 0, "Correct it, or delete the row")
    amount = totals.numbers(_AMOUNT, required=True)
    totals.invalid(_AMOUNT, "a negative amount", amount < 0, "Add it to the row that it refunds")
    if _EXCESS not in totals.table.columns:
        return spans, months, amount
    excess = totals.numbers(_EXCESS, required=True)
    is_odd = (excess < 0) | (excess > amount)
    totals.invalid([_AMOUNT, _EXCESS], "an excess that is no part of the amount", is_odd)
    return spans, months, amount - excess


def _groups(totals: Inspector, priced: Census, key: str) -> tuple[Ints, Ints]:
    """Gives a code for the group of each of the `totals`, and that of each member or NOBODY.

    Where either table lacks the group's column, the other must have a single group.
    """
    if key not in totals.table.columns or key not in priced.table.table.columns:
        _refuse_several_groups(totals, priced.table, key)
        return np.zeros(len(totals.table), dtype=int), np.zeros(len(priced), dtype=int)

    index = KeyIndex(keys_of(totals, [key]))
    totals.invalid(key, "a missing value", index.is_missing, "Fill it in")
    spellings = KeyIndex(loosely_spelled(totals.keys(key).cast(str)).to_frame())
    remedy = "Spell each group in one way"
    totals.invalid(key, "another spelling of a group", spellings.first != index.first, remedy)
    holder = index.find(priced.table, [key])
    is_unused = ~np.isin(index.first, holder)
    if is_unused.all():
        where = totals.count(key, is_unused)
        totals.refuse(key, f"no member is in the group of {where}. Name it as the census does.")
    totals.report(key, "a group without members", is_unused, "Such a row is not used.", "warning")
    return index.first, holder


def _refuse_several_groups(totals: Inspector, priced: Inspector, key: str) -> None:
    """One table lacks the group's column. A column that is not read may be it, by another name."""
    table = totals.table
    if key in table.columns and totals.keys(key).n_unique() > 1:
        totals.refuse(key, f"it has several groups, so {priced.table.name} needs that column too.")
    has_groups = key in priced.table.columns and priced.keys(key).n_unique() > 1
    has_unread = len(list(filter(None, table.header))) > len(table.columns)
    if key not in table.columns and (has_groups or has_unread):
        totals.refuse("", f"there is no column '{key}' with each row's group. Add or rename it.")


def _refuse_overlaps(totals: Inspector, group: Ints, spans: Spans) -> None:
    order = np.lexsort([spans.start, group])
    earlier, later = order[:-1], order[1:]
    overlaps = np.zeros(len(group), dtype=bool)
    overlaps[later] = (group[earlier] == group[later]) & (spans.start[later] <= spans.end[earlier])
    remedy = "Give each day once, with the total of all perils. `to` is a row's last day"
    totals.invalid(_DAYS, "days that another row of the group has too", overlaps, remedy)


def _refuse_far_days(
    totals: Inspector, group: Ints, spans: Spans, holder: Ints, first_priced: Floats
) -> None:
    begins = np.full(len(group), np.nan)
    np.fmin.at(begins, holder[holder != NOBODY], first_priced[holder != NOBODY])
    remedy = "End it earlier, or quote from a later day with --from"
    totals.invalid("to", "a day within or after the quote", spans.end >= begins[group], remedy)
    is_ancient = spans.start < begins[group] - _FARTHEST
    totals.invalid("from", "a day decades before the quote", is_ancient)


def _pairs(group: Ints, holder: Ints) -> tuple[Ints, Ints]:
    """Pairs each row of the totals with each member of its group."""
    by_holder = np.argsort(holder, kind="stable")
    first = np.searchsorted(holder[by_holder], group, "left")
    stop = np.searchsorted(holder[by_holder], group, "right")
    row, place = ranges(first, stop - first)
    return row, by_holder[place]


def _report_odd_sizes(totals: Inspector, spans: Spans, months: Floats, members: Ints) -> None:
    size = months / 12 / (spans.days / DAYS_IN_YEAR)
    is_odd = (members > 0) & ((size > _ODD_SIZE * members) | (members > _ODD_SIZE * size))
    rule = "Taken as it is. It should count every member, dependants too, for every month."
    totals.report(_MONTHS, "a size far from that of the census", is_odd, rule, "warning")
