import datetime
import io

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from perilnet.errors import PerilnetError
from perilnet.reading import read_table
from perilnet.reading.levels import read_text
from perilnet.reading.numbers import read_numbers
from perilnet.study.data import FileFormat

ERRORS = ["#NAME?", "#SPILL!", "#CALC!", "#N/A"]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value in ERRORS):
            cell.data_type = "e"
    book.save(content)
    return content.getvalue()


@pytest.fixture
def read(save):
    return lambda content, **format: read_table(save(content), ["x"], FileFormat(**format))


@pytest.mark.parametrize("missing", [None, []])
def test_a_workbook_reads_as_its_csv(read, missing):
    @given(st.lists(st.sampled_from([250, 0.25, "None", "NA", "0870", True, None, *ERRORS])))
    def check(cells):
        rows = [["id", "x"], *enumerate(cells)]
        text = "".join(f"{i},{'' if x is None else 'true' if x is True else x}\n" for i, x in rows)
        ours, plain = (read(x, missing=missing) for x in (workbook(a=rows), text))
        assert read_text(ours, "x").to_list() == read_text(plain, "x").to_list()
        assert str(read_numbers(ours, "x")) == str(read_numbers(plain, "x"))

    check()


@pytest.mark.parametrize("odd", [*ERRORS, datetime.timedelta(hours=30), datetime.time(9), "=1+1"])
def test_no_cell_of_an_unused_column_or_sheet_is_a_fault(read, odd):
    table = read(workbook(pivot=[[odd]], data=[[None, "note", "x"], [None, odd, 1], [None, 2, 3]]))
    assert table.columns["x"].to_list() == [1, 3]


def test_formulas_without_values_are_refused_by_their_cells(read):
    with pytest.raises(PerilnetError, match=r"'x' has formulas .*\(B3, B4\).*recalculate"):
        read(workbook(a=[["id", "x"], [1, 5], [2, "=2*3"], [3, "=B3"]]))


def with_formulas(*values):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "x")
        for row, value in enumerate(values, start=1):
            sheet.write_formula(row, 0, "=2*3", value=value)
    return content.getvalue()


def test_stored_values_count_unless_all_are_a_writers_zeros(read):
    assert read(with_formulas(6, 0)).columns["x"].to_list() == [6, 0]
    with pytest.raises(PerilnetError, match="formulas without a stored value"):
        read(with_formulas(0, 0))
