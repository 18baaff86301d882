"""What one step of a tariff gains or costs, on the same test rows."""

from collections import defaultdict

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.bands import bands_of
from perilnet.families.family import Outcome
from perilnet.models.targets import mean_deviance
from perilnet.models.uncertainty import effective_clusters, t_width
from perilnet.pricing.steps import Priced
from perilnet.tables.bundle import Tables, labelled


def paired_difference(
    losses: Floats, others: Floats, cluster: np.ndarray
) -> tuple[float, float, float]:
    """The mean of `losses` less `others`, with a 95% interval that keeps clusters together."""
    difference = losses - others
    error = np.linalg.norm(np.bincount(cluster, difference - difference.mean())) / len(difference)
    (reach,) = t_width(effective_clusters(cluster, np.ones(len(cluster)))) * error
    return difference.mean(), difference.mean() - reach, difference.mean() + reach


def premiums_by_band(
    features: pl.DataFrame, exposure: Floats, premiums: dict[str, Floats]
) -> list[pl.DataFrame]:
    """Gives a table for each feature, with these sums in each band that has a first premium."""
    tables = []
    for values in features:
        bands = bands_of(values)
        sums = {name: bands.sums(x) for name, x in ({"exposure": exposure} | premiums).items()}
        table = pl.DataFrame({"band": bands.labels} | sums).filter(pl.col(next(iter(premiums))) > 0)
        tables.append(labelled(table, feature=values.name))
    return tables


class PairedPremiums:
    """Collects each test row's premium before and after a step, such as history or limits."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio, self._totals = portfolio, np.zeros((2, len(portfolio)))

    def add(self, test: Mask, before: dict[str, Floats], after: dict[str, Floats]) -> None:
        self._totals[:, test] = [sum(x[test] for x in own.values()) for own in (before, after)]

    def of_step(self, name: str, has_past: Mask) -> pl.DataFrame:
        """Tweedie deviances on all test rows, and on the renewals, which are those with a past."""
        tested = self._totals[0] > 0
        subsets = {"all": tested, "renewals": tested & has_past}
        table = [(label, *self._deviances(rows)) for label, rows in subsets.items() if rows.any()]
        columns = ["on", "rows", f"without_{name}", f"with_{name}", "difference", "low", "high"]
        return pl.DataFrame(table, columns, orient="row")

    def of_limits(self) -> Tables:
        """What they cost in Tweedie deviance, and how they move each feature's bands."""
        tested = self._totals[0] > 0
        columns = ["rows", "followed", "table", "difference", "low", "high"]
        tables = {"limits": pl.DataFrame([self._deviances(tested)], columns, orient="row")}
        premiums = {"followed": self._totals[0], "table": self._totals[1]}
        exposure = self._portfolio.exposure * tested
        effects = premiums_by_band(self._portfolio.features, exposure, premiums)
        return tables | ({"limit_effects": pl.concat(effects)} if effects else {})

    def _deviances(self, rows: Mask) -> tuple[float, ...]:
        portfolio = self._portfolio
        outcome = Outcome(portfolio.total_paid[None, rows], portfolio.exposure[rows])
        before, after = (mean_deviance("tariff", outcome, x[rows]) for x in self._totals)
        change = paired_difference(after, before, portfolio.cluster[rows])
        return int(rows.sum()), before.mean(), after.mean(), *change


class StepScores:
    """Collects what each step after the manual rate is worth, fold by fold."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._by_step: dict[str, PairedPremiums] = defaultdict(lambda: PairedPremiums(portfolio))
        self._has_past = np.zeros(len(portfolio), dtype=bool)

    def add(self, test: Mask, priced: Priced) -> None:
        """Keep the prices of one fold's `test` rows."""
        self._has_past |= test & priced.has_past
        for step, before, after in priced.adjustments():
            self._by_step[step.name].add(test, before, after)

    def tables(self) -> Tables:
        """A table under each step's name, with the test deviance without it and with it."""
        return {name: own.of_step(name, self._has_past) for name, own in self._by_step.items()}
