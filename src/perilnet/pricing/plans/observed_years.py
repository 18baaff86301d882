"""Members' years whose claims are known, beside their premiums."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.trend.trend import Trend
from perilnet.tables.grouping import group_rows


class PricedRows(NamedTuple):
    """Some rows of a portfolio, and their premiums by peril."""

    rows: Portfolio
    premiums: dict[str, Floats]


def priced_rows(portfolio: Portfolio, premiums: dict[str, Floats], among: Mask) -> PricedRows:
    """Selects the rows `among` the portfolio's that have any premium, without single claims."""
    selected = among & (sum(premiums.values()) > 0)
    return PricedRows(
        rows=replace(portfolio, claims=None, dated=None).take(selected),
        premiums={peril: values[selected] for peril, values in premiums.items()},
    )


def groups_of(rows: Portfolio, first: Ints) -> Ints | None:
    """Gives the rows at `first` a code that those of one group and period share.

    It gives None if the study names no groups.
    """
    return _within_periods(rows.named_group, rows, first)


def families_of(rows: Portfolio, first: Ints) -> Ints | None:
    """Does for families what `groups_of` does for groups."""
    return _within_periods(rows.family, rows, first)


def _within_periods(codes: Ints | None, rows: Portfolio, first: Ints) -> Ints | None:
    if codes is None:
        return None
    keys = [codes[first]]
    if rows.period is not None:
        keys.append(rows.period[first])
    return group_rows(keys, len(first)).of_row


class CostLevels(NamedTuple):
    """How some rows' claims stand to those of as many days at the models' cost level.

    Attributes:
        sizes: Peril × row: the factor on the cost of each claim.
        numbers: Peril × row: the factor on their number, with the share that is paid so far.
    """

    sizes: Floats
    numbers: Floats

    @classmethod
    def of(cls, rows: Portfolio, perils: list[str], trend: Trend | None) -> Self:
        sizes = np.ones((len(perils), len(rows)))
        numbers = np.ones((len(perils), len(rows)))
        if trend and rows.days:
            for place, peril in enumerate(perils):
                of_counts = trend.worth(peril, "counts", rows.days)
                sizes[place] = trend.worth(peril, "costs", rows.days) / of_counts
                numbers[place] = trend.of_costs(peril, rows) / sizes[place]
        return cls(sizes, numbers)


@dataclass(frozen=True)
class ObservedYears:
    """How some members' years turned out. A claim costs what it would at the models' level.

    Attributes:
        premiums: Peril × year: what the claims were expected to cost.
        costs: Peril × year: what they did cost.
        length: The cover of each, in years. A year that is not fully paid is taken as shorter.
    """

    premiums: Floats
    costs: Floats
    length: Floats

    @classmethod
    def of(cls, rows: Portfolio, premiums: dict[str, Floats], trend: Trend | None) -> Self:
        """Adds `rows` up to members' years. The `premiums` are for what was paid so far."""
        _, year = rows.member_years()
        paid_share = rows.mean_paid_share(np.ones(len(rows), bool))
        sizes = CostLevels.of(rows, list(premiums), trend).sizes

        def by_year(money: dict[str, Floats]) -> Floats:
            at_models_level = np.array([money[peril] for peril in premiums]) / sizes
            return np.array([np.bincount(year, of_peril) for of_peril in at_models_level])

        return cls(
            premiums=by_year(premiums),
            costs=by_year(rows.amounts),
            length=np.bincount(year, rows.exposure * paid_share) / rows.full_year,
        )

    @property
    def risk(self) -> Floats:
        """The premium for twelve months of cover, over all perils."""
        return self.premiums.sum(axis=0) / self.length

    def take(self, years: Ints | Mask) -> Self:
        """Selects some of the years."""
        return type(self)(self.premiums[:, years], self.costs[:, years], self.length[years])
