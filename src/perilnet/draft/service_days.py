"""Where the dates of claim lines lie in their members' spans of cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import CoverColumns
from perilnet.draft.samples import Sample, loosely

_OVER_A_MONTH = 45  # days. Claims that are dated by month do fall on the edges of months.
_FEWEST_LINES = 20


@dataclass(frozen=True)
class ServiceDays:
    """The lines' `key` leads to the `member` column of the `members`, who have this `cover`."""

    members: Sample
    member: Column
    cover: CoverColumns
    key: Column
    date: Column

    @property
    def outside_cover(self) -> Mask:
        """Marks the lines of known members that lie in none of their spans."""
        return self._marked(~pl.col("day").is_between("start", "end").any())

    @property
    def on_edges(self) -> Mask:
        """Marks the lines on a span's first or last day, if that is most of them."""
        is_long = pl.col("end") - pl.col("start") > _OVER_A_MONTH
        is_edge = (pl.col("day") == pl.col("start")) | (pl.col("day") == pl.col("end"))
        marked = self._marked((is_long & is_edge).any())
        return marked & (marked.sum() > max(len(marked) / 2, _FEWEST_LINES))

    def _marked(self, of_spans: pl.Expr) -> Mask:
        lines = self._lines_with_spans.group_by("index").agg(is_marked=of_spans)
        return np.isin(np.arange(len(self.date.days)), lines.filter("is_marked")["index"])

    @cached_property
    def _lines_with_spans(self) -> pl.DataFrame:
        lines = pl.DataFrame({"key": loosely(self.key), "day": self.date.days})
        lines = lines.with_row_index().drop_nans("day")
        start, end = (self.members.whole(x) if x and x.is_date else None for x in self.cover)
        if not (start and start.is_date):
            return lines.clear().with_columns(start=pl.col("day"), end=pl.col("day"))
        last = np.nan_to_num(end.days, nan=np.inf) if end and end.is_date else np.inf
        keys = loosely(self.members.whole(self.member))
        return lines.join(pl.DataFrame({"key": keys, "start": start.days, "end": last}), "key")
