"""A study's members table as a whole, with the cover that lies beyond the window of its claims."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.calendar import completed_years, in_months
from perilnet.data.cover.benefits import BenefitCodes
from perilnet.data.cover.spans import Spans, read_births
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.inspection.reconciliation import AFTER_AS_OF, Ledger
from perilnet.data.members.columns import wanted_columns
from perilnet.data.members.file import first_rows_of_members, read_members
from perilnet.data.members.groups import codes_of, groups_of_relatives
from perilnet.data.members.premiums import yearly_premiums
from perilnet.data.members.rows import MemberRows
from perilnet.data.portfolio import Portfolio
from perilnet.reading.dates import day_of
from perilnet.study.data import DataSettings
from perilnet.tables.grouping import group_rows

Unit = Literal["group", "family", "member"]

_WHOLE = 0.95  # of a period
_AGEING = 0.9  # the share of members in whom a feature must rise by one a year, to be an age


class Insured(NamedTuple):
    """Some members: the latest of each one's `rows`, and what all their benefits come to.

    Attributes:
        premium: Each one's for a year.
        benefits: By the name of their column, those that each holds. Most studies have none.
    """

    rows: Ints
    premium: Floats
    benefits: dict[str, pl.Series]


@dataclass(frozen=True)
class Roster:
    """The rows of a members table. Only `members.kept` count.

    Attributes:
        member: For each row, the first row of its member.
        unit: What is renewed as one. `names` has that of each row, and `unit_of_row` its code.
        premium: Each row's for a year. It is 0 where a relative's row has it.
        is_partial: The rows of a period that cover only a part of it.
        features: All but those that are counted from the `birthdays`.
        ageing: Those of the `features` that rise by one each year.
        last_day: That of the claims.
        benefit, benefits: The study's column, and each row's, if cover differs by benefit.
    """

    members: Inspector
    spans: Spans
    member: Ints
    unit: Unit
    names: pl.Series
    unit_of_row: Ints
    premium: Floats
    is_partial: Mask
    features: dict[str, pl.Series]
    birthdays: dict[str, Floats]
    ageing: list[str]
    last_day: int
    benefit: str | None
    benefits: BenefitCodes | None

    @classmethod
    def read(cls, data: DataSettings, portfolio: Portfolio, more_columns: list[str]) -> Self:
        """Reads the table from which the `portfolio` was made."""
        assert data.members
        assert portfolio.days is not None
        wanted = [*wanted_columns(data, []), *more_columns]
        members = read_members(data.members, data, wanted, Ledger())
        rows = MemberRows.read(members, data, {}, perils_in_claims=data.perils, known_claims={})
        assert rows.premium is not None
        window = np.array([portfolio.days.start.min(), portfolio.days.end.max()], dtype=float)
        last_day = int(window[1])
        if data.is_dated:
            spans = rows.read_spans(data)
        else:
            spans = Spans(*np.repeat(window[:, None], len(members.table), axis=1))
        years = rows.exposure / portfolio.full_year
        length = _years_of(spans, members.kept, last_day)
        if data.exposure:
            members.leave_out("zero exposure", rows.exposure == 0)
        elif data.is_dated or data.has_dated_claims:
            years = length
        if data.as_of and data.cover:
            spans = _as_known_on(day_of(data.as_of), spans, members)

        member = first_rows_of_members(members, data)
        unit, names = _units(members, data, member)
        of_unit = group_rows([names], len(names)).of_row if unit == "group" else codes_of(names)
        latest = np.minimum(spans.end, np.fmax(last_day, spans.start))
        return cls(
            members=members,
            spans=spans,
            member=member,
            unit=unit,
            names=names,
            unit_of_row=of_unit,
            premium=yearly_premiums(data, rows.premium, years),
            is_partial=(years < _WHOLE * length) & (data.cover is None),
            features=rows.features,
            birthdays={name: read_births(members, x, latest) for name, x in data.births.items()},
            ageing=_ageing(portfolio, list(rows.features)),
            last_day=last_day,
            benefit=data.benefit,
            benefits=rows.benefits(data),
        )

    def last_of_each_member(self, among: Mask) -> Ints:
        """Gives the row that begins last, of each member who has one `among` these."""
        return self._last_of_each(self.member, among)

    def insured(self, among: Mask) -> Insured:
        """Gives the members who have rows `among` these. Of each benefit, the last row counts."""
        rows = self.last_of_each_member(among)
        if not (self.benefit and self.benefits):
            return Insured(rows, self.premium[rows], benefits={})
        held = self._last_of_each(self.benefits.holder(self.member), among)
        owner, members = self.member[held], self.member[rows]
        return Insured(
            rows,
            premium=np.bincount(owner, self.premium[held])[members],
            benefits={
                self.benefit: self.benefits.as_levels(self.benefits.held(held, owner)[members])
            },
        )

    def _last_of_each(self, holder: Ints, among: Mask) -> Ints:
        rows = np.flatnonzero(among & self.members.kept)
        in_order = rows[np.argsort(self.spans.start[rows], kind="stable")]
        last = np.full(holder.max() + 1, -1)
        np.maximum.at(last, holder[in_order], np.arange(len(in_order)))
        return np.sort(in_order[last[last >= 0]])

    def features_on(self, insured: Insured, days: Floats) -> dict[str, pl.Series]:
        """Gives the features of the `insured`, with their ages on these `days`."""
        rows = insured.rows
        features = {name: values.gather(rows) for name, values in self.features.items()}
        features |= insured.benefits
        for name in self.ageing:
            features[name] += pl.Series(completed_years(self.spans.start[rows], days).clip(0))
        for name, born in self.birthdays.items():
            ages = completed_years(born[rows], days).clip(0)
            features[name] = pl.Series(ages, nan_to_null=True)
        return features

    def by_unit(self, aggregate: pl.Expr, values: Floats, among: Mask) -> Floats:
        """Gives each row an `aggregate` of the `values` of its unit's rows `among` these."""
        used = pl.Series(np.where(among & self.members.kept, values, np.nan), nan_to_null=True)
        rows = pl.DataFrame({"values": used, "unit": self.unit_of_row})
        return rows.select(aggregate.over("unit")).to_series().to_numpy()


def _years_of(spans: Spans, kept: Mask, last_day: int) -> Floats:
    """Gives the length of each span, in which every month is a twelfth.

    An open one ends with the claims, or else lasts a year.
    """
    start = np.where(kept, spans.start, last_day)
    end = np.where(kept & np.isfinite(spans.end), spans.end, last_day)
    years = (in_months(end + 1) - in_months(start)) / 12
    return np.where(years > 0, years, 1.0)


def _as_known_on(day: int, spans: Spans, members: Inspector) -> Spans:
    """Cover that begins later is left out, and cover that ends later has no end yet."""
    members.leave_out(AFTER_AS_OF, spans.start > day)
    if (spans.end > day).any():
        return spans._replace(end=np.where(spans.end > day, np.inf, spans.end))
    return spans


def _units(members: Inspector, data: DataSettings, member: Ints) -> tuple[Unit, pl.Series]:
    if data.group:
        groups = members.keys(data.group).alias(data.group)
        if data.family:
            groups = groups_of_relatives(members.keys(data.family), groups)
        return "group", groups
    if data.family:
        return "family", members.keys(data.family).alias(data.family)
    if data.id:
        return "member", members.keys(data.id).alias(data.id)
    return "member", pl.Series("row", members.table.row_numbers[member])


def _ageing(portfolio: Portfolio, features: list[str]) -> list[str]:
    """Gives the features that are a year higher in nearly each member's next year."""
    numeric = [name for name in features if portfolio.features[name].dtype.is_float()]
    if not numeric:
        return []
    first = portfolio.member_years().first  # by member, and then by period
    member, period = portfolio.member[first], np.asarray(portfolio.period)[first]
    follows = (np.diff(member) == 0) & (np.diff(period) == 1)
    if not follows.any():
        return []
    rises = {name: np.diff(portfolio.features[name].to_numpy()[first]) for name in numeric}
    return [name for name in numeric if np.mean(np.abs(rises[name][follows] - 1) < 0.1) > _AGEING]
