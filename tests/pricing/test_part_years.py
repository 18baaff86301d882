"""A deductible under part years, ragged windows and factors on counts, against the true law."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perilnet.pricing.plans import single_claims
from perilnet.pricing.plans.timeline import Timeline
from tests.portfolios import portfolio_of
from tests.pricing.books import claims_of, fitted, members_from, study_of_book
from tests.pricing.raw import MODELS, PLAIN

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
ONE = pl.DataFrame({"id": [1]})
MANY = 1_000_000


def totals_study(tariff=None, **data):
    data = {"id": "id", "perils": {"care": {"count": "n", "amount": "paid"}}} | data
    return {"data": data, "models": MODELS, "tariffs": {"t": PLAIN | (tariff or {})}}


def draw(rates, sizes, seed):
    """Each row's count and cost, where `sizes` draws so many claims."""
    random = np.random.default_rng(seed)
    counts = random.poisson(rates)
    row = np.arange(len(counts)).repeat(counts)
    paid = np.bincount(row, sizes(random, len(row)), len(counts))
    return pl.DataFrame({"id": np.arange(len(counts)), "n": counts, "paid": paid})


def frailty(members, seed=9):
    return np.random.default_rng(seed).gamma(2, 0.5, members)


def lognormal(random, claims):
    return 300 * random.lognormal(-0.5, 1, claims)


def above(rows, deductible):
    return (rows["paid"] - deductible).clip(0).mean()


def price(tariff, deductible, members=ONE, **options):
    return tariff.price(members, plan={"deductible": deductible}, **options)["total"].mean()


@given(st.integers(0, 10**6), st.floats(0.01, 4))
def test_rows_cut_into_years_keep_their_claims_and_their_cover(seed, longest):
    random = np.random.default_rng(seed)
    exposure = random.choice([1, longest, *random.uniform(0.001, longest, 3)], 60)
    drawn = draw(3 * exposure, lognormal, seed)
    rows = portfolio_of({}, {"a": drawn["n"]}, {"a": drawn["paid"]}, exposure)
    timeline = Timeline.of(rows, holder=random.integers(0, 25, 60))
    length = timeline.by_year(timeline.lengths)
    claims = timeline.in_years(single_claims.claims_of(rows, {"a": 1.0}, []), length)
    assert ((length > 0) & (length < 1.001)).all()
    assert length.sum() == pytest.approx(exposure.sum(), rel=0.01)
    assert claims.amount.sum() == pytest.approx(drawn["paid"].sum())
    assert claims.number.sum() == pytest.approx(drawn["n"].sum())
    assert ((claims.time >= 0) & (claims.time < 1) & (claims.owner < len(length))).all()


def test_a_window_from_july_to_june_gives_whole_years():
    members = members_from(["2024-01-01"] * 20_000)
    claims = claims_of(members, "2025-06-30", inflation=0, sigma=1)
    claims = claims.filter(pl.col("day") >= pl.date(2024, 7, 1))
    study = study_of_book("2024-07-01", "2025-06-30", trend="none")
    del study["data"]["claims"]["paid_date"]
    tariff, _ = fitted(study, members, claims)
    own = claims.group_by("id").agg(pl.sum("paid"))
    assert price(tariff, 2000) == pytest.approx(above(own, 2000) * len(own) / 20_000, rel=0.03)


def test_a_quarter_keeps_claims_that_come_in_one_month_together():
    """Each member is ill in one month of the year, with eight claims of 100."""
    members = members_from(["2025-01-01"] * 6000)
    month = np.random.default_rng(0).integers(0, 12, 6000).repeat(8)
    day = (np.datetime64("2025-01") + month).astype("M8[D]") + 10
    paid = np.random.default_rng(1).uniform(99, 101, len(day))
    claims = pl.DataFrame({"id": np.arange(6000).repeat(8), "day": day, "paid": paid})
    study = study_of_book("2025-01-01", "2025-12-31", {"cover": {"start": "start", "end": "end"}})
    del study["data"]["claims"]["paid_date"]
    tariff, _ = fitted(study, members.with_columns(end=None), claims)
    quarter = members_from(["2026-04-01"], end=np.array(["2026-06-30"], "M8[D]"))
    assert price(tariff, 500, quarter) == pytest.approx(300 / 4, rel=0.1)


def test_a_quarter_keeps_a_stay_whole_where_only_totals_are_known():
    def visits_and_stays(random, claims):
        return np.where(random.random(claims) < 0.01, 50, 0.4) * lognormal(random, claims)

    rows = draw(8 * frailty(60_000), visits_and_stays, seed=1).with_columns(years=1)
    tariff, _ = fitted(totals_study(exposure="years"), rows)
    quarter, year = (draw(x * frailty(MANY), visits_and_stays, seed=2) for x in (2, 8))
    share = price(tariff, 5000, ONE.with_columns(years=0.25)) / price(tariff, 5000)
    assert share == pytest.approx(above(quarter, 5000) / above(year, 5000), rel=0.04)


@pytest.mark.parametrize("is_frail", [False, True])
def test_part_years_are_filled_up_to_whole_ones(is_frail):
    def rates(members):
        return 3 * frailty(members) if is_frail else np.full(members, 3)

    def sizes(random, claims):
        return random.gamma(2, 50, claims)

    years = np.random.default_rng(0).uniform(0.3, 0.8, 60_000)
    rows = draw(years * rates(60_000), sizes, seed=1).with_columns(years=years)
    tariff, _ = fitted(totals_study(exposure="years"), rows)
    truth = above(draw(rates(MANY), sizes, seed=2), 500)
    assert price(tariff, 500) == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize("period", [2026, 2028])
def test_a_trend_in_counts_does_not_scale_the_claims(period):
    def year(number, members):
        rows = draw(np.full(members, 1.2 ** (number - 2026)), lognormal, seed=number)
        return rows.with_columns(year=number)

    rows = pl.concat(year(number, 60_000) for number in (2023, 2024, 2025))
    tariff, _ = fitted(totals_study(period="year"), rows)
    share = price(tariff, 2000, period=period) / price(tariff, 0, period=period)
    truth = year(period, MANY)
    assert share == pytest.approx(above(truth, 2000) / above(truth, 0), rel=0.1)


def test_history_does_not_scale_the_claims():
    rates = 3 * frailty(15_000)
    rows = pl.concat(draw(rates, lognormal, x).with_columns(year=x) for x in (2023, 2024, 2025))
    study = totals_study({"history": "member"}, period="year") | {"trend": "none"}
    tariff, _ = fitted(study, rows)
    everyone = rows.filter(year=2025).select("id")
    dearest = tariff.price(everyone, history=rows).top_k(750, by="total").select("id")
    truth = draw(np.tile(rates[dearest["id"]], 500), lognormal, seed=1)
    share = price(tariff, 3000, dearest, history=rows) / price(tariff, 0, dearest, history=rows)
    assert share == pytest.approx(above(truth, 3000) / above(truth, 0), rel=0.15)
