"""Priced members under a plan: what it pays for each, and the quotes of their groups."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.errors import PerilnetError, plural
from perilnet.pricing.plans.charges import Charges, charges_for
from perilnet.pricing.plans.enrolment import Enrolment
from perilnet.pricing.plans.payer import Payer
from perilnet.pricing.plans.quote import Quoter
from perilnet.pricing.plans.tail import LARGEST_FACTOR
from perilnet.pricing.steps import total
from perilnet.reading.levels import level_order
from perilnet.study.benefits import Benefits
from perilnet.study.data import PERIOD
from perilnet.tables.grouping import group_rows

QUOTED = ("members", "expected", "std", "var_95", "var_995", "tvar_99", "stop_loss", "premium")
QUOTED_IN_DETAIL = ("exposure", "specific", "aggregate", "specific_low", "specific_high")

_WIDE_RANGE = 1.5  # the factor by which a layer may cost more than its price before a note says so
_LARGE_FAMILY = 25


@dataclass(frozen=True)
class UnderPlan:
    """Some `members`, and the `plan` that they get."""

    plan: Benefits
    members: Enrolment

    def charges(self) -> Charges:
        """What the plan is expected to pay for each row, and what is charged for that."""
        everyone = np.zeros(len(self.members.census), dtype=int)
        return charges_for(self.members, self._payer(self.members), everyone)

    def quotes(self, by: str | None) -> pl.DataFrame:
        """A row for each value of the column `by`, and for each period if there are several.

        Beside the labels and the quoted columns, it has the `actuarial_value`.
        """
        census, priced = self.members.census, self.members.priced
        keys = []
        if by:
            keys.append(census.values_of(by).alias(by))
        if census.has_several_contract_years and by != PERIOD:
            keys.append(pl.Series(PERIOD, census.contract_year))
        first_rows, quote_of_row = group_rows(keys, len(census))

        def by_quote(by_row: Floats) -> pl.Series:
            return pl.Series(np.bincount(quote_of_row, by_row, len(first_rows)), dtype=pl.Float64)

        # A member who moves from one group to another starts the plan's year anew.
        members = self.members.parted_by(quote_of_row)
        payer = self._payer(members)
        quote_of_year = quote_of_row[members.first_rows]
        figures = Quoter(payer, members.ties, members.level_risk).quotes(quote_of_year)

        exposure = by_quote(census.exposure)
        table = pl.DataFrame(figures, nan_to_null=True).with_columns(
            members=np.bincount(quote_of_year, minlength=len(first_rows)),
            exposure=exposure,
            stop_loss=pl.col("specific") + pl.col("aggregate"),
            premium=by_quote(charges_for(members, payer, quote_of_row).premium),
            actuarial_value=(pl.col("expected") / by_quote(total(priced.expected_cost))),
        )
        table = table.select(*QUOTED, *QUOTED_IN_DETAIL, pl.col("actuarial_value").fill_nan(None))
        if not keys:
            return table
        labels = pl.DataFrame([key.gather(first_rows) for key in keys])
        return labels.hstack(table)[reading_order(labels)]

    def notes(self, *, with_stop_loss: bool, by: str | None = None) -> Iterator[str]:
        """Notes on layers that few years reach, and on odd families, groups and rows."""
        census = self.members.census
        yield from self._notes_on_layers(with_stop_loss=with_stop_loss)
        if self.plan.needs_families and len(census):
            yield from self._notes_on_families()
        if crossing := int(np.sum(census.contract_year != census.period)):
            yield (
                f"The cover of {plural(crossing, 'row')} continues a contract of twelve months "
                "into a new year. The plan's amounts apply once to the whole contract."
            )
        if several := int((self.members.years.pieces > 1).sum()):
            yield (
                f"An exposure of {census.full_year:g} is a year, so there are several years "
                f"in {plural(several, 'row')}. The plan's amounts apply anew in each year. "
                "If that is not meant, look for members who are listed twice."
            )
        if by and (nameless := census.values_of(by).null_count()):
            yield f"Column '{by}' is empty in {plural(nameless, 'row')}, quoted as one group."

    def _payer(self, members: Enrolment) -> Payer:
        copay_perils = [peril for peril, terms in self.plan.perils.items() if terms.copay]
        family = members.family if self.plan.has_family_terms else None
        return Payer(members.costs, self.plan, members.years_with_claims(copay_perils), family)

    def _notes_on_layers(self, *, with_stop_loss: bool) -> Iterator[str]:
        sold = {"deductible": self.plan.deductible}
        if not self.plan.deductible:
            sold = {"family.deductible": self.plan.family.deductible or 0}
        if with_stop_loss:
            sold["stop_loss.specific"] = self.plan.stop_loss.specific or 0
        limits = {"limit": self.plan.limit}
        for peril, terms in self.plan.perils.items():
            limits[f"perils.{peril}.limit"] = terms.limit

        costs, inflation = self.members.costs, self.members.inflation
        rare_cost = float(f"{costs.rare_cost * inflation:.2g}")
        for key, amount in (sold | limits).items():
            if not (amount and rare_cost):
                continue
            layer = f"plan's `{key}` of {amount:,.0f}"
            doubt, high = "likely too low", 1.0
            if costs.tail:
                (low,), (high,), _ = costs.tail.range_above(np.array([amount / inflation]))
                most = f"{high:.2g}" if high < LARGEST_FACTOR else f"over {LARGEST_FACTOR:g}"
                doubt = f"may well be {round(low, 2):g} to {most} times what is priced"
            if amount > rare_cost:
                yield (
                    f"The {layer} lies above {rare_cost:,.0f}, which hardly any year in the data "
                    f"exceeded. The cost above it is a guess, and {doubt}."
                )
            elif key in sold and high > _WIDE_RANGE:
                yield f"The data says little about the cost above the {layer}. It {doubt}."

    def _notes_on_families(self) -> Iterator[str]:
        plan = self.plan
        if plan.family.deductible and not plan.deductible and "deductible" in plan.model_fields_set:
            yield (
                "A `deductible` of 0 is taken as none of a member's own, so the family's is an "
                "aggregate one, which a single member may have to meet."
            )
        if plan.rating.children is not None and not self.members.pool:
            yield (
                "No other premium makes up for the children whom `rating.children` leaves "
                "uncharged. A tariff with `perils: together` prices them into its rates."
            )
        column = self.members.intake.family
        largest = np.bincount(np.asarray(self.members.family)).max()
        if largest > _LARGE_FAMILY:
            yield (
                f"The largest family by '{column}' has {largest:,} members, who share one family's "
                "terms. `data.family` should name the subscriber, and not the employer."
            )
        if nameless := self.members.census.values_of(str(column)).null_count():
            yield (
                f"Column '{column}' is empty in {plural(nameless, 'row')}, whose members are "
                "priced as if they had no relatives."
            )


def check_by(by: object, *, has_several_plans: bool) -> None:
    """Refuses what cannot name the groups of a quote."""
    if not isinstance(by, str | None):
        raise PerilnetError("`by` names one column. To quote by several, join them into one.")
    own_columns = [*QUOTED, *QUOTED_IN_DETAIL, "actuarial_value"]
    if has_several_plans:
        own_columns += ["plan", "relative_cost"]
    if by in own_columns:
        raise PerilnetError(f"A quote has a column '{by}' of its own. Rename yours.")


def side_by_side(quotes: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """Joins the `quotes` of several plans, by their names. Each group's rows stay together."""
    first = next(iter(quotes.values()))
    tables = [
        table.with_columns(
            plan=pl.lit(name, pl.String),
            relative_cost=pl.col("expected") / first["expected"].replace(0, None),
        )
        for name, table in quotes.items()
    ]
    labels = first.columns[: first.columns.index("members")]
    columns = [*labels, "plan", *QUOTED, "actuarial_value", "relative_cost", *QUOTED_IN_DETAIL]
    by_group = np.arange(len(tables) * len(first)).reshape(len(tables), -1).T.ravel()
    return pl.concat(tables)[by_group].select(columns)


def reading_order(labels: pl.DataFrame) -> list[int]:
    """The places of the rows, sorted by their labels as a reader would sort them."""
    keys = [[level_order(str(label)) for label in row] for row in labels.rows()]
    return sorted(range(len(keys)), key=lambda place: keys[place])
