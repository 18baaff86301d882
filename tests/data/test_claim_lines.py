import datetime
from collections import Counter

import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from perilnet.data.claims import partitions
from perilnet.reading import files
from tests.data.extracts import CLAIMS, findings, prepare, steps

MEMBERS = "id,start,end\na,2023-01-01,2024-06-30\nb,2024-01-01,\n"
YEARS = {"from": 2023, "to": 2024}


def outcomes(lines, header="id,day,paid", /, **table):
    rows, prepared = prepare(MEMBERS, "\n".join([header, *lines, ""]), table, window=YEARS)
    return rows[:, 3:].rows(), prepared


def test_claims_outside_cover_or_window_are_left_out_and_counted():
    lines = ["a,2024-06-30,1", "a,2024-07-01,2", "b,2025-01-01,4", "z,2024-01-01,8"]
    rows, prepared = outcomes(lines)
    assert rows == [(0, 0), (1, 1), (0, 0)]
    assert {step: amount for step, (_, amount) in steps(prepared).items()} == {
        "read": 15,
        "a claim without a member": 8,
        "outside the window": 4,
        "outside the member's cover": 2,
        "in the portfolio": 1,
    }


def test_a_claim_belongs_to_the_year_of_its_earliest_line():
    rows, _ = outcomes(["1,a,2024-01-02,5", "1,a,2023-12-30,7"], "no,id,day,paid", id="no")
    assert rows == [(1, 12), (0, 0), (0, 0)]


@pytest.mark.parametrize("table", [{}, {"id": "no"}, {"id": "no", "lines": "repeated"}])
@pytest.mark.parametrize("ids", ["1112", "1234"])
def test_a_reversal_cancels_its_claim_and_paying_again_gives_one(table, ids):
    lines = ["a,2023-05-01,70", "a,2023-05-01,-70", "a,2023-05-01,70", "b,2024-02-01,9"]
    lines = [f"{id},{line}" for id, line in zip(ids, lines, strict=True)]
    lines += ["5,b,2024-03-01,30", "5,b,2024-04-01,-30"]
    assert outcomes(lines, "no,id,day,paid", **table)[0] == [(1, 70), (0, 0), (1, 9)]


def test_a_repeated_amount_is_detected_for_each_peril():
    lines = [f"{n},b,2024-02-01,stay,{100 + n}" for n in range(6) for _ in range(3)]
    lines += [f"v{n},b,2024-02-01,visit,{line}" for n in range(6) for line in (1, 2)]
    header, table = "no,id,day,type,paid", {"id": "no", "peril": "type"}
    rows, prepared = outcomes(lines, header, **table)
    assert rows[-1] == (6, 3 * 615, 6, 18)
    (warning,) = (x for name, x in findings(prepared).items() if name.startswith("one amount"))
    assert "`data.claims.lines: {stay: repeated}`" in warning["rule"]
    rows, prepared = outcomes(lines, header, **table, lines={"stay": "repeated"})
    assert rows[-1] == (6, 615, 6, 18)
    assert steps(prepared)["a repeat of its claim's amount"] == (12, 2 * 615)


def test_tables_have_their_own_keys_and_perils():
    drugs = {"path": "drugs.csv", "key": {"id": "patient"}, "date": "on", "amount": "x", "as": "rx"}
    files = {"claims": "id,day,paid\nb,2024-02-01,9\n", "drugs": "patient,on,x\na,20230105,3\n"}
    rows, _ = prepare(MEMBERS, files=files, window=YEARS, claims=[CLAIMS | {"as": "care"}, drugs])
    assert rows["care_amount", "rx_amount"].rows() == [(0, 3), (0, 0), (9, 0)]


FIRST, LAST = datetime.date(2022, 11, 1), datetime.date(2025, 2, 1)
DAYS, DAY = st.dates(FIRST, LAST), datetime.timedelta(1)
SPANS = st.lists(
    st.tuples(st.sampled_from("abc"), DAYS, DAYS).map(lambda x: (x[0], *sorted(x[1:]))),
    min_size=1,
    max_size=6,
)
LINES = st.lists(st.tuples(st.integers(0, 9), DAYS, st.integers(1, 999)), min_size=1, max_size=30)
ANCHOR = ("z", datetime.date(2024, 1, 1), datetime.date(2024, 1, 1))


def frames(spans, lines):
    """Claim numbers belong to members. One member always has a claim within cover."""
    lines = [(no, spans[no % len(spans)][0], day, paid) for no, day, paid in lines]
    return (
        pl.DataFrame([*spans, ANCHOR], ["id", "start", "end"], orient="row"),
        pl.DataFrame([*lines, (10, *ANCHOR[:2], 1)], ["no", "id", "day", "paid"], orient="row"),
    )


def portfolio(members, claims, files=None):
    rows = prepare(members, claims, {"id": "no"}, files, window=YEARS)[0]
    return rows.sort("id", "period")


@given(SPANS, LINES)
def test_exposure_and_claims_agree_with_a_count_day_by_day(spans, lines):
    members, claims = frames(spans, lines)
    covered = {
        (id, day)
        for id, start, end in members.rows()
        for day in pl.date_range(start, end, eager=True)
        if day.year in (2023, 2024)
    }
    days, counts, paid = Counter((id, day.year) for id, day in covered), Counter(), Counter()
    for _, id, day, amount in claims.group_by("no", "id").agg(pl.min("day"), pl.sum("paid")).rows():
        counts[id, day.year] += (id, day) in covered
        paid[id, day.year] += amount * ((id, day) in covered)
    assert portfolio(members, claims).rows() == [
        (*key, pytest.approx(n / (365 + (key[1] == 2024))), counts[key], paid[key])
        for key, n in sorted(days.items())
    ]


@given(SPANS, LINES, st.integers(0, 800), st.integers(0, 99))
def test_splitting_a_span_or_a_file_and_shuffling_lines_change_nothing(spans, lines, days, seed):
    id, start, end = spans[0]
    assume(start < end)
    members, claims = frames(spans, [(no, day, paid - 300) for no, day, paid in lines])
    cut = start + DAY * (days % (end - start).days)
    halves = pl.DataFrame([(id, cut + DAY, end), (id, start, cut)], members.columns, orient="row")
    shuffled = claims.sample(fraction=1, shuffle=True, seed=seed)
    assert_frame_equal(
        portfolio(pl.concat([members[1:], halves]), shuffled[:1], {"claims_2": shuffled[1:]}),
        portfolio(members, claims),
    )


def test_lines_that_wait_on_disk_give_the_same_portfolio(monkeypatch):
    lines = [f"{n % 70},{'ab'[n % 2]},2024-0{1 + n % 9}-01,{n % 13 - 2}" for n in range(500)]
    in_memory, whole = outcomes(lines, "no,id,day,paid", id="no")
    monkeypatch.setattr(partitions, "IN_MEMORY", 40)
    monkeypatch.setattr(files, "BATCH_BYTES", 700)
    on_disk, in_parts = outcomes(lines, "no,id,day,paid", id="no")
    assert (on_disk, steps(in_parts)) == (in_memory, steps(whole))


def test_a_placeholder_for_the_day_of_service_does_not_open_the_window():
    lines = "id,day,paid\na,1900-01-01,5\na,2024-01-01,7\na,2024-12-31,9\n"
    table = prepare("id\na\nb\n", lines, cover=None).table
    assert table["exposure", "claims_amount"].rows() == [(1, 16), (1, 0)]
