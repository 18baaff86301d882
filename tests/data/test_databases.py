"""Tables that are queries in a real PostgreSQL, or in SQLite."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from perilnet.errors import PerilnetError
from perilnet.reading import DETECT, read_batches, read_table
from perilnet.reading.levels import read_text
from perilnet.study.queries import Query
from perilnet.study.study_file import load_for_extracts
from tests.data.extracts import prepare
from tests.pricing.databases import postgresql_server
from tests.workflow.runs import run

PASSWORD = "p@ss/w:rd%41"
TABLES = f"""
create table members as
    select 'm' || n as id, date '2024-01-01' as start, date '2024-12-31' as "end", n % 50 as age
    from generate_series(1, 400) as n;
create table drugs as
    select 'm' || (1 + n % 300) as id, date '2024-01-01' + n % 366 as day,
        (1 + n / 100.0)::numeric(10, 2) as paid
    from generate_series(1, 1000) as n;
create user actuary password '{PASSWORD}';
grant all on members, drugs to actuary;
create function cut_off(n int) returns bool security definer language sql
    as 'select case when n > 140000 then pg_terminate_backend(pg_backend_pid()) else true end';
"""
PAID = 1000 + 1000 * 1001 / 200


@pytest.fixture(scope="module")
def server():
    with postgresql_server() as (folder, run):

        def execute(sql):
            run("psql", "-X", "-v", "ON_ERROR_STOP=1", "-h", folder, "-U", "postgres", text=sql)

        execute(TABLES)
        yield folder, execute


@pytest.fixture
def address(server, monkeypatch):
    monkeypatch.setenv("WAREHOUSE_PASSWORD", PASSWORD)
    return f"postgresql://actuary:${{WAREHOUSE_PASSWORD}}@/postgres?host={server[0]}"


def from_warehouse(address, query="select * from drugs"):
    members = {"database": address, "query": "select * from members order by id"}
    return prepare(members, table={"path": None, "database": address, "query": query})


def refusal(address, query="select * from drugs"):
    with pytest.raises(PerilnetError) as raised:
        from_warehouse(address, query)
    assert PASSWORD not in str(raised.value)
    return str(raised.value)


def test_members_and_claims_come_from_the_warehouse(address):
    table, prepared = from_warehouse(
        address, "select * from drugs where id like 'm%' or ':a' = '';"
    )
    assert (table["exposure"].sum(), table["claims_count"].sum()) == (400, 1000)
    assert table["claims_amount"].sum() == pytest.approx(PAID)
    assert set(prepared.reconciliation["file"]) == {"query on members", "query on drugs"}


def test_rows_arrive_in_batches_and_in_the_databases_types(address):
    columns = (
        "n, nullif(n > 300, false) as late, 12345678901234567890 as wide, 'NaN'::numeric as nan, "
        "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid as key, timestamptz '2024-01-31Z' as day"
    )
    query = Query(database=address, query=f"select {columns} from generate_series(1, 500) n")
    batches = list(read_batches(query, None, DETECT, section="", share=2**-10))
    assert [len(batch) for batch in batches] == [128, 128, 128, 116]
    last = {name: read_text(batches[-1], name)[-1] for name in batches[-1].columns}
    assert last.pop("day").startswith("2024-01-31")
    key = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    assert last == {
        "n": "500",
        "late": "true",
        "wide": "12345678901234567890",
        "nan": None,
        "key": key,
    }


def test_a_refused_connection_is_a_clear_error(address, tmp_path, monkeypatch):
    nobody_listens = f"{address.partition('host=')[0]}host={tmp_path}"
    assert "cannot connect to postgresql://actuary:${WAREHOUSE" in refusal(nobody_listens)
    monkeypatch.setenv("WAREHOUSE_PASSWORD", "wrong-word")
    message = refusal(address)
    assert "password authentication failed" in message
    assert "wrong-word" not in message
    monkeypatch.delenv("WAREHOUSE_PASSWORD")
    assert "needs the variable WAREHOUSE_PASSWORD" in refusal(address)


def test_a_connection_that_breaks_midway_gives_no_portfolio(address):
    query = """select 'm1' as id, date '2024-05-05' as day, n as paid
        from generate_series(1, 300000) as n where cut_off(n)"""
    message = refusal(address, query)
    assert "the database stopped after 131,072 rows" in message
    assert "None of them is used" in message


def test_a_faulty_query_has_the_databases_reason_and_changes_nothing(address):
    assert 'relation "drug" does not exist' in refusal(address, "select * from drug")
    assert "the database refuses it" in refusal(address, "delete from drugs")
    assert from_warehouse(address).table["claims_count"].sum() == 1000


def test_a_date_without_end_gets_its_remedy(address):
    message = refusal(address, "select *, 'infinity'::date as until from drugs")
    assert "write nullif(end_date, 'infinity')" in message


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://ann:hunter2@host/db",
        "postgresql://ann:hun@ter2@host/db",
        "postgresql://host/db?password=hunter2",
        "mssql+pyodbc:///?odbc_connect=UID%3Dann%3BPWD%3Dhunter2",
        "host=warehouse password=hunter2",
    ],
)
def test_a_password_in_the_study_is_refused_and_not_repeated(address):
    claims = {"database": address, "query": "select 1", "key": "id", "amount": "paid"}
    with pytest.raises(PerilnetError, match=r"data\.claims\.0\.database") as raised:
        load_for_extracts({"data": {"members": "members.csv", "claims": claims}})
    assert "ter2" not in str(raised.value)


def test_a_whole_address_may_come_from_the_environment(save, monkeypatch):
    query = Query(database="${WAREHOUSE}", query="select * from lines")
    monkeypatch.setenv("WAREHOUSE", "sqlite:///claims.db")
    with pytest.raises(PerilnetError, match=r"there is no database claims\.db"):
        read_table(query, None, DETECT)
    with closing(sqlite3.connect("claims.db")) as database:
        database.executescript("create table lines (id); insert into lines values (1), ('a')")
    assert read_table(query, None, DETECT).columns["id"].to_list() == ["1", "a"]
    monkeypatch.setenv("WAREHOUSE", "nosuchsql://ann:hunter2@host/db")
    with pytest.raises(PerilnetError, match=r"kind of database in \$\{WAREHOUSE\}"):
        read_table(query, None, DETECT)


@pytest.mark.slow
def test_a_run_says_when_it_read_and_keeps_the_password_out_of_its_results(
    address, server, tmp_path
):
    claims = {"database": address, "query": "select * from drugs", "key": "id", "amount": "paid"}
    members = {"database": address, "query": "select id, age from members order by id"}
    study = {
        "study": "warehouse",
        "data": {"members": members, "id": "id", "features": {"age": "numeric"}, "claims": claims},
        "splits": {"cv": {"folds": 2}},
        "models": {"mean": {"family": "tweedie", "predictor": "glm"}},
        "tariffs": {"plain": {"cost": "mean"}},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    steps = tmp_path / "results" / "warehouse" / "tables" / "reconciliation.csv"

    output = run(tmp_path)
    server[1]("insert into drugs values ('m1', '2024-02-02', 7)")
    try:
        assert "The database was last read on" in run(tmp_path)
        assert "read,1000," in steps.read_text()
        output += run(tmp_path, "--forcerun", "prepare")
        assert "read,1001," in steps.read_text()
    finally:
        server[1]("delete from drugs where paid = 7 and day = '2024-02-02'")
    assert PASSWORD not in output
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        assert not re.search(b"w(:|%3A)rd", file.read_bytes()), file
