"""Cells of an .xlsx file that its reader would refuse or misread, rewritten as text."""

import io
import re
import zipfile

from perilnet.reading.table import Request

UNCALCULATED = "\ue000"  # a private character, in place of a formula that has no stored value

_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=["'])e(?=["'])""")
_FORMULA = re.compile(
    rb"<(?P<x>(?:\w+:)?)c(?P<attributes>(?:\s[^>]*)?)>\s*<(?P=x)f(?:\s[^>]*)?(?:/>|>[^<]*</(?P=x)f>)"
    rb"\s*(?:<(?P=x)v\s*/>|<(?P=x)v>(?P<value>[^<]*)</(?P=x)v>)?\s*</(?P=x)c>"
)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def repaired(content: bytes, request: Request) -> bytes:
    """The workbook with each error as its text, as a CSV has it, and with UNCALCULATED marks."""
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(mended, "w") as copy:
        request.limit_bytes(sum(entry.file_size for entry in archive.infolist()))
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        is_stale = any(_RECALCULATES.search(archive.read(name)) for name in books)
        for name in archive.namelist():
            part = archive.read(name)
            is_sheet = "worksheets/" in name and name.endswith(".xml")
            copy.writestr(name, _repaired_sheet(part, is_stale) if is_sheet else part)
    return mended.getvalue()


def _repaired_sheet(sheet: bytes, is_stale: bool) -> bytes:
    if b'"e"' in sheet or b"'e'" in sheet:
        sheet = _ERROR.sub(rb"\1str", sheet)
    if not re.search(rb"[<:]f[ >/]", sheet):
        return sheet
    # Some programs cannot calculate, so they store 0 for every formula and ask Excel to do it.
    has_dummies = is_stale and all(
        x["value"] in (None, b"", b"0") for x in _FORMULA.finditer(sheet)
    )

    def marked(cell: re.Match[bytes]) -> bytes:
        kind = _TYPE.search(cell["attributes"])
        if not has_dummies and (cell["value"] or (kind and kind[1] == b"str")):
            return cell[0]
        x, attributes = cell["x"], _TYPE.sub(b"", cell["attributes"])
        mark = UNCALCULATED.encode()
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (x, attributes, x, mark, x, x)

    return _FORMULA.sub(marked, sheet)
