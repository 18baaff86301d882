"""`history: claims`, against a book whose conditions are known."""

import datetime
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose

from perilnet import PerilnetError, PerilnetWarning, load_tariff
from perilnet.api.fit import fit_tariffs
from perilnet.data.monthly_amounts import MONTH_COLUMNS
from perilnet.explain.codes import code_tables
from perilnet.explain.member_premiums import as_text, explain_members
from perilnet.pricing.build import build_scorer
from perilnet.pricing.steps import total
from perilnet.pricing.trend.fit import fit_trend
from perilnet.storage.saved_tariff import save_tariff
from perilnet.study.study_file import parse_study
from tests.pricing.coded import CLAIMS, DIABETES, KIDNEY, CodedBook
from tests.pricing.raw import PLAIN, prices_to_score

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
TARIFFS = {
    "member": PLAIN | {"history": "member"},
    "claims": CLAIMS,
    "trees": CLAIMS | {"history_model": "trees", "history_seeds": 1},
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = CodedBook(tmp_path_factory.mktemp("coded"))
    rare = book.codes.filter(pl.col("day").dt.year() == 2022).unique("id", maintain_order=True)
    book.codes = pl.concat([book.codes, rare.head(9).with_columns(code=pl.lit("B20.1"))])
    return book


@pytest.fixture(scope="module")
def tariffs(book):
    with warnings.catch_warnings(action="ignore", category=PerilnetWarning):
        return book.fit(TARIFFS)


@pytest.fixture(scope="module")
def history(book):
    return book.history()


def totals(tariff, book, history, **more):
    return tariff.price(book.census, history=history, **{"period": 2025} | more)["total"].to_numpy()


def error(prices, book):
    """The Tweedie deviance from the true costs."""
    return np.mean(
        (np.sqrt(prices) - np.sqrt(book.census["cost"].to_numpy())) ** 2 / np.sqrt(prices)
    )


@pytest.mark.parametrize("name", ["claims", "trees"])
def test_planted_conditions_are_found_and_priced(book, tariffs, history, name):
    assert tariffs[name].experience.scorer.condition_names == ["E119", "N186"]
    prices = book.census.with_columns(price=totals(tariffs[name], book, history))
    for _, own in prices.group_by("condition"):
        assert own["price"].sum() == pytest.approx(own["cost"].sum(), rel=0.15)
    by_member = totals(tariffs["member"], book, history)
    assert error(prices["price"].to_numpy(), book) < 0.6 * error(by_member, book)


def test_codes_that_mean_nothing_are_no_conditions_and_cost_next_to_nothing(tmp_path):
    idle = CodedBook(tmp_path, has_conditions=False)
    fitted, past = idle.fit({x: TARIFFS[x] for x in ("member", "claims")}), idle.history()
    assert fitted["claims"].experience.scorer.condition_names == []
    member, claims = (totals(own, idle, past) for own in fitted.values())
    assert np.std(np.log(claims / member)) < 0.1
    assert claims.sum() == pytest.approx(member.sum(), rel=0.01)


def test_a_portfolio_too_small_to_learn_from_is_priced_as_by_member(tmp_path):
    small = CodedBook(tmp_path, members=200)
    small.claims = small.claims.with_columns(paid_on="day")
    fitted, past = small.fit({x: TARIFFS[x] for x in ("member", "claims")}), small.history()
    assert_allclose(*(totals(own, small, past) for own in fitted.values()), rtol=1e-5)


def scores_of_2024(book, **data):
    study, prepared = book.prepared(**data)
    rows = prepared.portfolio
    prices = total(prices_to_score(study, rows, rows.period < 2024)["claims"].charged)
    return prices[rows.period == 2024]


def test_no_prediction_sees_the_claims_or_the_codes_of_its_own_year(tmp_path):
    book = CodedBook(tmp_path, members=1500)
    book.claims = book.claims.with_columns(paid_on="day")
    before = scores_of_2024(book, group="firm")
    is_tested = pl.col("day").dt.year() == 2024
    book.claims = book.claims.with_columns(
        paid=pl.when(is_tested).then(7 * pl.col("paid")).otherwise("paid")
    )
    book.codes = book.codes.with_columns(
        code=pl.when(is_tested).then(pl.lit(KIDNEY)).otherwise("code")
    )
    assert before.std() > 0.5 * before.mean()
    assert_allclose(scores_of_2024(book, group="firm"), before, rtol=1e-9)


@pytest.mark.parametrize(("day_paid", "is_seen"), [((2023, 12, 31), True), ((2024, 1, 1), False)])
def test_a_row_sees_only_what_was_paid_before_its_period(
    book, tariffs, tmp_path, day_paid, is_seen
):
    def factors(own):
        rows = own.prepared()[1].portfolio
        rows = replace(rows, development=development)
        step = tariffs["claims"].experience.step_for_portfolio(rows, None)
        return step.factors["hospital"][(rows.member == rows.member[0]) & (rows.period == 2024)]

    development = book.prepared()[1].portfolio.development
    changed = CodedBook(tmp_path)
    plain = factors(changed)
    line = {"id": "m0", "day": datetime.date(2023, 12, 20), "paid_on": datetime.date(*day_paid)}
    changed.claims = pl.concat(
        [changed.claims, pl.DataFrame(line | {"type": "hospital", "paid": 9000.0})]
    )
    changed.codes = pl.concat([changed.codes, pl.DataFrame(line | {"code": KIDNEY})])
    if is_seen:
        assert factors(changed) > 3 * plain
    else:
        assert factors(changed) == pytest.approx(plain, rel=1e-4)


def test_a_study_file_is_the_same_history_as_its_table(book, tariffs, history, tmp_path):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(book.settings()))
    history.write_csv(tmp_path / "past.csv")
    prices = [totals(tariffs["claims"], book, tmp_path / x) for x in ("study.yaml", "past.csv")]
    assert_allclose(*prices, rtol=1e-5)


def test_a_code_is_read_in_any_spelling_and_a_rare_one_as_its_parent(book, tariffs, history):
    def price(code):
        return totals(tariffs["claims"], book, history.with_columns(claim_codes=pl.lit(code, str)))

    assert_allclose(price("n186"), price("N18.6"))
    assert_allclose(price("N18.69"), price("N18.6"))
    assert_allclose(price("Q99"), price(None))
    assert np.median(price("N18.6") / price(None)) > 3


def test_no_price_explodes_for_a_member_with_every_code(book, tariffs, history):
    every = ";".join(book.codes["code"].unique())
    for tariff in (tariffs["claims"], tariffs["trees"]):
        crowded = totals(tariff, book, history.with_columns(claim_codes=pl.lit(every)))
        assert crowded.max() < 2 * totals(tariff, book, history).max()


@pytest.mark.parametrize(
    ("part", "columns"),
    [("codes", ["claim_codes"]), ("months", MONTH_COLUMNS), ("family", ["home"])],
)
def test_a_history_that_lacks_a_part_says_so_and_keeps_its_level(
    book, tariffs, history, part, columns
):
    with pytest.warns(PerilnetWarning, match=f"The history has no {part}, which this tariff reads"):
        prices = totals(tariffs["claims"], book, history.drop(columns))
    assert prices.sum() == pytest.approx(book.census["cost"].sum(), rel=0.12)
    assert error(prices, book) < 1.15 * error(totals(tariffs["member"], book, history), book)


CODES = pl.col("claim_codes")


@pytest.mark.parametrize(
    ("slip", "note"),
    [
        ({"claim_codes": pl.lit("585.6")}, "knows 0% of the history's codes"),
        ({"claim_codes": pl.when(pl.col("period") < 2024).then(CODES)}, "has 0% of the codes"),
        ({"claim_codes": CODES.str.replace("N186", "N18")}, "far fewer members with N186"),
        (dict.fromkeys(MONTH_COLUMNS, 0), "a total of 0% of the perils' amounts"),
    ],
)
def test_a_slip_in_the_codes_or_the_months_of_a_history_is_noticed(
    book, tariffs, history, slip, note
):
    with warnings.catch_warnings(record=True, action="always") as sound:
        totals(tariffs["claims"], book, history)
    assert not [own for own in sound if "history" in str(own.message)]
    with pytest.warns(PerilnetWarning, match=note):
        totals(tariffs["claims"], book, history.with_columns(**slip))


def test_a_history_has_all_twelve_months_or_none(book, tariffs, history):
    with pytest.raises(PerilnetError, match="amount_in_month_12"):
        totals(tariffs["claims"], book, history.drop("amount_in_month_12"))


def test_a_past_that_is_short_or_long_ago_moves_a_price_less(book, tariffs, history):
    last = history.filter(period=2024).drop("first_day", "last_day")

    def spread(past, period=2025):
        prices = (totals(tariffs[x], book, past, period=period) for x in ("claims", "member"))
        return np.std(np.log(np.divide(*prices)))

    claims = pl.col("^.*_(count|amount)$", *MONTH_COLUMNS)
    idle = last.with_columns(CODES.str.replace_all("N186;|E119;", ""))
    assert spread(idle.with_columns(claims * 0, exposure=0.01)) < 0.3 * spread(idle)
    assert spread(last, 2030) < 0.4 * spread(last)


def test_a_short_past_shows_a_condition_as_surely_as_a_long_one(book, tariffs, history):
    last = history.filter(period=2024).drop("first_day", "last_day")
    claims = pl.col("^.*_(count|amount)$", *MONTH_COLUMNS)
    short = last.with_columns(claims * 0, exposure=0.01)
    prices = book.census.with_columns(
        **{name: totals(tariffs[name], book, short) for name in ("claims", "member")}
    )
    ill = prices.filter(condition=KIDNEY)
    assert ill["claims"].sum() > 3 * ill["member"].sum()


def test_a_saved_tariff_prices_without_torch_and_has_no_rare_code(book, tariffs, history, tmp_path):
    save_tariff(tariffs["claims"], tmp_path / "tariff")
    text = (tmp_path / "tariff" / "tariff.json").read_text()
    assert '"N186"' in text
    assert '"B' not in text.partition('"names"')[2].partition("]")[0]
    expected = totals(tariffs["claims"], book, history)
    assert_allclose(totals(load_tariff(tmp_path / "tariff"), book, history), expected)

    book.census.write_parquet(tmp_path / "census.parquet")
    history.write_parquet(tmp_path / "past.parquet")
    program = (
        "import sys, perilnet; "
        "tariff = perilnet.load_tariff('tariff'); "
        "prices = tariff.price('census.parquet', history='past.parquet', period=2025); "
        "print(prices['total'].sum()); "
        "assert 'torch' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(done.stdout) == pytest.approx(expected.sum())


def test_an_explanation_names_the_conditions_and_adds_up(book, tariffs, history):
    place = book.census["condition"].index_of(KIDNEY)
    member = book.census["id"][place]
    lines = explain_members(
        tariffs["claims"], book.census, member=member, history=history, period=2025
    )
    price = totals(tariffs["claims"], book, history)[place]
    assert lines["total"][-1] == pytest.approx(price)
    assert lines["total"][:-1].sum() == pytest.approx(price)
    assert lines.filter(feature="(code)")["value"][0].startswith("N186, a factor of")
    assert "code, N186, a factor of" in as_text(lines, tariffs["claims"])


def test_the_table_of_codes_has_their_members_and_the_factors_that_prices_show(
    book, tariffs, history
):
    codes = code_tables(tariffs["claims"], book.prepared()[1].portfolio)["codes"]
    assert set(codes["code"][:2]) == {"N186", "E119"}
    assert (codes.filter(~pl.col("is_condition"))["factor"] - 1).abs().max() < 0.1
    has_it = (book.census["condition"] == DIABETES).fill_null(False).to_numpy()
    without = history.with_columns(pl.col("claim_codes").str.replace("E119;", ""))
    with_it, less = (totals(tariffs["claims"], book, x)[has_it].sum() for x in (history, without))
    diabetes = codes.filter(code="E119").row(0, named=True)
    assert diabetes["members"] == has_it.sum()
    assert diabetes["factor"] == pytest.approx(with_it / less, rel=0.15)


def test_the_spread_and_the_chance_of_a_large_year_are_those_of_many_futures(
    book, tariffs, history
):
    details = tariffs["claims"].price(book.census, history=history, period=2025, details=True)
    random, futures = np.random.default_rng(1), []
    for _ in range(40):
        stays = random.poisson(book.frequency(book.people, "hospital"))
        cost = random.gamma(2 * stays, 2000) + 100 * book.frequency(book.people, "office")
        futures.append(cost)
    passed = np.array(futures) > details["large_year"][0]
    members = book.census.with_columns(details["large_year_chance"], true=np.mean(passed, axis=0))
    assert members["large_year_chance"].sum() == pytest.approx(members["true"].sum(), rel=0.25)
    ill = members.filter(condition=KIDNEY)
    assert ill["large_year_chance"].mean() == pytest.approx(ill["true"].mean(), abs=0.1)
    is_ill = (book.census["condition"] == KIDNEY).fill_null(False).to_numpy()
    misses = np.array(futures) - details["total"].to_numpy()
    for rows, most in [(~is_ill, 1.3), (is_ill, 1.8)]:  # the ill share their band with others
        stated = np.sqrt(np.mean(details["std"].to_numpy()[rows] ** 2))
        assert 0.8 < stated / np.sqrt(np.mean(misses[:, rows] ** 2)) < most
    quotes = tariffs["claims"].quote(
        book.census.filter(is_ill), by="id", history=history, period=2025
    )
    assert quotes["std"].mean() == pytest.approx(details["std"].filter(is_ill).mean(), rel=0.05)


def test_a_group_is_rated_on_what_its_members_scores_leave_unexplained(book, history):
    fitted = book.fit({"claims": CLAIMS, "group": PLAIN | {"history": "group"}}, group="firm")
    past = book.history(group="firm")
    details = fitted["claims"].price(book.census, history=past, period=2025, details=True)
    firms = book.census.with_columns(
        claims=details["total"],
        scores=details["total"] / details["group_factor"],
        group=totals(fitted["group"], book, past),
    )
    firms = firms.group_by("firm").agg(pl.sum("cost", "claims", "scores", "group"))
    misses = {x: ((firms[x] - firms["cost"]) ** 2).mean() for x in ("claims", "scores", "group")}
    assert misses["claims"] < 0.9 * min(misses["scores"], misses["group"])
    assert firms["claims"].sum() == pytest.approx(firms["cost"].sum(), rel=0.06)
    with pytest.warns(PerilnetWarning, match="lack the column of the groups"):
        assert_allclose(
            totals(fitted["claims"], book, history), details["total"] / details["group_factor"]
        )


def test_seeds_give_the_same_in_any_blocks(tmp_path):
    study, prepared = CodedBook(tmp_path, members=600).prepared()
    rows = prepared.portfolio
    tariff = fit_tariffs(study, rows, upto="price")[0]["claims"].tariff
    models = {"poisson": tariff.models["frequency"], "gamma": tariff.models["severity"]}
    arguments = study, "claims", models, rows, fit_trend(study, rows)[0]
    second = build_scorer(*arguments, stream=("all", 1), seeds=[2]).seeds[0]
    together = tariff.experience.scorer.seeds
    assert_allclose(second.learners[0].hidden, together[1].learners[0].hidden)
    assert not np.allclose(together[0].learners[0].hidden, together[1].learners[0].hidden)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"history": "member", "history_seeds": 3}, "`history_seeds` needs `history: claims`"),
        ({"history_model": "trees"}, "`history_model` needs `history: claims`"),
        ({"history": "claims", "full_credibility": 9000}, "needs `history: group`"),
    ],
)
def test_keys_of_another_history_are_refused(book, keys, message):
    with pytest.raises(PerilnetError, match=message):
        parse_study(book.settings({"own": PLAIN | keys}))
