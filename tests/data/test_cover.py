import pytest

from perilnet.errors import PerilnetError
from tests.data.extracts import findings, prepare, steps

CLAIM = "id,day,paid\na,2024-03-01,10\n"
YEARS = {"from": 2023, "to": 2024}
AGE = {"age": {"type": "numeric", "years_since": "born"}}


def test_spans_become_member_years_with_ages():
    members = "id,born,start,end\na,1980-03-15,2022-07-01,2023-10-31\na,1980-03-15,2024-03-01,\n"
    rows, _ = prepare(members, CLAIM + "a,2023-10-31,5\n", window=YEARS, features=AGE)
    assert rows.rows() == [("a", 2023, 304 / 365, 42, 1, 5), ("a", 2024, 306 / 366, 43, 1, 10)]


def test_a_feature_that_changes_splits_the_year_and_the_later_span_wins_an_overlap():
    members = "id,plan,start,end\na,x,2024-01-01,9999-12-31\na,y,2024-03-01,2024-03-31\n"
    rows, prepared = prepare(members, CLAIM, window=YEARS, features={"plan": "categorical"})
    assert rows["exposure", "plan", "claims_count"].rows() == [
        (pytest.approx(335 / 366), "x", 0),
        (31 / 366, "y", 1),
    ]
    assert findings(prepared)["days that another row of the member covers"]["rows"] == 1


def test_years_may_start_in_july():
    members = "id,start,end\na,2023-01-01,2024-12-31\n"
    rows, _ = prepare(members, CLAIM, window=YEARS, year_starts="07-01")
    assert rows["period", "exposure", "claims_count"].rows() == [
        (2022, 181 / 365, 0),
        (2023, 1, 1),
        (2024, 184 / 365, 0),
    ]


def test_a_birth_year_of_two_digits_is_never_ahead_and_a_newborn_is_zero():
    members = "id,born,start,end\na,15-Mar-45,2024-01-01,\nb,20-Feb-24,2024-02-01,\n"
    rows, prepared = prepare(members, CLAIM, window=YEARS, features=AGE)
    assert rows["age"].to_list() == [78, 0]
    assert findings(prepared)["a date after the row's first day"]["rows"] == 1


def test_a_repeated_member_month_counts_once():
    members = "id,month,n,paid\na,202401,1,10\na,202402,2,30\na,202402,2,30\nb,202402,0,0\n"
    perils = {"p": {"count": "n", "amount": "paid"}}
    rows, prepared = prepare(members, cover=None, period="month", claims=None, perils=perils)
    assert rows.rows() == [("a", 2024, pytest.approx(60 / 366), 3, 40), ("b", 2024, 29 / 366, 0, 0)]
    assert steps(prepared, "members.csv")["a repeat of an earlier row"] == (1, 30)


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ("2024-05-01,2024-04-30", "'start' and 'end': an end before its start in 1 row .row 2"),
        ("2024-01-01,3024-01-01", "would last for centuries in 1 row"),
        ("01/02/2024,03/04/2024", "Set `data.format.date`"),
        (",2024-12-31", "column 'start': a missing date"),
        ("soon,", "column 'start': text that is no date"),
    ],
)
def test_a_span_that_cannot_be_meant(span, message):
    with pytest.raises(PerilnetError, match=message):
        prepare(f"id,start,end\na,{span}\n", CLAIM)


def test_problems_of_all_files_come_in_one_message():
    with pytest.raises(PerilnetError, match=r"(?s)2 problems.*claims.csv.*members.csv"):
        prepare("id,start,end\na,2024-05-01,2024-04-30\n", "id,day,paid\na,2024-03-01,much\n")


def test_a_lookup_adds_its_columns_and_may_not_repeat_a_key():
    members, people = "id,start,end\na,2024-01-01,\nb,2024-01-01,\n", "Id,born\na,1984-01-01\n"
    settings = {"lookups": {"path": "people.csv", "key": {"id": "Id"}}, "features": AGE}
    rows, prepared = prepare(members, CLAIM, files={"people": people}, **settings)
    assert rows["age"].to_list() == [40, None]
    assert findings(prepared)["a key that people.csv lacks"]["examples"] == "row 3: b"
    with pytest.raises(PerilnetError, match=r"people.csv, column 'Id': the key is repeated in 2"):
        prepare(members, CLAIM, files={"people": people + "a,1990-01-01\n"}, **settings)


def test_members_without_dates_span_the_window():
    assert prepare("id\na\n", CLAIM, cover=None, window=YEARS)[0]["exposure"].to_list() == [2]


def test_a_span_is_cut_at_the_window_unless_some_claims_have_no_date():
    members, window = "id,start,end,n\na,2023-07-01,2024-06-30,1\n", {"from": 2024, "to": 2024}
    rows, _ = prepare(members, CLAIM, window=window, perils={"p": {"count": "n"}})
    assert rows["exposure"].to_list() == [182 / 366]
    with pytest.raises(PerilnetError, match="crosses an end of the window in 1 row"):
        prepare(members, CLAIM, {"as": "p"}, window=window, perils={"p": {}, "q": {"count": "n"}})


def test_death_ends_cover():
    members = "id,start,end,died\na,2024-01-01,,2024-03-31\n"
    cover = {"start": "start", "end": "end", "death": "died"}
    assert prepare(members, CLAIM, cover=cover, window=YEARS)[0]["exposure"].to_list() == [91 / 366]


def test_a_missing_year_of_one_peril_gets_a_warning():
    lines = [
        f"a,{y}-{1 + n % 12:02}-09,{x},{n}"
        for n in range(99)
        for y in (2022, 2023, 2024)
        for x in "pq"
    ]
    claims = "\n".join(["id,day,type,paid", *(x for x in lines if "2023-" not in x or ",p," in x)])
    _, prepared = prepare("id,start,end\na,2022-01-01,\n", claims, {"peril": "type"})
    found = findings(prepared)["cover in months with next to no claims"]
    assert (found["column"], found["rule"][:39]) == ("q", "Such months lie from 2023-01 to 2023-12")


def test_cover_in_months_without_claims_gets_a_warning():
    lines = "".join(f"a,2024-{1 + n % 12:02}-{1 + n % 28:02},{n}\n" for n in range(200))
    _, prepared = prepare("id,start,end\na,2023-01-01,\n", f"id,day,paid\n{lines}", window=YEARS)
    rule = findings(prepared)["cover in months with next to no claims"]["rule"]
    assert "{from: 2024-01-01, to: 2024-12-31}" in rule
