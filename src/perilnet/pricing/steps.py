"""A price as a base and a list of steps, and the links of the chain that give those steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.census.history import Past
from perilnet.data.census.members import Census
from perilnet.data.portfolio import Portfolio

Moves = Literal["cost level", "cost", "premium"]


@dataclass(frozen=True)
class Step:
    """What one link does to the price of each row.

    Attributes:
        name: That of its link.
        factors: By peril, each row's factor. A peril that is left out keeps its price.
        moves: A step of the "cost level" is shown as a part of the manual rate. One of the "cost"
            says that a row will cost more or less than that. One of the "premium" changes only
            what is charged, and leaves the expected cost and the risk as they are.
        notes: What a user may not expect of this step.
        has_past: The rows that were rated on claims of their own, if the link looks at any.
        group_past: If those claims are its group's, each row's credibility and years of past.
        scores: The part of `factors` that is each member's own, if a group's factor acts on those.
        by_code: Gives each of some rows the part of `factors` that is owed to each of its codes.
        factor_column: Its column in `--details`, if that is not `<name>_factor`.
        details: Further columns for `--details`.
        count_factors: For a step of the cost level, the part of `factors` that lies in the number
            of claims.
        exposure_factor: The perils' mean of that. Count models see it as more exposure.
    """

    name: str
    factors: dict[str, Floats]
    moves: Moves = "cost"
    notes: list[str] = field(default_factory=list)
    has_past: Mask | None = None
    group_past: tuple[Floats, Floats] | None = None
    scores: dict[str, Floats] = field(default_factory=dict)
    by_code: Callable[[Ints], list[dict[str, Floats]]] | None = None
    factor_column: str | None = None
    details: dict[str, Floats] = field(default_factory=dict)
    count_factors: dict[str, Floats] = field(default_factory=dict)
    exposure_factor: Floats | float = 1.0

    def factor(self, peril: str, row: int) -> float:
        """The factor on one peril of one row."""
        return self.factors[peril][row] if peril in self.factors else 1.0

    def applied_to(self, amounts: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each peril's `amounts` after this step."""
        return {peril: amount * self.factors.get(peril, 1) for peril, amount in amounts.items()}


@dataclass(frozen=True)
class Priced:
    """The prices of some rows, by peril.

    Attributes:
        base: The manual rate at the models' own cost level. It includes any risk loading.
        steps: In the order of the chain.
        basis: The same rows as the tariff's `cost_basis` prices them, if it has one.
    """

    base: dict[str, Floats]
    steps: tuple[Step, ...] = ()
    basis: "Priced | None" = None

    @property
    def of_cost(self) -> "Priced":
        """The prices whose base and steps lead to the expected cost."""
        return self.basis or self

    def then(self, step: Step) -> Self:
        """These prices with one more step."""
        return replace(self, steps=(*self.steps, step))

    @cached_property
    def manual(self) -> dict[str, Floats]:
        """The manual rate at each row's own cost level."""
        return self._after("cost level")

    @cached_property
    def expected_cost(self) -> dict[str, Floats]:
        """What the claims will be. Plans and risk measures rest on this."""
        return self.of_cost._after("cost level", "cost")

    @cached_property
    def expected_at_base_level(self) -> dict[str, Floats]:
        """The expected cost, if the cost level were still that of the models."""
        return self.of_cost._after("cost")

    @cached_property
    def charged(self) -> dict[str, Floats]:
        """The price after every step."""
        return self._after("cost level", "cost", "premium")

    @property
    def has_past(self) -> Mask:
        """The rows that some step has rated on claims of their own."""
        rated = np.zeros(len(next(iter(self.base.values()))), dtype=bool)
        for step in self.steps:
            if step.has_past is not None:
                rated |= step.has_past
        return rated

    @property
    def notes(self) -> list[str]:
        return [note for step in self.steps for note in step.notes]

    def steps_of(self, *moves: Moves) -> list[Step]:
        """The steps that move one of these things, in their order."""
        return [step for step in self.steps if step.moves in moves]

    def adjustments(self) -> list[tuple[Step, dict[str, Floats], dict[str, Floats]]]:
        """Each step from the manual rate to what is charged, with the prices before and after."""
        found, before = [], self.manual
        for step in self.steps_of("cost", "premium"):
            after = step.applied_to(before)
            found.append((step, before, after))
            before = after
        return found

    def _after(self, *moves: Moves) -> dict[str, Floats]:
        amounts = self.base
        for step in self.steps_of(*moves):
            amounts = step.applied_to(amounts)
        return amounts


class Assumption(NamedTuple):
    """A line of the workbook's sheet of assumptions. It holds no member's own value.

    Attributes:
        source: "fitted", "given", "default", or "observed" for a plain fact.
        key: One of a tariff's keys. If the study sets it, the source is "given" instead.
    """

    topic: str
    name: str
    value: str
    source: str
    key: str | None = None


class Link(ABC):
    """A fitted link of the price chain. It is stored with its tariff.

    Both of its methods are given the prices so far, and say what the link does to them.
    """

    name: ClassVar[str]

    @abstractmethod
    def step_for_portfolio(self, rows: Portfolio, priced: Priced) -> Step:
        """The step for rows whose claims are known, as they are scored.

        Test rows are among them, so a row's factor must not depend on claims of its own period.
        """

    @abstractmethod
    def step_for_census(self, census: Census, past: Past | None, priced: Priced) -> Step:
        """The step for the members that a user wants priced, with any history that was given."""

    def facts(self) -> dict[str, str]:
        """Its lines in the description of a tariff, by their labels."""
        return {self.name: "applied"}

    def assumptions(self) -> list[Assumption]:
        """What a reviewer must agree to. By default these are its `facts`, taken as fitted."""
        topic = self.name.capitalize()
        return [Assumption(topic, name, fact, "fitted") for name, fact in self.facts().items()]

    def remark_on_rates(self) -> str:
        """How a rate table stands to this link. The workbook says it above the table."""
        return f"before any {self.name}"


def total(by_peril: Mapping[str, Floats]) -> Floats:
    """Each row's sum over the perils."""
    return np.sum(list(by_peril.values()), axis=0)
