"""Claims that the files hold more than once, against a ledger that is kept in plain Python."""

import random

import polars as pl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from perilnet import PerilnetError
from perilnet.draft import draft_study
from perilnet.draft.check import checked
from perilnet.study.study_file import load_for_extracts
from tests.data.extracts import findings, prepare, steps

MEMBERS = "id,start,end\na,2024-01-01,2024-12-31\nb,2024-01-01,2024-12-31\n"
KEYS = {"id": "claim"}


def totals(result):
    return result.table.select(pl.sum("^.*_count$"), pl.sum("^.*_amount$")).row(0)


def test_only_the_last_version_counts_with_all_its_lines_and_its_own_peril():
    lines = """claim,version,id,day,type,paid
        1,10,a,2024-03-01,dental,40
        1,9,a,2024-03-01,office,100
        1,10,a,2024-03-01,dental,30
        1,,a,2024-03-01,office,500
        1,1,b,2024-03-01,office,7
    """
    result = prepare(MEMBERS, lines, KEYS | {"version": "version", "peril": "type"})
    assert result.table["dental_amount", "office_amount"].rows() == [(70, 0), (0, 7)]
    assert steps(result.prepared)["replaced by a later version"] == (2, 600)


def test_versions_may_be_dates_and_a_void_last_one_takes_the_claim():
    lines = """claim,changed,status,id,day,paid
        1,2024-04-01,paid,a,2024-03-01,100
        1,2024-05-01,void,a,2024-03-01,100
        2,2024-04-01,void,a,2024-03-02,20
        2,2024-06-01,paid,a,2024-03-02,25
    """
    result = prepare(MEMBERS, lines, KEYS | {"version": "changed", "void": {"status": "VOID"}})
    assert totals(result) == (1, 25)
    assert steps(result.prepared)["void"] == (1, 100)


@given(st.lists(st.integers(1, 6), min_size=1, max_size=8), st.booleans(), st.randoms())
def test_of_claims_that_name_those_that_they_replace_the_last_counts(lengths, name_first, shuffler):
    rows, right = [], 0
    for family, length in enumerate(lengths):
        for place in range(length):
            named = f"C{family}-{0 if name_first else place - 1}" if place else None
            amount = 100 * family + place + 1
            rows.append(
                (f"C{family}-{place}", named, "a", "2024-03-01", f"2024-04-1{place}", amount)
            )
        right += amount
    shuffler.shuffle(rows)
    schema = {"claim": str, "original": str, "id": str, "day": str, "on": str, "paid": int}
    lines = pl.DataFrame(rows, schema, orient="row")
    result = prepare(MEMBERS, lines, KEYS | {"replaces": "original", "paid_date": "on"})
    assert totals(result) == (len(lengths), right)


def test_a_later_version_is_no_late_payment():
    lines = """claim,version,id,day,on,paid
        1,1,a,2024-03-01,2024-03-05,100
        1,2,a,2024-03-01,2024-12-05,100
        2,1,a,2024-12-01,2024-12-31,100
    """
    result = prepare(MEMBERS, lines, KEYS | {"version": "version", "paid_date": "on"})
    assert result.prepared.completion["completion"]["unpaid"].sum() == 0


def test_a_code_turns_a_line_into_a_reversal():
    lines = "code,id,day,paid\n0,a,2024-03-01,100\n1,a,2024-03-01,100\n2,a,2024-03-01,120\n"
    result = prepare(MEMBERS, lines, {"cancels": {"code": 1}})
    assert totals(result) == (1, 120)
    assert steps(result.prepared)["reversed"] == (2, 0)
    assert steps(result.prepared)["read"] == (3, 320)


@pytest.mark.parametrize("key", ["where", "void", "cancels"])
def test_a_value_that_no_line_has_gets_a_warning(key):
    lines = "claim,status,id,day,paid\n1,paid,a,2024-03-01,5\n2,voided,a,2024-03-01,5\n"
    lines += "3,open,b,2024-03-01,9\n"
    found = findings(prepare(MEMBERS, lines, KEYS | {key: {"status": ["PAID", "void"]}}).prepared)
    assert found["no 'void'"]["examples"] == "Did you mean 'voided'?"
    assert "no 'PAID'" not in found


def test_the_tenth_delivery_comes_after_the_ninth():
    files = {f"claims_{n}": f"claim,id,day,paid\n1,a,2024-03-01,{n}\n" for n in (9, 10)}
    assert totals(prepare(MEMBERS, None, KEYS | {"overlap": True}, files)) == (1, 10)


@pytest.mark.parametrize("keys", [KEYS, {}])
def test_a_claim_in_two_deliveries_counts_once_and_twins_within_one_stay(keys):
    header, both = "claim,id,day,paid\n", "1,a,2024-03-01,10\n1,a,2024-03-01,10\n"
    files = {"claims_1": f"{header}0,b,2024-01-01,1\n{both}", "claims_2": header + both}
    result = prepare(MEMBERS, None, keys | {"overlap": True}, files)
    assert totals(result)[1] == 21
    assert steps(result.prepared, "claims_1.csv")["delivered again in a later file"] == (2, 20)
    found = findings(prepare(MEMBERS, None, keys, files).prepared)
    assert "`data.claims.overlap: true`" in found["a claim that another file repeats"]["rule"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"version": "paid"}, "`version` needs `id`"),
        (KEYS | {"replaces": "claim"}, "another claim's id"),
        (KEYS | {"version": "id"}, "text that is no date"),
        (KEYS | {"void": {"stat": "V"}}, "no column 'stat'"),
    ],
)
def test_keys_that_cannot_be_used_are_refused(keys, message):
    with pytest.raises((PerilnetError, ValueError), match=message):
        prepare(MEMBERS, "claim,id,day,paid\n1,a,2024-03-01,10\n", keys)


def corrected(kind):
    """Gives files in which a fifth of 600 claims was written again, and the right total."""
    draw, rows, right = random.Random(0), [], 0
    for number in range(600):
        row = {"claim_id": f"C{number}", "member_id": f"M{draw.randrange(200)}"}
        row["service_date"] = f"2024-{1 + number // 50:02}-{draw.randint(1, 28):02}"
        first = row | {"paid_amount": round(draw.uniform(20, 900), 2)}
        last = first | {"paid_amount": round(first["paid_amount"] * 1.1, 2)}
        new_id = {"claim_id": f"N{number}"}
        is_void = kind in ("version", "frequency", "word") and number % 25 == 0
        ending = first if is_void else last
        lines = {
            "version": [
                first | {"claim_version": 1, "status": "paid"},
                last | {"claim_version": 2, "status": "void" if is_void else "paid"},
            ],
            "replaces": [first, last | new_id | {"orig_claim_id": row["claim_id"]}],
            "cancels": [
                first | {"type_cd": 0},
                first | {"claim_id": f"X{number}", "type_cd": 1},
                last | new_id | {"type_cd": 2},
            ],
            "overlap": [first],
            "frequency": [
                first | {"frequency_code": 1},
                ending | {"frequency_code": 8 if is_void else 7},
            ],
            "word": [
                first | {"status": "original", "paid_date": "2025-01-05"},
                ending
                | {"status": "void" if is_void else "replacement", "paid_date": "2025-01-20"},
            ],
            "cancelled": [
                first | {"status": "original"},
                first | {"status": "cancelled"},
                last | {"status": "replacement"},
            ],
        }[kind]
        rows += lines if number % 5 == 0 else lines[:1]
        right += 0 if is_void else rows[-1]["paid_amount"]
    table = pl.DataFrame(rows)
    return [table[:400], table[300:]] if kind == "overlap" else [table], right


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        *((key, key) for key in ["version", "replaces", "cancels", "overlap"]),
        ("frequency", "version"),
        ("word", "version"),
        ("cancelled", "cancels"),
    ],
)
def test_init_drafts_the_key_and_check_names_it(kind, key, tmp_path):
    tables, right = corrected(kind)
    for number, table in enumerate(tables, start=1):
        table.write_csv(tmp_path / f"claims_{number}.csv")
    members = {"member_id": [f"M{number}" for number in range(200)], "sex": ["F", "M"] * 100}
    spans = pl.DataFrame(members | {"start_date": "2024-01-01", "end_date": "2024-12-31"})
    spans.write_csv(tmp_path / "eligibility.csv")

    study = yaml.safe_load(draft_study(tmp_path).text)
    prepared = checked(load_for_extracts(study))
    assert prepared.portfolio.total_paid.sum() == pytest.approx(right)
    assert not prepared.findings.filter(severity="warning")["rule"].str.contains("claims").any()
    del study["data"]["claims"][0][key]
    rules = checked(load_for_extracts(study)).findings["rule"]
    assert rules.str.contains(f"`data.claims.{key}: ").any()
