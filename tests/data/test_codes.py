"""`data.codes`: their spelling, the rows that they belong to, and when they were known."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from perilnet.data.codes.spelling import spelt, with_parents
from perilnet.data.portfolio import Portfolio
from perilnet.errors import PerilnetError
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from tests.data.extracts import findings, prepare

MEMBERS = "id,start,end\na,2023-01-01,2024-12-31\nb,2024-01-01,2024-12-31\n"
LINES = (
    "id,day,paid,paid_on,dx1,dx2,status\n"
    "a,2023-03-01,10,2023-04-01,E11.9,i10,paid\n"
    "a,2023-12-20,20,2024-02-03,e119,N18.6,paid\n"
    "a,2023-12-21,90,2024-01-05,C50,,denied\n"
    "b,2024-05-01,30,2024-05-02,250.00,,paid\n"
)
OWN_TABLE = {"path": "codes.csv", "key": "id", "date": "day", "columns": "code"}


def codes_of(result):
    codes = result.prepared.portfolio.codes
    return [(row, code, str(np.datetime64(known, "M"))) for row, code, known in codes.rows()]


def with_table(text, **keys):
    return prepare(
        MEMBERS,
        LINES,
        files={"codes": text},
        codes=OWN_TABLE | keys,
        window={"from": 2023, "to": 2024},
    )


def test_codes_in_the_claims_follow_their_table_and_are_known_once_paid():
    table = {"paid_date": "paid_on", "where": {"status": "paid"}}
    codes = {"path": "claims*.csv", "key": "id", "date": "day", "columns": ["dx1", "dx2"]}
    result = prepare(MEMBERS, LINES, table, codes=codes, window={"from": 2023, "to": 2024})
    assert codes_of(result) == [
        (0, "E119", "2023-04"),
        (0, "I10", "2023-04"),
        (0, "N186", "2024-02"),
        (2, "25000", "2024-05"),
    ]
    late = result.prepared.portfolio.late
    assert late["row", "count", "amount"].rows() == [(0, 1, 20)]


def test_a_cell_may_hold_several_codes_and_a_system_keeps_its_own_apart():
    result = with_table('id,day,code\na,2024-06-01,"E11.9, I10; 0870|Insulin, human"\n', system="x")
    assert [code for _, code, _ in codes_of(result)] == [
        "x:0870",
        "x:E119",
        "x:I10",
        "x:INSULIN_HUMAN",
    ]


def test_codes_of_nobody_or_outside_the_cover_are_reported():
    result = with_table("id,day,code\na,2024-06-01,I10\nc,2024-06-01,I10\nb,2023-06-01,I10\n")
    assert codes_of(result) == [(1, "I10", "2024-06")]
    found = findings(result.prepared)
    assert found["a code without a member"]["examples"] == "row 3: c"
    assert found["a code outside the member's cover or the window"]["rows"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,day,cod\na,2024-06-01,I10\n", "no column 'code'"),
        ("id,day,code\na,soon,I10\n", "row 2: soon"),
        ("id,day,code\nc,2024-06-01,I10\n", "no line gives a code to a member"),
        ("id,day,code\na,2024-06-01,\n", "no line gives a code to a member"),
    ],
)
def test_a_table_that_gives_no_codes_is_refused(text, message):
    with pytest.raises(PerilnetError, match=message):
        with_table(text)


def test_codes_need_their_time():
    with pytest.raises(ValidationError, match="need a `date`, or the `period` in their `key`"):
        with_table("id,code\na,I10\n", date=None)


@settings(derandomize=True, max_examples=300)
@given(st.text("aBé019 .:-_/", max_size=12), st.sampled_from([None, "icd", "A b"]))
def test_a_spelling_is_its_own_spelling(written, system):
    code = spelt(written, system)
    assert code is None or spelt(code) == code
    assert code is None or all(code.startswith(parent) for parent in with_parents(code))


def test_a_vocabulary_keeps_what_ten_members_have_and_a_parent_for_the_rare():
    holders = {
        "E119": range(10),
        "E118": range(8, 13),
        "I10": range(12),
        "C50": [0] * 20,
        "C51": range(9),
    }
    lines = [(row, code) for code, rows in holders.items() for row in rows]
    codes = pl.DataFrame(lines, {"row": pl.Int32, "code": pl.Enum(sorted(holders))}, orient="row")
    row = np.arange(13)
    rows = Portfolio(row, row, np.ones(13), pl.DataFrame(), {}, codes=codes)
    vocabulary = Vocabulary.of_rows(rows, row >= 0)
    assert vocabulary.names == ["E11", "E119", "I10"]
    assert vocabulary.places_of(["E118", "E1191", "I11", "C50"]).tolist() == [0, 1, -1, -1]
    assert vocabulary.lineage.toarray().tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]
