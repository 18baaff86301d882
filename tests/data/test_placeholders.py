"""Dates that stand for none must give what empty cells give."""

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal

from perilnet.draft import draft_study
from tests.data.extracts import findings, prepare

PLACEHOLDER = "a placeholder for no date"
LINES = "id,day,settled,paid\na,2024-01-01,{0},10\nb,2024-12-31,2024-12-31,20\n"
SPELLINGS = ["1900-01-01", "18991230", "31.12.1899", "1753-01-01 00:00:00", "0001-01-01"]


@pytest.mark.parametrize("never", SPELLINGS)
@pytest.mark.parametrize("column", ["end", "died"])
def test_an_end_or_a_death_is_empty(never, column):
    def prepared(cell):
        members = pl.DataFrame({"id": ["a", "b"], "start": "2024-01-01", "end": "", "died": ""})
        members = members.with_columns(pl.Series(column, [cell, "2024-12-31"]))
        cover = {"start": "start", "end": "end", "death": "died"}
        return prepare(members, LINES.format(""), cover=cover)

    result = prepared(never)
    assert_frame_equal(result.table, prepared("").table)
    assert result.table["exposure"].to_list() == [1, 1]
    assert findings(result.prepared)[PLACEHOLDER]["column"] == column


@pytest.mark.parametrize("never", SPELLINGS)
def test_a_date_of_payment_is_no_payment_before_the_service(never):
    members = "id,start,end\na,2024-01-01,\nb,2024-01-01,\n"
    found = findings(prepare(members, LINES.format(never), {"paid_date": "settled"}).prepared)
    assert found["no date of payment"]["rows"] == 1
    assert "a payment before the service" not in found


def test_a_start_is_long_ago():
    result = prepare("id,start,end\na,1900-01-01,\nb,2024-01-01,\n", LINES.format(""))
    assert result.table["exposure"].to_list() == [1, 1]
    assert findings(result.prepared)[PLACEHOLDER]["column"] == "start"


@pytest.mark.parametrize("share_open", [0.7, 1])
def test_init_keeps_the_columns(share_open, tmp_path):
    rng = np.random.default_rng(1)
    ids = [f"M{number}" for number in range(200)]
    ends = np.where(rng.random(200) < share_open, "1900-01-01", "2024-12-31")
    members = {"member_id": ids, "start_date": "2024-01-01", "end_date": ends}
    pl.DataFrame(members).write_csv(tmp_path / "eligibility.csv")
    served = np.datetime64("2024-01-01") + rng.integers(0, 366, 400)
    paid = np.where(rng.random(400) < 0.02, np.datetime64("1900-01-01"), served + 20)
    lines = {"member_id": rng.choice(ids, 400), "service_date": served, "paid_date": paid}
    lines["paid_amount"] = rng.gamma(2, 100, 400).round(2)
    pl.DataFrame(lines).write_csv(tmp_path / "claims.csv")

    data = yaml.safe_load(draft_study(tmp_path).text)["data"]
    assert data["cover"] == {"start": "start_date", "end": "end_date"}
    assert data["claims"][0]["paid_date"] == "paid_date"
