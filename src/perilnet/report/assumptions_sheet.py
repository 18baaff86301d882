"""The sheet of assumptions, laid out to be printed and signed."""

import textwrap

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from perilnet.report import excel_limits
from perilnet.report.assumptions import assumptions
from perilnet.report.results import Results

_WIDTHS = {"Topic": 12, "Assumption": 26, "Value": 50, "Source": 10, "Tariffs": 14}
_SOURCES = (
    "Fitted: estimated from all rows. Given: set in the study. Default: assumed, since the study "
    "sets nothing. Observed: a fact of this run."
)
_HEADER_ROW = 3
_A4 = 9
_LINE_HEIGHT, _TALLEST_ROW = 15, 409  # points


def write_assumptions(book: Workbook, sheet: Worksheet, results: Results) -> None:
    """Fill the `sheet` with a row for each assumption, and with lines for a reviewer."""
    plain = {"text_wrap": True, "valign": "top"}
    within_topic = book.add_format(plain)
    new_topic = book.add_format(plain | {"top": 4})
    topic_name = book.add_format(plain | {"top": 4, "bold": True})
    title = book.add_format({"bold": True, "font_size": 14})
    sheet.write_string(0, 0, f"Assumptions of the study {results.study.study}", title)
    sheet.write_string(1, 0, _SOURCES, book.add_format({"font_size": 9}))
    sheet.write_row(_HEADER_ROW, 0, list(_WIDTHS), book.add_format({"bold": True, "bottom": 1}))

    row, last_topic = _HEADER_ROW, None
    for topic, *texts in assumptions(results).rows():
        row += 1
        sheet.set_row(row, _height([topic, *texts]))
        style = within_topic
        if topic != last_topic:
            sheet.write_string(row, 0, topic, topic_name)
            style, last_topic = new_topic, topic
        for place, text in enumerate(texts, start=1):
            sheet.write_string(row, place, text[: excel_limits.MAX_TEXT], style)

    line = book.add_format({"bottom": 1})
    for number, label in enumerate(["Reviewed by", "Date and signature"], start=row + 2):
        sheet.set_row(number, 28)
        sheet.write_string(number, 1, label)
        sheet.write_blank(number, 2, None, line)
    _set_up_page(sheet)


def _height(texts: list[str]) -> int:
    """Not every spreadsheet fits a row to its wrapped text when it opens a file."""
    widths = _WIDTHS.values()
    lines = max(len(textwrap.wrap(x, width)) for x, width in zip(texts, widths, strict=True))
    return min(lines * _LINE_HEIGHT + 2, _TALLEST_ROW)


def _set_up_page(sheet: Worksheet) -> None:
    for place, width in enumerate(_WIDTHS.values()):
        sheet.set_column(place, place, width)
    sheet.hide_gridlines(2)
    sheet.freeze_panes(_HEADER_ROW + 1, 0)
    sheet.repeat_rows(_HEADER_ROW)
    sheet.set_paper(_A4)
    sheet.set_margins(left=0.5, right=0.5)
    sheet.fit_to_pages(1, 0)
    sheet.set_footer("&CAssumptions, page &P")
