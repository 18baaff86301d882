"""Requests to a saved model, through MLflow's own parsing and without a server."""

import json
from functools import cache

import mlflow.pyfunc
import pandas as pd
import polars as pl
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc.scoring_server import invocations

from perilnet import PerilnetError, load_tariff, save_tariff
from perilnet.data.examples.insurer import Insurer
from perilnet.tracking.logged_model import _save_model
from perilnet.tracking.pyfunc import _load_pyfunc
from tests.pricing.raw import PLAIN, study_of_extract, tariffs_for_sale
from tests.pricing.tariffs import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
COVERED, RENEWALS = FIXTURES / "format_4/covered", FIXTURES / "renewals_4"
PLAN = {"deductible": 100, "coinsurance": 0.2, "expenses": {"share": 0.1}}
MEMBER = {"id": "007", "age": 40, "gender": "female", "years": 1}


@pytest.fixture(scope="module")
def model_of(tmp_path_factory):
    @cache
    def model_of(folder):
        saved = _save_model(load_tariff(folder), folder, tmp_path_factory.mktemp("model"))
        return mlflow.pyfunc.load_model(saved)

    return model_of


def post(model, rows, form="dataframe_records", **params):
    columns = {name: [row.get(name) for row in rows] for row in rows for name in row}
    data = [list(row) for row in zip(*columns.values(), strict=True)]
    records = [dict(zip(columns, row, strict=True)) for row in data]
    key, content = {
        "dataframe_records": ("dataframe_records", rows),
        "dataframe_split": ("dataframe_split", {"columns": list(columns), "data": data}),
        "inputs": ("inputs", columns),
        "rows as inputs": ("inputs", rows),
        "instances": ("instances", records),
    }[form]
    request = json.dumps({key: content, "params": params})
    response = invocations(request, "application/json", model, model.metadata.get_input_schema())
    return json.loads(response.response, parse_constant=pytest.fail)["predictions"]


FORMS = ["dataframe_records", "dataframe_split", "inputs", "rows as inputs", "instances"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ids", [["007", "1e3"], [7, 8], ["007", None], [7, None]])
def test_any_spelling_and_type_is_priced_and_ids_come_back_as_sent(model_of, form, ids):
    rows = [
        {"ID": ids[0], "AGE ": 30, "Gender": "male", "Years": 0.25, "a_amount": 5, "n_a": 1},
        {"ID": ids[1], "AGE ": 60.5, "Gender": None, "Years": 1, "a_amount": 0, "n_a": 0},
    ]
    expected = load_tariff(COVERED).price(pl.DataFrame(rows)).to_dicts()
    assert json.dumps(post(model_of(COVERED), rows, form)) == json.dumps(expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("by", ["member", "group"])
@pytest.mark.parametrize("when", [{"period": 2026}, {"start": "2025-07-01"}])
def test_a_plan_and_a_past_give_the_tariffs_own_price(model_of, form, by, when):
    members, past = (pl.read_csv(RENEWALS / f"{name}.csv") for name in ("members", "history"))
    rows = past.with_columns(is_past=True).to_dicts() + members.to_dicts()
    expected = load_tariff(RENEWALS / by).price(members, history=past, plan=PLAN, **when)
    reply = post(model_of(RENEWALS / by), rows, form, plan=json.dumps(PLAN), **when)
    assert reply == expected.to_dicts()


def test_members_in_raw_form_take_a_past_in_the_form_of_check(model_of, tmp_path):
    tariffs = {"t": PLAIN | {"history": "member"}}
    study, prepared = study_of_extract(Insurer(members=500), tmp_path, tariffs=tariffs)
    tariff = tariffs_for_sale(study, prepared.portfolio)["t"]
    save_tariff(tariff, tmp_path / "t")
    past = prepared.as_table(study.data).head(9).cast({pl.Date: pl.String})
    member = {"member_id": past["member_id"][0], "birth_date": "1900-02-03", "sex": None}
    members = pl.DataFrame([member | {"region": "north", "start_date": "2026-07-01"}])
    members = members.with_columns(end_date=pl.lit("2027-06-30"))

    rows = members.to_dicts() + past.with_columns(is_past=1).to_dicts()
    reply = pl.DataFrame(post(model_of(tmp_path / "t"), rows, notes=True))
    assert reply.drop("notes", "request_notes").equals(tariff.price(members, history=past))
    assert reply["period"].to_list() == [2026, 2027]
    assert all("'sex' has a missing value" in " ".join(own) for own in reply["notes"])


def test_each_row_has_its_own_notes(model_of):
    changes = [{}, {"age": 400}, {"gender": "x"}, {"age": None}, {"age": 1}, {"age": 2}, {"age": 3}]
    rows = [MEMBER | {"id": str(row)} | own for row, own in enumerate(changes)]
    reply = post(model_of(COVERED), rows, notes=True)
    outside = "Column 'age' has a value outside 18 to 79. Priced at the nearer end of that range."
    missing = "Column 'age' has a missing value. Priced by the tariff's rule for missing values."
    notes = [row["notes"] for row in reply]
    assert notes[:2] + notes[3:] == [[], [outside], [missing], [outside], [outside], [outside]]
    assert "Priced as" in notes[2][0]
    assert "not among those that 'b' covers" in notes[2][1]
    with pytest.warns(UserWarning, match="Column|unseen") as warned:
        load_tariff(COVERED).price(pl.DataFrame(rows))
    assert reply[0]["request_notes"] == [str(warning.message) for warning in warned]


def test_a_member_without_a_past_is_told_so(model_of):
    past = pl.read_csv(RENEWALS / "history.csv").with_columns(is_past=True).to_dicts()
    rows = [{"id": 0, "age": 40}, {"id": 99, "age": 40}, *past]
    reply = post(model_of(RENEWALS / "member"), rows, notes=True, plan="deductible: 50")
    assert [row["notes"] for row in reply] == [[], ["The history has no past for this row."]]


@pytest.mark.parametrize(
    ("rows", "params", "message"),
    [
        ([MEMBER], {"period": "soon"}, "period"),
        ([MEMBER], {"notes": "yes"}, "notes"),
        ([MEMBER], {"plan": '{"deductable": 5}'}, "deductible"),
        ([MEMBER], {"plan": '{"deductible": 5'}, "The plan cannot be read"),
        ([MEMBER], {"plan": "plan.yaml"}, "a path is not read"),
        ([MEMBER | {"is_past": "maybe"}], {}, "Write true in the rows of the past"),
        ([MEMBER | {"is_past": True}], {}, "Add the members to be priced"),
        ([MEMBER, MEMBER | {"is_past": True}], {}, "does not rate on history"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(model_of, rows, params, message):
    with pytest.raises(MlflowException, match=message):
        post(model_of(COVERED), rows, **params)


def test_a_mistyped_param_is_refused_where_mlflow_has_not_dropped_it():
    with pytest.raises(PerilnetError, match="Did you mean 'period'"):
        _load_pyfunc(COVERED).predict(pd.DataFrame([MEMBER]), {"peroid": 2026})


@pytest.mark.parametrize("folder", [COVERED, RENEWALS / "group"])
def test_the_example_is_the_typical_member_and_has_a_price(model_of, folder):
    model = model_of(folder)
    (example,) = model.input_example.to_dict("records")
    assert example["id"] == "example"
    assert example["age"] == load_tariff(folder).rules["age"].typical
    assert post(model, [example])[0]["total"] > 0
