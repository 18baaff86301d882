"""The query's steps, from the table `members` to its prices."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from perilnet.data.encoding import Numeric, typical_member
from perilnet.pricing.chain import Chain
from perilnet.pricing.rates.effects import distinct_terms
from perilnet.pricing.rates.exactness import products_of
from perilnet.pricing.sql.levels import Levels
from perilnet.pricing.sql.numbers import is_refused, number_in, scaled
from perilnet.pricing.sql.scope import heading, scope_of
from perilnet.pricing.sql.spellings import TRIMMED, add_spellings
from perilnet.pricing.sql.syntax import (
    Query,
    batches,
    case,
    identifier,
    listed,
    literal,
    select,
    trimmed,
)
from perilnet.pricing.sql.terms import Feature, Term


class Exported(NamedTuple):
    """The text of a query, the `period` that it prices, and the notes that its heading has."""

    sql: str
    period: int | None
    notes: list[str]


def export_query(tariff: Chain, period: int | None = None) -> Exported:
    """Gives one SELECT from a table `members`, with the columns and the values of `price`."""
    scope = scope_of(tariff, period)
    steps = _Steps(tariff)
    last = steps.read_texts()
    last = steps.read_numbers(last)
    last = steps.read_levels(last)
    last, logs = steps.look_up_terms(last)
    sql = steps.price(last, scope.base_rates, logs)
    return Exported(f"{heading(tariff, scope)}\n\n{sql}", scope.period, scope.notes)


class _Steps:
    """Each method adds steps that read the step `source`, and gives the name of its last.

    The user's names stand only in the first step and in the result, so none can clash.
    """

    def __init__(self, tariff: Chain) -> None:
        self._tariff = tariff
        self._query = Query()
        self._features = {
            name: Feature(rule if isinstance(rule, Numeric) else Levels.of(tariff, name), number)
            for number, (name, rule) in enumerate(tariff.rules.items(), start=1)
        }

    def read_texts(self) -> str:
        tariff = self._tariff
        columns = {}
        if tariff.id:
            columns["id"] = _of_members(tariff.id)
        if tariff.exposure:
            columns["exposure_text"] = _as_number_text(tariff.exposure)
        else:
            columns["exposure"] = literal(float(tariff.intake.full_year))
        for name, feature in self._features.items():
            is_number = isinstance(feature.rule, Numeric)
            columns[feature.column("text")] = _as_number_text(name) if is_number else _as_text(name)
        about = "Each column as text, whatever its type."
        return self._query.step("texts", about, select(columns, "members"))

    def read_numbers(self, source: str) -> str:
        tariff = self._tariff
        words = tariff.missing or []
        numbers = {}
        if tariff.exposure:
            units = literal(float(tariff.intake.units_per_year))
            numbers["exposure"] = f"{number_in('exposure_text', words)} / {units}"
        within_range = {}
        refused = [("exposure < 0", "NULL")]
        for feature in self._features.values():
            if isinstance(feature.rule, Numeric):
                number = feature.column("number")
                numbers[number] = number_in(feature.column("text"), words, feature.rule.missing)
                within_range[feature.column("scaled")] = scaled(number, feature.rule)
                refused.append((is_refused(number, feature.rule), "NULL"))

        source = self._query.extend(source, "numbers", "NULL is a missing value.", numbers)
        about = "Each number within its training range. A row that is refused has no exposure."
        columns = within_range | {"priced_exposure": case(refused, "exposure")}
        return self._query.extend(source, "scaled", about, columns)

    def read_levels(self, source: str) -> str:
        levels = [(x, x.rule) for x in self._features.values() if isinstance(x.rule, Levels)]
        if not levels:
            return source
        texts = [feature.column("text") for feature, _ in levels]
        known = [level for _, own in levels for level in own.known]
        spellings = add_spellings(self._query, "texts", texts, known)
        for number, batch in enumerate(batches(levels), start=1):
            columns = {}
            joins = []
            for feature, own in batch:
                places = own.add_places(self._query, spellings, feature.number)
                columns[feature.column("place")] = f"{places}.place"
                joins.append(f"{places} ON {places}.raw = {feature.column('text')}")
            about = "The place of each member's levels."
            source = self._query.extend(source, f"placed_{number}", about, columns, joins)
        return source

    def look_up_terms(self, source: str) -> tuple[str, dict[str, list[str]]]:
        """It also gives each peril's columns, whose sum is its log relativity."""
        products = products_of(self._tariff)
        typical = typical_member(self._tariff.rules)
        lookups = []
        for number, names in enumerate(distinct_terms(products.values()), start=1):
            term = Term(f"term_{number}", [self._features[name] for name in names])
            lookups.append(term.add(self._query, products, typical))

        logs: dict[str, list[str]] = {peril: [] for peril in products}
        about = "Within a band, a log relativity is a polynomial in the distance from its start."
        for number, batch in enumerate(batches(lookups), start=1):
            columns = {}
            for place, peril in enumerate(products, start=1):
                summands = [lookup.logs[peril] for lookup in batch if peril in lookup.logs]
                column = f"peril_{place}_log_{number}"
                columns[column] = "\n      + ".join(summands) or literal(0.0)
                logs[peril].append(column)
            joins = [lookup.join for lookup in batch]
            source = self._query.extend(source, f"rated_{number}", about, columns, joins)
        return source, logs

    def price(
        self, source: str, base_rates: Mapping[str, float], logs: Mapping[str, list[str]]
    ) -> str:
        """It gives the whole statement."""
        prices = {}
        result = {identifier(self._tariff.id): "id"} if self._tariff.id else {}
        for number, (peril, base_rate) in enumerate(base_rates.items(), start=1):
            rate = literal(base_rate)
            if logs[peril]:
                rate += f" * exp({' + '.join(logs[peril])})"
            not_covered = [(condition, "0") for condition in self._exclusions(peril)]
            prices[f"peril_{number}"] = f"priced_exposure * {case(not_covered, rate)}"
            result[identifier(peril)] = f"peril_{number}"
        about = "The exposure × the base rate × the relativities, for those who are covered."
        kept = "id" if self._tariff.id else None
        source = self._query.step("prices", about, select(prices, source, kept))
        result["total"] = " + ".join(prices)
        return self._query.ending_in(select(result, source))

    def _exclusions(self, peril: str) -> Iterator[str]:
        """The conditions under which a member is not covered. A missing value meets none."""
        eligibility = self._tariff.eligibility.get(peril)
        conditions = eligibility.conditions if eligibility else {}
        for name, condition in conditions.items():
            feature = self._features[name]
            if isinstance(feature.rule, Levels):
                yield f"{feature.column('place')} NOT IN {listed(feature.rule.covered[peril])}"
            elif isinstance(condition, dict):
                for end, value in condition.items():
                    beyond = "<" if end == "from" else ">"
                    yield f"{feature.column('number')} {beyond} {literal(float(value))}"


def _of_members(column: str) -> str:
    """Without the table's name, SQLite would take a column that is not there for a string."""
    return f"members.{identifier(column)}"


def _as_text(column: str) -> str:
    return f"COALESCE(CAST({_of_members(column)} AS TEXT), '')"


def _as_number_text(column: str) -> str:
    return f"lower({trimmed(_as_text(column), TRIMMED)})"
