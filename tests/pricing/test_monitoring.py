"""`Tariff.monitor`: actual over expected against known changes, and the verdict."""

import datetime
import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import yaml
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import perilnet
from perilnet import PerilnetError
from perilnet.cli import app
from perilnet.data.claims.chain_ladder import development_factors, factor_errors
from perilnet.pricing.monitoring.causes import change_in_mix
from perilnet.pricing.monitoring.monitoring import Monitoring
from perilnet.pricing.monitoring.ratios import Ratios
from tests.pricing.books import SEASON, claims_of, drawn_on, members_from, with_notes
from tests.pricing.raw import MODELS, PLAIN, panel
from tests.workflow.runs import tracked

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
NEW_YEAR, DRAWN = datetime.date(2026, 1, 1), "2026-06-30"
MEMBERS = members_from(
    ["2023-01-01"] * 6000,
    area=np.tile(["north", "south", "west"], 2000),
    sex=np.tile(["F", "M"], 3000),
    firm=[f"F{number % 25}" for number in range(6000)],
)
CLAIMS = claims_of(MEMBERS, DRAWN, rate=9, season=SEASON, lag=50).join(MEMBERS, "id")
CLAIMS = CLAIMS.with_row_index().with_columns(peril=pl.format("p{}", pl.col("index") % 3))
IS_NEW = pl.col("day") >= NEW_YEAR


def write(folder, claims=CLAIMS, members=MEMBERS, drawn=DRAWN, **data):
    members.write_parquet(folder / "members.parquet")
    drawn_on(claims, drawn).write_parquet(folder / "claims.parquet")
    table = {"key": "id", "date": "day", "paid_date": "paid_on", "amount": "paid", "peril": "peril"}
    own = {
        "members": str(folder / "members.parquet"),
        "id": "id",
        "group": "firm",
        "cover": {"start": "start"},
        "window": {"from": 2023, "to": drawn},
        "features": {"area": "categorical"},
        "monitor": {"sex": "categorical"},
        "claims": table | {"path": str(folder / "claims.parquet")},
    }
    return {"study": "watched", "data": own | data, "models": MODELS, "tariffs": {"t": PLAIN}}


@pytest.fixture(scope="module")
def tariff(tmp_path_factory):
    return perilnet.fit(write(tmp_path_factory.mktemp("fit"), as_of="2025-12-31"))["t"]


@pytest.fixture
def watch(tariff, tmp_path):
    return lambda *files, **data: Monitoring.of(tariff, write(tmp_path, *files, **data), None)


def raised(where, factor):
    return CLAIMS.with_columns(pl.col("paid") * pl.when(IS_NEW & where).then(factor).otherwise(1))


def test_half_a_year_is_completed_and_put_into_its_season(tariff, tmp_path):
    table, notes = with_notes(tariff.monitor, write(tmp_path))
    assert table.columns == [
        "by",
        "level",
        "exposure",
        "actual",
        "expected",
        "ratio",
        "low",
        "high",
    ]
    cuts = {"all": 1, "peril": 3, "month": 6, "area": 3, "sex": 2, "firm": 25}
    assert dict(table.group_by("by").len().rows()) == cuts
    assert table.select(pl.lit(1).is_between("low", "high").all()).item()
    assert "tariff" not in notes

    whole = table.row(0, named=True)
    half_year = MEMBERS.with_columns(start=NEW_YEAR, end=datetime.date(2026, 6, 30))
    with_end = replace(
        tariff, intake=replace(tariff.intake, cover={"start": "start", "end": "end"})
    )
    assert whole["expected"] == pytest.approx(with_end.price(half_year)["total"].sum(), rel=0.003)
    assert whole["actual"] == pytest.approx(CLAIMS.filter(IS_NEW)["paid"].sum(), rel=0.015)
    assert drawn_on(CLAIMS.filter(IS_NEW), DRAWN)["paid"].sum() < 0.8 * whole["actual"]
    sums = table.group_by("by").agg(pl.sum("expected"))["expected"]
    assert_allclose(sums, whole["expected"])
    assert_allclose(table.filter(by="month")["ratio"], 1, atol=0.08)


def test_an_extract_of_the_new_months_alone_gets_its_late_payments_from_the_tariff(watch):
    whole = watch().table["actual"][0]
    short = watch(CLAIMS.filter(IS_NEW), window={"from": 2026, "to": DRAWN}).table
    assert short["actual"][0] == pytest.approx(whole, rel=0.015)


def test_cover_beyond_the_last_claim_is_left_out(watch):
    beyond = watch(window={"from": 2023, "to": 2026})
    assert_allclose(
        beyond.table["exposure", "actual"][0], watch().table["exposure", "actual"][0], 0.01
    )
    assert "No claim was served after 2026-06-30" in " ".join(beyond.notes)


def test_a_feed_that_has_stopped_is_no_fall_in_claims(watch):
    has_stopped = (pl.col("peril") == "p1") & (pl.col("day") >= datetime.date(2026, 4, 1))
    with pytest.raises(perilnet.PerilnetError, match="p1 has 0 claims in months from 2026-04 to"):
        watch(CLAIMS.filter(~has_stopped))


@pytest.mark.parametrize("history", ["member", "group"])
def test_a_past_whose_claims_are_not_in_the_files_is_no_good_health(tmp_path, history):
    study = write(tmp_path, as_of="2025-12-31") | {"tariffs": {"t": PLAIN | {"history": history}}}
    tariff = perilnet.fit(study)["t"]
    paid_since = CLAIMS.filter(pl.col("paid_on") >= NEW_YEAR)
    with pytest.raises(perilnet.PerilnetError, match="from: 2026-01-01`"):
        tariff.monitor(write(tmp_path, paid_since))
    mended = write(tmp_path, paid_since, window={"from": "2026-01-01", "to": DRAWN})
    found = Monitoring.of(tariff, mended, None)
    assert found.verdict.action == "keep"
    assert "manual rates" in " ".join(found.notes)


def test_a_tariff_without_a_season_does_not_take_winter_for_a_rise(tariff, tmp_path):
    slopes = {x: replace(own, cost_season=None) for x, own in tariff.trend.slopes.items()}
    flat = replace(tariff, links=[replace(tariff.trend, slopes=slopes)])
    found = Monitoring.of(flat, write(tmp_path, drawn="2026-03-31"), None)
    assert found.table["ratio"][0] > 1.08
    assert found.verdict.action == "keep"
    assert "knows no season" in " ".join(found.notes)


def test_a_rise_in_one_peril_is_named_and_put_down_to_sizes(watch, tariff, tmp_path):
    claims = raised(pl.col("peril") == "p1", 1.15)
    found = watch(claims)
    assert found.verdict.action == "move"
    assert found.verdict.moves == pytest.approx({"p1": 0.15}, abs=0.035)
    gap = found.gaps.filter(peril="p1").row(0, named=True)
    assert gap["sizes"] / gap["expected"] == pytest.approx(0.15, abs=0.03)
    perils = found.rows_of("peril")
    parts = found.gaps.select(pl.sum_horizontal("counts", "sizes", "large_claims")).to_series()
    assert_allclose(parts, perils["actual"] - perils["expected"])
    _, notes = with_notes(tariff.monitor, write(tmp_path, claims))
    assert "Move the level of p1" in notes


def test_more_claims_of_every_kind_move_the_whole_level_by_counts(watch):
    more = CLAIMS.filter(IS_NEW).gather_every(5).with_columns(pl.col("paid") + 0.01)
    found = watch(pl.concat([CLAIMS, more]))
    assert found.verdict.advice.startswith("Move the level of all perils by +")
    assert list(found.verdict.moves.values()) == pytest.approx([0.2] * 3, abs=0.03)
    assert found.gaps["counts"].sum() / found.gaps["expected"].sum() == pytest.approx(0.2, abs=0.03)


def test_one_huge_claim_is_a_large_claim_and_no_alarm(watch):
    first = CLAIMS.filter(IS_NEW, pl.col("paid_on") < datetime.date(2026, 3, 1))["index"][0]
    found = watch(raised(pl.col("index") == first, 5000))
    assert found.table["ratio"][0] > 1.1
    assert (
        found.gaps["large_claims"].sum()
        > 0.9 * (found.table["actual"] - found.table["expected"])[0]
    )
    assert found.verdict.action == "keep"


def test_a_feature_that_has_moved_calls_for_a_refit_and_other_columns_only_show(watch):
    verdict = watch(raised(pl.col("area") == "south", 1.25)).verdict
    assert verdict.action == "refit"
    assert "higher where area is south" in verdict.reason

    apart = pl.when(pl.col("sex") == "F").then(1.25).otherwise(0.75)
    found = watch(
        raised(pl.lit(True), apart * pl.when(pl.col("firm") == "F3").then(1.6).otherwise(1))
    )
    assert found.verdict.action == "keep"
    outside = found.table.filter((pl.col("low") > 1) | (pl.col("high") < 1))
    assert outside["level"].to_list() == ["F", "M", "F3"]


def test_what_the_tariff_missed_on_its_own_data_is_no_change(tmp_path):
    members = MEMBERS.with_columns(age=20 + pl.col("id") % 50)
    is_middle_aged = (pl.col("id") % 50).is_between(20, 29)
    claims = CLAIMS.with_columns(pl.col("paid") * pl.when(is_middle_aged).then(1.4).otherwise(1))
    study = write(tmp_path, claims, members, features={"age": "numeric"})
    straight = perilnet.fit(study | {"data": study["data"] | {"as_of": 2025}})["t"]
    found = Monitoring.of(straight, study, None)
    assert found.table.filter(by="age")["low"].max() > 1.1
    assert found.verdict.action == "keep"


def test_the_mix_shows_who_has_come(watch, tariff):
    newcomers = MEMBERS[:2000].with_columns(
        pl.col("id") + 6000, start=NEW_YEAR, area=pl.lit("west")
    )
    found = watch(CLAIMS, pl.concat([MEMBERS, newcomers]))
    west = found.mix.filter(level="west").row(0, named=True)
    assert (west["then"], west["now"]) == pytest.approx((1 / 3, 1 / 2), abs=1e-3)
    rates = [tariff.price(x.select("area"))["total"].mean() for x in (MEMBERS, newcomers)]
    assert change_in_mix(found.book) == pytest.approx(0.75 + 0.25 * rates[1] / rates[0])


def test_a_tariff_of_an_earlier_release_takes_its_baseline_from_the_extracts(tariff, tmp_path):
    study = write(tmp_path)
    new, old = (Monitoring.of(x, study, None) for x in (tariff, replace(tariff, baseline=None)))
    assert_allclose(old.table["ratio"], new.table["ratio"], rtol=1e-3)
    assert_allclose(old.mix["then"], new.mix["then"])
    undated = replace(
        tariff, baseline=None, links=[], intake=replace(tariff.intake, last_period=None)
    )
    with pytest.raises(PerilnetError, match="--from"):
        undated.monitor(study)
    assert "knows no season" in with_notes(undated.monitor, study, start=NEW_YEAR)[1]


@pytest.mark.parametrize("history", [None, "member", "group"])
def test_a_table_of_years_is_held_against_the_prices_of_its_last(tmp_path, history):
    (rows := panel(2000, group_effect=0.05)).write_parquet(path := tmp_path / "years.parquet")
    data = {"members": str(path), "id": "id", "group": "firm", "period": "year"}
    data["features"] = {"age": "numeric"}
    data["perils"] = {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"}
    study = {
        "data": data | {"as_of": 2023},
        "models": MODELS,
        "tariffs": {"t": PLAIN | {"history": history}},
    }
    tariff = perilnet.fit(study)["t"]
    table = tariff.monitor({"data": data})
    last = rows.filter(year=2024)
    past = rows.filter(pl.col("year") < 2024) if history else None
    assert "month" not in table["by"]
    assert table["actual"][0] == pytest.approx((last["paid_a"] + last["paid_b"]).sum())
    assert table["expected"][0] == pytest.approx(tariff.price(last, history=past)["total"].sum())


@pytest.mark.parametrize("claims", [0.5, 5, 300])
def test_an_interval_holds_for_few_and_skewed_claims(claims):
    random, slices = np.random.default_rng(0), 4000
    owner = np.repeat(np.arange(slices), random.poisson(claims, slices))
    size = random.lognormal(-0.5, 1, len(owner))
    sums = [np.bincount(owner, x, slices) for x in (size, size**2)]
    ratios = Ratios(
        sums[0], np.full(slices, claims), sums[1], np.full(slices, np.e), np.zeros(slices)
    )
    low, high = ratios.interval(0.05, np.zeros(slices))
    assert 0.945 < np.mean((low <= 1) & (high >= 1)) <= (0.98 if claims > 100 else 1)


def test_the_errors_of_a_triangle_are_the_spread_of_its_factors():
    random = np.random.default_rng(0)
    future = np.add.outer(np.arange(24), np.arange(4)) > 23
    triangles = [
        np.where(future, np.nan, random.gamma([80, 40, 20, 8], 1, (24, 4))) for _ in range(400)
    ]
    spread = np.std([development_factors(x) for x in triangles], axis=0)
    assert_allclose(np.mean([factor_errors(x) for x in triangles], axis=0), spread, rtol=0.12)


@pytest.mark.parametrize(
    ("start", "data", "message"),
    [
        ("2026-01-15", {}, "first of a month"),
        ("start", {}, "first of a month"),
        (None, {"as_of": 2025}, "end on 2025-12-31, and have no month that begins on 2026-01-01"),
        (None, {"features": {}}, "needs 'area'"),
    ],
)
def test_what_cannot_be_monitored_is_refused(tariff, tmp_path, start, data, message):
    with pytest.raises(PerilnetError, match=message):
        tariff.monitor(write(tmp_path, **data), start=start)


def test_the_command_serves_a_scheduler_and_logs_each_month_once(tariff, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    perilnet.save_tariff(tariff, "t")
    stray = CLAIMS[:1].with_columns(id=pl.lit(987654321, pl.Int64))

    def status(claims, drawn, *flags):
        study = write(tmp_path, pl.concat([claims, stray]), drawn=drawn)
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(study))
        arguments = ["monitor", "t", "s.yaml", "-o", "out", *flags]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code

    dearer = raised(pl.lit(True), 1.3)
    assert status(CLAIMS, "2026-03-31", "--exit-status") == 0
    assert status(dearer, DRAWN) == 0
    assert status(dearer, DRAWN, "--exit-status") == 3
    assert json.loads((tmp_path / "out/verdict.json").read_text())["action"] == "move"
    page = (tmp_path / "out/monitoring.html").read_text(encoding="utf-8")
    assert "Move the level of all perils" in page
    assert "a claim without a member" in page
    assert "987654321" not in page

    runs = {run.info.run_name: run for run in tracked(tmp_path, "watched")}
    looks = [runs.pop(f"monitor / t / to {day}") for day in ("2026-03-31", DRAWN)]
    (parent,) = runs.values()
    assert len(tracked(tmp_path, "watched")) == 3
    assert {run.data.tags["mlflow.parentRunId"] for run in looks} == {parent.info.run_id}
    assert [run.data.tags["verdict"] for run in looks] == ["keep", "move"]
    ratio = pl.read_csv("out/monitoring.csv", infer_schema_length=None)["ratio"][0]
    assert parent.data.metrics["ratio"] == pytest.approx(ratio)
