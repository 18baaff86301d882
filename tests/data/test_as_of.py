"""`data.as_of` gives the portfolio of the extract that was drawn on that day."""

import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import perilnet
from perilnet import PerilnetError
from perilnet.data.examples.insurer import Insurer
from perilnet.data.prepare import prepare_portfolio
from perilnet.study.study_file import load_for_extracts
from tests.pricing.employers import spans_of, write_book
from tests.pricing.raw import panel, study_of_extract

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")


def prepared_from(data, frames=None):
    data = load_for_extracts({"data": data}).data
    prepared = prepare_portfolio(data, {}, 1, frames)
    return prepared, prepared.as_table(data)


@pytest.mark.parametrize("day", ["2024-12-31", "2025-03-17"])
def test_it_equals_files_that_were_cut_by_hand(tmp_path, day):
    study, _ = study_of_extract(Insurer(1500), tmp_path, {"paid_date": "paid_date"})
    data = study.data.model_dump(by_alias=True, exclude_defaults=True)
    cut, table = prepared_from(data | {"as_of": day})

    last = datetime.date.fromisoformat(day)
    for file in tmp_path.glob("*.parquet"):
        rows = pl.read_parquet(file)
        if "paid_date" in rows.columns:
            rows = rows.filter(pl.col("paid_date") <= last)
        elif "end_date" in rows.columns:
            known_end = pl.when(pl.col("end_date") <= last).then("end_date")
            rows = rows.filter(pl.col("start_date") <= last).with_columns(end_date=known_end)
        rows.write_parquet(file)
    drawn, right = prepared_from(data | {"window": {"from": 2022, "to": day}})
    assert_frame_equal(table, right)
    assert_frame_equal(cut.completion["completion"], drawn.completion["completion"])
    assert cut.reconciliation.filter(step="later than `as_of`")["amount"].sum() > 0


def test_claims_without_dates_of_payment_get_a_warning(tmp_path):
    study, _ = study_of_extract(Insurer(600), tmp_path)
    data = study.data.model_dump(by_alias=True, exclude_defaults=True)
    prepared, table = prepared_from(data | {"as_of": 2024, "window": {}})
    assert table["last_day"].max() == datetime.date(2024, 12, 31)
    assert "a claim that `as_of` cannot cut back" in prepared.findings["finding"]


def test_a_row_with_its_own_claims_must_have_ended():
    data = {"members": "m", "id": "id", "period": "year", "as_of": "2023-06-30"}
    data["perils"] = {"a": {"count": "n_a", "amount": "paid_a"}}
    prepared, table = prepared_from(data, {"m": panel(100)})
    assert table["period"].unique().to_list() == [2021, 2022]
    assert prepared.findings.filter(finding="a row that runs past `as_of`")["rows"].item() == 100


def test_a_renewal_as_of_a_day_knows_no_later_leaver_or_premium(tmp_path):
    spans = spans_of()
    study = write_book(tmp_path, spans, as_of="2025-06-30")
    table = perilnet.fit(study)["group"].renew(study, details=True)
    assert table["from"].unique().to_list() == [datetime.date(2025, 7, 1)]
    assert table["members"].to_list() == [30] * 29


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"as_of": "31.12.2024"}, "Write it as 2024-01-31"),
        ({"as_of": 2020}, "before `window.from`"),
        ({"as_of": "2022-12-31", "window": {}}, "every line was served or paid after"),
        ({"as_of": 2024, "cover": None, "exposure": "years"}, "needs `cover` or `period`"),
    ],
)
def test_a_day_that_cannot_be_used_is_refused(tmp_path, data, message):
    with pytest.raises(PerilnetError, match=message):
        prepared_from(write_book(tmp_path, **data)["data"])
