"""A simulated insurer's raw files, with the faults that real ones have, and the truth behind them.

Cover comes in spans with gaps and open ends. Hospital claims repeat their amount on each line,
some claims are reversed and paid again, and those not paid by the extract's last day are missing.
Costs rise every year, and members and employers differ in ways that no column shows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.calendar import completed_years, first_of_month, month_of_day
from perilnet.data.examples.insurer.claims import PERILS, ClaimProcess
from perilnet.data.examples.insurer.people import STILL_COVERED, draw_people
from perilnet.data.examples.insurer.switches import Switches

_DAYS_TO_REVERSAL = 10
_BILLED_PER_PAID = 1.6
_CODED_CLAIMS = 0.4  # the share of a chronic member's claims that carry the condition's code
_PASSING_CODES = ["J06.9", "M54.5", "R51", "Z00.0"]
_MONTHLY_PREMIUM = 95  # at the age of 40
_PREMIUM_AGEING = 0.02  # of its logarithm, per year of age


@dataclass(frozen=True)
class Insurer(Switches):
    """A simulated insurer, whose files `extract` gives. `Switches` describes its arguments."""

    def extract(self) -> dict[str, pl.DataFrame]:
        """The files by name. The medical claims have one for each year of payment."""
        patients = self._people.select(
            Id=_id("member"), birth_date=_date("birth"), sex="sex", region="region"
        )
        lines = {peril: self._lines(peril) for peril in PERILS}
        pharmacy = lines.pop("pharmacy").select(
            member_id="patient", filled="service_date", paid_date="paid_date", paid="paid_amount"
        )
        files = {"eligibility": self._eligibility(), "patients": patients, "pharmacy": pharmacy}
        medical = pl.concat(lines.values()).sort("paid_date", maintain_order=True)
        first_year, last_year = (int(day[:4]) for day in self.window)
        for year in range(first_year, last_year + 1):
            files[f"medical_{year}"] = medical.filter(pl.col("paid_date").dt.year() == year)
        return files

    def unpaid(self) -> float:
        """The cost of the claims that were served, and not yet paid when the extract was drawn."""
        is_unpaid = pl.col("paid") > self.last_day
        unpaid = [claims.filter(is_unpaid)["amount"] for claims in self._claims.values()]
        return float(pl.concat(unpaid).sum())

    def next_years_cost(self, months_later: int = 0) -> pl.DataFrame:
        """The truth about twelve months, for each `member_id` who is still covered.

        They begin with the month after the extract, or so many `months_later`. The columns are:

        - `cost`, what the member is expected to cost, by one who knows all that is simulated;
        - `cost_if_new`, the same for a new member of that age, sex and region;
        - `claimed`, what the member's claims then turn out to cost.
        """
        staying = self._staying
        costs = self._expected_costs(months_later)
        risks = np.array([self._process.risk(peril)[staying] for peril in PERILS.values()])
        claims = self.next_years_claims(months_later=months_later)
        return self._people[staying].select(
            member_id=_id("member"),
            cost=costs.sum(axis=0),
            cost_if_new=(costs / risks).sum(axis=0),
            claimed=np.bincount(claims["place"], claims["amount"], len(staying)),
        )

    def next_years_claims(self, future: int = 0, months_later: int = 0) -> pl.DataFrame:
        """The `peril` and `amount` of each claim in those twelve months, in one possible `future`.

        `place` is its member's row in `next_years_cost`.
        """
        edges = self._next_months(months_later)
        spans = pl.DataFrame({"member": self._staying, "start": edges[0], "end": edges[-1] - 1})
        process = replace(self._process, future=future) if future else self._process
        keys = [future] if future else []
        random = random_generator(self.seed, "next year", *keys)
        drawn = [process.draw(x, spans, random).with_columns(peril=pl.lit(x)) for x in PERILS]
        claims = pl.concat(own["member", "peril", "amount"] for own in drawn)
        place = np.searchsorted(self._staying, claims["member"].to_numpy())
        return claims.select("peril", "amount", place=place)

    def next_years_totals(self, draws: int = 300_000) -> pl.DataFrame:
        """Some `total` costs that a member may have next year, with the `members` expected at each.

        Dear years are drawn far more often than they occur, so that a layer's cost is exact. By
        Palm's formula, a year picked by its cost is an ordinary year with one more claim.
        """
        random = random_generator(self.seed, "totals")
        edges = self._next_months(0)
        claimed = self.next_years_cost()["claimed"].to_numpy()
        tables = []
        for peril, costs in zip(PERILS, self._expected_costs(0), strict=True):
            place = random.choice(len(costs), draws, p=costs / costs.sum())
            day = random.integers(edges[0], edges[-1], draws)
            one_more = self._process.draw_by_cost(peril, self._staying[place], day, random)
            total = claimed[place] + one_more
            tables.append(pl.DataFrame({"total": total, "members": costs.sum() / draws / total}))
        return pl.concat(tables)

    @cached_property
    def _staying(self) -> Ints:
        """The members who are still covered, in ascending order."""
        return self._spans.filter(end=STILL_COVERED)["member"].to_numpy()

    def _next_months(self, months_later: int) -> Ints:
        """The first days of twelve months, and the day after them."""
        first_month = month_of_day(self.last_day) + 1 + months_later
        return first_of_month(first_month + np.arange(13))

    def _expected_costs(self, months_later: int) -> Floats:
        """Peril × staying member, for those twelve months."""
        staying, edges = self._staying, self._next_months(months_later)
        middles = (edges[:-1] + edges[1:]) // 2
        by_month = [self._process.yearly_cost(staying, np.full(len(staying), x)) for x in middles]
        return np.average(by_month, axis=0, weights=np.diff(edges))

    @cached_property
    def _people_and_spans(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        return draw_people(self)

    @property
    def _people(self) -> pl.DataFrame:
        return self._people_and_spans[0]

    @property
    def _spans(self) -> pl.DataFrame:
        return self._people_and_spans[1]

    @cached_property
    def _process(self) -> ClaimProcess:
        return ClaimProcess(self, self._people)

    @cached_property
    def _claims(self) -> dict[str, pl.DataFrame]:
        """By peril, the claims that were served within the window."""
        spans = self._spans.with_columns(pl.col("start", "end").clip(self.first_day, self.last_day))
        return {
            peril: self._process.draw(peril, spans, random_generator(self.seed, peril))
            for peril in PERILS
        }

    def _eligibility(self) -> pl.DataFrame:
        spans = self._spans.join(self._people, on="member", maintain_order="left")
        end = pl.when(pl.col("end") < STILL_COVERED).then("end")
        columns = {
            "member_id": _id("member"),
            "employer": pl.col("employer"),
            "start_date": _date("start"),
            "end_date": _date(end),
        }
        if self.families:
            columns["subscriber_id"] = _id("subscriber")
        if self.premiums:
            age = completed_years(spans["birth"].to_numpy(), np.full(len(spans), self.last_day))
            premium = _MONTHLY_PREMIUM * np.exp(_PREMIUM_AGEING * (age - 40))
            columns["monthly_premium"] = pl.lit(premium.round(2))
        return spans.select(**columns)

    def _lines(self, name: str) -> pl.DataFrame:
        """A peril's lines in the claims files, in the order of payment."""
        claims = self._claims[name]
        if self.chronic:
            claims = claims.with_columns(diagnosis=self._diagnoses(name))
        repayments = claims.filter("is_reversed").with_columns(pl.col("paid") + _DAYS_TO_REVERSAL)
        reversals = repayments.with_columns(-pl.col("amount"))
        payments = pl.concat([claims, reversals, repayments])
        lines = payments.filter(pl.col("paid") <= self.last_day).sort("paid", maintain_order=True)
        lines = lines.with_columns(line=pl.int_ranges(1, pl.col("lines") + 1)).explode("line")
        table = lines.select(
            claim_id=pl.format("{}{}", pl.lit(name[0].upper()), pl.col("claim") + 100_000),
            line="line",
            patient=_id("member"),
            claim_type=pl.lit(name),
            service_date=_date("day"),
            paid_date=_date("paid"),
            billed_amount=(_BILLED_PER_PAID * pl.col("amount")).round(2),
            paid_amount="amount",
        )
        return table.with_columns(lines["diagnosis"]) if self.chronic else table

    def _diagnoses(self, name: str) -> pl.Series:
        """Each claim's code: that of its member's condition, or one that means nothing."""
        claims = self._claims[name]
        random = random_generator(self.seed, name, "codes")
        passing = pl.Series(random.choice(_PASSING_CODES, len(claims)))
        condition = self._people["condition"].gather(claims["member"])
        is_coded = pl.Series(random.random(len(claims)) < _CODED_CLAIMS) & condition.is_not_null()
        return condition.zip_with(is_coded, passing)


def _id(member: str) -> pl.Expr:
    return pl.format("M{}", pl.col(member) + 10_000)


def _date(days: str | pl.Expr) -> pl.Expr:
    return (pl.col(days) if isinstance(days, str) else days).cast(pl.Int32).cast(pl.Date)
