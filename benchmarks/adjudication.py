"""What a plan pays of known claims, step by step as the manual words it.

It shares no code with perilnet, whose prices are held against it.
"""

from collections.abc import Iterable

import numpy as np


def paid_by(
    plan: dict, claims: Iterable[tuple[str, np.ndarray, np.ndarray]], family: np.ndarray
) -> np.ndarray:
    """Gives what the `plan` pays for each member in a year.

    `claims` has for each peril its name, and each claim's member and amount. `family` has a code
    for each member.
    """
    members = len(family)
    copays = np.zeros(members)
    eligible = []
    for peril, member, amount in claims:
        terms = plan.get("perils", {}).get(peril, {})
        if terms.get("covered", True):
            copay = np.minimum(amount, terms.get("copay", 0))
            copays += np.bincount(member, copay, members)
            rest = np.bincount(member, amount - copay, members)
            eligible.append((terms, np.minimum(rest, terms.get("limit", np.inf))))

    of_family = plan.get("family", {})
    towards = sum(cost * terms.get("deductible", True) for terms, cost in eligible)
    is_aggregate = "deductible" in of_family and not plan.get("deductible")
    deducted = towards if is_aggregate else np.minimum(towards, plan.get("deductible", 0))
    deducted = _cut_in_proportion(deducted, family, of_family.get("deductible", np.inf))

    own = copays + deducted
    for terms, cost in eligible:
        if terms.get("deductible", True):
            cost = cost * (1 - deducted / np.maximum(towards, 1e-9))
        own += cost * terms.get("coinsurance", plan.get("coinsurance", 0))
    own = np.minimum(own, plan.get("out_of_pocket_max", np.inf))
    own = _cut_in_proportion(own, family, of_family.get("out_of_pocket_max", np.inf))

    covered = copays + sum(cost for _, cost in eligible)
    return np.minimum(covered - own, plan.get("limit", np.inf))


def _cut_in_proportion(amounts: np.ndarray, family: np.ndarray, most: float) -> np.ndarray:
    together = np.bincount(family, amounts)[family]
    return amounts * np.minimum(most / np.maximum(together, 1e-9), 1)
