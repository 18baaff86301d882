"""A checked portfolio: what every fit and every score starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.paid_columns import PaidColumn
from perilnet.data.row_days import RowDays
from perilnet.tables.bundle import Tables
from perilnet.tables.grouping import RowGroups

Measure = Literal["counts", "costs"]
TOTAL = "total"
"""The name of all perils taken as one. No peril of a study may have it."""

# The fields that hold an array for each of several names, and those that are one array.
_BY_NAME = ("counts", "amounts", "capped", "truth", "covered", "paid_share", "known_share")
_BY_ROW = (
    "row",
    "member",
    "exposure",
    "premium",
    "group",
    "headcount",
    "line",
    "period",
    "named_group",
    "family",
)
_BY_MONTH = ("paid_by_month", "known_by_month")
DETAILS = ("claims", "dated", "late", "codes")
"""The tables with any number of lines for each `row`. They are large, and few jobs need them."""


@dataclass(frozen=True)
class Portfolio:
    """Rows of members. Counts and amounts are float64 and never negative. Exposure is positive.

    Attributes:
        row: Position in the members table or among its member-years, from 0 and ascending.
        line: The number of the row in the user's file.
        period: The year in which each row's year starts, if the members table has dates.
        days: Those that each row covers, if it has a period.
        dated: The claims whose months are known, as `row`, `month`, `count`, `amount` and `peril`.
        late: The part of those that was paid in a later period, with the month when it was `paid`.
        codes: Each `row`'s diagnoses, procedures and drugs, as `code`, with the first month in
            which each was `known`.
        full_year: The exposure of a whole year. It is 1, unless a shorter unit had to be guessed.
        paid_share, known_share: For the perils with dates of payment, the share of each row's
            final cost and count that the data holds so far.
        paid_by_month, known_by_month: The same for each of `days.months`. A history lacks them.
        development: The table of `Completion` with the factors behind those shares.
        member: A code from 0 that the rows of one member share.
        features: Features and monitored columns before any transform: Float64 if numeric,
            String if categorical, null where missing.
        counts: Claims per peril.
        amounts: All that was paid, for the perils that have amounts.
        paid_columns: Where those come from, if they are known to be after the members' share.
        capped: The amounts less the excess over the peril's cap. Severity is fitted on this.
        claims: The single claims with a positive amount, as `row`, `peril` and capped `amount`.
        premium: What each row has earned of the premiums in force.
        group: A code from 0 that the rows of one household or employer share.
        named_group: The same by each row's own name alone, whatever groups its member is in.
        family: A code from 0 that relatives share, if the study names their column.
        headcount: The members that each row stands for, if the rows are rating cells.
        covered: For each peril that is not open to all, the rows that it covers.
        markers: The columns that define given splits, as text.
        truth: For simulated data, the true means by `<frequency|severity|tariff>/<peril>`.
    """

    row: Ints
    member: Ints
    exposure: Floats
    features: pl.DataFrame
    counts: dict[str, Floats]
    amounts: dict[str, Floats] = field(default_factory=dict)
    capped: dict[str, Floats] = field(default_factory=dict)
    claims: pl.DataFrame | None = None
    premium: Floats | None = None
    markers: pl.DataFrame | None = None
    truth: dict[str, Floats] = field(default_factory=dict)
    group: Ints | None = None
    headcount: Floats | None = None
    line: Ints | None = None
    period: Ints | None = None
    days: RowDays | None = None
    dated: pl.DataFrame | None = None
    late: pl.DataFrame | None = None
    codes: pl.DataFrame | None = None
    full_year: float = 1.0
    named_group: Ints | None = None
    family: Ints | None = None
    paid_share: dict[str, Floats] = field(default_factory=dict)
    known_share: dict[str, Floats] = field(default_factory=dict)
    paid_by_month: dict[str, Floats] = field(default_factory=dict)
    known_by_month: dict[str, Floats] = field(default_factory=dict)
    development: pl.DataFrame | None = None
    covered: dict[str, Mask] = field(default_factory=dict)
    paid_columns: list[PaidColumn] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row)

    def take(self, keep: Mask) -> Self:
        """The portfolio of the rows to `keep`, with their single claims."""
        in_rows = pl.col("row").is_in(pl.Series(self.row[keep]).implode())
        return replace(
            self,
            days=None if self.days is None else self.days.take(keep),
            features=self.features.filter(keep) if self.features.width else self.features,
            markers=None if self.markers is None else self.markers.filter(keep),
            **{name: table.filter(in_rows) for name, table in self._details.items()},
            **self._arrays(keep),
        )

    def block(self, rows: slice) -> Self:
        """Some consecutive rows for scoring: views, and without the single claims."""
        return type(self)(features=self.features[rows], **self._arrays(rows))

    def as_one_peril(self) -> Self:
        """The same rows with the single peril TOTAL, which covers whom any peril covers."""
        is_open_to_all = any(peril not in self.covered for peril in self.amounts)
        return replace(
            self,
            counts={TOTAL: np.sum([self.counts[peril] for peril in self.amounts], axis=0)},
            amounts={TOTAL: self.total_paid},
            capped={TOTAL: np.sum(list(self.capped.values()), axis=0)},
            covered={} if is_open_to_all else {TOTAL: self.has_cover},
            claims=None,
        )

    def seen_by(self, perils: Sequence[str]) -> Self:
        """These rows as a model of those `perils` sees them: as they are, or `as_one_peril`."""
        return self.as_one_peril() if TOTAL in perils else self

    def _arrays(self, rows: Mask | slice) -> dict[str, Any]:
        """The fields that hold arrays, for these `rows` alone."""
        fields = {name: values[rows] for name, values in self._by_row.items()}
        for part in _BY_NAME:
            fields[part] = {name: values[rows] for name, values in getattr(self, part).items()}
        return fields

    @property
    def _by_row(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _BY_ROW}
        return {name: values for name, values in fields.items() if values is not None}

    @property
    def _details(self) -> dict[str, Any]:
        tables = {name: getattr(self, name) for name in DETAILS}
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def cluster(self) -> Ints:
        """Each row's group, or else its member. Rows of one cluster are never independent."""
        return self.member if self.group is None else self.group

    @property
    def members_per_row(self) -> Floats:
        """The members that each row stands for: one, unless the rows are rating cells."""
        return np.ones(len(self)) if self.headcount is None else self.headcount

    @property
    def row_numbers(self) -> Ints:
        """What a message calls each row: its `line`, or else its place from 1."""
        return self.row + 1 if self.line is None else self.line

    @property
    def shows_trend(self) -> bool:
        """Whether two periods or more have over a tenth of the largest one's exposure."""
        if self.period is None:
            return False
        exposure = np.bincount(self.period - self.period.min(), self.exposure)
        return bool((exposure > exposure.max() / 10).sum() > 1)

    def measured(self, measure: Measure) -> dict[str, Floats]:
        """The `counts` or the `amounts`."""
        return self.counts if measure == "counts" else self.amounts

    def share_by_month(self, measure: Measure, peril: str) -> Floats:
        """For each of `days.months`, the share of a peril's final `measure` that the data holds."""
        assert self.days is not None
        shares = self.known_by_month if measure == "counts" else self.paid_by_month
        return shares.get(peril, np.ones(len(self.days.months)))

    def holder(self, history: str) -> Ints:
        """Whose past each row is priced on, under `history: member` or `group`."""
        return self.member if history == "member" else np.asarray(self.named_group)

    def member_years(self) -> RowGroups:
        """Group the rows by member and year. Undated rows stand alone."""
        if self.period is None:
            return RowGroups(first=np.arange(len(self)), of_row=np.arange(len(self)))
        periods = np.ptp(self.period) + 1
        member_year = self.member.astype(int) * periods + self.period - self.period.min()
        _, first, of_row = np.unique(member_year, return_index=True, return_inverse=True)
        return RowGroups(first, of_row)

    def has_past(self, history: str) -> Mask:
        """The rows whose member or group has a row in an earlier period."""
        holder = self.holder(history)
        period = np.asarray(self.period)
        first_period = np.full(holder.max() + 1, period.max())
        np.minimum.at(first_period, holder, period)
        return period > first_period[holder]

    def covers(self, peril: str) -> Mask:
        """The rows that may claim for `peril`."""
        return self.covered[peril] if peril in self.covered else np.ones(len(self), dtype=bool)

    @property
    def has_cover(self) -> Mask:
        """The rows that some peril covers."""
        return np.logical_or.reduce([self.covers(peril) for peril in self.counts])

    @property
    def total_paid(self) -> Floats:
        """What was paid in each row, over all perils."""
        return np.sum(list(self.amounts.values()), axis=0)

    def mean_paid_share(self, rows: Mask) -> Floats | float:
        """Each row's `paid_share` over all perils, each weighing what it has cost in `rows`."""
        if not self.paid_share:
            return 1.0
        costs = {peril: amounts[rows].sum() for peril, amounts in self.amounts.items()}
        weighted = sum(cost * self.paid_share.get(peril, 1) for peril, cost in costs.items())
        return weighted / sum(costs.values())

    def evidence(self, peril: str) -> dict[str, Mask]:
        """The kinds of rows without which a peril cannot be fitted."""
        evidence = {"claims": self.counts[peril] > 0}
        if peril in self.capped:
            evidence["claims with a positive amount"] = self.has_severity(peril)
        return evidence

    def claimants(self, peril: str) -> Floats:
        """The members with a claim in each row. For a rating cell, the most that there can be."""
        return np.minimum(self.counts[peril], self.members_per_row)

    def has_severity(self, peril: str) -> Mask:
        """The rows that show what a claim costs."""
        return (self.counts[peril] > 0) & (self.capped[peril] > 0)

    def has_months(self, peril: str) -> bool:
        """Whether the month of each of this peril's claims is known."""
        return self.dated is not None and bool((self.dated["peril"] == peril).any())

    def single_claims(self, peril: str) -> tuple[Ints, Floats]:
        """For each positive claim, the index of its row in this portfolio and its amount.

        Without a claims table, these are the rows that have exactly one claim.
        """
        if self.claims is None:
            rows = np.flatnonzero(self.has_severity(peril) & (self.counts[peril] == 1))
            return rows, self.capped[peril][rows]
        claims = self.claims.filter(pl.col("peril") == peril)
        return np.searchsorted(self.row, claims["row"].to_numpy()), claims["amount"].to_numpy()

    def to_tables(self) -> Tables:
        """The portfolio as tables for a bundle, without those that have no column."""
        tables = {
            "rows": pl.DataFrame(self._by_row),
            "features": self.features,
            **self._details,
            "development": self.development,
            "markers": self.markers,
            "paid_columns": pl.DataFrame([column._asdict() for column in self.paid_columns]),
            "unit": pl.DataFrame({"full_year": [self.full_year]}),
            **{part: pl.DataFrame(getattr(self, part)) for part in (*_BY_NAME, *_BY_MONTH)},
        }
        if days := self.days:
            tables["days"] = pl.DataFrame({"row": days.row, "start": days.start, "end": days.end})
            tables["months"] = pl.DataFrame({"months": days.months})
        return {name: table for name, table in tables.items() if table is not None and table.width}

    @classmethod
    def from_tables(cls, tables: Tables) -> Self:
        """Undo `to_tables`."""

        def columns(name: str) -> dict[str, Any]:
            return {column.name: column.to_numpy() for column in tables.get(name, pl.DataFrame())}

        arrays = columns("rows")
        for part in (*_BY_NAME, *_BY_MONTH):
            arrays[part] = columns(part)
        arrays |= {name: tables.get(name) for name in DETAILS}
        paid_columns = tables.get("paid_columns", pl.DataFrame()).to_dicts()
        return cls(
            features=tables.get("features", pl.DataFrame()),
            development=tables.get("development"),
            days=RowDays(**columns("days"), **columns("months")) if "days" in tables else None,
            full_year=tables["unit"].item(),
            markers=tables.get("markers"),
            paid_columns=[PaidColumn(**column) for column in paid_columns],
            **arrays,
        )
