"""Whether a tariff's distribution of costs holds on test rows: for deductibles, and for groups."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.anonymity import FEWEST, anonymous_quantile
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.plans.cost_distribution import YearlyCosts
from perilnet.pricing.plans.member_years import PlanYears
from perilnet.pricing.plans.observed_years import (
    ObservedYears,
    families_of,
    groups_of,
    priced_rows,
)
from perilnet.pricing.plans.payer import Payer
from perilnet.pricing.plans.quote import Quoter
from perilnet.pricing.plans.shared_risk import Ties
from perilnet.pricing.steps import Priced
from perilnet.pricing.tariff import Tariff
from perilnet.pricing.trend.trend import INTERVAL_WIDTH
from perilnet.study.benefits import Benefits
from perilnet.tables.bundle import Tables

OWN_GROUPS = "the study's own groups"
_PERCENTILES = (0.5, 0.75, 0.9, 0.95, 0.98, 0.99, 0.998)
_SIZES = (10, 100, 1000)
_GROUPS_IN_A_FOLD = 200
_AMOUNTS_IN_TAIL = 12
_BEYOND_THE_DATA = 3  # times the cost that hardly any year exceeded


class _Layers(NamedTuple):
    """The cost above some amounts, as amount × year, beside each year's `cluster`."""

    cluster: Ints
    predicted: Floats
    actual: Floats

    @classmethod
    def joined(cls, folds: list[Self]) -> Self:
        return cls(*(np.hstack(values) for values in zip(*folds, strict=True)))


@dataclass
class PlanBacktest:
    """Gathers the folds' test rows. Money is at the cost level of each fold's models."""

    deductibles: list[float]
    large_amounts: list[float]
    generator: np.random.Generator
    _layers: list[_Layers] = field(default_factory=list)
    _large_layers: list[_Layers] = field(default_factory=list)
    _ranges: list[tuple[Floats, Floats]] = field(default_factory=list)
    _groups: list[pl.DataFrame] = field(default_factory=list)

    @classmethod
    def of(cls, portfolio: Portfolio, generator: np.random.Generator) -> Self:
        """Tests round amounts near some percentiles of the yearly cost, and on into its tail."""
        costs = np.bincount(portfolio.member_years().of_row, portfolio.total_paid)
        deductibles = _round([0, *np.quantile(costs, _PERCENTILES)])
        lowest = np.quantile(costs[costs > 0], 0.8)
        highest = _BEYOND_THE_DATA * anonymous_quantile(costs, 1)
        return cls(deductibles, _round(np.geomspace(lowest, highest, _AMOUNTS_IN_TAIL)), generator)

    def add(self, tariff: Tariff, priced: Priced, portfolio: Portfolio, test: Mask) -> None:
        """Keep one fold's `test` rows, but for those of several years, which hide each year."""
        costs = tariff.costs
        assert costs
        rows, expected = priced_rows(portfolio, priced.expected_cost, test)
        seen = ObservedYears.of(rows, expected, tariff.trend)
        is_single = seen.length < 1.5
        if not is_single.any():
            return
        seen = seen.take(is_single)
        first = rows.member_years().first[is_single]
        in_portfolio = np.searchsorted(portfolio.row, rows.row[first])
        has_past = priced.has_past[in_portfolio]
        years = PlanYears.of(seen.premiums, seen.premiums.sum(axis=0), seen.length, has_past)
        paid = seen.costs.sum(axis=0)

        cluster = rows.cluster[first]
        self._layers.append(_layers_above(self.deductibles, costs, years, paid, cluster))
        if costs.tail:
            large = _layers_above(self.large_amounts, costs, years, paid, cluster)
            self._large_layers.append(large)
            of_tail = costs.tail.range_above(np.array(self.large_amounts))
            self._ranges.append(of_tail.ends(large.predicted.sum(axis=1), seen.premiums.sum()))

        ties = Ties(groups_of(rows, first), families_of(rows, first))
        level_risk = None
        if tariff.trend and rows.days:
            level_risk = tariff.trend.level_risk(list(expected), rows.days, first)
        payer = Payer(costs, Benefits(), years)
        quoter = Quoter(payer, ties.with_past(priced, in_portfolio), level_risk)
        for kind, quote in self._some_groups(len(years), ties.group):
            is_over = np.bincount(quote, paid) > quoter.quotes(quote)["var_95"]
            groups = pl.DataFrame({"kind": kind, "members": np.bincount(quote), "over": is_over})
            self._groups.append(groups[1:])

    def tables(self) -> Tables:
        """Gives `deductibles`, and `tail` and `group_quotes` if there is enough for them."""
        tables = {}
        if self._layers:
            tables["deductibles"] = self._deductibles()
        if self._large_layers:
            tables["tail"] = self._tail()
        if self._groups:
            by_kind = pl.concat(self._groups).group_by("kind", maintain_order=True)
            tables["group_quotes"] = by_kind.agg(
                pl.mean("members"),
                groups=pl.len(),
                above_var_95=pl.sum("over"),
                share=pl.mean("over"),
            )
        return tables

    def _deductibles(self) -> pl.DataFrame:
        cluster, predicted, actual = _Layers.joined(self._layers)
        total = actual.sum(axis=1)
        with np.errstate(all="ignore"):
            ratio = predicted.sum(axis=1) / total
            misses = [np.bincount(cluster, own) for own in actual - predicted / ratio[:, None]]
            margin = np.exp(INTERVAL_WIDTH * np.linalg.norm(misses, axis=1) / total)
        columns = {
            "deductible": self.deductibles,
            "years_above": (actual > 0).sum(axis=1),
            "predicted": predicted.mean(axis=1),
            "actual": actual.mean(axis=1),
            "ratio": ratio,
            "low": ratio / margin,
            "high": ratio * margin,
        }
        return pl.DataFrame(columns, nan_to_null=True).filter(total > 0)

    def _tail(self) -> pl.DataFrame:
        """The actual cost is left empty where so few years have any that it would show theirs."""
        cluster, predicted, actual = _Layers.joined(self._large_layers)
        low, high = np.sum(self._ranges, axis=0) / len(cluster)
        years_above = (actual > 0).sum(axis=1)
        is_shown = years_above >= FEWEST
        columns = {
            "amount": self.large_amounts,
            "predicted": predicted.mean(axis=1),
            "low": low,
            "high": high,
            "years_above": np.where(is_shown, years_above, np.nan),
            "actual": np.where(is_shown, actual.mean(axis=1), np.nan),
        }
        table = pl.DataFrame(columns, nan_to_null=True).cast({"years_above": pl.Int64})
        return table.filter(pl.col("predicted") > 0)

    def _some_groups(self, years: int, group: Ints | None) -> Iterator[tuple[str, Ints]]:
        """Gives for each kind of group a number for each year. Those with 0 are in no group."""
        for size in _SIZES:
            if count := min(years // size, _GROUPS_IN_A_FOLD):
                quote = 1 + self.generator.permutation(years) // size
                yield f"{size:,} members at random", np.where(quote <= count, quote, 0)
        if group is not None:
            several = np.flatnonzero(np.bincount(group) > 1)
            if len(chosen := self.generator.permutation(several)[:_GROUPS_IN_A_FOLD]):
                quote_of_group = np.zeros(group.max() + 1, dtype=int)
                quote_of_group[chosen] = 1 + np.arange(len(chosen))
                yield OWN_GROUPS, quote_of_group[group]


def _layers_above(
    amounts: list[float], costs: YearlyCosts, years: PlanYears, paid: Floats, cluster: Ints
) -> _Layers:
    predicted = [Payer(costs, Benefits(deductible=amount), years).expected for amount in amounts]
    return _Layers(cluster, np.array(predicted), (paid - np.array(amounts)[:, None]).clip(0))


def _round(amounts: Floats | list[float]) -> list[float]:
    return sorted({float(f"{amount:.2g}") for amount in amounts})
