"""Each member's spread and chance of a large year, from the distribution that plans use."""

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.census.members import Census
from perilnet.pricing.chain import Chain
from perilnet.pricing.plans.under_plan import UnderPlan
from perilnet.pricing.steps import Priced, total

_HALF_WIDTH = 0.1  # of the layer around the amount, as a share of that


def large_year_columns(tariff: Chain, census: Census, priced: Priced) -> dict[str, Floats]:
    """Gives the amount, the chance of passing it and `std`, if the tariff reads the claims.

    That chance is what a thin layer at the amount is expected to cost, for each unit of its width.
    The manual rate's `std` times a member's factor would overstate that of the ill by far.
    """
    amount = tariff.experience.large_year if tariff.experience else None
    if not amount or tariff.costs is None:
        return {}
    members = tariff.enrolment(census, priced)

    def above(deductible: float) -> Floats:
        plan = tariff.plan_from({"deductible": deductible})
        return members.years.by_year(UnderPlan(plan, members).charges().expected)

    low, high = amount * (1 - _HALF_WIDTH), amount * (1 + _HALF_WIDTH)
    chance = (above(low) - above(high)) / (high - low) / members.years.pieces.clip(1)
    variation = members.years.by_row(tariff.costs.variation(members.years))
    return {
        "std": variation * total(priced.expected_cost),
        "large_year": np.full(len(census), amount),
        "large_year_chance": members.years.by_row(chance.clip(0, 1)),
    }
