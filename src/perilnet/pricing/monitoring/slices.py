"""The ways in which a book is cut, each with its ratios and their intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.encoding import MISSING
from perilnet.pricing.baseline import levels_of
from perilnet.pricing.monitoring.book import WatchedBook
from perilnet.pricing.monitoring.ratios import Ratios, by_months, by_rows
from perilnet.pricing.plans.under_plan import reading_order
from perilnet.tables.grouping import group_rows

Kind = Literal["all", "peril", "month", "column", "group"]

# How the 5% in which any interval may miss are shared out. Each kind's slices share theirs evenly.
MISSES: dict[Kind, float] = {
    "all": 0.01,
    "peril": 0.02,
    "month": 0.005,
    "column": 0.01,
    "group": 0.005,
}


@dataclass(frozen=True)
class Cut:
    """The slices of a book `by` one thing.

    Attributes:
        of_tariff: The relative variance of what the tariff expects of each.
    """

    kind: Kind
    by: str
    levels: list[str]
    years: Floats
    ratios: Ratios
    of_tariff: Floats

    @property
    def is_used(self) -> Mask:
        return self.ratios.expected > 0

    def table(self, miss: float) -> pl.DataFrame:
        """Gives its rows, whose intervals each `miss` so often."""
        ratios = self.ratios
        low, high = ratios.interval(miss, self.of_tariff)
        columns = {"level": self.levels, "exposure": self.years, "actual": ratios.actual}
        columns |= {"expected": ratios.expected, "ratio": ratios.ratio, "low": low, "high": high}
        return pl.DataFrame({"by": self.by} | columns).filter(self.is_used)


def table_of(cuts: list[Cut]) -> pl.DataFrame:
    """Gives the rows of all `cuts`, with intervals that hold together."""
    counts = dict.fromkeys(MISSES, 0)
    for cut in cuts:
        counts[cut.kind] += int(cut.is_used.sum())
    return pl.concat(cut.table(MISSES[cut.kind] / max(counts[cut.kind], 1)) for cut in cuts)


def cuts_of(book: WatchedBook) -> Iterator[Cut]:
    """Gives the whole, the perils, the months, each column and the groups."""
    scope, data = book.scope, book.study.data
    rows = scope.portfolio
    whole = _by_rows(book, "all", "all", ["all"], np.zeros(len(rows), dtype=int))
    yield whole
    yield _by_perils(book)
    if scope.has_months:
        months = book.months.astype("M8[M]").astype(str).tolist()
        years = scope.by_month(rows.exposure / rows.full_year)
        of_tariff = np.repeat(whole.of_tariff, len(months))
        yield Cut("month", "month", months, years, by_months(book.perils), of_tariff)
    for values in rows.features:
        if values.name != data.group:
            yield _by_column(book, values)
    if data.group:
        names = book.prepared.labels[data.group].cast(pl.String).fill_null(MISSING)
        first, group = group_rows([names], len(names))
        order = reading_order(names.gather(first).to_frame())
        levels = names.gather(first[order]).to_list()
        yield _by_rows(book, "group", _name_of(data.group), levels, np.argsort(order)[group])


def _name_of(column: str) -> str:
    return f"{column} (column)" if column in ("all", "peril", "month") else column


def _by_column(book: WatchedBook, values: pl.Series) -> Cut:
    """A level that is new since the tariff was fitted gets its own row too."""
    members = book.scope.portfolio.members_per_row * book.scope.rows
    levels, code = levels_of(values, members, book.bands_of(values.name).edges)
    return _by_rows(book, "column", _name_of(values.name), levels, code)


def _by_rows(book: WatchedBook, kind: Kind, by: str, levels: list[str], code: Ints) -> Cut:
    slices = len(levels)
    ratios = by_rows(book.perils, code, slices)
    by_peril = np.array([np.bincount(code, x.expected, slices) for x in book.perils])
    risk = book.level_risk._replace(shock_variance=0)
    of_tariff = risk.variances(by_peril, np.arange(slices)) + book.shared_variances(code, slices)
    if kind == "column":  # whose level had a relativity to be estimated
        of_tariff += book.share_of_fitted * ratios.chance
    years = np.bincount(code, book.scope.years, slices)
    return Cut(kind, by, levels, years, ratios, of_tariff)


def _by_perils(book: WatchedBook) -> Cut:
    rows, risk = book.scope.portfolio, book.level_risk
    everyone = np.zeros(len(rows), dtype=int)
    each = [by_rows([peril], everyone, 1) for peril in book.perils]
    ratios = Ratios(*np.hstack(each))
    of_trend = np.diag(risk.covariance) * risk.distance**2
    of_tariff = of_trend + book.shared_variances(everyone, 1) + book.share_of_fitted * ratios.chance
    years = np.array([book.scope.years @ (peril.expected > 0) for peril in book.perils])
    return Cut("peril", "peril", [peril.name for peril in book.perils], years, ratios, of_tariff)
