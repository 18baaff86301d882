"""What rating on history is worth, out of sample."""

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.families.family import Outcome
from perilnet.models.targets import mean_deviance
from perilnet.models.uncertainty import effective_clusters, t_width


def paired_difference(
    losses: Floats, others: Floats, cluster: np.ndarray
) -> tuple[float, float, float]:
    """The mean of `losses` less `others`, with a 95% interval that keeps clusters together."""
    difference = losses - others
    error = np.linalg.norm(np.bincount(cluster, difference - difference.mean())) / len(difference)
    (reach,) = t_width(effective_clusters(cluster, np.ones(len(cluster)))) * error
    return difference.mean(), difference.mean() - reach, difference.mean() + reach


class HistoryWorth:
    """Collects each test row's premium without and with its history."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio, self._totals = portfolio, np.zeros((2, len(portfolio)))

    def add(self, test: Mask, *premiums: dict[str, Floats]) -> None:
        self._totals[:, test] = [sum(x[test] for x in own.values()) for own in premiums]

    def table(self, by: str) -> pl.DataFrame:
        """Tweedie deviances on all test rows, and on the renewals, which have a past."""
        portfolio, tested, table = self._portfolio, self._totals[0] > 0, []
        for label, rows in {"all": tested, "renewals": tested & portfolio.has_past(by)}.items():
            if rows.any():
                outcome = Outcome(portfolio.total_paid[None, rows], portfolio.exposure[rows])
                manual, rated = (mean_deviance("tariff", outcome, x[rows]) for x in self._totals)
                change = paired_difference(rated, manual, portfolio.cluster[rows])
                table.append((label, rows.sum(), manual.mean(), rated.mean(), *change))
        columns = ["on", "rows", "without_history", "with_history", "difference", "low", "high"]
        return pl.DataFrame(table, columns, orient="row")
