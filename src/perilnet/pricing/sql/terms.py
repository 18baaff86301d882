"""Each term's relativities as a table of constants, and the SQL that looks a member up in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.data.encoding import Numeric
from perilnet.pricing.rates.bands import Entry, coefficient_table, unrounded_entries
from perilnet.pricing.rates.effects import Product
from perilnet.pricing.sql.levels import Levels
from perilnet.pricing.sql.syntax import Query, Value, case, literal

_NOISE = 1e-11  # in a log relativity, far below the ninth digit of a price


class Feature(NamedTuple):
    """How a feature is read, and the `number` that its columns have in the query's steps."""

    rule: Numeric | Levels
    number: int

    def column(self, kind: str) -> str:
        """Gives the name of its `text`, its `number`, that `scaled`, or its level's `place`."""
        return f"{kind}_{self.number}"


class Lookup(NamedTuple):
    """How a term's table is joined, and the log relativity of each peril for which it has any."""

    join: str
    logs: dict[str, str]


@dataclass(frozen=True)
class Term:
    """One feature or an interaction's two, with a `table` that has a row for their entries."""

    table: str
    features: Sequence[Feature]

    def add(self, query: Query, products: Mapping[str, Product], typical: pl.DataFrame) -> Lookup:
        """Adds the table to the `query`. Its relativities are against the `typical` member."""
        entries = [self._entries(feature, products) for feature in self.features]
        places = np.indices([len(own) for own in entries]).reshape(len(entries), -1)
        columns: dict[str, list[Value]] = {}
        conditions = []
        for feature, own, place in zip(self.features, entries, places, strict=True):
            columns[feature.column("entry")] = place.tolist()
            conditions.append(f"{self.table}.{feature.column('entry')} = {_place(feature, own)}")
            if isinstance(feature.rule, Numeric):
                starts = pl.Series([entry.points[0] for entry in own], dtype=pl.Float64)
                columns[feature.column("start")] = feature.rule.encode(starts)[place].tolist()

        logs = {}
        for number, (peril, product) in enumerate(products.items(), start=1):
            coefficients = coefficient_table(product, typical, self._names, entries, _NOISE)
            summands = []
            for powers in np.ndindex(coefficients.shape[1:]):
                if coefficients[:, *powers].any():
                    column = f"peril_{number}_power_{'_'.join(map(str, powers))}"
                    columns[column] = coefficients[:, *powers].tolist()
                    summands.append(self._summand(column, powers))
            if summands:
                logs[peril] = "(" + "\n        + ".join(summands) + ")"

        about = f"The log relativities of {' × '.join(self._names)}."
        query.table(self.table, about, list(columns), list(zip(*columns.values(), strict=True)))
        return Lookup(f"{self.table} ON {' AND '.join(conditions)}", logs)

    @property
    def _names(self) -> list[str]:
        return [feature.rule.name for feature in self.features]

    def _entries(self, feature: Feature, products: Mapping[str, Product]) -> list[Entry]:
        """An interaction has only its own knots, which keeps the table of two numbers small."""
        if isinstance(feature.rule, Levels):
            return feature.rule.entries
        axes = [axis for product in products.values() for axis in product.axes_with(self._names)]
        return unrounded_entries(feature.rule, axes)

    def _summand(self, column: str, powers: Sequence[int]) -> str:
        factors = [f"{self.table}.{column}"]
        for feature, power in zip(self.features, powers, strict=True):
            distance = f"({feature.column('scaled')} - {self.table}.{feature.column('start')})"
            factors += [distance] * power
        return " * ".join(factors)


def _place(feature: Feature, entries: Sequence[Entry]) -> str:
    """The place among its `entries` of a member's value. A number's last is the missing one."""
    if isinstance(feature.rule, Levels):
        return feature.column("place")
    number = feature.column("number")
    ends = [float(entry.points[0]) for entry in entries[1:-1]]
    branches = [(f"{number} IS NULL", str(len(entries) - 1))]
    branches += [(f"{number} < {literal(end)}", str(place)) for place, end in enumerate(ends)]
    return case(branches, str(len(ends)))
