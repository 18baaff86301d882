"""Tables of lines in batches, with one order of day and month for all the files of each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from perilnet.reading import Source, Table, read_batches, read_table
from perilnet.reading.dates import proven_order, read_dates
from perilnet.study.data import DataSettings
from perilnet.study.extracts import LinesTable
from perilnet.study.file_format import DateOrder
from perilnet.study.queries import Query

_LINES_TRIED_FOR_ORDER = 10_000  # of day and month


class Batches:
    """Reads the tables under one `key` of the study's `data`. `frames` stand in for files.

    Attributes:
        date_orders: By table, whether the day or the month comes first, once that is known.
    """

    def __init__(self, data: DataSettings, key: str, frames: Mapping[str, Source]) -> None:
        self._data = data
        self._section = f"data.{key}.format"
        self._frames = frames
        self.date_orders: dict[str, DateOrder | None] = {}

    def of(self, part: str | Query, given: LinesTable, columns: list[str]) -> Iterator[Table]:
        """Give these `columns` of one file or query."""
        format = given.format or self._data.format.shared()
        if isinstance(part, str) and part in self._frames:
            frame = self._frames[part]
            return iter([read_table(frame, columns, format, section=self._section, name=part)])
        return read_batches(part, columns, format, section=self._section)

    def date_order(self, table: Table, given: LinesTable) -> DateOrder | None:
        """Find whether the day or the month comes first, which holds for all of a table's files.

        If the first lines of a batch do not settle it, later ones may.
        """
        assert given.date
        dates = replace(table, columns={given.date: table.columns[given.date]})
        first = dates.take(np.arange(min(len(table), _LINES_TRIED_FOR_ORDER)))
        order = self.date_orders.get(given.name) or proven_order([first.columns[given.date]])
        has_looked_ahead = given.name in self.date_orders
        if not order and not has_looked_ahead:
            if not read_dates(first, given.date).ambiguous.any():
                return None
            order = self._look_ahead_for_order(given, given.date)
        self.date_orders[given.name] = order
        return order

    def _look_ahead_for_order(self, given: LinesTable, column: str) -> DateOrder | None:
        for part in given.parts:
            for batch in self.of(part, given, [column]):
                order = proven_order(batch.columns.values())
                if order:
                    return order
        return None
