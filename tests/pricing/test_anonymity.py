"""No amount that a tariff stores is its dearest member's."""

import numpy as np
import polars as pl
import pytest

from perilnet.data.anonymity import anonymous_quantile
from tests.pricing.raw import PLAIN, panel, study_of_panel, tariffs_for_sale


@pytest.mark.parametrize(
    ("amounts", "share", "expected"),
    [
        (np.arange(1001.0) * 1.234, 0.9, 1100),
        (np.arange(1.0, 11), 1, 6),
        (np.array([0, 0, 100, 321.0]), 1, 210),
        (np.zeros(9), 1, 0),
    ],
)
def test_a_quantile_is_rounded_and_stays_below_the_largest_amounts(amounts, share, expected):
    assert anonymous_quantile(amounts, share) == expected


def test_caps_pooling_point_and_tail_stay_among_the_ordinary_amounts():
    rows = panel(30, 3)
    ordinary = rows.select(pl.sum_horizontal(pl.col("^paid_.*$"))).max().item()
    dearest = rows["paid_a"].arg_max()
    rows[dearest, "paid_a"] = 1000 * ordinary
    kinds = {history: PLAIN | {"history": history} for history in ("member", "group")}
    tariffs = tariffs_for_sale(*study_of_panel(rows, tariffs=kinds, trend=0))

    member, group = (tariffs[name].links[-1].credibility for name in kinds)
    for amount in (*member.cost_cap, group.pooling_point, tariffs["group"].costs.rare_cost):
        assert 0 < amount < ordinary
