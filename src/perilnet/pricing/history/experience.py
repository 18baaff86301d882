"""The link for history. It keeps parameters, and no member's row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.census.history import Past
from perilnet.data.census.members import Census
from perilnet.data.portfolio import Portfolio
from perilnet.errors import plural
from perilnet.pricing.history.assumed_completion import completed_by_month, completed_by_period
from perilnet.pricing.history.claims.code_effects import factors_by_code
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.history.claims.groups import GroupResidual, ScoredPast
from perilnet.pricing.history.expected_claims import ExpectedClaims
from perilnet.pricing.history.group import GroupCredibility
from perilnet.pricing.history.member import MemberCredibility
from perilnet.pricing.history.record import Record
from perilnet.pricing.steps import Assumption, Link, Priced, Step

_FACTOR_COLUMN = "experience_factor"
# The total of so many rows and claims is seldom off by such a factor.
_MANY_ROWS_AND_CLAIMS = 2000
_ODD_FACTOR = 1.4


@dataclass(frozen=True)
class Experience(Link):
    """Rates each row on the claims of its member's or its group's earlier periods.

    Attributes:
        by: "member" or "group".
        limit: The lowest and the highest factor.
        shifts: By peril, the change in the log factor that keeps the training rows' total.
        longest_past: The most periods that a training row could look back over.
        longer_shifts: In place of `shifts`, for the rows that look back over more.
        paid_shares, known_shares: By peril, how complete the last months fitted were, the latest
            first. A history without shares of its own is taken to be as complete.
        middles: Only in a tariff of release 1.3, whose shares are those of whole periods. It says
            how far into each of those the middle of its data lay.
        groups: Under `history: claims`, what rates a group beyond its members' scores.
        large_year: Under `history: claims`, the cost above which `--details` calls a year large.
    """

    name = "history"

    by: str
    expected_claims: ExpectedClaims
    credibility: MemberCredibility | GroupCredibility | ClaimsCredibility
    limit: list[float] | None
    shifts: Floats
    paid_shares: dict[str, Floats]
    known_shares: dict[str, Floats]
    middles: Floats | None = None
    longest_past: int = 0
    longer_shifts: Floats | None = None
    groups: GroupResidual | None = None
    large_year: float | None = None

    @property
    def scorer(self) -> ClaimsCredibility | None:
        """Its credibility, if that reads the claims."""
        return self.credibility if isinstance(self.credibility, ClaimsCredibility) else None

    def step_for_portfolio(self, rows: Portfolio, priced: Priced) -> Step:
        record = self.expected_claims.record(rows, self.by)
        step = self._step(list(rows.amounts), record, record.holder, record.period)
        if rows.named_group is not None:
            step = self._with_groups(step, record, rows.named_group, record.period)
        # In the first period, nobody can be told from a newcomer.
        is_rated = record.is_after_first_period
        factors = {peril: np.where(is_rated, own, 1.0) for peril, own in step.factors.items()}
        return replace(
            step, factors=factors, notes=list(self.scorer.notes_on(rows)) if self.scorer else []
        )

    def step_for_census(self, census: Census, past: Past | None, priced: Priced) -> Step:
        if past is None:
            note = (
                f"This tariff rates on each {self.by}'s history, and none was given, so these "
                "are manual rates. Name the past rows with --history, or `history=` in Python."
            )
            return Step(self.name, {}, notes=[note], factor_column=_FACTOR_COLUMN)
        record = self.record_of(past)
        link = self
        if past.totals:
            assert isinstance(self.credibility, GroupCredibility)
            credibility = self.credibility.for_totals(are_pooled=past.totals == "pooled")
            link = replace(self, credibility=credibility)
        step = link._step(list(past.rows.amounts), record, past.holder, past.seen_from)
        if past.group is not None:
            step = self._with_groups(step, record, past.group, past.seen_from)
        if scorer := self.scorer:
            step = replace(
                step,
                by_code=lambda rows: factors_by_code(
                    scorer, record, past.holder[rows], past.seen_from[rows]
                ),
            )
        return replace(step, notes=[*past.notes, *self._notes_on(past, record)])

    def facts(self) -> dict[str, str]:
        if self.scorer:
            return {
                self.name: "each member's claims" + (", and each group's" if self.groups else "")
            }
        return {self.name: f"each {self.by}'s own"}

    def assumptions(self) -> list[Assumption]:
        found = self.credibility.assumptions()
        if self.groups:
            found += self.groups.credibility.assumptions()
        name = f"Factor for a {self.by}'s past"
        if self.limit is None:
            return [*found, Assumption("Limits", name, "No limit", "default")]
        lowest, highest = self.limit
        return [*found, Assumption("Limits", name, f"{lowest:g} to {highest:g}", "given")]

    def bounded(self, factors: Floats, weight: Floats, shifts: Floats) -> Floats:
        """The credibility's `factors` (row × peril), shifted and then held to the limit.

        A row is shifted in proportion to the `weight` of its past, so one without any is not.
        """
        return self._limited(factors * np.exp(np.outer(weight, shifts)))

    def record_of(self, past: Past) -> Record:
        """Gives a history's claims beside those expected."""
        return self.expected_claims.record(self._with_completion(past.rows), self.by)

    def scored(self, record: Record) -> ScoredPast:
        """Gives a `record` with the factors that members get on it."""

        def scores(holder: Ints, start: Floats) -> Floats:
            rated = self.credibility.factors(record, holder, start)
            return self.shifted(*rated[:2], record.periods_before(holder, start))

        return ScoredPast(record, scores, self.expected_claims.trend.year_starts)

    def shifted(self, factors: Floats, weight: Floats, looks_back: Floats) -> Floats:
        """As `bounded`, with the shifts that suit the periods that each row `looks_back` over."""
        rated = self.bounded(factors, weight, self.shifts)
        if self.longer_shifts is not None:
            is_longer = looks_back > self.longest_past
            rated[is_longer] = self.bounded(
                factors[is_longer], weight[is_longer], self.longer_shifts
            )
        return rated

    def _limited(self, factors: Floats) -> Floats:
        if self.limit is None:
            return factors
        lowest, highest = self.limit
        return factors.clip(lowest, highest)

    def _step(self, perils: list[str], record: Record, holder: Ints, start: Floats) -> Step:
        """The step for rows of these holders, which look back on the `record` from `start`."""
        factors, weight, details = self.credibility.factors(record, holder, start)
        looks_back = record.periods_before(holder, start)
        return Step(
            self.name,
            dict(zip(perils, self.shifted(factors, weight, looks_back).T, strict=True)),
            has_past=looks_back > 0,
            group_past=(weight, looks_back) if self.by == "group" else None,
            factor_column=_FACTOR_COLUMN,
            details=details,
        )

    def _with_groups(self, step: Step, record: Record, group: Ints, start: Floats) -> Step:
        """The `step` of the members' scores, times the factor of each row's `group`."""
        if self.groups is None:
            return step
        past = self.scored(record)
        factor, details = self.groups.factors(past, group, start)
        looks_back = replace(record, holder=past.group).periods_before(group, start)
        return replace(
            step,
            factors={peril: self._limited(own * factor) for peril, own in step.factors.items()},
            scores=step.factors,
            group_past=(details["credibility"], looks_back),
            details={"group_factor": factor} | details,
        )

    def _with_completion(self, rows: Portfolio) -> Portfolio:
        """The rows of a history, with their own shares paid or else with those of the study."""
        if rows.paid_share:
            return rows
        trend = self.expected_claims.trend
        paid, known = self.paid_shares, self.known_shares
        if self.middles is not None:
            return completed_by_period(rows, trend, paid, known, self.middles)
        if paid or any(own.cost_season is not None for own in trend.slopes.values()):
            return completed_by_month(rows, trend, paid, known)
        return rows

    def _notes_on(self, past: Past, record: Record) -> Iterator[str]:
        if self.paid_shares and not past.rows.paid_share:
            yield (
                "The history does not say how much of its claims is paid, so its end is taken to "
                "be as complete as that of the study. `perilnet check --output` writes the shares."
            )
        if self.scorer:
            yield from self.scorer.notes_on(past.rows)
        if self.groups and self.groups.credibility.between and past.group is None:
            yield (
                "The members or their history lack the column of the groups, so no group is rated "
                "on what its members' scores leave unexplained."
            )
        if past.totals == "whole":
            assert isinstance(self.credibility, GroupCredibility)
            yield (
                "The totals count in full, so one large claim among them overrates the group. To "
                "pool them, add the column `excess`, with what members cost above "
                f"{self.credibility.pooling_point:,.0f} each in a year."
            )
        if past.totals or record.counts.sum() + len(past.rows) > _MANY_ROWS_AND_CLAIMS:
            ratio = record.costs.sum() / record.expected_costs.sum()
            if not 1 / _ODD_FACTOR < ratio < _ODD_FACTOR:
                yield (
                    f"The history's claims are {ratio:.0%} of what was to be expected, and the "
                    "prices follow that. Are its amounts complete, and in the study's units of "
                    "money and exposure?"
                )
        if strangers := int((past.holder < 0).sum()):
            rate = "the manual rate"
            if (factor := self._newcomer_factor) != 1:
                rate = f"{factor:.2f} times the manual rate, which is what new members cost"
            yield f"The history has no past for {plural(strangers, 'row')}, priced at {rate}."

    @property
    def _newcomer_factor(self) -> float:
        if isinstance(self.credibility, GroupCredibility):
            return 1.0
        factor = np.array([[self.credibility.newcomer_factor]])
        return round(self.bounded(factor, np.zeros(1), np.zeros(1)).item(), 2)
