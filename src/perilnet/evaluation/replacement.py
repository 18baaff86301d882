"""What replacing a saved tariff would gain and change, with its level apart from its structure."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.influence import (
    BUCKETS,
    buckets_of,
    ratio,
    resampled,
    simultaneous_reach,
    telling_clusters,
)
from perilnet.evaluation.levelling import LEVELLED, levelled_losses
from perilnet.evaluation.metrics import HEADLINE
from perilnet.evaluation.paired import premiums_by_band
from perilnet.evaluation.price_changes import price_changes
from perilnet.evaluation.scored_rows import ALL, score_premiums
from perilnet.models.uncertainty import effective_clusters
from perilnet.tables.bundle import Tables, labelled

LATER = "later"
_LARGE_CHANGE = 0.1


def fair_rows(tested: Portfolio, is_later: Mask) -> tuple[str, Mask]:
    """Gives LATER and the covered rows that are so, if they have claims, and else ALL covered."""
    later = is_later & tested.has_cover
    return (LATER, later) if tested.total_paid[later].any() else (ALL, tested.has_cover)


@dataclass(frozen=True)
class Replacement:
    """Test `rows` with cover, and the `old` premium of each."""

    rows: Portfolio
    old: Floats

    def gains(self, candidates: Mapping[str, Floats], seed: int) -> pl.DataFrame:
        """Gives each candidate's deviances against the old ones, its level and its large changes.

        The intervals hold for all candidates at once, so that picking the best does not flatter it.
        """
        changes = pl.DataFrame([self._changes(name, new) for name, new in candidates.items()])
        by_metric = [
            labelled(self._differences(metric, candidates, seed), metric=metric)
            for metric in (LEVELLED["tariff"], HEADLINE["tariff"])
        ]
        return changes.join(pl.concat(by_metric), on="model", maintain_order="left_right")

    def effects(self, new: Floats) -> Tables:
        """Gives `replacement_effects`: both premiums, at one level, in each feature's bands."""
        premiums = {"old": self._old_at_level_of(new), "new": new}
        effects = premiums_by_band(self.rows.features, self.rows.exposure, premiums)
        return {"replacement_effects": pl.concat(effects)} if effects else {}

    def price_changes(self, new: Floats) -> Tables:
        """Gives `double_lift` and `price_changes`, with both premiums at one level."""
        old = self._old_at_level_of(new)
        return price_changes(new, old, self.rows.total_paid, self.rows.exposure)

    @cached_property
    def _period(self) -> Ints:
        """Each row's, from 0. The level is matched in each, since a wrong trend is no structure."""
        if self.rows.period is None:
            return np.zeros(len(self.rows), dtype=int)
        return np.unique(self.rows.period, return_inverse=True)[1]

    def _old_at_level_of(self, new: Floats) -> Floats:
        factors = np.bincount(self._period, new) / np.bincount(self._period, self.old)
        return self.old * factors[self._period]

    def _changes(self, name: str, new: Floats) -> dict[str, object]:
        paid, exposure = self.rows.total_paid.sum(), self.rows.exposure
        change = new / self._old_at_level_of(new) - 1
        return {
            "model": name,
            "rows": len(new),
            "old_balance": self.old.sum() / paid,
            "new_balance": new.sum() / paid,
            "rising": np.average(change > _LARGE_CHANGE, weights=exposure),
            "falling": np.average(change < -_LARGE_CHANGE, weights=exposure),
        }

    def _differences(
        self, metric: str, candidates: Mapping[str, Floats], seed: int
    ) -> pl.DataFrame:
        everyone, bucket = np.ones(len(self.rows)), buckets_of(self.rows.cluster, seed)
        old = self._losses(metric, self.old)
        estimates = [ratio(self._losses(metric, x) - old, everyone) for x in candidates.values()]
        influences = np.array([np.bincount(bucket, x.influence, BUCKETS) for x in estimates])
        clusters = effective_clusters(self.rows.cluster, everyone)[0]
        departures = resampled(influences, min(clusters, telling_clusters(influences)), seed)
        reach = simultaneous_reach([departures]) * departures.std(axis=1)
        difference = np.array([estimate.value for estimate in estimates])
        columns = {
            "model": list(candidates),
            "old": old.mean(),
            "new": old.mean() + difference,
            "difference": difference,
            "low": difference - reach,
            "high": difference + reach,
        }
        return pl.DataFrame(columns)

    def _losses(self, metric: str, premiums: Floats) -> Floats:
        scored = score_premiums({ALL: premiums}, self.rows)[ALL]
        if metric in scored.losses:
            return scored.losses[metric]
        losses = np.empty(len(premiums))
        for period in np.unique(self._period):
            own = self._period == period
            losses[own] = levelled_losses("tariff", scored.among(own))
        return losses
