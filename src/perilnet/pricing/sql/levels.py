"""Which entry of its table each spelling of a level takes.

The tariff's own rules are asked about every level, so the query only has to look the answer up.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from perilnet.pricing.chain import Chain
from perilnet.pricing.rates.bands import Entry
from perilnet.pricing.sql.spellings import folded
from perilnet.pricing.sql.syntax import Query
from perilnet.reading.formula_guard import without_guards
from perilnet.reading.levels import value_of
from perilnet.reading.spellings import MISSING_LEVELS

_UNSEEN = "\0"  # a level that no database can hold
_UNSEEN_PLACE = 0
_PADDED_DIGITS = 30  # the most that a level may have and still count as a number


@dataclass(frozen=True)
class Levels:
    """A categorical feature's entries. Levels that every model and peril treats alike share one.

    Attributes:
        entries: The first is that of an unseen level.
        by_tidy, by_bare: The entry's place for these forms of a spelling, of which the first wins.
        covered: For each peril whose cover depends on the feature, the places that have it.
        known: The levels and the words for missing, as they are spelt.
    """

    name: str
    entries: list[Entry]
    by_tidy: dict[str, int]
    by_bare: dict[str, int]
    covered: dict[str, list[int]]
    known: list[str]

    @classmethod
    def of(cls, tariff: Chain, name: str) -> Self:
        """Works out the entries of the `tariff`'s feature `name`."""
        covers = {x: own for x, own in tariff.eligibility.items() if name in own.conditions}
        encoders = [model.encoder for model in tariff.sources()]
        encoders += [own.encoder for own in covers.values()]
        rules = [rule for own in encoders for rule in own.categorical if rule.name == name]
        levels = [level for rule in rules for level in [*rule.pooled, *rule.levels]]
        levels = [level for level in dict.fromkeys(levels) if "\0" not in level]
        words = MISSING_LEVELS if tariff.missing is None else ["", *tariff.missing]

        tidy: dict[str, str | None] = {folded(level): level for level in levels}
        tidy |= {folded(word.strip()): None for word in words}
        bare = dict(_bare_forms(levels))
        asked = list(dict.fromkeys([_UNSEEN, *tidy.values(), *bare.values()]))
        values = pl.Series(asked, dtype=pl.String)
        is_covered = {peril: own.meets(name, values).tolist() for peril, own in covers.items()}
        answers = [*(rule.encode(values).tolist() for rule in rules), *is_covered.values()]

        places: dict[tuple[int, ...], int] = {}
        entries: list[Entry] = []
        place_of = {}
        for value, answer in zip(asked, zip(*answers, strict=True), strict=True):
            if answer not in places:
                places[answer] = len(entries)
                entries.append(Entry(str(value), [value]))
            place_of[value] = places[answer]
        return cls(
            name=name,
            entries=entries,
            by_tidy={form: place_of[value] for form, value in tidy.items()},
            by_bare={form: place_of[value] for form, value in bare.items()},
            covered={
                peril: sorted({place_of[x] for x, has in zip(asked, own, strict=True) if has})
                for peril, own in is_covered.items()
            },
            known=[*levels, *words],
        )

    def add_places(self, query: Query, spellings: str, number: int) -> str:
        """Adds the step that gives each `raw` one of the `spellings` its `place`, and names it."""
        source = spellings
        places = []
        for form, by_form in [("tidy", self.by_tidy), ("bare", self.by_bare)]:
            if by_form:
                table = f"{form}_levels_{number}"
                about = f"The {form} levels of {self.name}. An unseen one has the place 0."
                query.table(table, about, ["spelling", "place"], list(by_form.items()))
                source += f"\n  LEFT JOIN {table} ON {table}.spelling = {form}"
                places.append(f"{table}.place")
        place = f"COALESCE({', '.join(places)}, {_UNSEEN_PLACE})"
        return query.mapping(f"places_{number}", source, key="raw", value="place", of=place)


def _bare_forms(levels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each bare form that may stand for a level, with a spelling of it that is no level itself."""
    numbers = []
    for level in levels:
        unguarded = without_guards(level)
        if unguarded.startswith(("=", "+", "-", "@")):
            yield folded(unguarded), f"''''{unguarded}"
        value = value_of(level)
        if isinstance(value, int):
            numbers.append(str(value))
        elif value is not None:  # a column of 4 bytes gives a fraction more digits, or fewer
            shortest = float(str(np.float32(value)))
            forms = [float(level), value, float(f"{value:.15g}"), shortest]
            numbers += [np.format_float_positional(form, trim="-") for form in forms]
    for number in numbers:
        sign = "-" if number.startswith("-") else "+"
        yield number, sign + number.removeprefix("-").rjust(_PADDED_DIGITS, "0")
