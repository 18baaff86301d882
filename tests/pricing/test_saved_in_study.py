"""A tariff that a study names as `saved`, against the prices that it gives a user."""

import shutil
import warnings
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import perilnet
from perilnet.data.prepare import prepare_portfolio
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.pricing.saved.findings import saved_findings
from perilnet.pricing.steps import total
from perilnet.storage.named_tariffs import open_saved
from perilnet.study.job_graph import JobGraph
from perilnet.study.study_file import parse_study
from tests.pricing.raw import MODELS, PLAIN, panel
from tests.pricing.tariffs import FIXTURES
from tests.workflow.runs import members

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.errors.PerilnetWarning")

PERILS = {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ba"}  # not in the tariffs' order
FEATURES = {"age": "numeric", "noise": "numeric", "gender": "categorical", "region": "categorical"}
UNDATED = {"exposure": "years", "features": FEATURES, "perils": PERILS}
DATED = {"id": "id", "group": "firm", "period": "year", "features": {"age": "numeric"}}
DATED |= {"perils": PERILS}
PANEL = panel(200, 5, group_effect=0.1)  # of 2021 to 2025. The fixtures' data ends in 2023.


def settings_for(folder, data, **more):
    tariffs = {"old": {"saved": str(folder)}}
    data = {"members": "members"} | data
    return {"study": "new", "data": data, "models": MODELS, "tariffs": tariffs} | more


def opened(folder, rows, data, **more):
    study = parse_study(settings_for(folder, data, **more))
    portfolio = prepare_portfolio(study.data, {}, study.seed, {"members": rows}).portfolio
    return study, open_saved(study, portfolio)["old"]


def findings_on(folder, rows, data, **more):
    study, saved = opened(folder, rows, data, **more)
    return saved_findings(study, [saved])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["regression", "neural", "boosted_blend_copula", "loaded"])
def test_each_format_charges_what_it_prices(version, name):
    folder = FIXTURES / f"format_{version}" / name
    _, saved = opened(folder, members(), UNDATED)
    prices = perilnet.load_tariff(folder).price(members())
    for peril, charged in saved.priced().charged.items():
        assert_allclose(charged, prices[peril], rtol=1e-6)


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("by", ["member", "group"])
def test_each_period_has_the_tariffs_own_trend_and_history(version, by):
    folder = FIXTURES / f"renewals_{version}" / by
    _, saved = opened(folder, PANEL, DATED)
    for year in (2023, 2025):
        is_own = (PANEL["year"] == year).to_numpy()
        past = PANEL.filter(pl.col("year") < year)
        prices = saved.tariff.price(PANEL.filter(is_own), period=year, history=past)
        for peril, charged in saved.priced().charged.items():
            assert_allclose(charged[is_own], prices[peril], rtol=1e-9)


def test_months_of_exposure_are_priced_as_the_tariffs_years():
    folder, rows = FIXTURES / "format_4/neural", members()
    _, saved = opened(folder, rows.with_columns(pl.col("years") * 12), UNDATED)
    assert saved.portfolio.full_year == 12
    expected = saved.tariff.price(rows)["total"]
    assert_allclose(total(saved.priced().charged), expected, rtol=1e-6)
    manual = saved.manual_rate(None).predict(saved.portfolio.features, saved.portfolio.exposure)
    assert_allclose(total(manual), expected, rtol=1e-6)


def test_a_row_is_priced_for_its_own_months_and_for_what_is_paid_of_them(tmp_path):
    random, lines = np.random.default_rng(0), 12_000
    served = np.datetime64("2022-01-01") + (random.random(lines) * 1277).astype(int)
    paid = served + random.integers(0, 100, lines)
    in_winter = served.astype("M8[M]").astype(int) % 12 < 3
    claims = pl.DataFrame({"id": random.integers(0, 300, lines), "served": served, "paid": paid})
    claims = claims.with_columns(amount=random.gamma(5, 20, lines) * np.where(in_winter, 2, 1))
    claims.write_parquet(tmp_path / "claims.parquet")
    rows = pl.DataFrame({"id": range(300), "start": "2022-01-01", "end": "2025-06-30"})
    table = {"path": str(tmp_path / "claims.parquet"), "key": "id", "amount": "amount", "as": "a"}
    table |= {"date": "served", "paid_date": "paid"}
    data = {"id": "id", "cover": {"start": "start", "end": "end"}, "claims": table}
    earlier = settings_for("", data | {"as_of": "2024-09-30"}, tariffs={"plain": PLAIN}, trend=0.2)
    tariff = perilnet.fit(earlier, rows)["plain"]
    perilnet.save_tariff(tariff, tmp_path / "old")

    study, saved = opened(tmp_path / "old", rows, data | {"as_of": "2025-06-30"})
    months = [
        (f"2025-{m:02}-01", f"2025-{m:02}-{d}") for m, d in enumerate([31, 28, 31, 30, 31, 30], 1)
    ]
    by_month = tariff.price(pl.DataFrame(months, ["start", "end"], orient="row"), period=2025)
    shares = saved.portfolio.paid_by_month["a"][-6:]
    assert shares[-1] < 0.5
    charged = saved.priced().charged["a"][saved.portfolio.period == 2025]
    assert_allclose(charged, by_month["total"].to_numpy() @ shares, rtol=2e-3)  # by February's ¼
    (rule,) = saved_findings(study, [saved])["rule"]
    assert "up to 2024-09, so it has seen the test rows of 2022-01 to 2024-09" in rule


def test_an_older_tariff_is_taken_to_have_seen_all_of_its_last_period():
    splits = {"cv": {"folds": 2}, "three": {"rolling": 3}, "fair": {"rolling": 2}}
    found = findings_on(FIXTURES / "renewals_3/group", PANEL, DATED, splits=splits)
    on_cv, on_three = found.filter(severity="warning").to_dicts()
    assert (on_cv["rows"], on_three["rows"]) == (600, 200)
    assert "2023-12 at the latest, so it has seen the test rows of 2021-01 to" in on_cv["rule"]
    assert "of 2023-01 to 2023-12 in the split three" in on_three["rule"]
    assert "`{rolling: 2}`" in on_cv["rule"]


def test_a_tariff_without_dates_may_have_seen_any_row():
    rows = members().with_columns(year=2024 + pl.int_range(pl.len()) % 2)
    study, saved = opened(FIXTURES / "format_1/regression", rows, UNDATED | {"period": "year"})
    assert_allclose(total(saved.priced().charged), saved.tariff.price(rows)["total"])
    found = saved_findings(study, [saved])
    assert "does not say when its data ended" in found["rule"][0]
    assert "prices from 'old' without a trend" in found["finding"]


def test_an_unseen_level_is_a_finding():
    rows = members().with_columns(pl.col("gender").replace("male", "other"))
    found = findings_on(FIXTURES / "format_3/regression", rows, UNDATED).filter(column="gender")
    assert found["rows", "severity"].row(0) == ((rows["gender"] == "other").sum(), "warning")


@pytest.mark.parametrize(
    ("folder", "rows", "data", "message"),
    [
        ("format_4/direct", members(), UNDATED | {"features": {}}, "needs 'age'.*\n.*'gender'"),
        ("format_4/direct", members(), UNDATED | {"perils": {"a": PERILS["a"]}}, "prices a, b"),
        ("format_4/covered", members(), UNDATED, "charges nothing for 'b' in"),
        ("renewals_4/group", PANEL, DATED | {"group": None}, "`data.group` is needed"),
        ("renewals_4/member", PANEL, DATED | {"period": None}, "needs each row's period"),
        ("renewals_4/group", PANEL.with_columns(pl.col("year") - 2020), DATED, "carries so far"),
        ("format_4", members(), UNDATED, "holds no tariff"),
    ],
)
def test_what_the_study_lacks_is_refused(folder, rows, data, message):
    with pytest.raises(PerilnetError, match=message):
        perilnet.fit(settings_for(FIXTURES / folder, data), rows)


@pytest.mark.parametrize(
    ("tariffs", "message"),
    [
        ({"old": {"saved": "x", "history": "group"}}, "scored as it is. Remove `history`"),
        ({"old": {"saved": "x", "balance": "scale"}}, "Remove `balance`"),
        ({"old": {"saved": "x"}, "filed": {"follows": "old"}}, "name the file as the `table`"),
        ({"old": {"saved": "x/../results/new/tariffs/plain"}}, "Copy the folder to a place"),
    ],
)
def test_the_study_file_is_refused(tariffs, message):
    with pytest.raises(PerilnetError, match=message):
        parse_study(settings_for("", DATED, tariffs=tariffs))


def test_it_is_the_reference_only_if_it_is_named():
    assert parse_study(settings_for("x", DATED)).reference_for("old") == "flat"
    assert parse_study(settings_for("x", DATED, reference="old")).reference_for("flat") == "old"


def test_fit_gives_it_back_as_it_is():
    folder = FIXTURES / "renewals_3/group"
    tariffs = {"old": {"saved": str(folder)}, "plain": PLAIN}
    with warnings.catch_warnings(record=True, action="always", category=PerilnetWarning) as caught:
        fitted = perilnet.fit(settings_for(folder, DATED, tariffs=tariffs), PANEL)
    assert not any("too well" in str(x.message) for x in caught)  # nothing is tested
    assert list(fitted) == ["old", "plain"]
    assert fitted["old"].price(PANEL).equals(perilnet.load_tariff(folder).price(PANEL))


def test_a_changed_folder_changes_the_settings_of_its_own_jobs_alone(tmp_path):
    tariffs = {"old": {"saved": str(tmp_path / "old")}, "plain": PLAIN}
    study = parse_study(settings_for("", DATED, tariffs=tariffs))
    with pytest.raises(PerilnetError, match="cannot read this saved tariff"):
        JobGraph(study).description_settings()
    seen = []
    for by in ("member", "group"):
        shutil.copytree(FIXTURES / "renewals_4" / by, tmp_path / "old", dirs_exist_ok=True)
        jobs = [SimpleNamespace(name=name) for name in tariffs]
        seen.append([JobGraph(study).score_settings(job) for job in jobs])
    assert [before == after for before, after in zip(*seen, strict=True)] == [False, True]
