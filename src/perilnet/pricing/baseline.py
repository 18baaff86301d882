"""What a tariff's data was like, so that later claims can be held against it.

It keeps sums and rounded quantiles, and no member's row.
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask, rounded
from perilnet.data.anonymity import anonymous_quantile
from perilnet.data.calendar import first_of_month
from perilnet.data.encoding import MISSING, OTHER
from perilnet.data.portfolio import Portfolio
from perilnet.data.row_days import RowDays
from perilnet.models.model import predict_in_parallel
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.steps import total
from perilnet.pricing.trend.trend import Trend
from perilnet.reading.levels import level_order

_LARGE = 0.01  # the share of a peril's claims that count as large
_BANDS = 5
_MOST_LEVELS = 30
_FEWEST_MEMBERS = 10  # in a level that is named


class Claims(NamedTuple):
    """One peril's single claims, or its totals where the data has no more.

    Attributes:
        place: That of each one's row in the portfolio.
        month: Its place among the portfolio's months, if it has a date.
        number: The claims that each stands for.
        level: The factor from a claim's cost at the models' level to that in its own month.
    """

    place: Ints
    month: Ints | None
    number: Floats
    amount: Floats
    level: Floats

    @classmethod
    def of(cls, rows: Portfolio, peril: str, trend: Trend) -> Self:
        assert rows.days is not None
        if not rows.has_months(peril):
            level = trend.worth(peril, "costs", rows.days) / trend.worth(peril, "counts", rows.days)
            return cls(np.arange(len(rows)), None, rows.counts[peril], rows.amounts[peril], level)
        assert rows.dated is not None
        dated = rows.dated.filter(pl.col("peril") == peril)
        months = each_month(rows.days.months)
        level = trend.worth(peril, "costs", months) / trend.worth(peril, "counts", months)
        month = (dated["month"].to_numpy() - months.months[0]).clip(0, len(level) - 1)
        place = np.searchsorted(rows.row, dated["row"].to_numpy())
        number, amount = dated["count"].to_numpy(), dated["amount"].to_numpy()
        return cls(place, month, number.astype(float), amount, level[month])

    def take(self, keep: Mask) -> "Claims":
        month = None if self.month is None else self.month[keep]
        return Claims(
            self.place[keep], month, self.number[keep], self.amount[keep], self.level[keep]
        )


def each_month(months: Ints) -> RowDays:
    """Gives each of these months as a row."""
    return RowDays.of(first_of_month(months), first_of_month(months + 1) - 1)


@dataclass(frozen=True)
class PerilBaseline:
    """One peril's claims. Amounts are at the models' cost level.

    Attributes:
        large_from: The size above which a claim is large, or 0 if that is unknown.
        large_share: The share of all cost that lay above it.
        weighted_size: The mean size of a claim, if each weighs what it cost.
        claims_per_cost: The number of claims for each unit of expected cost.
        development, count_development: The factors from each delay in months to the next.
    """

    large_from: float = 0.0
    large_share: float = 0.0
    weighted_size: float = 0.0
    claims_per_cost: float = 0.0
    development: Floats = field(default_factory=lambda: np.ones(0))
    count_development: Floats = field(default_factory=lambda: np.ones(0))

    @classmethod
    def of(cls, rows: Portfolio, peril: str, expected: Floats, trend: Trend) -> Self:
        """`expected` is each row's cost at the models' level."""
        claims = Claims.of(rows, peril, trend)
        sizes = (claims.amount / claims.level)[claims.amount > 0]
        if not len(sizes):
            return cls()
        large_from = anonymous_quantile(sizes, 1 - _LARGE)
        factors = development_of(rows, peril)
        return cls(
            large_from=large_from,
            large_share=float(f"{(sizes - large_from).clip(0).sum() / sizes.sum():.3g}"),
            weighted_size=float(f"{sizes @ sizes / sizes.sum():.2g}"),
            claims_per_cost=rows.counts[peril].sum() / (expected @ trend.of_counts(peril, rows)),
            development=factors["factor"].to_numpy(),
            count_development=factors["count_factor"].to_numpy(),
        )


def development_of(rows: Portfolio, peril: str) -> pl.DataFrame:
    """Gives a peril's `factor`, `count_factor` and `factor_error` by delay, if it has any."""
    if rows.development is None:
        return pl.DataFrame(schema=dict.fromkeys(["factor", "count_factor", "factor_error"], float))
    return rows.development.filter(pl.col("peril") == peril)


@dataclass(frozen=True)
class FeatureBaseline:
    """One feature's `levels`, or its bands.

    Attributes:
        edges: For a number, the values at which a new band starts.
        shares: Of the members of the last period, in each level.
        ratios: By peril, each level's actual over expected cost in all training rows.
    """

    levels: list[str]
    edges: Floats | None
    shares: Floats = field(default_factory=lambda: np.ones(0))
    ratios: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, rows: Portfolio, expected: dict[str, Floats]) -> Self:
        """`expected` is what each row should have been paid."""
        values, is_last = rows.features[name], _in_last_period(rows)
        edges = edges_of(values.filter(is_last)) if values.dtype.is_float() else None
        levels, code = levels_of(values, rows.members_per_row * is_last, edges)

        def by_level(by_row: Floats) -> Floats:
            return np.bincount(code, by_row, len(levels))

        ratios = {}
        for peril, cost in expected.items():
            ratio = by_level(rows.amounts[peril]) / by_level(cost).clip(1e-300)
            has_enough = by_level(rows.claimants(peril)) >= _FEWEST_MEMBERS
            ratios[peril] = np.where(has_enough, ratio.round(2), 1)
        shares = by_level(rows.exposure * is_last) / rows.exposure[is_last].sum()
        return cls(levels, edges, shares.round(4), ratios)

    def codes(self, values: pl.Series) -> Ints:
        """Gives each value's place among the `levels`."""
        if self.edges is None:
            return _place_among(self.levels, values)
        return levels_of(values, np.ones(len(values)), self.edges)[1]


@dataclass(frozen=True)
class Baseline:
    """The training rows as a whole.

    Attributes:
        last_day: That of the data.
        years: Its exposure.
        mean_rate: The yearly manual rate of its last period's members, at the models' cost level.
    """

    last_day: int
    years: float
    mean_rate: float
    perils: dict[str, PerilBaseline]
    features: dict[str, FeatureBaseline]

    @classmethod
    def of(cls, rate: ManualRate, rows: Portfolio, trend: Trend) -> Self:
        assert rows.days is not None
        expected = predict_in_parallel(rate, rows.features, rows.exposure)
        so_far = {peril: cost * trend.of_costs(peril, rows) for peril, cost in expected.items()}
        years, is_last = rows.exposure / rows.full_year, _in_last_period(rows)
        return cls(
            last_day=int(rows.days.end.max()),
            years=years.sum(),
            mean_rate=total(expected)[is_last].sum() / years[is_last].sum(),
            perils={x: PerilBaseline.of(rows, x, expected[x], trend) for x in rate.perils},
            features={x: FeatureBaseline.of(x, rows, so_far) for x in rate.feature_names},
        )


def _in_last_period(rows: Portfolio) -> Mask:
    period = np.asarray(rows.period)
    return period == period.max()


def edges_of(values: pl.Series) -> Floats:
    """Gives round numbers that cut the `values` into a few bands of about one size."""
    known = values.drop_nulls().to_numpy()
    if not len(known) or not np.ptp(known):
        return np.zeros(0)
    distinct = np.unique(known)
    if len(distinct) <= _BANDS:
        return distinct[1:]
    cuts = np.unique(rounded(np.quantile(known, np.arange(1, _BANDS) / _BANDS), known))
    return cuts[cuts > distinct[0]]


def levels_of(values: pl.Series, members: Floats, edges: Floats | None) -> tuple[list[str], Ints]:
    """Gives the bands of a number or the commonest levels, and each value's place among them.

    >>> levels_of(pl.Series([20.0, 64.0, None]), np.ones(3), np.array([30, 60]))
    (['under 30', '30 to under 60', '60 and over', '(missing)'], array([0, 2, 3]))
    """
    values = values.alias("")
    if edges is None:
        texts = values.fill_null(MISSING)
        sizes = pl.DataFrame({"level": texts, "size": members}).group_by("level").sum()
        named = sizes.filter(pl.col("size") >= _FEWEST_MEMBERS, pl.col("level") != OTHER)
        commonest = named.sort("size", "level", descending=True)["level"].head(_MOST_LEVELS)
        levels = [*sorted(commonest, key=level_order), OTHER]
        return levels, _place_among(levels, texts)
    cuts = [f"{edge:.10g}" for edge in edges]
    bands = ["all"]
    if cuts:
        between = (f"{low} to under {high}" for low, high in itertools.pairwise(cuts))
        bands = [f"under {cuts[0]}", *between, f"{cuts[-1]} and over"]
    code = np.searchsorted(edges, values.to_numpy(), "right")
    return [*bands, MISSING], np.where(values.is_null().to_numpy(), len(bands), code)


def _place_among(levels: list[str], values: pl.Series) -> Ints:
    """Gives each value's place among the `levels`, and the last place if it is none of them."""
    places = values.alias("").fill_null(MISSING).cast(pl.Enum(levels), strict=False).to_physical()
    return places.cast(pl.Int64).fill_null(len(levels) - 1).to_numpy()
