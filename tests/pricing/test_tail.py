"""The fitted tail of a year's cost, against scipy and against books with a known law."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from benchmarks.adjudication import paid_by
from perilnet.pricing.plans.claim_years import Outcomes
from perilnet.pricing.plans.tail import Tail, TailMix, fit_tail
from tests.pricing.books import fitted, with_notes
from tests.pricing.families import census, claims_of, lines_of, study_of_families
from tests.pricing.raw import MODELS, PLAIN

STAYS = stats.lomax(2.2, scale=18_000)
STUDY = {
    "data": {"id": "id", "perils": {"stays": {"count": "n", "amount": "paid"}}},
    "models": MODELS,
    "tariffs": {"t": PLAIN},
}


def years_of(totals):
    return Outcomes(totals[None], np.ones((1, len(totals))), np.ones(len(totals)))


def cost_above(amount, law=STAYS):
    return integrate.quad(lambda chance: law.isf(chance) - amount, 0, law.sf(amount))[0]


def book(seed, members=8000):
    """A tenth of the members have one stay."""
    random = np.random.default_rng(seed)
    has_stay = random.random(members) < 0.1
    paid = has_stay * STAYS.rvs(members, random_state=random)
    return pl.DataFrame({"id": np.arange(members), "n": has_stay.astype(int), "paid": paid})


@given(st.sampled_from([-0.3, -0.01, 0.11, 0.45, 0.79]), st.floats(0.01, 0.95))
def test_the_bins_keep_the_cost_of_any_layer(shape, level):
    law = stats.genpareto(shape, loc=1000, scale=400)
    mix = TailMix(np.array([0.3, 0.7]), np.ones((1, 2)), np.zeros((1, 2)), np.ones((1, 2)))
    (totals,), _, chances = mix.outcomes(Tail(1000, 400, shape, *np.ones((5, 1))), 1000)
    assert chances.sum() == pytest.approx(1)
    assert chances @ totals == pytest.approx(law.mean())
    amount = law.ppf(level)
    assert chances @ (totals - amount).clip(0) == pytest.approx(cost_above(amount, law), rel=0.02)


def test_the_fit_is_scipys_but_for_the_prior():
    totals = STAYS.rvs(5000, random_state=1)
    tail, _ = fit_tail(years_of(totals))
    shape, _, scale = stats.genpareto.fit(totals[totals > tail.start] - tail.start, floc=0)
    assert tail.shape == pytest.approx(shape + 0.17 * (0.35 - shape), abs=0.025)
    assert tail.scale == pytest.approx(scale, rel=0.04)


def test_a_layers_range_holds_its_true_cost():
    random, is_held = np.random.default_rng(0), []
    for _ in range(150):
        law = stats.genpareto(random.uniform(0.05, 0.6))
        totals = law.rvs(4000, random_state=random)
        tail, _ = fit_tail(years_of(totals))
        amounts = law.isf(np.array([40, 6]) / 4000)
        fitted_law = stats.genpareto(tail.shape, tail.start, tail.scale)
        mean_excess = (tail.scale + tail.shape * (amounts - tail.start)) / (1 - tail.shape)
        estimate = np.mean(totals > tail.start) * fitted_law.sf(amounts) * mean_excess
        truth = law.sf(amounts) * (1 + law.args[0] * amounts) / (1 - law.args[0])
        low, high = tail.range_above(amounts).ends(estimate, totals.mean())
        is_held.append((low < truth) & (truth < high))
    assert np.all((np.mean(is_held, axis=0) > 0.9) & (np.mean(is_held, axis=0) < 1))


@pytest.mark.parametrize("totals", [np.zeros(500), np.repeat([0.0, 1000], 400), np.arange(60.0)])
def test_there_is_no_tail_where_too_few_years_stand_out(totals):
    assert fit_tail(years_of(totals)) is None


def test_specific_stop_loss_is_right_on_average_inside_the_data():
    attachments = STAYS.isf(np.array([40, 6]) / 800)
    plans = [{"stop_loss": {"specific": amount}} for amount in attachments.tolist()]
    members, prices = pl.DataFrame({"id": range(100)}), []
    for seed in range(40):
        tariff, _ = fitted(STUDY, book(seed))
        prices.append(with_notes(tariff.quote, members, plan=plans)[0]["stop_loss"] / 100)
    ratios = np.mean(prices, axis=0) / [0.1 * cost_above(amount) for amount in attachments]
    assert np.all((ratios > 0.85) & (ratios < 1.2))


def test_a_layer_comes_with_its_range_and_has_a_price_beyond_the_data():
    rows = book(0)
    tariff, _ = fitted(STUDY, rows)
    plans = [{"stop_loss": {"specific": x}} for x in (5000, 150_000, 2 * round(rows["paid"].max()))]
    quotes, notes = with_notes(tariff.quote, rows, plan=[*plans, {}], details=True)
    low, cost, high = (quotes[name][:3] for name in ("specific_low", "specific", "specific_high"))
    assert ((low < cost) & (cost < high)).all()
    assert (high / cost).is_sorted()
    assert quotes["specific_low"][3] is None
    assert "of 5,000" not in notes
    assert "little about the cost above the plan's `stop_loss.specific` of 150,000. It may" in notes
    assert "is a guess" in notes


@pytest.mark.parametrize(
    ("stays", "attachment"), [({"limit": 20_000}, 22_000), ({"covered": False}, 6000)]
)
def test_a_layer_holds_where_the_plan_restricts_the_dearest_peril(stays, attachment):
    members = census(15_000)
    tariff, _ = fitted(study_of_families(), members, lines_of(members))
    plan = {"perils": {"stays": stays}, "stop_loss": {"specific": attachment}}
    quote, _ = with_notes(tariff.quote, members, plan=plan, details=True)
    paid = paid_by(plan, claims_of(members, seed=1), members["id"].to_numpy())
    own = (paid - attachment).clip(0).sum()
    assert quote["specific"][0] == pytest.approx(own, rel=0.15)
    assert quote["specific_low"][0] < 0.8 * own


def test_a_range_falls_with_the_attachment_beyond_a_light_tail():
    rows = book(2).with_columns(paid=pl.col("n") * np.random.default_rng(0).gamma(5, 200, 8000))
    tariff, _ = fitted(STUDY, rows)
    plans = [{"stop_loss": {"specific": x}} for x in (2000, 3000, 5000, 10_000, 50_000)]
    quotes, _ = with_notes(tariff.quote, rows, plan=plans, details=True)
    assert quotes["specific_high"].is_sorted(descending=True)
    assert quotes["specific_high"][2] > 10 * quotes["specific"][2]


def test_no_members_own_year_is_stored():
    rows = book(1)
    tariff, _ = fitted(STUDY, rows)
    stored = np.concatenate([band.costs.ravel() for band in tariff.costs.bands])
    for dearest in rows["paid"].top_k(5):
        assert not np.isclose(stored, dearest, rtol=1e-5).any()
