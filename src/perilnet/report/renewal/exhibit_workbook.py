"""An exhibit as a workbook, in which every step is a formula."""

import io
from functools import cache
from typing import Any

from xlsxwriter import Workbook

from perilnet.pricing.renewal.accounts import Account
from perilnet.report.renewal.sheet import FIRST_ROW, Form, Sheet

_FORMATS: dict[Form, str] = {
    "amount": "#,##0",
    "rate": "#,##0.00",
    "factor": "0.0000",
    "share": "0.0%",
    "change": "+0.0%;-0.0%;0.0%",
    "count": "#,##0",
    "years": "0.00",
}
_HOW_TO_USE = "Rates are per member and month. Type into a yellow cell, and the others follow."


def exhibit_workbook(account: Account, sheet: Sheet) -> bytes:
    """Gives the file's content."""
    content = io.BytesIO()
    book = Workbook(content, {"in_memory": True})
    cells = book.add_worksheet("Renewal")

    @cache
    def look(**properties: Any) -> Any:
        return book.add_format(properties)

    title = f"Renewal of {account.name} from {account.start}"
    cells.write_string(0, 0, title, look(bold=True, font_size=14))
    cells.write_string(1, 0, _HOW_TO_USE)
    cells.write_row(FIRST_ROW - 1, 1, [*sheet.periods, "All"], look(bold=True, align="right"))
    for row, line in enumerate(sheet.lines, start=FIRST_ROW):
        if not line.figures:
            cells.set_row(row, 24, look(bold=True, bottom=1, font_color="#005A8D"))
        cells.write_string(row, 0, line.label, look(bold=True) if line.is_result else None)
        for column, figure in line.figures.items():
            own = {"num_format": _FORMATS[line.form], "bold": line.is_result}
            if figure.formula:
                cells.write_formula(row, column, f"={figure.formula}", look(**own), figure.value)
            else:
                cells.write_number(row, column, figure.value, look(**own, bg_color="#FFF2CC"))
    cells.set_column(0, 0, 44)
    cells.set_column(1, sheet.last_column, 21)
    cells.freeze_panes(FIRST_ROW, 1)
    cells.fit_to_pages(1, 1)
    book.close()
    return content.getvalue()
