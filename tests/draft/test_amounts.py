"""`data.amounts`: its draft, its warnings, and the plans that it refuses."""

import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import perilnet
from perilnet.data.portfolio import Portfolio
from perilnet.draft import draft_study
from perilnet.draft.check import checked
from perilnet.draft.overlooked import overlooked
from perilnet.errors import PerilnetError
from perilnet.study.data import DataSettings
from perilnet.study.study_file import parse_study
from perilnet.tables.bundle import read_bundle, write_bundle

SIZE = 600
RANDOM = np.random.default_rng(0)
MEMBERS = pl.DataFrame({"member_id": [f"M{n}" for n in range(SIZE)]})
ALLOWED = RANDOM.lognormal(6.5, 1, SIZE).round(2)
DEDUCTIBLE = np.minimum(ALLOWED, 300)
COINSURANCE = (0.2 * (ALLOWED - DEDUCTIBLE)).round(2)
SHARE = DEDUCTIBLE + COINSURANCE
PAID = (ALLOWED - SHARE).round(2)
BILLED = (1.6 * ALLOWED).round(2)
SOME = np.arange(SIZE) % 5 == 0
TERMS = RANDOM.choice([0, 250, 500, 1000], SIZE)
PLAN = {"deductible": 300, "coinsurance": 0.2}


def claims_with(**columns):
    return MEMBERS.with_columns(**{name: pl.Series(values) for name, values in columns.items()})


def study(amount, **keys):
    claims = {"path": "claims", "key": "member_id", "amount": amount}
    return {
        "study": "amounts",
        "data": {"members": "members", "id": "member_id", "claims": claims, **keys},
        "models": {"mean": {"family": "tweedie", "predictor": "glm"}},
        "tariffs": {"plain": {"cost": "mean"}},
    }


def found_in(claims, amount, **keys):
    data = DataSettings(**study(amount, **keys)["data"])
    return overlooked(data, {"members": MEMBERS, "claims": claims})


def fitted(claims, amount, **keys):
    """Gives the tariff, and the warnings about the members' share."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tariff = perilnet.fit(study(amount, **keys), MEMBERS, claims)["plain"]
    return tariff, [str(x.message) for x in caught if "members' share" in str(x.message)]


def cost_under(plan, tariff):
    return tariff.price(MEMBERS, plan=plan)["total"].sum()


@pytest.fixture
def draft(save):
    def draft(**tables):
        Path("in").mkdir()
        for name, table in tables.items():
            table.write_csv(f"in/{name}.csv")
        found = draft_study("in")
        return yaml.safe_load(found.text)["data"], " ".join(found.guesses)

    return draft


@pytest.mark.parametrize(
    ("beside", "allowed"),
    [
        ({"allowed_amount": ALLOWED, "billed": BILLED}, ["allowed_amount"]),
        ({"LINE_ALOWD_CHRG_AMT": ALLOWED}, ["LINE_ALOWD_CHRG_AMT"]),
        ({"amount_before_deductible": ALLOWED}, ["amount_before_deductible"]),
        ({"deductible": DEDUCTIBLE, "coins": COINSURANCE}, ["paid", "deductible", "coins"]),
        ({"deductible": DEDUCTIBLE, "member_resp": SHARE}, ["paid", "member_resp"]),
        ({"Co-Pay": np.full(SIZE, 25)}, ["paid", "Co-Pay"]),
        ({"patient_paid": SHARE, "total_cost": ALLOWED}, ["total_cost"]),
        ({"allowed": ALLOWED * SOME, "cost_share": SHARE}, ["paid", "cost_share"]),
    ],
)
def test_paid_amounts_are_found_with_the_columns_that_undo_them(beside, allowed):
    found = found_in(claims_with(paid=PAID, **beside), "paid")
    assert found.paid_columns == [("claims", "paid", allowed, True)]
    (warning,) = found.found
    assert (warning.column, warning.rows, warning.severity) == ("paid", SIZE, "warning")
    assert "`data.amounts: paid`" in warning.rule


NO_ALARM = {
    "billed": {"paid": PAID, "billed": BILLED},
    "all that was allowed": {"paid": ALLOWED, "allowed": ALLOWED},
    "denied lines": {"paid": ALLOWED * ~SOME, "allowed": ALLOWED},
    "rounding": {"paid": np.floor(ALLOWED), "allowed": ALLOWED},
    "another insurer": {"paid": PAID, "allowed": ALLOWED, "cob_amount": SHARE},
    "an empty column": {"paid": PAID, "allowed": [None] * SIZE, "copay": np.zeros(SIZE)},
    "a policy's deductible": {"paid": PAID, "deductible": TERMS},
    "a rate": {"paid": PAID, "coinsurance": TERMS / 20, "copay": np.full(SIZE, 0.1)},
    "a balance": {"paid": PAID, "deductible_remaining": 300 - DEDUCTIBLE},
    "a code": {"paid": PAID, "approved_by": RANDOM.integers(90_000, 99_000, SIZE)},
    "what was not allowed": {"paid": PAID, "not_allowed": BILLED},
    "a total": {"paid": ALLOWED, "member_paid": SHARE},
    "a total and its parts": {"paid": PAID + 25, "plan_paid": PAID, "copay": np.full(SIZE, 25)},
    "no telling name": {"amount": ALLOWED, "deductible": DEDUCTIBLE},
    "a part of the allowed": {"ingredient_cost": PAID, "allowed": ALLOWED},
}


@pytest.mark.parametrize("case", NO_ALARM)
def test_no_false_alarm(case):
    columns = NO_ALARM[case]
    found = found_in(claims_with(**columns), amount=next(iter(columns)))
    assert (found.paid_columns, found.found) == ([], [])


def test_lines_that_the_study_leaves_out_show_nothing():
    claims = claims_with(
        paid=np.where(SOME, PAID, ALLOWED), allowed=ALLOWED, network=np.where(SOME, "out", "in")
    )
    given = study("paid")["data"]["claims"]
    assert found_in(claims, "paid").paid_columns
    data = DataSettings(members="members", claims=given | {"where": {"network": ["in"]}})
    assert not overlooked(data, {"members": MEMBERS, "claims": claims}).paid_columns


def test_an_allowed_column_with_gaps_is_not_recommended():
    found = found_in(claims_with(paid=PAID, allowed=ALLOWED * ~SOME), "paid")
    assert found.paid_columns == [("claims", "paid", ["allowed"], False)]
    assert "'allowed' is missing or smaller" in found.found[0].rule


def test_nor_is_one_that_the_first_files_lack(save):
    save(claims_with(paid=PAID).write_csv(), "claims_2023.csv")
    save(claims_with(paid=PAID, allowed=ALLOWED).write_csv(), "claims_2024.csv")
    claims = {"path": "claims_*.csv", "key": "member_id", "amount": "paid"}
    found = overlooked(DataSettings(members="members", claims=claims), {"members": MEMBERS})
    assert found.paid_columns == [("claims_*.csv", "paid", ["allowed"], False)]


def test_the_refusal_names_a_column_that_gives_the_right_price(tmp_path):
    claims = claims_with(paid=PAID, allowed=ALLOWED)
    tariff, (warning,) = fitted(claims, "paid")
    assert "take 'allowed' as the `amount`" in warning
    perilnet.save_tariff(tariff, tmp_path / "tariff")
    with pytest.raises(PerilnetError, match="take 'allowed' as the `amount`, in place of 'paid'"):
        cost_under(PLAN, perilnet.load_tariff(tmp_path / "tariff"))

    tariff, notes = fitted(claims, "allowed", amounts="allowed")
    assert notes == []
    assert cost_under(PLAN, tariff) == pytest.approx(PAID.sum(), rel=0.01)


def test_the_refusal_names_a_sum_that_gives_the_right_price():
    claims = claims_with(paid=PAID, deductible=DEDUCTIBLE, coinsurance=COINSURANCE)
    tariff, notes = fitted(claims, "paid", amounts="paid")
    assert notes == []
    with pytest.raises(PerilnetError, match=r"the sum 'paid' \+ 'deductible' \+ 'coinsurance'"):
        cost_under(PLAN, tariff)

    claims = claims.with_columns(paid_in_all=pl.sum_horizontal(pl.exclude("member_id")))
    tariff, notes = fitted(claims, "paid_in_all", amounts="allowed")
    assert notes == []
    assert cost_under(PLAN, tariff) == pytest.approx(PAID.sum(), rel=0.01)


def test_only_cost_sharing_is_refused():
    tariff, _ = fitted(claims_with(paid=PAID), "paid", amounts="paid")
    for plan in [{"deductible": 1}, {"coinsurance": 0.1}, {"perils": {"claims": {"copay": 5}}}]:
        with pytest.raises(PerilnetError, match="no column was found"):
            cost_under(plan, tariff)
    plan = {"limit": 2000, "expenses": {"share": 0.2}}
    expected = np.minimum(PAID, 2000).sum()
    assert cost_under(plan, tariff) == pytest.approx(expected, rel=0.01)


def test_a_stated_key_wins_with_a_warning():
    claims = claims_with(paid=PAID, allowed=ALLOWED)
    tariff, (warning,) = fitted(claims, "paid", amounts="allowed")
    assert "a second time" in warning
    assert cost_under({"coinsurance": 0.5}, tariff) == pytest.approx(PAID.sum() / 2, rel=0.01)

    tariff, (warning,) = fitted(claims, "allowed", amounts="paid")
    assert "Set `data.amounts: allowed`" in warning
    with pytest.raises(PerilnetError, match="keep 'allowed'"):
        cost_under(PLAN, tariff)


@pytest.mark.parametrize("beside", [{}, {"allowed": ALLOWED}])
@pytest.mark.parametrize("amounts", ["paid", None])
def test_the_jobs_pass_it_on(tmp_path, beside, amounts):
    frames = {"members": MEMBERS, "claims": claims_with(paid=PAID, **beside)}
    portfolio = checked(parse_study(study("paid", amounts=amounts)), frames).portfolio
    write_bundle(tmp_path / "portfolio", portfolio.to_tables())
    passed_on = Portfolio.from_tables(read_bundle(tmp_path / "portfolio"))
    expected = [("claims", "paid", list(beside), bool(beside))] if amounts or beside else []
    assert passed_on.paid_columns == expected


@pytest.mark.parametrize(
    ("columns", "amounts"),
    [
        ({"paid": PAID, "allowed": ALLOWED}, "paid"),
        ({"paid": PAID, "deductible": DEDUCTIBLE}, "paid"),
        ({"allowed": ALLOWED, "billed": BILLED}, "allowed"),
        ({"paid": ALLOWED, "allowed": ALLOWED}, "allowed"),
        ({"paid": PAID, "billed": BILLED}, None),
    ],
)
def test_init_drafts_what_a_claims_table_shows(draft, columns, amounts):
    data, _ = draft(members=MEMBERS, claims=claims_with(**columns))
    assert data.get("amounts") == amounts
    assert data["claims"][0]["amount"] == next(iter(columns))


def test_init_drafts_nothing_that_an_open_choice_decides(draft):
    claims = claims_with(plan_paid=PAID, total_paid=ALLOWED, member_paid=SHARE)
    data, _ = draft(members=MEMBERS, claims=claims)
    assert data["claims"][0]["amount"] == {"choose": ["plan_paid", "total_paid"]}
    assert "amounts" not in data


def test_init_names_the_column_of_each_table(draft):
    data, guesses = draft(
        members=MEMBERS,
        medical_claims=claims_with(paid=PAID, allowed=ALLOWED),
        pharmacy_claims=claims_with(paid_amount=PAID),
    )
    assert data["amounts"] == "paid"
    assert "medical_claims.csv, take 'allowed' as the `amount`" in guesses
    assert "pharmacy_claims.csv, replace 'paid_amount' by the allowed amounts" in guesses


def test_one_allowed_table_does_not_speak_for_another(draft):
    data, _ = draft(
        members=MEMBERS,
        medical_claims=claims_with(allowed=ALLOWED),
        pharmacy_claims=claims_with(paid=PAID),
    )
    assert len(data["claims"]) == 2
    assert "amounts" not in data


def test_an_amount_that_a_lookup_adds(save):
    lookup = save(claims_with(paid=PAID, allowed=ALLOWED).write_csv(), "costs.csv")
    data = DataSettings(
        members="members",
        lookups={"path": lookup, "key": "member_id"},
        perils={"claims": {"amount": "paid"}},
    )
    found = overlooked(data, {"members": MEMBERS})
    assert found.paid_columns == [("costs.csv", "paid", ["allowed"], True)]


def test_init_pairs_the_columns_of_a_members_table(draft):
    members = claims_with(
        dental_count=1 * SOME,
        dental_paid=PAID * SOME,
        dental_allowed=ALLOWED * SOME,
        drugs_count=1 * ~SOME,
        drugs_paid=PAID * ~SOME,
        drugs_deductible=DEDUCTIBLE * ~SOME,
        deductible=TERMS,
    )
    data, guesses = draft(members=members)
    assert data["amounts"] == "paid"
    assert [peril["amount"] for peril in data["perils"].values()] == ["dental_paid", "drugs_paid"]
    assert "take 'dental_allowed' as the `amount`, in place of 'dental_paid'" in guesses
    assert "the sum 'drugs_paid' + 'drugs_deductible'," in guesses
    assert list(data["features"]) == ["deductible"]


def test_init_does_not_take_the_members_share_as_the_cost(draft):
    members = claims_with(n_claims=1 * SOME, paid=PAID * SOME, patient_paid=SHARE * SOME)
    data, _ = draft(members=members)
    assert (data["perils"]["claims"]["amount"], data["amounts"]) == ("paid", "paid")


@pytest.mark.parametrize("name", ["prior_allowed", "total_allowed", "drugs_allowed"])
def test_the_allowed_amount_of_other_claims_shows_nothing(name):
    members = claims_with(dental_paid=PAID, **{name: ALLOWED})
    data = DataSettings(members="members", perils={"dental": {"amount": "dental_paid"}})
    assert overlooked(data, {"members": members}).paid_columns == []


def test_a_members_column_that_the_claims_overrule_shows_nothing():
    members = claims_with(paid=PAID, allowed=ALLOWED)
    data = DataSettings(**study("allowed", perils={"all_care": {"amount": "paid"}})["data"])
    frames = {"members": members, "claims": claims_with(allowed=ALLOWED)}
    assert overlooked(data, frames).paid_columns == []
