"""How far the prices of whole groups are from their claims, and how much of that is chance."""

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.members.groups import FEW_GROUPS
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.influence import Estimate, ratio
from perilnet.evaluation.metrics import root
from perilnet.evaluation.paired import paired_difference
from perilnet.tables.grouping import group_rows

_NEARLY_WHOLE = 0.8  # of a total's exposure, since those who changed groups may lie in other folds
_HEAVIEST = 10  # the largest groups, which weigh the same, so that no interval rests on a few


class GroupTotals:
    """The claims of some test `rows`, summed by group and period.

    A total is left out if it has one member, or if the split cuts through it. With `is_levelled`,
    each fold's prices are scaled to its claims before they are judged.

    Attributes:
        group: Each total's group.
        exposure: Each total's exposure. The largest groups are scaled down, with their claims.
        typical_size: The members in the median row's group, of all the `rows`.
        are_enough: Whether the totals can stand for the book's groups.
    """

    def __init__(self, portfolio: Portfolio, folds: Ints, rows: Mask, *, is_levelled: bool) -> None:
        assert portfolio.named_group is not None
        size, share_in_fold = _size_and_share_in_fold(portfolio, folds)
        is_in_group = rows & (size > 1)
        kept = is_in_group & (share_in_fold >= _NEARLY_WHOLE)
        first, self._total = group_rows([key[kept] for key in _keys(portfolio)], kept.sum())
        self._portfolio, self._kept, self._is_levelled = portfolio, kept, is_levelled
        self._scale = _scales(portfolio.named_group[kept], portfolio.exposure[kept])
        self._fold = folds[kept][first]
        self._actual = self._sums(portfolio.total_paid)

        self.group = portfolio.named_group[kept][first]
        self.exposure = self._sums(portfolio.exposure)
        self.typical_size = float(np.median(size[rows]))
        has_most = portfolio.exposure[kept].sum() > portfolio.exposure[is_in_group].sum() / 2
        has_many = len(np.unique(self.group)) >= FEW_GROUPS
        self.are_enough = bool(has_most and has_many and self._actual.any())

    def error(self, prices: Floats) -> Estimate:
        """The root mean square error in a group's cost per exposure, as a share of the mean cost.

        Totals weigh by their exposure. Neither that weight nor the mean cost depends on the
        `prices`, so no tariff gains by aiming above or below the expected cost.
        """
        squares = self._squares(prices)
        if self._is_levelled:
            squares = squares + self._effect_through_level(prices)
        in_money = root(ratio(squares, self.exposure))
        mean = ratio(self._actual, self.exposure)
        value = in_money.value / mean.value
        return Estimate(value, (in_money.influence - value * mean.influence) / mean.value)

    def chance(self, prices: Floats, manual: Floats) -> float | None:
        """The `error` that one who knew each member's true mean would still have.

        It is the sum of the members' own squared errors under the `manual` rates, less their
        lasting part. It is None for rating cells, and unless the `prices` clearly do worse.
        """
        portfolio, kept = self._portfolio, self._kept
        if portfolio.headcount is not None:
            return None
        first, member = group_rows([self._total, portfolio.member[kept]], kept.sum())
        total = self._total[first]
        priced = np.bincount(member, self._scaled(manual)) * self._levels(manual)[total]
        errors = np.bincount(member, self._scaled(portfolio.total_paid)) - priced
        passing = errors**2 - _lasting_variance(portfolio, manual) * priced**2

        by_chance = np.bincount(total, passing) / self.exposure
        _, least_excess, _ = paired_difference(self._squares(prices), by_chance, self.group)
        if least_excess <= 0 or by_chance.sum() <= 0:
            return None
        return float(np.sqrt(by_chance.sum() * self.exposure.sum()) / self._actual.sum())

    def _scaled(self, by_row: Floats) -> Floats:
        return by_row[self._kept] * self._scale

    def _sums(self, by_row: Floats) -> Floats:
        return np.bincount(self._total, self._scaled(by_row))

    def _in_fold(self, by_total: Floats) -> Floats:
        return np.bincount(self._fold, by_total)[self._fold]

    def _levels(self, prices: Floats) -> Floats:
        if not self._is_levelled:
            return np.ones(len(self.group))
        return self._in_fold(self._actual) / self._in_fold(self._sums(prices))

    def _priced(self, prices: Floats) -> Floats:
        return self._sums(prices) * self._levels(prices)

    def _squares(self, prices: Floats) -> Floats:
        return (self._actual - self._priced(prices)) ** 2 / self.exposure

    def _effect_through_level(self, prices: Floats) -> Floats:
        """What each total adds to the others' squares by moving the level. It adds up to zero."""
        priced = self._priced(prices)
        errors = self._actual - priced
        slope = self._in_fold(-2 * errors * priced / self.exposure)
        claims = self._in_fold(self._actual)
        return slope * errors / np.where(claims > 0, claims, 1)


def _keys(portfolio: Portfolio) -> list[Ints]:
    return [key for key in (portfolio.named_group, portfolio.period) if key is not None]


def _scales(group: Ints, exposure: Floats) -> Floats:
    """For each row, the factor that leaves its group no larger than the last of the heaviest."""
    of_group = np.bincount(group, exposure, _HEAVIEST)
    return np.minimum(np.sort(of_group)[-_HEAVIEST] / of_group[group], 1)


def _size_and_share_in_fold(portfolio: Portfolio, folds: Ints) -> tuple[Floats, Floats]:
    """For each row, its total's members, and the share of its total's exposure in its own fold."""
    rows = len(portfolio)
    total = group_rows(_keys(portfolio), rows).of_row
    once_each = group_rows([total, portfolio.member], rows).first
    size = np.bincount(total[once_each], portfolio.members_per_row[once_each])
    part = group_rows([total, folds], rows).of_row
    in_fold = np.bincount(part, portfolio.exposure)[part]
    return size[total], in_fold / np.bincount(total, portfolio.exposure)[total]


def _lasting_variance(portfolio: Portfolio, manual: Floats) -> float:
    """The variance of a member's own factor on the `manual` rate, by pairs of a member's years."""
    first, year = portfolio.member_years()
    member = portfolio.member[first]

    def sum_over_pairs(by_row: Floats) -> float:
        by_year = np.bincount(year, by_row)
        return float(by_year @ (np.bincount(member, by_year)[member] - by_year))

    if not (pairs := sum_over_pairs(manual)):
        return 0.0
    return max(sum_over_pairs(portfolio.total_paid - manual) / pairs, 0.0)
