"""Stata and SAS files read as the same table in CSV does."""

import datetime
import gzip
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from perilnet.errors import PerilnetError
from perilnet.reading import DETECT, read_batches, read_table
from perilnet.reading.dates import iso, read_dates
from perilnet.reading.levels import read_text
from perilnet.reading.numbers import read_numbers

ROWS = pd.DataFrame(
    {
        "ID": [2320005101.0, 2320005102.0, 2320006101.0],
        "DAY": [datetime.date(2024, 1, 31), datetime.date(1959, 5, 6), datetime.date(2024, 2, 29)],
        "PAID": [0.0, 12.5, None],
        "TOWN": ["Köln", "", "007"],
    }
)
WRITERS = {
    "stata": pyreadstat.write_dta,
    "old stata": lambda rows, path: pyreadstat.write_dta(rows.assign(TOWN="a"), path, version=12),
    "stata from pandas": lambda rows, path: rows.astype({"DAY": "M8[s]"}).to_stata(
        path, version=118
    ),
    "transport 5": lambda rows, path: pyreadstat.write_xport(rows, path, file_format_version=5),
    "transport 8": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("is_zipped", [False, True])
def test_ids_dates_zeros_and_text_come_through(save, kind, is_zipped):
    WRITERS[kind](ROWS, "table")
    if is_zipped:
        save(gzip.compress(Path("table").read_bytes()), "table")
    table = read_table("table", ["id", "day", "paid", "town"], DETECT)
    assert read_text(table, "id").to_list() == ["2320005101", "2320005102", "2320006101"]
    assert list(map(iso, read_dates(table, "day").days)) == [
        "2024-01-31",
        "1959-05-06",
        "2024-02-29",
    ]
    assert str(read_numbers(table, "paid").values.tolist()) == "[0.0, 12.5, nan]"
    if kind != "old stata":
        assert read_text(table, "town").to_list() == ["Köln", None, "007"]


@pytest.mark.parametrize("kind", ["stata", "transport 8"])
@pytest.mark.parametrize("rows", [8, 9])
def test_batches_hold_each_row_once(save, kind, rows):
    WRITERS[kind](pd.DataFrame({"N": range(rows)}), "table")
    batches = list(read_batches("table", ["n"], DETECT, section="", share=2**-18))
    assert max(map(len, batches)) == 4
    assert [n for batch in batches for n in batch.columns["n"]] == list(range(rows))


def test_a_file_that_is_cut_short_or_from_cport_is_refused(save):
    pyreadstat.write_dta(pd.concat([ROWS] * 100), "table")
    with pytest.raises(PerilnetError, match="cannot be read"):
        read_table(save(Path("table").read_bytes()[:-2000], "cut"), None, DETECT)
    with pytest.raises(PerilnetError, match="PROC CPORT"):
        read_table(save(b"**COMPRESSED** " * 9, "cport"), None, DETECT)


@pytest.mark.parametrize(
    ("write", "display_format", "number", "day", "months"),
    [
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 23400, "2024-01-25", 0),
        (pyreadstat.write_dta, "%-td", -1, "1959-12-31", 0),
        (pyreadstat.write_dta, "%tcDDmonCCYY_HH:MM", 23400.5 * 864e5, "2024-01-25", 0),
        (pyreadstat.write_dta, "%tm", 769, "2024-02-01", 1),
        (pyreadstat.write_dta, "%tq", 257, "2024-04-01", 3),
        (pyreadstat.write_xport, "MONYY7.", 23400, "2024-01-25", 0),
    ],
)
def test_a_date_counts_from_1960_whatever_its_display(
    save, write, display_format, number, day, months
):
    rows = pd.DataFrame({"DAY": [float(number), None], "N": [1.0, 2.0]})
    write(rows, "table", variable_format={"DAY": display_format})
    read = read_dates(read_table("table", ["day"], DETECT), "day")
    assert (iso(read.days[0]), read.months[0], str(read.days[1])) == (day, months, "nan")
