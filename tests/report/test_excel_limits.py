"""The workbook of a tariff that is large in one way or another."""

import io
import json
from types import SimpleNamespace

import openpyxl
import polars as pl
import pytest

from perilnet.report import excel_limits, workbook
from perilnet.report.excel_limits import BeyondExcelError, check_formula
from perilnet.report.price_sheet import need_beyond_excel

LEVELS = [f"district {number}" for number in range(1000)]
AGE = {"starts": [0], "typical": 40, "transform": None, "low": 0, "high": 99, "missing": []}


def lookups(levels=LEVELS, covered=LEVELS[:400], codes=()):
    region = {"levels": levels, "typical": levels[0], "fallback": 0}
    return {
        "features": {"region": region, "age": AGE | {"missing": list(codes)}},
        "base": {"a": 100.0},
        "covered": {"a": {"region": covered}},
        "terms": [{"features": ["region"], "coefficients": {"a": [[0.0]] * len(levels)}}],
    }


@pytest.fixture
def sheets_of(monkeypatch):
    """Gives the rows of each sheet before the assumptions, for tariffs with these tables."""
    monkeypatch.setattr(workbook, "_answer", lambda results: [])
    monkeypatch.setattr(workbook, "business_tables", lambda results: [])
    monkeypatch.setattr(workbook, "write_assumptions", lambda *_: None)

    def sheets_of(levels, content, tariffs=("t",)):
        tables = {
            "rates": pl.DataFrame({"level": levels, "tariff": "t", "exact": True}),
            "lookups": pl.DataFrame({"content": [json.dumps(content)]}),
        }
        study = SimpleNamespace(study="s", all_tariffs=tariffs, saved_tariffs={})
        study.runs_users_code = lambda name: False
        study.data = SimpleNamespace(is_simulated=False)
        results = SimpleNamespace(study=study, kinds=[])
        results.table = lambda name, **_: tables.get(name, pl.DataFrame())
        book = openpyxl.load_workbook(io.BytesIO(workbook.workbook(results)))
        return {sheet.title: list(sheet.values) for sheet in book.worksheets[:-1]}

    return sheets_of


def test_no_formula_grows_with_a_list_of_levels(sheets_of):
    rows = sheets_of(["a"], lookups(codes=map(str, range(900, 1300))))["Price t"]
    formulas = [x for row in rows for x in row if str(x).startswith("=")]
    assert any("SUMPRODUCT" in formula for formula in formulas)
    assert max(map(len, formulas)) < 200


@pytest.mark.parametrize(
    ("at_limit", "beyond"),
    [
        (f"=OR({'1,' * 254}1)", f"=OR({'1,' * 255}1)"),
        (f"={'ABS(' * 64}1{')' * 64}", f"={'ABS(' * 65}1{')' * 65}"),
        (f"={'1+' * 4095}1", f"={'1+' * 4096}1"),
        (f'=LEN("{",(" * 127}x")', f'=LEN("{"x" * 256}")'),
    ],
    ids=["arguments", "nesting", "length", "text"],
)
def test_a_formula_is_held_to_excels_limits(at_limit, beyond):
    check_formula(at_limit)
    with pytest.raises(BeyondExcelError):
        check_formula(beyond)


@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 1001), ("MAX_COLUMNS", 4)])
def test_lookups_must_fit_on_their_sheet(monkeypatch, limit, size):
    monkeypatch.setattr(excel_limits, limit, size)
    assert need_beyond_excel(lookups()) is None
    monkeypatch.setattr(excel_limits, limit, size - 1)
    assert need_beyond_excel(lookups()).startswith(f"more than {size - 1:,}")


def test_a_sheet_that_could_not_price_says_why(sheets_of):
    sheets = sheets_of(["a"], lookups(levels=["x" * 256]))
    assert list(sheets) == ["Comparison", "Rates t", "Price t"]
    assert "would need a lookup of more than 255 characters" in sheets["Price t"][0][0]


def test_a_long_rate_table_continues_on_further_sheets(sheets_of, monkeypatch):
    monkeypatch.setattr(workbook, "_RATES_PER_SHEET", 400)
    sheets = sheets_of(LEVELS, lookups())
    assert list(sheets)[1:] == ["Rates t", "Price t", "Lookups t", "Rates (2) t", "Rates (3) t"]
    texts = [row[0] for name, rows in sheets.items() if "Rates" in name for row in rows if row[0]]
    assert [text for text in texts if text.startswith("district")] == LEVELS
    assert sum(text.startswith("Part 1 of 3. The table's 1,000 rows") for text in texts) == 1


def test_a_text_that_is_cut_says_so(sheets_of):
    (text,) = sheets_of(["x" * 40_000], lookups())["Rates t"][-1]
    assert len(text) == excel_limits.MAX_TEXT
    assert "Too long for a cell" in text


def test_tariffs_whose_names_differ_in_case_get_a_sheet_each(sheets_of):
    assert len(sheets_of(["a"], lookups(), tariffs=["t", "T"])) == 7
