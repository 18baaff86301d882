"""50 million claim lines of 2 million members become a portfolio, from a file and through a query.

The peers are release 1.3, and a DuckDB query that does the whole work.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import THREADS, Figures, MissingDataError, measure, timed
from benchmarks.releases import unpack
from perilnet.data.prepare import prepare_portfolio
from perilnet.study.data import DataSettings

MEMBERS, LINES_EACH = 2_000_000, 25

# A fifth of the members have a gap. A claim has two lines, and one in fifty is reversed.
_WRITE = """
COPY (
    SELECT 'M' || (10000000 + i) AS member_id, DATE '1950-01-01' + (hash(i) % 20000)::INT AS born,
        ['F', 'M'][1 + i % 2] AS sex,
        DATE '2022-07-01' + (hash(i, 1) % 300)::INT + 500 * part::INT AS start_date,
        start_date + CASE WHEN i % 5 = 0 THEN 400 ELSE 900 END AS end_date
    FROM range({members}) AS a(i), range(2) AS b(part) WHERE part = 0 OR i % 5 = 0
) TO '{folder}/members.{form}';
COPY (
    SELECT i // 2 AS claim_id, 'M' || (10000000 + hash(claim_id) % {members}) AS patient,
        DATE '2023-01-01' + (hash(claim_id, 1) % 731)::INT AS served,
        ['office', 'dental', 'drugs'][1 + claim_id % 3] AS type,
        (1 + hash(i, 2) % 20000) / 100 AS billed,
        if(claim_id % 50 > 0, round(0.8 * billed, 2), 90 * (1 - 2 * (i % 2))) AS paid
    FROM range({lines}) AS a(i)
) TO '{folder}/claims.{form}';
"""
_QUERY = """
CREATE TABLE spans AS FROM '{folder}/members.{form}';
CREATE TABLE portfolio AS
WITH years AS (
    SELECT member_id, y, any_value(sex) AS sex,
        date_sub('year', any_value(born), min(greatest(start_date, make_date(y, 1, 1)))) AS age,
        sum(least(end_date, make_date(y, 12, 31)) - greatest(start_date, make_date(y, 1, 1)) + 1)
            / (365 + (y = 2024)::INT) AS exposure
    FROM spans, range(2023, 2025) AS t(y) WHERE y BETWEEN year(start_date) AND year(end_date)
    GROUP BY member_id, y
), claims AS (
    SELECT patient, type, min(served) AS day, sum(paid) AS paid FROM '{folder}/claims.{form}'
    GROUP BY claim_id, patient, type HAVING sum(paid) <> 0
), totals AS (
    SELECT member_id, year(day) AS y, {sums}
    FROM claims JOIN spans ON patient = member_id AND day BETWEEN start_date AND end_date
    GROUP BY ALL
)
FROM years LEFT JOIN totals USING (member_id, y);
SELECT count(*), sum(exposure), sum(office_n), sum(office_paid) FROM portfolio
"""
_SUMS = ", ".join(
    f"count(*) FILTER (type = '{x}') AS {x}_n, sum(paid) FILTER (type = '{x}') AS {x}_paid"
    for x in ("office", "dental", "drugs")
)


def in_duckdb(text: str, folder: str, form: str, members: int = 0) -> Figures:
    import duckdb

    database = duckdb.connect(config={"threads": THREADS, "temp_directory": folder})
    database.execute("SET enable_progress_bar = false")
    names = {"folder": folder, "form": form, "members": members, "lines": LINES_EACH * members}
    with timed() as figures:
        totals = database.execute(text.format(sums=_SUMS, **names)).fetchone() or ()
    return figures | {"totals": [round(float(total)) for total in totals]}


def settings(folder: str, form: str, *, through_query: bool = False) -> dict[str, Any]:
    path = f"{folder}/claims.{form}"
    claims: dict[str, Any] = {"path": path, "amount": "paid"}
    if through_query:
        query = f"select *, paid / 2 + paid / 2 as halves from '{path}' where billed > 0"
        claims = {"query": query, "amount": "halves"}
    claims |= {"key": {"member_id": "patient"}, "date": "served", "id": "claim_id", "peril": "type"}
    return {
        "members": f"{folder}/members.{form}",
        "id": "member_id",
        "cover": {"start": "start_date", "end": "end_date"},
        "features": {"age": {"type": "numeric", "years_since": "born"}, "sex": "categorical"},
        "claims": claims,
    }


def ours(data: dict[str, Any]) -> Figures:
    with timed() as figures:
        rows = prepare_portfolio(DataSettings.model_validate(data), {}, 1).portfolio
    totals = (
        len(rows),
        rows.exposure.sum(),
        rows.counts["office"].sum(),
        rows.amounts["office"].sum(),
    )
    return figures | {"totals": [round(total) for total in totals]}


def released(folder: str, form: str) -> Figures:
    """The same work by release 1.3, through its own version of this benchmark."""
    home = Path(folder, "release")
    variables = unpack("1.3.0", home)
    if variables is None:
        raise MissingDataError("The comparison with release 1.3 needs the git history.")
    code = (
        "from benchmarks import extracts, harness; import json; "
        f"print(json.dumps(harness._with_memory(extracts.ours, {folder!r}, {form!r})))"
    )
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, cwd=home, env=os.environ | variables))


def main() -> None:
    for form in ("parquet", "csv"):
        with tempfile.TemporaryDirectory() as folder:
            measure(f"writing {form}", in_duckdb, _WRITE, folder, form, MEMBERS)
            own = measure("perilnet", ours, settings(folder, form))
            queried = measure("through a query", ours, settings(folder, form, through_query=True))
            print("release 1.3", earlier := released(folder, form), flush=True)
            peer = measure("DuckDB alone", in_duckdb, _QUERY, folder, form)
        for label, other in {"A query": queried, "Release 1.3": earlier, "DuckDB": peer}.items():
            assert other["totals"] == own["totals"]
            print(
                f"{label} takes {other['seconds'] / own['seconds']:.2f} times as long", flush=True
            )
