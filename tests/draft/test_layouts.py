"""Whole extracts go from `init` to the totals that they were made from."""

import numpy as np
import polars as pl
import pytest
import yaml

from perilnet.draft import draft_study
from tests.draft import layouts
from tests.draft.test_coherence import IDS, check, claims_of, costs, eligibility


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def drafted(folder, **tables):
    for name, columns in tables.items():
        pl.DataFrame(columns).write_csv(folder / f"{name}.csv")
    draft = draft_study(folder)
    return yaml.safe_load(draft.text), " ".join(draft.guesses)


@pytest.mark.parametrize("layout", [layouts.synpuf, layouts.cclf, layouts.synthea])
def test_a_published_layout_gives_its_totals(tmp_path, rng, layout):
    right = layout(tmp_path, rng)
    study, _ = drafted(tmp_path)
    portfolio, _ = check(study)
    assert portfolio.exposure.sum() == pytest.approx(right.exposure)
    assert portfolio.total_paid.sum() == pytest.approx(right.paid)
    assert not portfolio.covered
    assert "HEALTHCARE_COVERAGE" not in study["data"]["features"]


def test_amounts_side_by_side_are_added_up_and_the_warnings_query_works(tmp_path, rng):
    lines = claims_of(rng, rng.choice(IDS[:300], 900))
    parts = {"paid 1": lines.pop("paid_amount"), "paid 2": costs(rng, 0.3, 900)}
    study, _ = drafted(tmp_path, members=eligibility(rng), claims=lines | parts)
    assert check(study)[0].total_paid.sum() == pytest.approx(np.sum(list(parts.values())))

    (table,) = study["data"]["claims"]
    del table["query"]
    table |= {"path": str(tmp_path / "claims.csv"), "amount": "paid 1"}
    rule = check(study)[1]["further amounts side by side"]
    table |= {"path": None, "query": rule.partition("`query`: ")[2], "amount": "paid"}
    assert check(study)[0].total_paid.sum() == pytest.approx(np.sum(list(parts.values())))


def test_benefits_are_found_by_the_values_and_check_names_the_key(tmp_path, rng):
    everybody = pl.DataFrame(eligibility(rng))
    members = pl.concat(
        [everybody.with_columns(line=pl.lit("K1")), everybody[:150].with_columns(line=pl.lit("Z"))]
    )
    teeth, stays = claims_of(rng, rng.choice(IDS[:150], 300)), claims_of(rng, rng.choice(IDS, 300))
    study, _ = drafted(tmp_path, members=members, teeth=teeth, stays=stays)
    portfolio, warnings = check(study)
    assert {name: portfolio.covers(name).sum() for name in portfolio.counts} == {
        "stays": 400,
        "teeth": 150,
    }
    assert not warnings

    del study["data"]["benefit"]
    rule = check(study)[1]["rows that cover the same days under different levels"]
    assert "`data.benefit: line`" in rule


def test_no_date_and_no_amount_of_the_claims_goes_unmentioned(tmp_path, rng):
    lines = claims_of(rng, rng.choice(IDS[:300], 900))
    unused = {
        "booked": lines["service_date"] + 30,
        "closed_date": rng.choice(["2024-13-45", "soon"], 900),
        "copay": 15,
        "xq": costs(rng, 0.1, 900),
    }
    _, guesses = drafted(tmp_path, members=eligibility(rng), claims=lines | unused)
    assert [name for name in unused if f"'{name}'" not in guesses] == []


def test_snapshots_of_open_cover_are_not_stacked(tmp_path, rng):
    earlier = eligibility(rng) | {"end_date": None}
    claims = claims_of(rng, rng.choice(IDS[:300], 900))
    study, guesses = drafted(
        tmp_path, members_1=earlier, members_2=earlier | {"end_date": "2024-12-31"}, claims=claims
    )
    assert study["data"]["members"].endswith("members_2.csv")
    assert "members_1.csv is left out" in guesses


def test_member_months_with_row_numbers_and_the_month_first_keep_their_members(tmp_path, rng):
    month = np.tile(np.datetime64("2024-01") + np.arange(12), len(IDS))
    first, last = month.astype("M8[D]"), (month + 1).astype("M8[D]") - 1
    members = {"SEQNUM": np.arange(len(month)), "ENROLID": np.repeat(IDS, 12)}
    members |= {"DTSTART": first, "DTEND": last, "MEMDAYS": (last - first).astype(int) + 1}
    members = pl.DataFrame(members).with_columns(pl.col(pl.Date).dt.strftime("%m/%d/%Y"))
    claims = claims_of(rng, rng.choice(IDS[:300], 900))
    claims |= {"ENROLID": claims.pop("member_id"), "SEQNUM": np.arange(900)}
    study, _ = drafted(tmp_path, members=members, claims=claims)
    assert (study["data"]["id"], study["data"].get("benefit")) == ("ENROLID", None)
    assert check(study)[0].exposure.sum() == pytest.approx(len(IDS))


def test_init_says_when_two_tables_hold_the_same_money(tmp_path, rng):
    stays = claims_of(rng, rng.choice(IDS[:300], 900))
    _, guesses = drafted(tmp_path, members=eligibility(rng), stays=stays, wards=stays)
    assert "The peril 'stays' is equal to 'wards'" in guesses
