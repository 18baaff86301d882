"""What the actuary decides at a renewal: the plan, and the cap on a premium's rise."""

import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats
from perilnet.errors import PerilnetError
from perilnet.pricing.chain import Chain
from perilnet.study.benefits import Benefits, PlanSource


@dataclass(frozen=True)
class Terms:
    """The arguments of `Tariff.renew` with those names, checked."""

    plan: Benefits | None = None
    current_plan: Benefits | None = None
    cap: float | None = None
    spread: bool = False

    @classmethod
    def of(
        cls,
        tariff: Chain,
        *,
        plan: PlanSource | None,
        current_plan: PlanSource | None,
        cap: float | None,
        spread: bool,
    ) -> Self:
        is_share = isinstance(cap, numbers.Real) and not isinstance(cap, bool) and 0 <= cap <= 1
        if cap is not None and not is_share:
            raise PerilnetError(
                f"The cap is the largest rise, from 0 to 1, and not {cap!r}. Write 0.15 for 15%."
            )
        if spread and cap is None:
            raise PerilnetError("Only the cost of a cap can be spread. Give one, such as 0.15.")
        new = None if plan is None else tariff.plan_from(plan)
        current = new if current_plan is None else tariff.plan_from(current_plan)
        return cls(new, current, cap, spread)

    @property
    def needs_families(self) -> bool:
        return any(plan.needs_families for plan in (self.plan, self.current_plan) if plan)

    def ceilings(self, current: Floats) -> Floats:
        """Gives the most that each may pay. Without a `current` premium there is no limit."""
        if self.cap is None:
            return np.full(len(current), np.inf)
        return np.where(current > 0, current * (1 + self.cap), np.inf)


def spreading_factor(indicated: Floats, ceilings: Floats) -> float:
    """Gives the least factor on all premiums that keeps their total, though the `ceilings` hold.

    If none does, it is the one that takes all to their ceilings.

    >>> spreading_factor(np.array([100.0, 100, 100]), np.array([80.0, 105, 200]))
    1.15
    """
    pays = indicated > 0
    if not pays.any():
        return 1.0
    indicated, ceilings = indicated[pays], ceilings[pays]
    order = np.argsort(ceilings / indicated)
    indicated, ceilings = indicated[order], ceilings[order]
    room = ceilings / indicated

    # For each place, the factor that is needed if just those before it are at their ceilings.
    of_capped = np.append(0, ceilings[:-1].cumsum())
    of_others = indicated[::-1].cumsum()[::-1]
    needed = (indicated.sum() - of_capped) / of_others
    fits = needed <= room
    return max(float(needed[fits.argmax()] if fits.any() else room[-1]), 1.0)
