"""What was to be expected of past rows, so that their claims can be judged against it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.encoding import with_coded_levels
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Model, Predicting, predict_in_parallel
from perilnet.pricing.history.record import Record
from perilnet.pricing.trend.trend import Trend


@dataclass(frozen=True)
class ExpectedClaims:
    """Regressions that say what a past row should have claimed.

    Attributes:
        trend: What carries their predictions to each row's own time.
        counts: The model of the number of claims, unless the credibility looks at costs alone.
        costs: The model of a row's cost. If there are `factors`, it is that of one claim.
        factors: By peril, what balances counts × costs to all that was paid.
    """

    trend: Trend
    counts: Model | None
    costs: Predicting
    factors: dict[str, float] = field(default_factory=dict)

    def record(self, rows: Portfolio, by: str) -> Record:
        """The rows' claims beside those expected. `by` is "member" or "group"."""

        def row_by_peril(values: Mapping[str, Floats]) -> Floats:
            return np.array([values[peril] for peril in rows.amounts]).T

        counts, costs = self.at_base_level(rows)
        base_costs = row_by_peril(costs)
        for peril in counts:
            slopes = self.trend.slopes[peril]
            counts[peril] *= self.trend.of_counts(peril, rows) * slopes.count_factor
        for peril in rows.amounts:
            costs[peril] *= self.trend.of_costs(peril, rows)

        return Record(
            holder=rows.holder(by),
            member=rows.member,
            period=np.asarray(rows.period),
            exposure=rows.exposure,
            counts=row_by_peril(rows.counts),
            expected_counts=row_by_peril(counts or rows.counts),
            costs=row_by_peril(rows.amounts),
            expected_costs=row_by_peril(costs),
            base_costs=base_costs,
            rows=rows,
        )

    def at_base_level(self, rows: Portfolio) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each row's expected counts and costs, at the models' cost level."""
        features = rows.features
        if not self.costs.eligibility:
            features = with_coded_levels(features)
        costs = predict_in_parallel(self.costs, features, rows.exposure)
        counts = predict_in_parallel(self.counts, features, rows.exposure) if self.counts else {}
        for peril, factor in self.factors.items():
            costs[peril] *= counts[peril] * factor
        return counts, costs
