"""What a simulated insurer is like. Each switch adds one thing that real books have."""

from dataclasses import dataclass
from typing import Literal

from perilnet.reading.dates import day_of

FIRST_DAY = day_of("2022-01-01")
LAST_DAY = day_of("2025-12-31")
"""The years that are simulated. An extract shows all of them, or a window."""


@dataclass(frozen=True)
class Switches:
    """The settings of a simulated insurer. The defaults give tidy calendar years.

    Attributes:
        inflation: By which the cost of a claim rises each year.
        frailty: The variance of a member's unseen factor on all frequencies.
        employer_effect: The variance of an employer's.
        count_trend: By which the number of claims rises each year.
        season: By how much January's claims exceed the year's mean. Summer is about as far below.
        shocks: The standard deviation of each year's own factor on all claims, future years too.
        dip_year: A year with a fifth fewer claims.
        slow_large_claims: Whether a claim is paid later, the larger it is.
        window: The extract's first day, and the day on which it is drawn.
        late_joiners: The share of the employers that join three months before that day.
        healthy_leave: Since when the healthy leave sooner than the ill. With `lately`, that begins
            with the simulated years, so that the book gets ever more ill.
        changing_mix: Whether the later members live in the city more often, where claims are dear.
        unequal_employers: Whether a few employers have most of the members.
        employer_sizes: The employers' relative sizes, in place of those that are drawn.
        employer_ages: Whether a third of the employers are young, and a third old.
        families: Whether members join and leave in households, which share a part of their risk.
        chronic: Whether some members have lasting conditions, whose codes are on their claims.
        hospital_conditions: Whether those raise only the hospital claims, and these all the more.
            Then a member's few past claims tell little of a condition, and its code much.
        heavy_tail: Whether hospital claims follow Pareto's distribution, in place of a lognormal.
        premiums: Whether the spans of cover carry a monthly premium, which goes by age alone.
    """

    members: int = 4000
    inflation: float = 0.08
    frailty: float = 0.5
    employer_effect: float = 0.03
    seed: int = 1
    count_trend: float = 0.0
    season: float = 0.0
    shocks: float = 0.0
    dip_year: int | None = None
    slow_large_claims: bool = False
    window: tuple[str, str] = ("2022-01-01", "2025-12-31")
    late_joiners: float = 0.0
    healthy_leave: Literal["never", "always", "lately"] = "never"
    changing_mix: bool = False
    unequal_employers: bool = False
    employer_sizes: tuple[int, ...] = ()
    employer_ages: bool = False
    families: bool = False
    chronic: bool = False
    heavy_tail: bool = False
    premiums: bool = False
    hospital_conditions: bool = False

    @property
    def first_day(self) -> int:
        return day_of(self.window[0])

    @property
    def last_day(self) -> int:
        return day_of(self.window[1])
