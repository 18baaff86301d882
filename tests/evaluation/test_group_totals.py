"""The error in groups' totals, against brute force and simulated truths."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_tweedie_deviance

from perilnet.evaluation.business import BusinessScores
from perilnet.evaluation.group_totals import GroupTotals
from tests.evaluation.employers import draw_book, renewals_by_groups

BOOK = draw_book(np.random.default_rng(0), [200, *range(10, 69)])
ROWS = BOOK.portfolio
IN_TIME = ROWS.period - 2023


def brute_force(prices, *, is_levelled, weight=1.0):
    """On the renewals. `weight` counts some rows' groups more than once."""
    rows = pl.DataFrame({"group": ROWS.group, "period": ROWS.period, "weight": weight})
    rows = rows.with_columns(years=ROWS.exposure, paid=ROWS.total_paid, priced=prices)
    totals = (
        rows.filter(pl.col("period") > 2023)
        .group_by("group", "period")
        .agg(pl.sum("years"), pl.first("weight"), pl.sum("paid", "priced") / pl.sum("years"))
    )
    tenth = totals.group_by("group").agg(pl.sum("years"))["years"].sort()[-10]
    weights = (
        pl.col("weight") * pl.col("years") * (tenth / pl.sum("years").over("group")).clip(0, 1)
    )
    totals = totals.with_columns(weight=weights)
    paid, priced = pl.col("paid"), pl.col("priced")
    if is_levelled:
        priced *= (paid.dot("weight") / priced.dot("weight")).over("period")
    errors, paid, weights = totals.select(error=paid - priced, paid=paid, weight="weight")
    return np.average(errors**2, weights=weights) ** 0.5 / np.average(paid, weights=weights)


def error_of(prices, **options):
    return renewals_by_groups(ROWS, {"t": prices}, IN_TIME, **options)["t"]["value"]


@pytest.mark.parametrize("is_levelled", [False, True])
def test_the_error_and_each_groups_influence_match_brute_force(is_levelled):
    totals = GroupTotals(ROWS, IN_TIME, IN_TIME > 0, is_levelled=is_levelled)
    value, influence = totals.error(BOOK.manual)
    assert value == pytest.approx(brute_force(BOOK.manual, is_levelled=is_levelled))
    for group in (0, 1, 30):
        weight = 1 + 1e-6 * (ROWS.group == group)
        moved = brute_force(BOOK.manual, is_levelled=is_levelled, weight=weight) - value
        assert influence[totals.group == group].sum() == pytest.approx(moved / 1e-6, rel=1e-3)


def test_a_wrong_level_costs_unless_the_split_is_levelled():
    assert error_of(0.9 * BOOK.true) > error_of(BOOK.true) < error_of(1.1 * BOOK.true)
    inflated = error_of(BOOK.true * 1.3**IN_TIME, is_levelled=True)
    assert inflated == pytest.approx(error_of(BOOK.true, is_levelled=True))


@pytest.mark.parametrize("sizes", [[30] * 600, [3] * 6000], ids=["employers", "households"])
def test_chance_is_the_error_of_the_true_means(sizes):
    book = draw_book(np.random.default_rng(1), sizes)
    prices = {"manual": book.manual, "informed": book.informed, "true": book.true}
    rows = renewals_by_groups(book.portfolio, prices, book.portfolio.period - 2023)
    manual, informed, true = (rows[name]["value"] ** 2 for name in prices)
    assert rows["manual"]["chance"] == pytest.approx(true**0.5, rel=0.05)
    share = (manual - informed) / (manual - true)
    assert rows["informed"]["share_removed"] == pytest.approx(share, abs=0.03)


def test_no_share_is_given_of_an_error_that_is_all_chance_or_for_rating_cells():
    assert renewals_by_groups(ROWS, {"t": BOOK.true})["t"]["share_removed"] is None
    cells = replace(ROWS, headcount=np.full(len(ROWS), 5.0))
    assert renewals_by_groups(cells, {"t": BOOK.manual})["t"]["chance"] is None


@pytest.mark.parametrize(
    ("is_tested", "groups"),
    [
        pytest.param(ROWS.member % 2 == 0, None, id="half of each group"),
        pytest.param((ROWS.member % 2 == 0) | (abs(ROWS.group - 16) < 16), None, id="most cut"),
        pytest.param(ROWS.group < 29, None, id="too few"),
        pytest.param(ROWS.group < 30, 30, id="enough"),
        pytest.param(ROWS.member % 25 > 0, 60, id="a few have moved"),
    ],
)
def test_only_enough_whole_groups_give_a_figure(is_tested, groups):
    rows = renewals_by_groups(ROWS, {"t": BOOK.manual}, is_tested.astype(int))
    assert rows.get("t", {}).get("groups") == groups


def test_a_member_alone_is_no_group():
    alone = replace(ROWS, named_group=np.where(ROWS.group == 0, 100 + ROWS.member, ROWS.group))
    assert renewals_by_groups(alone, {"t": BOOK.manual})["t"]["groups"] == 59
    assert renewals_by_groups(replace(ROWS, named_group=ROWS.member), {"t": BOOK.manual}) == {}


def test_each_row_is_scored_at_its_own_folds_price_and_new_business_without_its_past():
    folds = 1 + ROWS.group % 2
    scores = BusinessScores(ROWS, folds, 1, is_levelled=False)
    for fold in (1, 2):
        in_training = np.where(folds == fold, 1, 9)
        scores.add(fold, BOOK.informed * in_training, BOOK.manual * in_training)
    paid, years = ROWS.total_paid, ROWS.exposure
    expected = [
        mean_tweedie_deviance(
            (paid / years)[rows], (prices / years)[rows], sample_weight=years[rows], power=1.5
        )
        * years[rows].mean()
        for prices, rows in [(BOOK.manual, IN_TIME >= 0), (BOOK.informed, IN_TIME > 0)]
    ]
    assert_allclose(scores.tables()["business"].filter(by="members")["value"], expected)
