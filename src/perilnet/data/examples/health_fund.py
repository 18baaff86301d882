"""A managers' health fund, shaped by the tables of Laporta et al. (2025).

From the paper: about two members a family, few members aged 25 to 40, 80% male policyholders,
21 regions of which two dominate, each peril's mean count and cost, the age bumps, and more
visits by women aged 20 to 60. The sizes of the effects are made up.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats
from perilnet.data.examples.contents import Example

PAPER_SIZE = 273_950
REGION_SHARES = np.array([0.36, 0.22, *np.full(19, 0.42 / 19)])
SHARED_SHAPE = 1.3  # of the Gamma factor that all of a member's counts share


class PerilShape(NamedTuple):
    mean_count: float
    own_shape: float  # of the Gamma factor of this peril alone
    mean_cost: float
    dispersion: float
    member_variance: float  # σ² of the member's random intercept in log cost


PERILS = {
    "visits": PerilShape(1.91, 8.0, 105.8, 0.2, 0.09),
    "dental": PerilShape(1.59, 0.3, 266.5, 1.0, 0.36),
    "diagnostics": PerilShape(7.49, 0.7, 38.7, 1.6, 0.25),
}


def simulate(size: int, generator: np.random.Generator) -> Example:
    members = _families(size, generator)
    shared = generator.gamma(SHARED_SHAPE, 1 / SHARED_SHAPE, size)
    outcomes: dict[str, Floats] = {}
    truth: dict[str, Floats] = {}
    claims = []
    for name, (count_link, cost_link) in _links(members).items():
        peril = PERILS[name]
        frequency = peril.mean_count * np.exp(count_link) / np.exp(count_link).mean()
        cost = (
            peril.mean_cost * np.exp(cost_link) / np.average(np.exp(cost_link), weights=frequency)
        )
        own = generator.gamma(peril.own_shape, 1 / peril.own_shape, size)
        count = generator.poisson(frequency * shared * own)

        variance = peril.member_variance
        own_cost = cost * generator.lognormal(-variance / 2, np.sqrt(variance), size)
        row = np.repeat(np.arange(size), count)
        amount = generator.gamma(1 / peril.dispersion, peril.dispersion * own_cost[row])
        amount = np.maximum(amount.round(2), 0.01)

        outcomes |= {f"{name}_count": count, f"{name}_amount": np.bincount(row, amount, size)}
        claims.append(pl.DataFrame({"row": row, "amount": amount}).with_columns(peril=pl.lit(name)))
        truth |= {
            f"frequency/{name}": frequency,
            f"severity/{name}": cost,
            f"tariff/{name}": frequency * cost,
        }
    regions = pl.format("region {}", (pl.col("region") + 1).cast(pl.String).str.zfill(2))
    members = members.with_columns(regions.alias("region"), **outcomes)
    return Example(members, pl.concat(claims), truth)


def _families(size: int, generator: np.random.Generator) -> pl.DataFrame:
    head_age = np.clip(generator.normal(60, 12, size), 32, 95)
    has_spouse = generator.random(size) < 0.6
    children = generator.poisson(np.where(head_age < 62, 0.85, 0))
    persons = 1 + has_spouse + children
    family = np.repeat(np.arange(size), persons)[:size]
    place = np.arange(size) - (np.cumsum(persons) - persons)[family]
    relation = np.where(place == 0, 0, np.where((place == 1) & has_spouse[family], 1, 2))

    head_is_male = (generator.random(size) < 0.8)[family]
    male = np.choose(relation, [head_is_male, ~head_is_male, generator.random(size) < 0.5])
    years_younger = np.choose(
        relation, [0, generator.normal(2, 4, size), generator.normal(37, 5, size)]
    )
    age = np.clip(head_age[family] - years_younger, 0, np.where(relation == 2, 25, 100)).round()
    joined_at = generator.uniform(30, 55, size)
    permanence = np.clip(np.minimum((head_age - joined_at)[family], age), 1, 41).round()
    return pl.DataFrame(
        {
            "member": np.arange(size),
            "family": family,
            "cohort": 2010 + family % 2,  # the year observed, for a split by time
            "age": age,
            "gender": pl.Series(["female", "male"]).gather(male.astype(int)),
            "permanence": permanence,
            "region": generator.choice(len(REGION_SHARES), size, p=REGION_SHARES)[family],
            "firm_size": np.clip(generator.lognormal(3, 1.7, size), 1, 1500).round()[family],
            "relation": pl.Series(["policyholder", "spouse", "child"]).gather(relation),
        }
    )


def _links(members: pl.DataFrame) -> dict[str, tuple[Floats, Floats]]:
    """Each peril's log frequency and log cost, up to a constant."""
    age, permanence, region = members.select("age", "permanence", "region").to_numpy().T
    female = (members["gender"] == "female").to_numpy()
    place = np.where(region == 1, 0.4, 0.2 * np.sin(2.4 * region))

    def bump(centre: float, width: float) -> Floats:
        return np.exp(-(((age - centre) / width) ** 2))

    return {
        "visits": (
            0.7 * bump(0, 6) + 1.15 * bump(80, 25) + 0.6 * female * bump(40, 15) + place,
            0.003 * age + 0.12 * bump(35, 12) * female + 0.4 * place,
        ),
        "dental": (
            1.3 * bump(72, 35) + 0.7 * bump(15, 5) - 0.8 * bump(0, 5) + 0.5 * place,
            0.7 * bump(15, 5) + 0.005 * age + 0.3 * place,
        ),
        "diagnostics": (
            0.022 * age + 0.4 * bump(33, 6) * female + 0.2 * bump(80, 8) + permanence / 150 + place,
            0.3 * bump(55, 20) - 0.002 * permanence + 0.5 * place,
        ),
    }
