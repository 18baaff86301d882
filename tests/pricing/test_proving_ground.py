"""Books with their switches in combination, from raw files to a quote, against the truth.

`make bench CASES=proving_ground` tries many more, for the table in docs/benchmarks.md.
"""

from contextlib import chdir

import numpy as np
import polars as pl
import pytest

import perilnet
from benchmarks.proving_ground import conditions, monitoring, renewals, risk
from benchmarks.proving_ground.books import ALL_ON, SWITCHES, first_day_priced, study_of, write_book
from benchmarks.proving_ground.deliveries import write_untidy
from benchmarks.proving_ground.trial import summary, try_books
from perilnet.data.examples.insurer import Insurer
from perilnet.data.examples.insurer.people import CONDITIONS


def test_the_simulated_claims_cost_what_the_truth_says():
    truth = Insurer(40_000, **ALL_ON).next_years_cost(months_later=5)
    assert truth["claimed"].sum() == pytest.approx(truth["cost"].sum(), rel=0.04)


@pytest.mark.parametrize("heavy_tail", [False, True])
def test_the_true_cost_of_a_layer_is_that_of_many_futures(heavy_tail):
    insurer = Insurer(30_000, heavy_tail=heavy_tail)
    totals = insurer.next_years_totals()
    futures = (insurer.next_years_claims(future) for future in range(1, 21))
    claimed = pl.concat(own.group_by("place").agg(pl.sum("amount")) for own in futures)["amount"]
    layer = (totals["total"] - 8000).clip(0, 50_000).dot(totals["members"])
    assert layer == pytest.approx((claimed - 8000).clip(0, 50_000).sum() / 20, rel=0.04)


def test_families_codes_and_premiums_are_in_the_files():
    files = Insurer(2000, **ALL_ON).extract()
    spans = files["eligibility"]
    assert spans.group_by("subscriber_id").agg(pl.n_unique("employer"))["employer"].max() == 1
    assert spans["subscriber_id"].n_unique() < 0.6 * spans["member_id"].n_unique()
    assert spans["monthly_premium"].min() > 0
    assert "E11.9" in files["medical_2024"]["diagnosis"]


@pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")
def test_versions_deliveries_benefits_and_a_query_change_no_renewal_and_no_watch(tmp_path):
    insurer = Insurer(3000, **ALL_ON)
    tidy = study_of(insurer, excludes_dip=True)
    tidy["data"] |= {"premium": "monthly_premium", "premium_per": "month"}
    del tidy["tariffs"]["member"]
    folders = [tmp_path / "tidy", tmp_path / "untidy"]
    for folder in folders:
        folder.mkdir()
    write_book(insurer, folders[0], tidy)
    studies = [tidy, write_untidy(insurer.extract(), folders[1], tidy)]

    figures = []
    for folder, study in zip(folders, studies, strict=True):
        with chdir(folder):
            earlier = study | {"data": study["data"] | {"as_of": "2024-09-30"}}
            tariff = perilnet.fit(earlier)["group"]
            renewal = tariff.renew(study).sort("employer")
            watch = tariff.monitor(study).filter(pl.col("by").is_in(["all", "peril", "month"]))
        figures.append(
            [
                *renewal["members", "current_premium", "expected"].to_numpy().ravel(),
                *watch.sort("by", "level")["actual", "expected", "low"].to_numpy().ravel(),
            ]
        )
    assert figures[1] == pytest.approx(figures[0], rel=1e-4)


@pytest.mark.slow
def test_books_with_half_of_the_switches_on_are_priced_without_bias():
    random = np.random.default_rng(0)
    books = []
    for seed in range(30):
        switches = [own for own in SWITCHES.values() if random.random() < 0.5]
        on = {key: value for own in switches for key, value in own.items()}
        books.append(on | {"members": 6000, "shocks": 0.025, "seed": seed})
    found = summary(try_books(books))
    assert abs(found["bias"]) < 3
    assert found["error"] < 8
    assert found["covered"] >= 85
    assert found["trends_covered"] >= 85
    assert abs(found["renewals"]) < 4
    assert abs(found["groups"]) < 3
    assert abs(found["unpaid"]) < 10


@pytest.mark.slow
def test_plans_and_quotes_hold_in_books_of_each_kind():
    large = [kind for kind, (switches, _) in risk.KINDS.items() if "employer_sizes" in switches]
    found = risk.summary(risk.try_books([risk.books_of(kind)[0] for kind in large]))
    for plan in risk.PLANS:
        assert abs(found[plan]) < 1
    for groups in ("new 20", "renewing 20"):
        assert 3 < found[groups] < 7
    assert 1 < found["renewing 200"] < 9
    assert found["layer_covered"] >= 60


@pytest.mark.slow
def test_renewals_with_all_switches_on_are_fair_to_each_size_and_age_of_group():
    """The books' levels are off together by their shocks, which the benchmark averages out."""
    groups = pl.concat(map(renewals.try_book, renewals.books_of("All on")[:4]))
    found = renewals.summary(groups)
    assert found["error"] < 75
    for name in ("25 to 99", "100 to 499", "young", "middle", "old"):
        assert found[name] == pytest.approx(found["all"], abs=2.5)


@pytest.mark.slow
def test_a_monitored_book_is_quiet_until_one_peril_rises():
    books = [monitoring.books_of(kind)[1] for kind in monitoring.KINDS]
    found = monitoring.summary(pl.DataFrame(map(monitoring.try_book, books)))
    assert found["alarms"] == 0
    assert found["office_named"] > 60


@pytest.mark.slow
def test_conditions_that_past_costs_miss_are_priced_from_their_codes():
    book = conditions.books_of("Conditions in hospital")[0]
    found = conditions.summary(conditions.try_book(book))
    for code in CONDITIONS:
        assert found[f"{code} by member"] < -20
        assert abs(found[code]) < 15
    assert found["deviance"] < -3
    assert abs(found["level"]) < 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")
def test_a_custom_module_and_a_quantile_of_the_total_hold_with_all_switches_on(tmp_path):
    insurer = Insurer(12_000, **ALL_ON)
    study = study_of(insurer, excludes_dip=True)
    plain = {key: study["tariffs"]["group"][key] for key in ("frequency", "severity")}
    study["models"] |= {
        "own": {
            "family": "poisson",
            "predictor": "custom",
            "module": "torch.nn:Linear",
            "seeds": 1,
        },
        "total": {"family": "quantile", "predictor": "glm", "perils": "together"},
    }
    study["tariffs"] = {
        "plain": plain,
        "custom": plain | {"frequency": "own"},
        "filed": {"follows": "custom", "history": "group"},
        "at_the_quantile": plain | {"quantile": "total", "weight": 0.999},
    }
    truth = write_book(insurer, tmp_path, study)
    with chdir(tmp_path):
        tariffs = perilnet.fit("study.yaml")
        perilnet.save_tariff(tariffs["filed"], "filed")
        tariffs["filed"] = perilnet.load_tariff("filed")
    census, start = pl.read_parquet(tmp_path / "census.parquet"), first_day_priced(insurer)
    prices = {name: own.price(census, start=start)["total"] for name, own in tariffs.items()}

    assert prices["plain"].sum() == pytest.approx(truth["cost"].sum(), rel=0.1)
    for name in ("custom", "filed"):
        assert prices[name].sum() == pytest.approx(prices["plain"].sum(), rel=0.02)
    expected = tariffs["filed"].quote(census, start=start)["expected"].sum()
    assert expected == pytest.approx(prices["custom"].sum(), rel=0.01)
    assert (truth["claimed"] > prices["at_the_quantile"]).mean() == pytest.approx(0.05, abs=0.012)
