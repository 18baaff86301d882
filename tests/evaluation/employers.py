"""Simulated books of employers, whose true means are known."""

from typing import NamedTuple

import numpy as np

from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.business import BusinessScores
from perilnet.evaluation.comparison import compare_business
from perilnet.tables.bundle import stack_tables
from tests.portfolios import portfolio_of, study_of


class Book(NamedTuple):
    """`informed` knows a part of each employer's own level, and `true` also each member's."""

    portfolio: Portfolio
    manual: np.ndarray
    informed: np.ndarray
    true: np.ndarray


def draw_book(random, sizes, sigma=1.0):
    """Three years of employers with these numbers of members. Claims are lognormal."""
    member = np.repeat(np.arange(np.sum(sizes)), 3)
    period = 2023 + np.arange(len(member)) % 3
    group = np.repeat(np.arange(len(sizes)), sizes)[member]
    exposure = random.uniform(0.5, 1, len(member))
    seen, unseen = random.gamma(25, 1 / 25, (2, len(sizes)))[:, group]
    age, frailty = random.gamma([[8], [2]], [[1 / 8], [1 / 2]], (2, np.sum(sizes)))[:, member]
    manual = 300 * exposure * age
    true = manual * seen * unseen * frailty
    count = random.poisson(true / 100)
    row = np.repeat(np.arange(len(member)), count)
    paid = np.bincount(row, 100 * random.lognormal(-(sigma**2) / 2, sigma, len(row)), len(member))
    codes = {"member": member, "group": group, "named_group": group, "period": period}
    portfolio = portfolio_of({"age": age}, {"p": count}, {"p": paid}, exposure, **codes)
    return Book(portfolio, manual, manual * seen, true)


def renewals_by_groups(portfolio, prices, folds=None, *, is_levelled=False):
    """Those rows of the table `business`, for `prices` by tariff. The first is the reference."""
    folds = np.ones(len(portfolio), dtype=int) if folds is None else folds
    tariffs = {name: {"cost": "cost"} for name in prices}
    models = {"cost": {"family": "tweedie", "predictor": "glm"}}
    study = study_of(portfolio, models, tariffs=tariffs)
    parts = []
    for name, own in prices.items():
        scores = BusinessScores(portfolio, folds, 1, is_levelled=is_levelled)
        scores.add(1, own, own)
        parts.append(({"split": "s", "model": name}, scores.tables()))
    totals = stack_tables(parts)["business"].filter(on="renewals", by="groups")
    rows = compare_business(totals, study).to_dicts() if len(totals) else []
    return {row["model"]: row for row in rows}
