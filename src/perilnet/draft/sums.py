"""Amounts that stand side by side, as `paid_1` to `paid_5` do, and the query that adds them up."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column
from perilnet.draft.samples import Sample
from perilnet.draft.sql_text import identifier, quoted

Sums = dict[str, list[Column]]

_MOST_IN_LAST = 0.9
_NUMBERED = re.compile(r"(.*?[^\W\d_])[\W_]?(\d\d?)")
_ABOUT_MONEY = says.MONEY | says.PAID | says.ALLOWED | says.BILLED | says.SHARE_PART


def side_by_side(columns: Sequence[Column]) -> Sums:
    """Give the amounts that are numbered from 1, by the name that they share."""
    numbered: dict[str, dict[int, Column]] = defaultdict(dict)
    for column in columns:
        name = _NUMBERED.fullmatch(column.name)
        is_code = column.words & (says.LABEL - {"line"} | says.DATE)
        if name and column.words & _ABOUT_MONEY and not is_code and column.numbers is not None:
            numbered[name[1]][int(name[2])] = column
    return {
        stem: list(parts.values())
        for stem, parts in numbered.items()
        if len(parts) > 1 and sorted(parts) == list(range(1, len(parts) + 1))
    }


def added_up(sample: Sample) -> tuple[Sample, Sums]:
    """Give the sample with a sum in place of each run of amounts, and the sums that are new.

    Amounts that may be rivals stay beside their sum, so that the user is asked.
    """
    runs = side_by_side(sample.columns)
    if not runs:
        return sample, {}
    parts = {column.name for run in runs.values() if _are_lines(run) for column in run}
    columns = {name: cells for name, cells in sample.table.columns.items() if name not in parts}
    sums = {stem: run for stem, run in runs.items() if not sample.named(stem)}
    for stem, run in sums.items():
        columns[stem] = pl.Series(np.nansum([np.asarray(x.numbers) for x in run], axis=0).round(6))
    return replace(sample, table=replace(sample.table, columns=columns)), sums


def _are_lines(run: Sequence[Column]) -> bool:
    """Not every claim has as many lines as there are columns."""
    return bool(run[-1].is_set.sum() <= _MOST_IN_LAST * run[0].is_set.sum())


def sum_of(run: Sequence[Column]) -> str:
    """Give the SQL for the sum of these columns, in which an empty cell counts as nothing."""
    start = run[0].name.rstrip("0123456789")
    pattern = "^" + re.sub(r"([^\w ])", r"\\\1", start) + r"\d\d?$"
    return f"list_sum([*columns({quoted(pattern)})])"


def query_for(sums: Mapping[str, Sequence[Column]], path: str) -> str:
    """Give the query that adds the `sums` to the files at `path`."""
    added = [f"{sum_of(run)} as {identifier(stem)}" for stem, run in sums.items()]
    return "select " + ",\n  ".join(["*", *added]) + f"\nfrom {quoted(path)}\n"
