"""All that is found when a tariff is set against today's extracts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import polars as pl

from perilnet.pricing.chain import Chain
from perilnet.pricing.extracts import StudySource
from perilnet.pricing.monitoring.book import WatchedBook
from perilnet.pricing.monitoring.causes import gaps_of, mix_of
from perilnet.pricing.monitoring.slices import Cut, Kind, cuts_of, table_of
from perilnet.pricing.monitoring.verdict import Verdict, verdict_on


@dataclass(frozen=True)
class Monitoring:
    """A `book`, in all its `cuts`."""

    book: WatchedBook
    cuts: list[Cut]

    @classmethod
    def of(cls, tariff: Chain, study: StudySource, start: Any) -> Self:
        """Reads a study's extracts, and looks at the months from `start` on."""
        book = WatchedBook.read(tariff, study, start)
        return cls(book, list(cuts_of(book)))

    @cached_property
    def table(self) -> pl.DataFrame:
        """What `Tariff.monitor` gives."""
        return table_of(self.cuts)

    def rows_of(self, *kinds: Kind) -> pl.DataFrame:
        """The rows of the `table` that are of these kinds."""
        return self.table.filter(pl.col("by").is_in([x.by for x in self.cuts if x.kind in kinds]))

    @cached_property
    def verdict(self) -> Verdict:
        return verdict_on(self.book, self.cuts)

    @cached_property
    def gaps(self) -> pl.DataFrame:
        return gaps_of(self.book)

    @cached_property
    def mix(self) -> pl.DataFrame:
        return mix_of(self.book)

    @property
    def notes(self) -> list[str]:
        return self.book.notes
