"""`Tariff.renew`: who renews and when, at which premium, and why it changes."""

import datetime
import re

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import perilnet
from perilnet import PerilnetError
from perilnet.pricing.renewal.terms import spreading_factor
from tests.pricing.books import with_notes
from tests.pricing.employers import PLAN, spans_of, write_book
from tests.pricing.raw import MODELS, PLAIN, panel

pytestmark = pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
FIRM, END = pl.col("firm"), pl.col("end")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("book"))


@pytest.fixture(scope="module")
def tariffs(study):
    return perilnet.fit(study)


@pytest.fixture
def renewed(tariffs, tmp_path):
    """Renews other spans, or a study with other keys. Gives the table and the notes."""

    def renew(spans=None, data=None, tariff="group", **options):
        study = write_book(tmp_path, spans, **(data or {}))
        return with_notes(tariffs[tariff].renew, study, **options)

    return renew


def row_of(table, firm):
    return table.filter(firm=firm).row(0, named=True)


@pytest.mark.parametrize("name", ["manual", "group", "limited", "member"])
def test_each_group_is_renewed_as_it_is_quoted_on_its_own_day(tariffs, study, name, tmp_path):
    (path := tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    table = tariffs[name].renew(path, start="renews", plan=PLAN)
    in_force = spans_of().filter(END.is_null())
    history = None if name == "manual" else path
    quotes = tariffs[name].quote(in_force, by="firm", start="renews", plan=PLAN, history=history)

    amounts = ["current_premium", "expected", "indicated_premium", "premium", "change"]
    assert table.columns == ["firm", "members", *amounts]
    assert table["firm", "members"].equals(quotes["firm", "members"])
    assert_allclose(table["expected"], quotes["expected"])
    assert_allclose(table["premium"], quotes["premium"])
    current = in_force.group_by("firm").agg(pl.sum("premium") * 12).sort("firm")
    assert_allclose(table["current_premium"], current["premium"])
    assert_allclose(table["change"], table["premium"] / table["current_premium"] - 1)


def test_the_factors_multiply_to_the_change_and_each_has_its_own_cause(tariffs, study):
    tariff, options = tariffs["group"], {"details": True, "cap": 0.1}
    same = tariff.renew(study, plan=PLAN, **options)
    factors = same.select(pl.selectors.ends_with("_factor"))
    assert factors.width == 6
    assert_allclose(factors.to_numpy().prod(axis=1), 1 + same["change"])
    assert_allclose(same["trend_factor"], np.exp(tariff.trend.slopes["care"].cost))
    assert same["members_factor"].mean() == pytest.approx(1.02, abs=0.01)  # a year of age
    is_dear = same["firm"].str.slice(1).cast(int) % 3 == 0
    experience = same["experience_factor"]
    assert experience.filter(is_dear).mean() > 1.25 * experience.filter(~is_dear).mean()

    leaner = tariff.renew(study, plan=PLAN | {"coinsurance": 0.6}, current_plan=PLAN, **options)
    assert_allclose(leaner["plan_factor"], same["plan_factor"] / 2)
    dearer = PLAN | {"expenses": {"per_member": 48, "share": 0.25}}
    dearer = tariff.renew(study, plan=dearer, current_plan=PLAN, **options)
    assert_allclose(dearer["expenses_factor"], same["expenses_factor"] * 0.9 / 0.75)
    for other in (leaner, dearer):
        assert_allclose(other["experience_factor"], experience)


def test_children_who_leave_make_the_members_dearer_unless_their_premium_goes_too(renewed):
    leaves = (FIRM == "F4") & (pl.col("premium").is_null()) & (pl.col("born").dt.year() > 1995)
    spans = spans_of().with_columns(
        end=pl.when(leaves).then(datetime.date(2025, 6, 30)).otherwise(END)
    )
    per_head, _ = renewed(spans.with_columns(premium=100), details=True)
    assert row_of(per_head, "F4")["members_factor"] > 1.15
    by_age = (0.02 * (2025 - pl.col("born").dt.year())).exp() * 40
    rated, _ = renewed(spans.with_columns(premium=by_age), details=True)
    assert row_of(rated, "F4")["members_factor"] == pytest.approx(1.02, abs=0.015)


def test_a_cap_holds_and_its_cost_can_be_spread(tariffs, study):
    free = tariffs["group"].renew(study)
    cap = float(free["change"].quantile(0.8))
    capped = tariffs["group"].renew(study, cap=cap)
    assert_allclose(capped["change"], free["change"].clip(upper_bound=cap))
    assert_allclose(capped["expected", "indicated_premium"], free["expected", "indicated_premium"])

    spread = tariffs["group"].renew(study, cap=cap, spread=True)
    assert spread["premium"].sum() == pytest.approx(free["premium"].sum())
    assert spread["change"].max() <= cap
    below = spread.filter(pl.col("change") < cap - 1e-9)
    loads = below["premium"] / below["indicated_premium"]
    assert loads.min() == pytest.approx(loads.max())
    assert loads.min() > 1


def test_a_cap_that_cannot_be_paid_for_says_so(renewed):
    table, notes = renewed(spans_of().with_columns(pl.col("premium") / 2), cap=0.1, spread=True)
    assert_allclose(table["change"], 0.1)
    assert "costs more than can be spread" in notes


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.tuples(st.floats(1, 1e5), st.floats(0.5, 3)), min_size=1, max_size=20))
def test_spreading_finds_the_root_that_scipy_does(groups):
    indicated, room = np.array(groups).T

    def surplus(factor):
        return np.minimum(factor, room) @ indicated - indicated.sum()

    found = spreading_factor(indicated, indicated * room)
    if surplus(3) < 0 or surplus(1) >= 0:
        assert surplus(found) == pytest.approx(min(surplus(3), 0), abs=1e-6)
    else:
        root = optimize.brentq(surplus, 1, 3)
        assert_allclose(np.minimum(found, room), np.minimum(root, room), rtol=1e-6)


def test_without_groups_families_or_members_renew(renewed):
    groups, _ = renewed(tariff="member")
    families, _ = renewed(data={"group": None}, tariff="member")
    assert families.columns[0] == "subscriber"
    assert families["members"].to_list() == [3] * 270
    assert families["current_premium"].sum() == groups["current_premium"].sum()
    each_pays = spans_of().with_columns(premium=90)
    members, _ = renewed(each_pays, {"group": None, "family": None}, tariff="member")
    assert members["id"].equals(each_pays.filter(END.is_null())["id"])
    assert members["expected"].sum() == pytest.approx(groups["expected"].sum())


def test_other_names_and_other_forms_of_the_same_book_renew_alike(renewed):
    plain, _ = renewed(start="renews")
    spans = spans_of()
    is_subscriber = pl.col("premium").is_not_null()
    end_of_contract = END.fill_null(pl.col("renews") - datetime.timedelta(1))
    forms = [
        (spans.rename({"firm": "employer"}), {"group": "employer"}),
        (spans.with_columns(pl.when(is_subscriber).then(pl.col("firm", "renews"))), {}),
        (spans.with_columns(pl.col("renews").dt.offset_by("-7y")), {}),
        (spans.with_columns(END.fill_null(datetime.date(2025, 12, 31))), {}),
        (spans.with_columns(end=end_of_contract), {}),
        (spans.with_columns(pl.col("premium") * 12), {"premium_per": "year"}),
        (spans.with_columns(end=pl.when(FIRM == "F1").then(end_of_contract).otherwise(END)), {}),
        (spans.with_columns(end=pl.when(pl.col("id") != "M0500").then(end_of_contract)), {}),
        (spans.reverse(), {}),
    ]
    for form, data in forms:
        table, _ = renewed(form, data, start="renews")
        assert_allclose(table[:, 1:], plain[:, 1:])


def test_the_premium_in_force_is_the_latest_and_known_leavers_do_not_renew(renewed):
    spans = spans_of()
    of_firm = spans.filter(FIRM == "F1", END.is_null())
    leaves = (FIRM == "F3") & END.is_null() & (pl.col("subscriber") < 100)
    spans = pl.concat(
        [
            spans.filter(FIRM != "F1").with_columns(
                end=pl.when(leaves).then(datetime.date(2026, 3, 31)).otherwise(END)
            ),
            of_firm.with_columns(end=datetime.date(2025, 6, 30)),
            of_firm.with_columns(start=datetime.date(2025, 7, 1), premium=pl.col("premium") * 1.2),
        ]
    )
    table, notes = renewed(spans, start="renews", details=True)
    assert row_of(table, "F1")["current_premium"] == pytest.approx(9 * 241 * 12 * 1.2)
    assert row_of(table, "F1")["members_factor"] == pytest.approx(1.02, abs=0.01)
    assert row_of(table, "F3")["members"] == 18
    assert "leaves out 9 members" in notes


def test_a_premium_for_each_months_row_is_a_twelfth(renewed):
    spans = spans_of().filter(END.is_null())
    december = spans.with_columns(start=datetime.date(2025, 12, 1), end=datetime.date(2025, 12, 31))
    earlier = spans.with_columns(pl.col("premium") * 35, end=datetime.date(2025, 11, 30))
    table, _ = renewed(pl.concat([earlier, december]), {"premium_per": "row"})
    assert table["current_premium"].sum() == pytest.approx(12 * spans["premium"].sum())


def test_groups_that_leave_were_renamed_or_lack_their_claims_are_named(tariffs, tmp_path):
    spans = spans_of()
    of_firm = spans.filter(FIRM == "F1", END.is_null())
    ends = pl.when(FIRM == "F1").then(datetime.date(2025, 6, 30))
    ends = ends.when(FIRM == "F2").then(datetime.date(2026, 2, 28))
    renamed = of_firm.with_columns(firm=pl.lit("F1 Ltd"), start=datetime.date(2025, 7, 1))
    study = write_book(tmp_path, pl.concat([spans.with_columns(end=ends.otherwise(END)), renamed]))
    claims = pl.read_parquet(tmp_path / "claims.parquet")
    is_lost = pl.col("id").is_in(spans.filter(firm="F3")["id"].implode())
    claims.filter(~is_lost | (pl.col("day").dt.year() != 2024)).write_parquet(
        tmp_path / "claims.parquet"
    )
    _, notes = with_notes(tariffs["group"].renew, study, start="2026-07-01")
    assert "reaches their day: F2." in notes
    assert "Most members of F1 Ltd were in a group that is gone" in notes
    assert re.search(r"next to no claims in 1 row \(row \d+: F3 / 2024\)", notes)


def test_a_table_of_years_renews_its_last_with_the_ages_counted_on(tmp_path):
    rows = panel(800, group_effect=0.05).with_columns(share=0.5, premium=200)
    perils = {x: {"count": f"n_{x}", "amount": f"paid_{x}"} for x in "ab"}
    data = {"id": "id", "group": "firm", "period": "year", "exposure": "share", "perils": perils}
    data |= {"features": {"age": "numeric"}, "premium": "premium", "exposure_unit": "years"}
    study = {"data": data, "models": MODELS, "tariffs": {"t": PLAIN | {"history": "group"}}}
    tariff = perilnet.fit(study, rows)["t"]
    next_year = rows.filter(year=2024).select("id", "firm", pl.col("age") + 1)
    quotes = tariff.quote(next_year, by="firm", history=rows)
    rows.write_csv(tmp_path / "years.csv")
    table, notes = with_notes(
        tariff.renew, {"data": data | {"members": str(tmp_path / "years.csv")}}
    )
    assert_allclose(table["expected"], quotes["expected"], rtol=0.002)
    assert_allclose(table["current_premium"], 40 * 400)
    assert "'age' rises by one each year" in notes
    assert "only a part of the cover of 800 members" in notes


def test_values_that_the_tariff_never_saw_are_noted_with_the_files_rows(renewed):
    is_ancient = pl.col("id") == "M0090"
    born = pl.when(is_ancient).then(datetime.date(1925, 6, 1)).otherwise("born")
    _, notes = renewed(spans_of().with_columns(born=born))
    assert "row 92: 100" in notes
    assert "row 92: 97" in notes  # in the history


def test_a_group_whose_payers_have_left_has_no_change_and_no_cap(renewed):
    leaves = (FIRM == "F2") & pl.col("premium").is_not_null()
    spans = spans_of().with_columns(
        end=pl.when(leaves).then(datetime.date(2025, 11, 30)).otherwise(END)
    )
    table, notes = renewed(spans, cap=0.1, details=True)
    row = row_of(table, "F2")
    assert (row["current_premium"], row["change"]) == (0, None)
    assert row["premium"] == row["indicated_premium"] > 0
    assert "such as F2" in notes


IN_2027 = pl.when(FIRM != "F1").then(datetime.date(2027, 1, 1)).otherwise("start")
UNLESS_IN_2027 = pl.when(FIRM == "F1").then(datetime.date(2025, 12, 31))
ONE_OTHER_DAY = pl.when(pl.col("id") == "M0100").then(datetime.date(2026, 9, 1)).otherwise("renews")


@pytest.mark.parametrize(
    ("change", "data", "options", "message"),
    [
        ({}, {"premium": None, "premium_per": None}, {}, "Name their column as `data.premium`"),
        ({}, {"group": None}, {}, "`data.group` is needed for the tariff's history"),
        ({}, {"features": {}}, {}, "needs 'age'"),
        ({}, {}, {"cap": 15}, "Write 0.15 for 15%"),
        ({}, {}, {"cap": float("nan")}, "Write 0.15 for 15%"),
        ({}, {}, {"spread": True}, "Only the cost of a cap"),
        ({}, {}, {"start": "2025-07-01"}, "extracts reach 2025-12-31"),
        ({}, {}, {"start": "renew"}, "Did you mean 'renews'"),
        ({"renews": ONE_OTHER_DAY}, {}, {"start": "renews"}, "row 102: 2026-09-01"),
        ({"renews": 7}, {}, {"start": "renews"}, "Give a whole date"),
        ({"renews": None}, {}, {"start": "renews"}, "a missing day of renewal"),
        ({"start": IN_2027, "end": UNLESS_IN_2027}, {}, {"start": "2026-07-01"}, "nobody is still"),
    ],
)
def test_what_cannot_be_renewed_is_refused(renewed, change, data, options, message):
    with pytest.raises(PerilnetError, match=message):
        renewed(spans_of().with_columns(**change), data, **options)
