"""Tables that are queries over files."""

import datetime
import re
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import perilnet
from perilnet.errors import PerilnetError
from perilnet.reading import DETECT, read_batches, read_table
from perilnet.reading.levels import read_text
from perilnet.reading.numbers import read_numbers
from perilnet.storage.saved_tariff import save_tariff
from perilnet.study.file_format import FileFormat
from perilnet.study.job_graph import JobGraph
from perilnet.study.queries import Query
from perilnet.study.study_file import load_for_extracts
from tests.data.extracts import findings, prepare

MEMBERS = "id,start,end\na,2024-01-01,2024-12-31\nb,2024-01-01,2024-06-30\n"
LINES = "id,day,paid,extra\na,2024-01-31,10.5,1\na,2024-03-04,20,2\nb,2024-02-01,7,\n"


def run(query, wanted=None, format=DETECT):
    return pl.DataFrame(read_table(Query(query=query), wanted, format).columns)


def through(query, lines=LINES, **keys):
    return prepare(MEMBERS, lines, table={"path": None, "query": query} | keys)


def test_a_query_gives_the_portfolio_of_its_file():
    plain = prepare(MEMBERS, LINES)
    queried = through("select * from 'claims*.csv'")
    assert queried.table.equals(plain.table)
    assert "query on claims*.csv" in queried.prepared.reconciliation["file"]


def test_members_and_lookups_may_be_queries():
    lookup = {"query": "select id, 2 * size as twice from 'more.csv'", "key": "id"}
    table = prepare(
        {"query": "select * from 'members.csv' where id = 'a'"},
        LINES,
        files={"more": "id,size\na,4\nb,5\n", "members": MEMBERS},
        lookups=[lookup],
        features={"twice": "numeric"},
    ).table
    assert table["id", "twice", "claims_amount"].rows() == [("a", 8, 30.5)]


def test_two_queries_on_one_file_are_told_apart():
    tables = [
        {"query": f"from 'claims.csv' where paid {test} 10", "as": name, "amount": "paid"}
        for name, test in [("small", "<"), ("large", ">")]
    ]
    claims = [table | {"key": "id", "date": "day"} for table in tables]
    steps = prepare(MEMBERS, LINES, claims=claims).prepared.reconciliation
    read = dict(steps.filter(step="read")["file", "amount"].rows())
    assert (read["query 1 on claims.csv"], read["query 2 on claims.csv"]) == (7, 30.5)


def test_files_are_read_as_people_save_them(save):
    text = "Leistungen\n\nNr;Tag;Betrag;Ort\n007;31.01.2024;1.234,50 €;Köln\n8;02.03.2024;NA;Bonn\n"
    save(text.encode("cp1252"), "a.csv")
    rows = run("select Nr, month(Tag), 2 * Betrag, Ort from 'a.csv'").rows()
    assert rows == [("007", 1, 2469, "Köln"), ("8", 3, None, "Bonn")]


def test_a_workbook_and_parquet_join(save):
    pl.DataFrame({"id": [1, 2], "day": [datetime.date(2024, 1, 5)] * 2}).write_excel("a.xlsx")
    pl.DataFrame({"id": [2, 1], "paid": [5.5, 7.0]}).write_parquet("b.parquet")
    rows = run(
        "select id, day + 1, paid from 'a.xlsx' join 'b.parquet' using (id) order by 1"
    ).rows()
    assert rows == [(1, datetime.date(2024, 1, 6), 7), (2, datetime.date(2024, 1, 6), 5.5)]


@pytest.mark.parametrize("query", ["from 'claims.csv'", "from 'claims.csv' where year(day) > 0"])
def test_the_order_of_day_and_month_is_never_guessed(query):
    with pytest.raises(PerilnetError, match="the day or the month may come first"):
        through(query, "id,day,paid\na,03/04/2024,1\n")


def test_a_column_that_passes_through_keeps_the_notation_of_its_file(save):
    save("paid;other\n1.234;1,5\n2.500;2,25\n", "a.csv")
    table = read_table(Query(query="select * from 'a.csv'"), ["paid"], DETECT)
    assert read_numbers(table, "paid").values.tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("late", "cast", "right"),
    [("1.5", "double", "1.5"), ("V58", "text", "V58"), ("01", "text", "01")],
)
def test_a_late_row_of_another_type_stops_the_run_and_its_remedy_works(save, late, cast, right):
    save("x,y\n" + "4,a\n" * 60_000 + f"{late},a\n", "a.csv")
    with pytest.raises(PerilnetError, match=rf"a.csv, column 'x', row 60002 .*x::{cast}"):
        run("select x from 'a.csv'")
    table = read_table(Query(query=f"select x::{cast} as x from 'a.csv'"), None, DETECT)
    assert read_text(table, "x")[-1] == right


@pytest.mark.parametrize(
    "spelt",
    ["2024-01-31T13:05:09", "31.01.2024 13:05:09", "1/31/2024 1:05:09 PM", "31JAN2024:13:05:09.00"],
)
def test_a_date_with_its_time_is_a_timestamp(save, spelt):
    save(f"id,at\n1,{spelt}\n2,\n", "a.csv")
    rows = run("select a.at + interval 1 day from 'a.csv' a").rows()
    assert rows == [(datetime.datetime(2024, 2, 1, 13, 5, 9),), (None,)]


def test_a_time_with_a_zone_stays_as_it_was_written(save):
    save("id,paid_at\n1,2024-01-31T23:30:00+01:00\n", "a.csv")
    assert run("select paid_at from 'a.csv'").item() == "2024-01-31T23:30:00+01:00"


def test_digits_that_are_cast_to_a_date_are_one(save):
    save("id,served\n1,20240131\n", "a.csv")
    assert run("select served::date + 1 from 'a.csv'").item() == datetime.date(2024, 2, 1)


@pytest.mark.parametrize("test", ["= '250.10'", "in ('250.10', 'V58')", "like '%.10'"])
def test_codes_that_are_matched_against_text_keep_their_zeros(save, test):
    save("id,code\n1,250.1\n2,250.10\n", "a.csv")
    assert run(f"select id from 'a.csv' where code {test}").rows() == [(2,)]


def test_a_join_that_multiplies_the_lines_gets_a_warning():
    def found(kinds):
        table = {"path": None, "query": "from 'claims.csv' left join 'kinds.csv' using (extra)"}
        return findings(prepare(MEMBERS, LINES, table, {"kinds": f"extra,kind\n{kinds}"}).prepared)

    finding = "more rows than any file of the query has"
    assert finding not in found("1,x\n2,y\n")
    assert found("1,x\n1,z\n2,y\n")[finding]["rows"] == 1


def test_claims_whose_lines_all_come_twice_get_a_warning():
    lines = "".join(f"{n},a,2024-03-01,{paid}\n" for n in range(9) for paid in (5, 7, 7))
    lines = f"claim,id,day,paid\n{lines}"
    once = "from 'claims.csv'"
    finding = "a claim in which every amount stands more than once"
    assert finding not in findings(through(once, lines, id="claim").prepared)
    twice = findings(through(f"{once} union all {once}", lines, id="claim").prepared)
    assert (twice[finding]["rows"], twice[finding]["severity"]) == (9, "warning")


def test_a_column_that_is_empty_at_first_or_throughout_can_be_added(save):
    save("a,b,c\n1,,\n", "x_1.csv")
    save("a,b,c\n1,2.5,\n", "x_2.csv")
    assert run("select a + coalesce(b, 0) + coalesce(c, 0) from 'x_*.csv'").rows() == [(1,), (3.5,)]


@pytest.mark.parametrize(
    "query",
    [
        "select distinct * from 'a.csv'",
        "select x from (select * from 'a.csv' union select * from 'a.csv')",
        "select * from 'a.csv' group by all",
        "select distinct on (t) x from 'a.csv' t",
        "select x from 'a.csv' natural join 'a.csv' as b",
    ],
)
def test_a_column_that_nobody_names_still_tells_rows_apart(save, query):
    save("x,y\n1,a\n1,b\n", "a.csv")
    assert len(run(query, ["x"])) == 2


@given(
    st.lists(st.integers(-(10**6), 10**6), min_size=1, max_size=50), st.sampled_from([";", "\t"])
)
def test_a_sum_in_a_query_is_the_sum_of_the_file(tmp_path_factory, cents, separator):
    path = tmp_path_factory.mktemp("sums") / "a.csv"
    lines = [f"m{separator}{cent / 100:.2f}".replace(".", ",") for cent in cents]
    path.write_text("\n".join([f"who{separator}paid", *lines]))
    assert run(f"select sum(paid) from '{path}'").item() == pytest.approx(
        sum(cents) / 100, abs=1e-6
    )


def test_rows_arrive_in_batches_that_are_numbered_on(save):
    save("x\n" + "1\n" * 10_000, "a.csv")
    batches = list(
        read_batches(Query(query="from 'a.csv'"), ["x"], DETECT, section="", share=2**-8)
    )
    assert len(batches) > 1
    assert [number for own in batches for number in own.row_numbers] == list(range(1, 10_001))


def test_findings_name_the_query_and_its_row():
    found = findings(through("from 'claims.csv'", LINES + "c,2024-05-05,1,\n").prepared)
    unmatched = found["a claim without a member"]
    assert (unmatched["file"], unmatched["examples"]) == ("query on claims.csv", "row 4: c")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("selec 1", "no valid SQL"),
        ("copy (from 'claims.csv') to 'b.csv'", "give one SELECT"),
        ("from 'claims.csv'; from 'claims.csv'", "give one SELECT"),
        ("select 1", "reads no file"),
        ("from claims.csv", "single quotes, as in 'claims.csv'"),
        ("from 's3://bucket/claims.csv'", "files on this machine"),
        ("from 'claim.csv'", "claim.csv: cannot read it"),
        ("from claims", "give its address as `database`"),
        ("select payd from 'claims.csv'", 'cannot run it.*"payd" not found.*"paid"'),
        ("select *, 2 * paid as paid from 'claims.csv'", r"select \* replace"),
        ("select id, day from 'claims.csv'", "there is no column 'paid'"),
        ("from 'claims.csv' where paid > 99", "it has no rows"),
        ("from 'claims.csv', read_csv('members' || '.csv')", "a file that it does not name"),
    ],
)
def test_a_faulty_query_gets_its_remedy(query, message):
    with pytest.raises((PerilnetError, ValueError), match=message):
        through(query)


def test_a_file_of_a_pattern_that_lacks_a_column_is_refused(save):
    save("a,b\n1,2\n", "x_1.csv")
    save("a,c\n1,2\n", "x_2.csv")
    with pytest.raises(PerilnetError, match=r"x_2\.csv: there is no column 'b'"):
        run("from 'x_*.csv'", ["a", "b"])


def test_a_change_to_any_file_behind_a_query_refits(save):
    save(MEMBERS)
    query = "from 'lines_*.csv' join read_json('rates.json') using (id)"
    data = {"members": "members.csv", "claims": {"query": query, "key": "id", "amount": "paid"}}
    seen = set()
    for name in ["rates.json", "lines_1.csv", "lines_2.csv", "rates.json", "lines_1.csv"]:
        save(f"version {len(seen)}", name)
        save("", "lines_0.csv")
        seen.add(JobGraph(load_for_extracts({"data": data})).data_settings())
    assert len(seen) == 5


def test_a_saved_tariff_holds_no_query(save):
    save("id,n,paid\n" + "".join(f"{x},{x % 2},{x % 2 * (50 + x)}\n" for x in range(80)))
    save("id,size\n" + "".join(f"{x},{x % 7}\n" for x in range(80)), "sizes.csv")
    data = {
        "members": "members.csv",
        "lookups": {"query": "select id, size + 1 as larger from 'sizes.csv'", "key": "id"},
        "features": {"larger": "numeric"},
        "perils": {"visits": {"count": "n", "amount": "paid"}},
    }
    models = {"mean": {"family": "tweedie", "predictor": "glm"}}
    tariff = perilnet.fit({"data": data, "models": models, "tariffs": {"t": {"cost": "mean"}}})["t"]
    save_tariff(tariff, "saved")
    assert not any(b"select" in file.read_bytes() for file in Path("saved").iterdir())
    with pytest.raises(PerilnetError, match=r"it lacks 'larger'.*never runs a query.*--lookup"):
        tariff.price("members.csv")


RECIPE_FILES = {
    "wide.csv": "id,paid_1,paid_2,paid_date\na,1.5,,2024-01-01\nb,2,3,2024-01-01\n",
    "by_peril.csv": "id,dental,drugs\na,0,4.5\nb,2,\n",
    "members_2023.csv": "id,age\na,30\n",
    "members_2024.csv": "age,id\n31,a\n",
    "lines.csv": "claim_id,paid\n1,5\n1,6\n2,7\n",
    "headers.csv": "claim_id,member_id\n1,a\n",
    "coded.csv": "code\n99213\nD0120\n",
    "old_ids.csv": "member_id,paid\n1,5\n2,6\n",
    "new_ids.csv": "previous_id,current_id\n1,9\n",
    "delivery_9.csv": "claim_id,paid\n1,5\n2,6\n2,1\n",
    "delivery_10.csv": "claim_id,paid\n2,6\n2,2\n",
    "medical_cover.csv": "id,start\na,2024-01-01\n",
    "dental_cover.csv": "id,start\na,2024-03-01\n",
    "resent.csv": "claim_id,status\n1,original\n1,replacement\n",
    "fixed.txt": "A0012024-01-31  120.50\nA,022024-02-01    7.00\n",
}
RECIPES = {
    "Amounts side by side": {"id": ["a", "b"], "paid": ["1.5", "5"]},
    "A column for each peril": {
        "id": ["a", "b"],
        "kind": ["drugs", "dental"],
        "paid": ["4.5", "2"],
    },
    "A file of members for each year": {"age": ["30", "31"], "year": ["2023", "2024"]},
    "A file of members for each benefit": {
        "start": ["2024-01-01", "2024-03-01"],
        "benefit": ["medical", "dental"],
    },
    "Lines that lack their claim's member and date": {
        "paid": ["5", "6", "7"],
        "member_id": ["a", "a", None],
    },
    "Perils from codes": {"code": ["99213", "D0120"], "kind": ["medical", "dental"]},
    "Members whose id has changed": {"paid": ["5", "6"], "member_id": ["9", "2"]},
    "Deliveries that overlap": {"claim_id": ["1", "2", "2"], "paid": ["5", "2", "6"]},
    "Replacements under the same id": {
        "status": ["original", "replacement"],
        "version": ["0", "1"],
    },
    "Columns of fixed width": {"member_id": ["A,02", "A001"], "paid": ["7", "120.5"]},
}


def test_every_recipe_in_the_docs_gives_its_rows(save):
    page = (Path(__file__).parents[2] / "docs" / "queries.md").read_text()
    queries = dict(re.findall(r"### (.*?)\n.*?```sql\n(.*?)```", page, re.DOTALL))
    assert list(queries) == list(RECIPES)
    for name, content in RECIPE_FILES.items():
        save(content, name)
    for title, right in RECIPES.items():
        table = read_table(Query(query=queries[title]), list(right), FileFormat())
        rows = pl.DataFrame({name: read_text(table, name) for name in right}).sort(pl.all())
        assert rows.to_dict(as_series=False) == right, title
