"""A tariff's scores on what is sold: new business and renewals, by members and by groups."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.group_totals import GroupTotals
from perilnet.evaluation.influence import BUCKETS, Estimate, buckets_of, ratio
from perilnet.evaluation.levelling import levelled_losses
from perilnet.evaluation.scored_rows import ALL, score_premiums
from perilnet.models.uncertainty import effective_clusters
from perilnet.pricing.steps import Priced, total
from perilnet.tables.bundle import Tables

NEW_BUSINESS, RENEWALS = "new_business", "renewals"
MEMBERS, GROUPS = "members", "groups"

_COLUMNS: dict[str, Any] = {
    "on": pl.String,
    "by": pl.String,
    "groups": pl.Int64,
    "group_size": pl.Float64,
    "value": pl.Float64,
    "chance": pl.Float64,
    "clusters": pl.Float64,
    "influence": pl.Array(pl.Float32, BUCKETS),
}


def without_past(priced: Priced) -> Floats:
    """What each row would be charged if no past of it were known."""
    steps = tuple(step for step in priced.steps if step.has_past is None)
    return total(replace(priced, steps=steps).charged)


class BusinessScores:
    """Collects one tariff's prices fold by fold, and scores the test rows of all folds together.

    New business is every test row, priced without its past. Renewals are the test rows that have
    a past, as they are charged.
    """

    def __init__(self, portfolio: Portfolio, folds: Ints, seed: int, *, is_levelled: bool) -> None:
        self._portfolio, self._folds, self._seed = portfolio, folds, seed
        self._is_levelled = is_levelled
        self._prices: dict[str, Floats] = {}

    def add(self, fold: int, charged: Floats, as_new: Floats) -> None:
        """Keep one fold's prices of all rows. A row that no fold tests keeps the first fold's."""
        for on, prices in {NEW_BUSINESS: as_new, RENEWALS: charged}.items():
            self._prices[on] = np.where(self._folds == fold, prices, self._prices.get(on, prices))

    def tables(self) -> Tables:
        """`business`, with each score's influences. It needs prices, and groups or periods."""
        portfolio = self._portfolio
        if not self._prices or (portfolio.named_group is None and portfolio.period is None):
            return {}
        return {"business": pl.DataFrame([*self._by_members(), *self._by_groups()], _COLUMNS)}

    def _by_members(self) -> Iterator[dict[str, Any]]:
        portfolio = self._portfolio
        holders = ["member"] if portfolio.named_group is None else ["member", "group"]
        for on, rows in self._rows(holders).items():
            scored = score_premiums({ALL: self._prices[on]}, portfolio)[ALL].among(rows)
            losses = scored.losses["tweedie_deviance"].copy()
            if self._is_levelled:
                for fold in np.unique(self._folds[rows]):
                    in_fold = self._folds == fold
                    losses[in_fold[rows]] = levelled_losses("tariff", scored.among(in_fold))
            deviance = ratio(losses, scored.weight)
            score = self._score(deviance, portfolio.cluster[rows], scored.weight)
            yield {"on": on, "by": MEMBERS} | score

    def _by_groups(self) -> Iterator[dict[str, Any]]:
        if self._portfolio.named_group is None:
            return
        for on, rows in self._rows(["group"]).items():
            totals = GroupTotals(self._portfolio, self._folds, rows, is_levelled=self._is_levelled)
            if totals.are_enough:
                yield {
                    "on": on,
                    "by": GROUPS,
                    "groups": len(np.unique(totals.group)),
                    "group_size": totals.typical_size,
                    "chance": totals.chance(self._prices[on], self._prices[NEW_BUSINESS]),
                    **self._score(totals.error(self._prices[on]), totals.group, totals.exposure),
                }

    def _rows(self, holders: list[str]) -> dict[str, Mask]:
        """The test rows of each kind of business, if they have claims."""
        portfolio = self._portfolio
        tested = (self._folds > 0) & portfolio.has_cover
        rows = {NEW_BUSINESS: tested}
        if portfolio.period is not None:
            rows[RENEWALS] = tested & np.any([portfolio.has_past(x) for x in holders], axis=0)
        return {on: own for on, own in rows.items() if portfolio.total_paid[own].any()}

    def _score(self, estimate: Estimate, cluster: Ints, size: Floats) -> dict[str, Any]:
        by_bucket = np.bincount(buckets_of(cluster, self._seed), estimate.influence, BUCKETS)
        return {
            "value": estimate.value,
            "clusters": effective_clusters(cluster, size)[0],
            "influence": by_bucket.tolist(),
        }
