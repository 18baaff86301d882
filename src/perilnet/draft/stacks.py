"""Members who come in several files, such as one for each year, and the query that stacks them."""

import re
from collections.abc import Sequence

import numpy as np

from perilnet.draft.date_columns import cover_columns, period_column
from perilnet.draft.samples import Sample, loosely
from perilnet.draft.sql_text import quoted

_PERIOD = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:[-_]?(0[1-9]|1[0-2]))?(?!\d)")
_FEW_SHARED = 0.01  # of the ids


def stacking_query(series: Sequence[Sample]) -> str | None:
    """Give the query, unless the files may be snapshots of which the last replaces the others."""
    if len(series) < 2 or any(sample.table.sheet for sample in series):
        return None
    first = series[0]
    has_dates = cover_columns(first.columns) or period_column(first.columns, None)
    periods = None if has_dates else _periods_in_names(series)
    if periods:
        column = "month" if "-" in periods[0] else "year"
        selects = [f"select *, {quoted(period)} as {column}" for period in periods]
    elif _are_of_other_people(series) or (has_dates and all(map(_has_ended, series))):
        selects = ["select *"] * len(series)
    else:
        return None
    parts = [f"{select} from {quoted(x.path)}" for select, x in zip(selects, series, strict=True)]
    return "\nunion all by name\n".join(parts) + "\n"


def _periods_in_names(series: Sequence[Sample]) -> list[str] | None:
    """Give the year or the month that tells each file from the others."""
    in_names = [[_as_period(found) for found in _PERIOD.finditer(x.path)] for x in series]
    for periods in zip(*in_names, strict=False):
        if len(set(periods)) == len(series):
            return list(periods)
    return None


def _as_period(found: re.Match[str]) -> str:
    return "-".join(filter(None, found.groups()))


def _are_of_other_people(series: Sequence[Sample]) -> bool:
    name = next((column.name for column in series[0].columns if column.is_id), None)
    ids = [set(loosely(column)) for sample in series if (column := sample.named(name))]
    listed = sum(map(len, ids))
    return bool(ids) and listed - len(set.union(*ids)) <= _FEW_SHARED * listed


def _has_ended(sample: Sample) -> bool:
    """An open end in an earlier file would outlast the end that a later file gives."""
    ends = [pair.end for pair in cover_columns(sample.columns)]
    return all(end and end.is_date and np.all(end.days < 50_000) for end in ends)
