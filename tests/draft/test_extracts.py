"""`init`, and `check`'s warnings, on raw extracts."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from perilnet.data.examples.insurer import Insurer
from perilnet.data.prepare import prepare_portfolio
from perilnet.draft import draft_study
from perilnet.draft.overlooked import overlooked
from perilnet.errors import PerilnetError
from perilnet.study.data import DataSettings
from perilnet.study.study_file import load_study

FILES = Insurer(600).extract()
MEDICAL = pl.concat([table for name, table in FILES.items() if "medical" in name])
MEMBERS = FILES["eligibility"].join(FILES["patients"], left_on="member_id", right_on="Id")


@pytest.fixture
def draft(save):
    def draft(*paths, **tables):
        Path("in").mkdir(exist_ok=True)
        for name, table in tables.items():
            table.write_csv(f"in/{name}.csv")
        found = draft_study(*(paths or ["in"]))
        save(found.text, "study.yaml")
        return found

    return draft


def data():
    return load_study("study.yaml").data


def total_paid():
    return prepare_portfolio(data(), {}, 1).portfolio.total_paid.sum()


def test_a_folder_needs_no_edit(draft):
    assert not draft(**FILES).has_choices
    medical, pharmacy = data().claims
    assert (data().members, data().lookups[0].key) == ("in/eligibility.csv", {"member_id": "Id"})
    assert (medical.path, medical.amount) == ("in/medical_*.csv", "paid_amount")
    assert (medical.lines, pharmacy.only_peril) == ({"hospital": "repeated"}, "pharmacy")
    assert data().features["age"].years_since == "birth_date"
    once = MEDICAL.filter(line=1)["paid_amount"].sum() + FILES["pharmacy"]["paid"].sum()
    assert total_paid() == pytest.approx(once)


def test_values_tell_where_names_do_not(draft):
    days = pl.selectors.date().dt.strftime("%d.%m.%Y")
    members = MEMBERS.with_columns(days).drop("employer")
    members.columns = ["vnr", "von", "bis", "geb", "geschlecht", "kanton"]
    lines = FILES["pharmacy"].with_columns(days).select(v="member_id", am="filled", chf="paid")
    draft(a=lines, b=members)
    (claims,) = data().claims
    assert (claims.key, claims.date, claims.amount) == ({"vnr": "v"}, "am", "chf")
    assert (data().cover.start, data().cover.end, data().births) == ("von", "bis", {"age": "geb"})


def test_an_open_choice_is_refused_until_it_is_made(draft):
    lines = (
        FILES["pharmacy"].rename({"paid": "amount_1"}).with_columns(amount_2=pl.col("amount_1") * 2)
    )
    assert draft(members=MEMBERS, claims=lines).has_choices
    with pytest.raises(PerilnetError, match=r"claims.0.amount: .* by amount_1 or amount_2"):
        data()


def test_codes_are_no_money_and_personal_columns_no_features(draft):
    code = pl.int_range(pl.len()) % 97 * 10
    members = MEMBERS.with_columns(county_cd=code, race=code % 3, last_name=pl.format("N{}", code))
    lines = FILES["pharmacy"].with_columns(drug_code=code * 7, copay=5.5, billed=pl.col("paid") * 2)
    found = draft("in/members.csv", members=members, claims=lines)
    assert data().claims[0].amount == "paid"
    assert "'billed'" in " ".join(found.guesses)
    assert list(data().features) == ["age", "sex", "region", "county_cd"]
    assert "# race: categorical  # it is a protected trait" in found.text


def test_denied_lines_premiums_and_a_second_copy_of_the_claims_stay_out(draft):
    once = MEDICAL.filter(line=1).with_columns(status=pl.lit("Paid"))
    denied = once[:300].with_columns(claim_id="X" + pl.col("claim_id"), status=pl.lit("DENIED"))
    premiums = FILES["pharmacy"].select("member_id", "paid_date", amount="paid")
    draft(members=MEMBERS, claims=pl.concat([once, denied]), lines=MEDICAL, premiums=premiums)
    assert [(x.path, x.where) for x in data().claims] == [("in/claims.csv", {"status": ["Paid"]})]
    assert total_paid() == pytest.approx(once["paid_amount"].sum())


def test_a_family_with_numbered_persons_in_one_workbook(draft):
    number = pl.col("member_id").str.slice(1).cast(int)
    keys = {"policy": number // 3, "person": number % 3}
    with xlsxwriter.Workbook("all.xlsx") as book:
        for name, table in {"members": MEMBERS, "claims": FILES["pharmacy"]}.items():
            table.with_columns(**keys).drop("member_id").write_excel(book, name)
    draft("all.xlsx")
    assert list(data().claims[0].key) == ["policy", "person"]
    portfolio = prepare_portfolio(data(), {}, 1).portfolio
    draft(members=MEMBERS, claims=FILES["pharmacy"])
    assert portfolio.exposure.sum() == pytest.approx(
        prepare_portfolio(data(), {}, 1).portfolio.exposure.sum()
    )


def test_a_flag_beside_the_count_is_no_peril(draft):
    count = np.random.default_rng(1).poisson(0.5, 500)
    columns = {"age": np.arange(500) % 60, "clm": 1 * (count > 0), "numclaims": count}
    draft(members=pl.DataFrame(columns | {"claimcst0": count * (100.25 + np.arange(500))}))
    assert [(x.count, x.amount) for x in data().perils.values()] == [("numclaims", "claimcst0")]


def test_costs_without_counts_get_tweedie_and_two_part_tariffs(draft):
    random = np.random.default_rng(1)
    costs = {name: random.lognormal(6, 1, 500) * (random.random(500) < 0.6) for name in ("a", "b")}
    draft(members=pl.DataFrame({"age": np.arange(500) % 60, **costs, "both": sum(costs.values())}))
    assert (data().countless, list(data().features)) == (["a", "b"], ["age"])
    assert list(load_study("study.yaml").tariffs)[:2] == ["regression", "two_part"]


def warnings(members, claims=None, /, **settings):
    members.write_csv("members.csv")
    if claims is not None:
        claims.write_csv("claims.csv")
        table = {"path": "claims.csv", "key": {"member_id": "patient"}, "amount": "paid_amount"}
        settings["claims"] = table | settings.get("claims", {})
    found = overlooked(DataSettings(members="members.csv", id="member_id", **settings), {}).found
    return " ".join(finding.rule for finding in found)


def test_what_a_study_ignores_gets_a_warning_with_its_key(save):
    members = MEMBERS.unique("member_id").with_columns(
        start_date=pl.date(2024, 1, 1), end_date=pl.date(2024, 12, 31)
    )
    rules = warnings(members, MEDICAL)
    for key in (
        "claims.id: claim_id",
        "lines: repeated",
        "date: service_date",
        "start: start_date",
    ):
        assert key in rules
    cover, keys = (
        {"start": "start_date", "end": "end_date"},
        {"id": "claim_id", "date": "service_date"},
    )
    assert not warnings(members, MEDICAL, cover=cover, claims=keys)

    months = members.join(pl.DataFrame({"month": range(202401, 202413)}), how="cross").with_columns(
        n=0
    )
    perils = {"p": {"count": "n"}}
    assert not warnings(months, perils=perils)
    assert "`data.period: month`" in warnings(pl.concat([months, months[:9]]), perils=perils)


def test_codes_are_found_in_the_claims_and_in_a_table_of_their_own(draft):
    files = Insurer(600, chronic=True).extract()
    fills = files["pharmacy"].select("member_id", "filled")
    drugs = fills.with_columns(
        ndc=(pl.int_range(pl.len()) % 40 + 10**9).cast(str), drug_type=pl.lit("x")
    )
    found = draft(**files, prescriptions=drugs)
    in_claims, of_their_own = data().codes
    assert (in_claims.path, in_claims.columns) == ("in/medical_*.csv", ["diagnosis"])
    assert (of_their_own.columns, of_their_own.system) == (["ndc"], "drug")
    assert [table.path for table in data().claims] == ["in/medical_*.csv", "in/pharmacy.csv"]
    assert any("`codes` takes 'diagnosis', 'ndc'" in guess for guess in found.guesses)
    codes = prepare_portfolio(data(), {}, 1).portfolio.codes["code"]
    assert {"E119", "drug:1000000007"} <= set(codes)
