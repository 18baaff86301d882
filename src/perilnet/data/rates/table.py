"""A whole rate table from a file, in the form that `Tariff.rates()` gives."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perilnet.data.encoding import MISSING
from perilnet.data.inspection.findings import Finding
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.entries import Entry
from perilnet.data.rates.labels import BASE, Span, read_member
from perilnet.data.rates.rows import Rate, open_rates, read_rates
from perilnet.errors import PerilnetError
from perilnet.reading.levels import level_order, match_levels
from perilnet.study.schema import Study

_ALIKE = 1e-7  # the share by which two perils' numbers may differ through rounding

Features = tuple[str, ...]
Term = dict[tuple[Entry, ...], Rate]
"""One peril's rows for a feature or an interaction, by their entries."""


@dataclass(frozen=True)
class RateTable:
    """A table with one rate for any member in each of its terms.

    Attributes:
        base_rates: By peril.
        terms: By their features and then by peril. A peril need not have every term.
        typical: By feature, the value of the member who pays the base rates, if the file names it.
        findings: What was odd in the file.
    """

    base_rates: dict[str, float]
    terms: dict[Features, dict[str, Term]]
    typical: dict[str, str]
    findings: list[Finding]

    @cached_property
    def entries(self) -> dict[str, list[Entry]]:
        """By feature, its entries in all terms."""
        found: dict[str, set[Entry]] = defaultdict(set)
        for features in self.terms:
            for feature in features:
                found[feature].update(self.entries_in(features, feature))
        return {feature: _in_order(entries) for feature, entries in found.items()}

    def entries_in(self, features: Features, feature: str) -> list[Entry]:
        """A feature's entries in one term. Numbers rise, and the missing value comes after them."""
        side = features.index(feature)
        return _in_order({key[side] for term in self.terms[features].values() for key in term})

    def spans(self, feature: str) -> list[Span]:
        """A numeric feature's entries in all terms, but for the missing value."""
        return [entry for entry in self.entries[feature] if isinstance(entry, Span)]

    def range_of(self, feature: str) -> tuple[float, float]:
        """The lowest and the highest number that a feature's rows are for. Steps have no end."""
        spans = self.spans(feature)
        return spans[0].start, max(span.end for span in spans)

    def base_level(self, feature: str) -> str:
        """The typical member's level, or else the first with the relativity 1, or the first."""
        levels = list(map(str, self.entries[feature]))
        named = match_levels([self.typical.get(feature, "")], levels).values()
        term = next(iter(self.terms.get((feature,), {}).values()), {})
        at_one = [level for level in levels if term and term[level,].relativity == 1]
        return [*named, *at_one, *levels][0]


def read_rate_table(study: Study, name: str, portfolio: Portfolio) -> RateTable:
    """Gives the `table` of the tariff `name`, or one error that lists what is wrong with it."""
    tariff = study.tariffs[name]
    assert tariff.table
    file = open_rates(study, name, tariff.table)
    rates = read_rates(file, study.data, portfolio)
    _report_lost_formulas(file, rates)

    terms: dict[Features, dict[str, Term]] = {}
    for rate in rates:
        terms.setdefault(rate.features, {}).setdefault(rate.peril, {})[rate.entries] = rate
    bases = {peril: term[()] for peril, term in terms.pop((), {}).items()}
    perils = list(portfolio.amounts)
    if lacking := [peril for peril in perils if peril not in bases]:
        problems = [f"'{peril}' has no row `{BASE}`. Add one." for peril in lacking]
        raise PerilnetError.listing(tariff.table, problems)

    table = RateTable(
        base_rates={peril: bases[peril].relativity for peril in perils},
        terms=terms,
        typical=read_member(bases[perils[0]].level, study.data.read_features),
        findings=file.findings.found,
    )
    numeric = {name for name, feature in study.data.features.items() if feature.type == "numeric"}
    problems = list(_uneven_numbers(table, numeric)) or list(_lacking_rows(table, numeric))
    if not problems and tariff.perils == "together":
        problems = list(_differences_between_perils(table))
    if problems:
        raise PerilnetError.listing(tariff.table, list(dict.fromkeys(problems)))
    return table


def _in_order(entries: Iterable[Entry]) -> list[Entry]:
    spans = sorted(entry for entry in entries if isinstance(entry, Span))
    levels = sorted((entry for entry in entries if isinstance(entry, str)), key=level_order)
    return [*spans, *levels]


def _report_lost_formulas(file: Inspector, rates: list[Rate]) -> None:
    """A table whose curves are all flat comes without `within_band`. Any other may have lost it."""
    if "within_band" in file.table.columns:
        return
    bands = [
        rate.row
        for rate in rates
        if not math.isclose(rate.relativity, 1)
        and any(isinstance(entry, Span) and entry.form == "band" for entry in rate.entries)
    ]
    rule = "Each has one rate from its start to its end. If that column was deleted, restore it."
    where = np.isin(file.table.row_numbers, bands)
    file.report("level", "a band without a column 'within_band'", where, rule, "warning")


def _uneven_numbers(table: RateTable, numeric: set[str]) -> Iterator[str]:
    """Says where a numeric feature's rows mix their forms, overlap, or leave values out."""
    for features, by_peril in table.terms.items():
        for side, feature in enumerate(features):
            if feature not in numeric:
                continue
            rows = {key[side]: rate.row for term in by_peril.values() for key, rate in term.items()}
            spans = [entry for entry in _in_order(rows) if isinstance(entry, Span)]
            if not spans:
                yield f"row {rows[MISSING]}: '{feature}' has no rate for any number. Add its rows."
                continue
            for first, second in itertools.pairwise(spans):
                if problem := _between(first, second):
                    pair = f"'{first}' in row {rows[first]} and '{second}' in row {rows[second]}"
                    yield f"the levels {pair} of '{feature}' {problem}"
            last = spans[-1]
            if last.form == "step" and last.end < math.inf:
                yield (
                    f"row {rows[last]}: '{feature}' has no rate from {last.end:.10g} on. Write its "
                    "last level as in `60 and over`."
                )
            if last.form == "step" and any(span.form != "step" for span in table.spans(feature)):
                yield (
                    f"row {rows[last]}: '{feature}' has steps such as '{last}' here, and other "
                    "levels elsewhere. Give it steps in all its rows, or in none."
                )


def _between(first: Span, second: Span) -> str | None:
    """Says what keeps two neighbours in a table from meeting, if anything does."""
    if first.form != second.form:
        return "are in different forms. Write all its levels alike, in every peril."
    next_start = first.end + 1 if first.form == "number" else first.end
    if math.isclose(second.start, next_start, rel_tol=1e-12):
        return None
    if first.form == "number":
        return "are not 1 apart. List every whole number, or write steps as in `40 to under 50`."
    if second.start > next_start:
        return "leave a gap. Start each where the one before ends, as in `40 to under 50`."
    return "overlap. Start each where the one before ends, and alike in every peril."


def _lacking_rows(table: RateTable, numeric: set[str]) -> Iterator[str]:
    """Says which perils lack a row of a term that they have."""
    for features, by_peril in table.terms.items():
        sides = [
            table.entries_in(features, feature) if feature in numeric else table.entries[feature]
            for feature in features
        ]
        for peril, term in by_peril.items():
            lacking = math.prod(map(len, sides)) - len(term)
            if not lacking:
                continue
            first = next(key for key in itertools.product(*sides) if key not in term)
            entries = " with ".join(f"{x} '{y}'" for x, y in zip(features, first, strict=True))
            more = f", nor for {lacking - 1:,} more" if lacking > 1 else ""
            yield (
                f"'{peril}' has no row for {entries}{more}. Add it beside row "
                f"{next(iter(term.values())).row}, or delete that level from the whole table."
            )


def _differences_between_perils(table: RateTable) -> Iterator[str]:
    remedy = "Give all perils the same relativities, or remove `perils: together`."
    for features, by_peril in table.terms.items():
        (first_peril, first), *_ = by_peril.items()
        for peril in table.base_rates:
            if peril not in by_peril:
                yield f"'{peril}' has no rows for {' × '.join(features)}. {remedy}"
                continue
            pairs = ((first[key], rate) for key, rate in by_peril[peril].items())
            if differing := [pair for pair in pairs if not _are_alike(*pair)]:
                theirs, own = differing[0]
                yield (
                    f"row {own.row} of '{peril}' differs from row {theirs.row} of "
                    f"'{first_peril}'. {remedy}"
                )


def _are_alike(first: Rate, second: Rate) -> bool:
    pairs = [(first.relativity, second.relativity)]
    for powers in first.within_band.keys() | second.within_band.keys():
        pairs.append((first.within_band.get(powers, 0), second.within_band.get(powers, 0)))
    return all(math.isclose(*pair, rel_tol=_ALIKE) for pair in pairs)
