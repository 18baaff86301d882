"""The Excel workbook for a pricing committee: the answer, the comparison and the rate tables."""

import datetime
import io
import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from perilnet.report import excel_limits
from perilnet.report.assumptions_sheet import write_assumptions
from perilnet.report.chapters.answer import book_today, lead, warnings
from perilnet.report.chapters.business import business_tables, how_to_read, own_claims
from perilnet.report.chapters.comparison import standings
from perilnet.report.chapters.lift import gini_matrix
from perilnet.report.chapters.replacement import replacements
from perilnet.report.price_sheet import PriceSheet, need_beyond_excel
from perilnet.report.results import KIND_NAMES, Results

_HOW_TO_USE = (
    "A peril's premium is the exposure × the base rate × one relativity for each feature and "
    "each pair. In a band, the relativity holds at its start: multiply by `within_band` for any "
    "other value. A value beyond the bands takes the nearest end. A level that is not listed "
    "takes `(other)`, or without that row the relativity 1. Members whom a row `(not covered)` "
    "describes pay nothing for that peril. `low` and `high` bound a 95% interval."
)
_RATES_PER_SHEET = 1_000_000  # which leaves room for the notes above them
_CUT = "… (Too long for a cell. The whole text is in the folder `tables`.)"


def workbook(results: Results) -> bytes:
    """The content of `committee.xlsx`: the comparison, each rate table, and sheets that price.

    It opens on its last sheet, which has the assumptions.
    """
    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(content, options | {"nan_inf_to_errors": True}) as book:
        book.set_properties(
            {"title": results.study.study, "created": datetime.datetime(2000, 1, 1)}
        )
        kinds = [(kind, split) for kind in results.kinds for split in results.study.splits]
        tables = [
            (f"{KIND_NAMES[k].capitalize()}s on {s}", standings(results, k, s)) for k, s in kinds
        ]
        if len(results.table("gini_matrix")):
            tables.append(
                ("Ordered-Lorenz Ginis: base (row) against competitor", gini_matrix(results))
            )
        _sheet(book, "Comparison", _answer(results), tables)
        rates = {name: _rate_sheets(results, name) for name in results.study.all_tariffs}
        for first, *_ in rates.values():
            _sheet(book, *first)
        # The rest come last, since programs may read a sheet by its place.
        for name in results.study.all_tariffs:
            for lookups in results.table("lookups", tariff=name).get_column("content", default=[]):
                _price_sheets(book, name, json.loads(lookups), _standing(results, name))
        for _, *continuations in rates.values():
            for continuation in continuations:
                _sheet(book, *continuation)
        if rankings := [(heading, table) for *_, heading, table in business_tables(results)]:
            _sheet(book, "New business and renewals", list(how_to_read(results)), rankings)
        assumptions = _new_sheet(book, "Assumptions")
        write_assumptions(book, assumptions, results)
        assumptions.activate()
    return content.getvalue()


def _answer(results: Results) -> list[str]:
    sentences = [book_today(results), lead(results), own_claims(results)]
    return [*sentences, *replacements(results), *warnings(results)]


class _Content(NamedTuple):
    """A sheet's name, the notes at its top, and its tables with their headings."""

    name: str
    notes: Sequence[str]
    tables: Sequence[tuple[str, pl.DataFrame]]


def _rate_sheets(results: Results, name: str) -> list[_Content]:
    """The rate table of the tariff `name`, on as many sheets as it needs."""
    rates = results.table("rates", tariff=name).drop("tariff", "exact")
    if rates.is_empty():
        why = f"Tariff {name} was saved without its rate table. Use `perilnet price`."
        return [_Content(f"Rates {name}", [why], [])]
    rates = rates.select(column for column in rates if column.null_count() < len(rates))
    notes = [_standing(results, name), _HOW_TO_USE]
    if len(rates) <= _RATES_PER_SHEET:
        return [_Content(f"Rates {name}", notes, [("", rates)])]
    parts = list(rates.iter_slices(_RATES_PER_SHEET))
    sheets = []
    for number, part in enumerate(parts, start=1):
        title = f"Rates {name}" if number == 1 else f"Rates ({number}) {name}"
        heading = (
            f"Part {number} of {len(parts)}. The table's {len(rates):,} rows are too many for one "
            "sheet, so it continues at the end of this workbook."
        )
        sheets.append(_Content(title, notes, [(heading, part)]))
    return sheets


def _price_sheets(
    book: xlsxwriter.Workbook, name: str, lookups: Mapping[str, Any], standing: str
) -> None:
    """Add the sheet that prices with the tariff `name`, or one that says why there can be none."""
    if need := need_beyond_excel(lookups):
        why = (
            f"Excel cannot price with the tariff {name}, since that would need {need}. "
            "Use `perilnet price`, or the rate table."
        )
        _sheet(book, f"Price {name}", [why], [])
        return
    sheet, tables = _new_sheet(book, f"Price {name}"), _new_sheet(book, f"Lookups {name}")
    PriceSheet(book, sheet, tables, lookups).write(standing)


def _standing(results: Results, name: str) -> str:
    """What the rate table of the tariff `name` is, and what it leaves out."""
    source = " on simulated data" if results.study.data.is_simulated else ""
    if folder := results.study.saved_tariffs.get(name):
        source = f", as it was saved in {folder}"
    for remark in results.table("links", tariff=name).get_column("remark", default=[]):
        source += f", {remark}"
    if results.table("rates", tariff=name, exact=False).is_empty():
        return f"Tariff {name}{source}. This table is exact."
    how_near = ""
    if len(fit := results.table("faithfulness", tariff=name)):
        how_near = (
            f", with R² = {fit['r_squared'][0]:.3f} on the log scale and "
            f"{fit['within_10_percent'][0]:.0%} of rows within 10%"
        )
    advice = "Use `perilnet price` for the tariff's own premiums."
    if results.study.runs_users_code(name):
        advice = "The tariff itself has a custom module, and is not saved."
    return (
        f"Tariff {name}{source}. This table is the nearest one to its premiums{how_near}. {advice}"
    )


def _new_sheet(book: xlsxwriter.Workbook, name: str) -> Worksheet:
    name = re.sub(r"[\[\]:*?/\\']", " ", name)
    taken = [sheet.name.lower() for sheet in book.worksheets()]
    if len(name) > excel_limits.MAX_SHEET_NAME or name.lower() in taken:
        number = f" ({len(taken)})"
        name = name[: excel_limits.MAX_SHEET_NAME - max(len(number), 5)] + number
    return book.add_worksheet(name)


def _within_a_cell(text: str) -> str:
    if len(text) <= excel_limits.MAX_TEXT:
        return text
    return text[: excel_limits.MAX_TEXT - len(_CUT)] + _CUT


def _sheet(
    book: xlsxwriter.Workbook,
    name: str,
    notes: Sequence[str],
    tables: Sequence[tuple[str, pl.DataFrame]],
) -> None:
    sheet, row = _new_sheet(book, name), 0
    widths: dict[int, int] = {}
    bold, header = book.add_format({"bold": True}), book.add_format({"bold": True, "bottom": 1})
    small, large = (book.add_format({"num_format": x}) for x in ("0.0000", "#,##0.00"))
    for line in (line for note in notes for line in textwrap.wrap(note, 130)):
        sheet.write_string(row, 0, line)
        row += 1
    for heading, table in tables:
        sheet.write_string(row + 1, 0, heading, bold)
        row += 2
        if len(tables) == 1:
            sheet.autofilter(row, 0, row + len(table), table.width - 1)
            sheet.freeze_panes(row + 1, 0)
        for place, column in enumerate(table):
            sheet.write_string(row, place, column.name, header)
            for line_number, value in enumerate(column, start=row + 1):
                if isinstance(value, str):
                    sheet.write_string(line_number, place, _within_a_cell(value))
                elif value is not None:
                    sheet.write_number(
                        line_number, place, value, small if abs(value) < 100 else large
                    )
            longest = max(len(text) for text in [column.name, *column] if isinstance(text, str))
            widths[place] = max(widths.get(place, 12), min(longest + 3, 40))
        row += len(table) + 1
    for place, width in widths.items():
        sheet.set_column(place, place, width)
