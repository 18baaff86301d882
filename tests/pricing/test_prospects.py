"""`quote --experience`: a group that is rated on its totals, and pooling by the members' ages."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import perilnet
from perilnet import PerilnetError
from tests.pricing.books import with_notes
from tests.pricing.raw import MODELS, PLAIN, panel

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
CENSUS = pl.DataFrame({"id": np.arange(200), "firm": "new", "age": 20 + np.arange(200) % 50})


@pytest.fixture(scope="module")
def tariffs():
    perils = {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"}
    data = {"id": "id", "group": "firm", "period": "year", "exposure": "years", "perils": perils}
    rated = PLAIN | {"history": "group"}
    tariffs = {"manual": PLAIN, "rated": rated, "rooted": rated | {"full_credibility": 9600}}
    study = {"data": data | {"features": {"age": "numeric"}}, "models": MODELS, "tariffs": tariffs}
    return perilnet.fit(study, panel(2000, group_effect=0.05).with_columns(years=1))


def manual_in(year, tariffs):
    return tariffs["manual"].quote(CENSUS, period=year)["expected"].item()


def totals(amount, **columns):
    row = {"firm": "new", "from": "2024-01-01", "to": "2024-12-31", "member_months": 2400}
    return pl.DataFrame(row | {"amount": amount} | columns)


def factor_of(tariffs, name="rated", figure="expected", **past):
    return tariffs[name].quote(CENSUS, **past)[figure].item() / manual_in(2025, tariffs)


def test_twice_the_manual_rate_raises_the_quote_by_its_credibility(tariffs):
    expected = manual_in(2024, tariffs)
    parameters = tariffs["rated"].experience.credibility
    credibility = expected / (expected + parameters.within / parameters.between)
    assert credibility > 0.5
    assert factor_of(tariffs, experience=totals(2 * expected)) == pytest.approx(1 + credibility)
    assert factor_of(tariffs, experience=totals(expected)) == pytest.approx(1)


def test_a_total_in_one_row_of_a_history_is_not_pooled_as_one_members(tariffs):
    amount = 2 * manual_in(2024, tariffs)
    row = {"id": "all", "firm": "new", "year": 2024, "age": 45, "years": 200}
    history = pl.DataFrame(row | {"paid_a": amount, "paid_b": 0})
    by_totals = factor_of(tariffs, experience=totals(amount))
    assert factor_of(tariffs, history=history) == pytest.approx(by_totals, rel=0.05)


def test_totals_with_their_excess_are_rated_as_the_members_own_rows_are(tariffs):
    point = tariffs["rated"].experience.credibility.pooling_point
    paid = np.append(np.full(199, 400), point + 50_000)
    history = CENSUS.with_columns(year=2024, years=1, paid_a=paid, paid_b=0)
    pooled = totals(paid.sum(), excess=50_000)
    assert factor_of(tariffs, experience=pooled) == pytest.approx(
        factor_of(tariffs, history=history)
    )
    _, notes = with_notes(factor_of, tariffs, experience=pooled.drop("excess"))
    assert f"add the column `excess`, with what members cost above {point:,.0f}" in notes


def test_the_root_of_the_member_months_sets_the_premium_and_not_the_cost(tariffs):
    twice = totals(2 * manual_in(2024, tariffs))
    assert factor_of(tariffs, "rooted", "premium", experience=twice) == pytest.approx(1.5)
    cost = factor_of(tariffs, experience=twice)
    assert factor_of(tariffs, "rooted", experience=twice) == pytest.approx(cost)


def test_any_months_count_at_their_own_level_and_each_group_gets_its_own(tariffs):
    def at_manual(start, last):
        cost = tariffs["manual"].quote(CENSUS, start=start)["expected"].item()
        return totals(cost / 2, member_months=1200, to=last, **{"from": start})

    usual = pl.concat([at_manual("2022-07-01", "2023-06"), at_manual("2023-07-01", "2024-06")])
    dear = usual.with_columns(firm=pl.lit("dear"), amount=pl.col("amount") * 2)
    census = pl.concat(CENSUS.with_columns(firm=pl.lit(x)) for x in ("dear", "new", "unknown"))
    quotes, notes = with_notes(
        tariffs["rated"].quote, census, by="firm", experience=pl.concat([usual, dear])
    )
    factors = quotes["expected"] / manual_in(2025, tariffs)
    assert factors[0] > 1.5
    assert_allclose(factors[1:], 1)
    assert "no past for 200 rows" in notes
    assert factor_of(tariffs, experience=usual.drop("firm")) == pytest.approx(1)


def test_years_in_place_of_months_are_noted(tariffs):
    _, notes = with_notes(factor_of, tariffs, experience=totals(60_000, member_months=200))
    assert "a size far from that of the census" in notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (totals(1).drop("member_months"), "no column 'member_months'"),
        (totals(-1), "a negative amount"),
        (totals(1, member_months=0), "zero or less"),
        (totals(1, excess=2), "no part of the amount"),
        (totals(1, to="2023-12-31"), "an end before its start"),
        (totals(1, to="2025-01-01"), "within or after the quote"),
        (totals(1, firm="other"), "no member is in the group"),
        (pl.concat([totals(1), totals(2)]), "another row of the group"),
        (pl.concat([totals(1), totals(2, firm="NEW")]), "another spelling"),
        (totals(1).rename({"firm": "group"}), "no column 'firm'"),
        (totals(1).clear(), "no rows"),
    ],
)
def test_wrong_totals_are_refused(tariffs, table, message):
    with pytest.raises(PerilnetError, match=message):
        factor_of(tariffs, experience=table)


def test_totals_need_a_tariff_that_rates_groups_and_no_history(tariffs):
    with pytest.raises(PerilnetError, match="`history: group`"):
        factor_of(tariffs, "manual", experience=totals(1))
    with pytest.raises(PerilnetError, match="not both"):
        factor_of(tariffs, experience=totals(1), history=CENSUS)
