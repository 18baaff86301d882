import pytest

from perilnet.errors import PerilnetError

MEMBERS = "id,n,paid\na,1,10\nb,1,20\nc,0,0\n"


@pytest.fixture
def with_claims(load, save):
    def with_claims(claims, members=MEMBERS, table=None, **settings):
        section = {"path": save(claims, "claims.csv"), "key": "id", "amount": "paid"}
        return load(members, claims=section | (table or {}), **settings)

    return with_claims


def test_the_claims_table_wins_over_the_members_table(with_claims):
    perils = {"p": {"count": "n", "amount": "paid"}}
    portfolio, found = with_claims("id,paid\na,10\nb,20\nb,20\n", perils=perils)
    assert portfolio.counts["p"].tolist() == [1, 2, 0]
    assert portfolio.amounts["p"].tolist() == [10, 40, 0]
    assert found["a count that disagrees with the claims table"]["examples"] == "row 3: 1 / 2"
    assert found["a total that disagrees with the claims table"]["examples"] == "row 3: 20 / 40"
    assert found["a claim identical to an earlier one"]["examples"] == "row 4: b / 20"


def test_refunds_are_netted_and_are_no_claims(with_claims):
    portfolio, found = with_claims("id,paid\na,30\na,10\na,-20\nb,5\nb,-8\nc,\n")
    assert portfolio.counts["claims"].tolist() == [2, 1, 1]
    assert portfolio.amounts["claims"].tolist() == [20, 0, 0]
    assert portfolio.claims.rows() == [(0, "claims", 15), (0, "claims", 5)]
    assert "28.00" in found["a refund"]["rule"]
    assert "3.00" in found["refunds above the claims"]["rule"]
    assert found["a missing amount"]["file"] == "claims.csv"


def test_a_claim_that_is_refunded_in_parts_leaves_no_rounding_error(with_claims):
    portfolio, _ = with_claims("id,paid\na,0.1\na,0.2\na,-0.3\nb,1\n")
    assert portfolio.has_severity("claims").tolist() == [False, True, False]


def test_the_cap_applies_to_each_claim_and_refunds_come_off_the_excess(with_claims):
    portfolio, found = with_claims(
        "id,paid\na,150\na,10\nb,300\nb,-50\n", perils={"p": {"cap": 100}}
    )
    assert portfolio.amounts["p"].tolist() == [160, 250, 0]
    assert portfolio.capped["p"].tolist() == [110, 100, 0]
    assert portfolio.claims["amount"].to_list() == [100, 10, 100]
    assert "excess of 200.00" in found["a claim above the cap"]["rule"]


def test_claims_without_a_member(with_claims):
    claims = "id,paid\na,10\nb,20\nz,1234.5\n"
    portfolio, found = with_claims(claims)
    assert portfolio.amounts["claims"].sum() == 30
    assert found["a claim without a member"]["rule"] == "Left out, with 1,234.50 in all."
    with pytest.raises(PerilnetError, match=r"row 4: z.*1,234\.50.*unmatched: drop"):
        with_claims(claims, table={"unmatched": "stop"})
    with pytest.raises(PerilnetError, match="most of the claims"):
        with_claims("id,paid\na,10\ny,20\nz,30\n")


def test_a_key_that_lost_its_zeros_is_matched_unless_that_is_ambiguous(with_claims):
    members = "id\n0870\n12\n012\nAB\n"
    portfolio, found = with_claims("id,paid\n870,1\n012,2\nab,3\n0012,4\n", members)
    assert portfolio.amounts["claims"].tolist() == [1, 0, 2, 3]
    assert found["a claim without a member"]["examples"] == "row 5: 0012"


def test_the_key_must_tell_the_rows_apart(with_claims):
    members, claims = "id,year\na,2024\na,2025\n", "id,year,paid\na,2025,10\n"
    with pytest.raises(PerilnetError, match=r"not unique in 2 rows .row 2: a; row 3: a"):
        with_claims(claims, members)
    portfolio, _ = with_claims(claims, members, {"key": ["id", "year"]})
    assert portfolio.counts["claims"].tolist() == [0, 1]


def test_the_claims_of_a_row_that_is_left_out_go_with_it(with_claims):
    portfolio, found = with_claims(
        "id,paid\na,10\nb,20\n", "id,years\na,0\nb,1\n", exposure="years", invalid_rows="drop"
    )
    assert portfolio.claims.rows() == [(1, "claims", 20)]
    assert found["zero exposure with claims"]["rows"] == 1


def test_perils_are_the_types_of_claim(with_claims):
    claims = "id,type,paid\na,visits,1\nb,Visits,2\nc,visits,3\na,dental,4\nb,,5\n"
    portfolio, found = with_claims(claims, table={"peril": "type"})
    assert list(portfolio.counts) == ["dental", "visits"]
    assert found["a claim of no peril in the study"]["rows"] == 1

    portfolio, found = with_claims(claims, table={"peril": "type"}, perils={"VISITS": None})
    assert portfolio.amounts["VISITS"].tolist() == [1, 2, 3]
    assert "9.00" in found["a claim of no peril in the study"]["rule"]


@pytest.mark.parametrize(
    ("claims", "perils", "message"),
    [
        ("id,type,paid\na,total,1\n", {}, "'total' names a column of the results"),
        ("id,type,paid\na,dental,1\n", {"dentl": None}, "Did you mean 'dental'"),
        ("id,type,paid\n" + "".join(f"a,t{i},1\n" for i in range(101)), {}, "101 claim types"),
        ("id,type,paid\n", {}, "no rows below its header"),
        ("id,type,paid\na,dental,much\n", {}, "claims.csv, column 'paid': text that is no number"),
        ("key,type,paid\na,dental,1\n", {}, "claims.csv: there is no column 'id'"),
        ("id\ttype\tpaid\na\tdental\t1,234\n", {}, "data.claims.format.decimal"),
    ],
    ids=range(7),
)
def test_a_claims_table_that_cannot_be_used(with_claims, claims, perils, message):
    with pytest.raises(PerilnetError, match=message):
        with_claims(claims, table={"peril": "type"}, perils=perils)


def test_the_claims_table_shares_the_members_notation(with_claims):
    portfolio, _ = with_claims("id\tpaid\na\t1.234\n", format={"decimal": ",", "header_row": 1})
    assert portfolio.amounts["claims"].tolist() == [1234, 0, 0]
