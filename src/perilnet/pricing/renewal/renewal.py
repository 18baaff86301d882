"""Each unit's premium in force, its indicated premium, and the premium after the cap."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.errors import PerilnetError, show
from perilnet.pricing.chain import Chain
from perilnet.pricing.extracts import StudySource
from perilnet.pricing.price_table import notes_on_prices
from perilnet.pricing.renewal.book import Book
from perilnet.pricing.renewal.priced_book import PricedBook
from perilnet.pricing.renewal.reasons import ratio, reasons_for_change
from perilnet.pricing.renewal.terms import Terms, spreading_factor

_USUAL_LOSS_RATIOS = (0.4, 2.0)  # of the expected cost to the premiums in force


@dataclass(frozen=True)
class Renewal:
    """A `book` that is renewed on some `terms`. Its arrays have a value for each unit."""

    book: PricedBook
    terms: Terms

    @classmethod
    def of(cls, tariff: Chain, study: StudySource, start: Any, terms: Terms) -> Self:
        """Reads a study's extracts, and prices those who are in force."""
        families = terms.needs_families
        book = Book.read(tariff, study, start, needs_families=families)
        return cls(PricedBook.of(tariff, book, terms.plan, needs_families=families), terms)

    @property
    def unit(self) -> str:
        """What is renewed as one: a group, a family or a member."""
        return self.book.book.in_force.roster.unit

    @cached_property
    def expected(self) -> Floats:
        return self.book.sums(self.book.charges.expected)

    @cached_property
    def indicated(self) -> Floats:
        return self.book.sums(self.book.charges.premium)

    @cached_property
    def ceilings(self) -> Floats:
        return self.terms.ceilings(self.book.current)

    @cached_property
    def spreading(self) -> float:
        """The factor on all premiums that pays for the cap."""
        return spreading_factor(self.indicated, self.ceilings) if self.terms.spread else 1.0

    @cached_property
    def premium(self) -> Floats:
        return np.minimum(self.indicated * self.spreading, self.ceilings)

    @cached_property
    def factors(self) -> dict[str, Floats]:
        """The reasons for each change, which multiply to it."""
        reasons = reasons_for_change(self.book, self.terms.current_plan)
        return reasons | {"cap": ratio(self.premium, self.indicated)}

    def table(self, *, details: bool) -> pl.DataFrame:
        """Gives what `Tariff.renew` does."""
        book = self.book
        columns: dict[str, Any] = {
            "members": np.bincount(book.unit),
            "current_premium": book.current,
            "expected": self.expected,
            "indicated_premium": self.indicated,
            "premium": self.premium,
            "change": ratio(self.premium, book.current, np.nan) - 1,
        }
        if self.terms.cap is not None:  # which rounding could pass
            columns["change"] = np.minimum(columns["change"], self.terms.cap)
        if details:
            columns["from"] = pl.Series(book.book.start[book.first].astype("i4")).cast(pl.Date)
            columns |= {f"{name}_factor": factor for name, factor in self.factors.items()}
        if (name := book.names.name) in columns:
            raise PerilnetError(f"A renewal has a column '{name}' of its own. Rename yours.")
        return pl.DataFrame({name: book.names} | columns, nan_to_null=True)

    @cached_property
    def notes(self) -> list[str]:
        """All that the user may not expect."""
        book = self.book
        of_prices = notes_on_prices(book.tariff, book.census, book.priced)
        notes = book.book.notes + [x for x in of_prices if x not in book.census.assumptions]
        if book.under_plan:
            notes += book.under_plan.notes(with_stop_loss=False)
        return list(dict.fromkeys([*notes, *self._notes_on_premiums()]))

    def _notes_on_premiums(self) -> Iterator[str]:
        current = self.book.current
        if self.terms.plan is None:
            yield "Without a plan, each premium is the cost of all claims, and has no expenses."
        if not current.all():
            unpaid = self.book.names.filter(current == 0)
            yield (
                f"No member in force has a premium in {len(unpaid):,} of the rows, such as "
                f"{show(unpaid[0])}. They have no change, no cap and no exhibit."
            )
        lowest, highest = _USUAL_LOSS_RATIOS
        loss_ratio = self.expected.sum() / (current.sum() or np.nan)
        if loss_ratio < lowest or loss_ratio > highest:
            yield (
                f"The expected cost is {loss_ratio:.0%} of the premiums in force. Check "
                "`data.premium_per`, and that the plan is the one that they pay for."
            )
        shortfall = self.indicated.sum() - self.premium.sum()
        if self.terms.spread and shortfall > 1e-9 * self.indicated.sum():
            yield (
                f"The cap costs more than can be spread. Every {self.unit} rises by the cap, and "
                f"{shortfall:,.0f} is still missing."
            )
