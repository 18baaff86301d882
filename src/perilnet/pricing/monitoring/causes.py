"""What a gap is made of, and how the members have changed."""

import numpy as np
import polars as pl

from perilnet.pricing.monitoring.book import WatchedBook
from perilnet.pricing.monitoring.watched import WatchedPeril
from perilnet.pricing.steps import total

PARTS = ("counts", "sizes", "large_claims")


def gaps_of(book: WatchedBook) -> pl.DataFrame:
    """Gives each peril's `expected` cost, and the money by which each of the PARTS moves it."""
    return pl.DataFrame([_gap(peril) for peril in book.perils])


def _gap(peril: WatchedPeril) -> dict[str, str | float]:
    """Without counts, their part lies in the sizes. So does that of large claims, if unknown."""
    claims, baseline = peril.claims, peril.baseline
    expected, so_far = peril.expected.sum(), peril.expected_paid.sum()
    of_counts = claims.number.sum() / peril.expected_count if peril.expected_count else 1
    excess = 0
    if baseline.large_from:
        excess = (claims.amount - baseline.large_from * claims.level).clip(0).sum()
    without_excess = (peril.paid.sum() - excess) / so_far / (1 - baseline.large_share)
    steps = np.diff([1, of_counts, without_excess, peril.paid.sum() / so_far])
    parts = dict(zip(PARTS, (expected * steps).tolist(), strict=True))
    return {"peril": peril.name, "expected": expected, **parts}


def mix_of(book: WatchedBook) -> pl.DataFrame:
    """Gives the share of the members in each `level` of each `feature`, `then` and `now`."""
    rows, years = book.scope.portfolio, book.scope.years
    tables = [pl.DataFrame(schema={"feature": str, "level": str, "then": float, "now": float})]
    features = book.baseline.features if book.baseline else {}
    for name in (name for name in features if name in rows.features.columns):
        then = features[name]
        now = np.bincount(then.codes(rows.features[name]), years, len(then.levels)) / years.sum()
        columns = {"feature": name, "level": then.levels, "then": then.shares, "now": now}
        tables.append(pl.DataFrame(columns))
    return pl.concat(tables).filter(pl.col("then") + pl.col("now") > 0)


def change_in_mix(book: WatchedBook) -> float | None:
    """Gives the factor by which the members' manual rate has moved, at one cost level."""
    if book.baseline is None:
        return None
    rows, years = book.scope.portfolio, book.scope.years
    rates = total(book.priced.base) / rows.exposure * rows.full_year
    return float(rates @ years / years.sum() / book.baseline.mean_rate)
