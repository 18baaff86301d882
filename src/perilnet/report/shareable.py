"""The tables as they may be passed around: without a member's id, date or amount.

The files under `tables/` stay whole. The report and the workbook are made of `for_report`, and
MLflow gets `for_tracking`. A table keeps its columns, and what is withheld is empty.
"""

import re
from collections.abc import Callable

import polars as pl

from perilnet.data.anonymity import DIGITS, FEWEST
from perilnet.data.inspection.findings import without_values
from perilnet.data.inspection.reconciliation import KEPT, READ
from perilnet.evaluation.distributions import COUNT, QUANTILES, TOTAL
from perilnet.tables.bundle import Tables

# A group in these tables may hold a single claim. The report draws them, or adds them up.
_SUMS_OF_SMALL_GROUPS = {
    "calibration": ["actual", "expected"],
    "completion": ["paid", "unpaid"],
    "deciles": ["observed"],
    "double_lift": ["paid"],
    "surfaces": ["actual"],
}


def for_report(tables: Tables) -> Tables:
    """Give the tables without what the report would print of single members.

    The reconciliation stays whole, since the report's warnings rest on it. It is shown through
    `in_shares`.
    """
    changes: dict[str, Callable[[pl.DataFrame], pl.DataFrame]] = {
        "data_quality": without_values,
        "deductibles": lambda layers: layers.filter(pl.col("years_above") >= FEWEST),
        "histograms": _with_open_tails,
        "perils": lambda perils: _without_extremes(perils, tables["summaries"]),
        "summaries": _without_thin_quantiles,
    }
    return tables | {name: changes[name](tables[name]) for name in changes if name in tables}


def for_tracking(tables: Tables) -> Tables:
    """Give the tables as `for_report` does, and without the sums of small groups."""
    shared = for_report(tables)
    if "reconciliation" in shared:
        shared["reconciliation"] = in_shares(shared["reconciliation"])
    for name, columns in _SUMS_OF_SMALL_GROUPS.items():
        if name in shared:
            shared[name] = shared[name].with_columns(**dict.fromkeys(columns))
    return shared


def in_shares(reconciliation: pl.DataFrame) -> pl.DataFrame:
    """Give each step as a percentage of its file's money, with amounts only for a file's totals.

    However many lines a step leaves out, they may all be one member's.
    """
    amount = pl.col("amount")
    read = amount.filter(step=READ).first().over("file")
    is_total = pl.col("step").is_in([READ, KEPT]) & (pl.col("lines") >= FEWEST)
    return reconciliation.with_columns(
        amount=pl.when(is_total).then(amount),
        percent=pl.when(read != 0).then(100 * amount / read).round(1),
    )


def _without_thin_quantiles(summaries: pl.DataFrame) -> pl.DataFrame:
    figures: list[pl.Expr] = [pl.when(pl.col("number") >= FEWEST).then(pl.col("mean", "sd"))]
    for name, share in QUANTILES.items():
        value = pl.col(name)
        rounded = pl.when(of=COUNT).then(value).otherwise(value.round_sig_figs(DIGITS))
        rows_beyond = pl.col("number") * min(share, 1 - share)
        figures.append(pl.when(rows_beyond >= FEWEST).then(rounded).alias(name))
    return summaries.with_columns(figures)


def _without_extremes(perils: pl.DataFrame, summaries: pl.DataFrame) -> pl.DataFrame:
    perils = perils.with_columns(largest_count=None)
    if "paid" not in perils.columns:
        return perils
    totals = _without_thin_quantiles(summaries).filter(of=TOTAL)
    top = pl.col("peril").replace_strict(totals["peril"], totals["q99"], default=None)
    return perils.with_columns(top.alias("top_1%_paid_from"))


def _with_open_tails(histograms: pl.DataFrame) -> pl.DataFrame:
    """Join the last bins until they hold enough rows. The last one then has no upper edge."""
    parts = []
    for bins in histograms.partition_by("peril", "of"):
        this_and_above = bins["number"].cum_sum(reverse=True)
        last = max(int((this_and_above >= FEWEST).sum()) - 1, 0)
        tail = bins[last].with_columns(high=None, number=this_and_above[last])
        parts += [bins[:last], tail]
    return pl.concat(parts, how="vertical_relaxed")


def without_examples(note: str) -> str:
    """A note on a price without the values that it quotes, which may be a member's.

    >>> without_examples("Column 'id' has a gap in 2 rows (row 4: M7 / 90; row 9: (empty)). Kept.")
    "Column 'id' has a gap in 2 rows. Kept."
    """
    return re.sub(r" \(row \d.*?\)(?=\. |\.$)", "", note)
