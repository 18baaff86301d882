"""Families whose claims have a known law, and the tariff that is fitted on them."""

from functools import cache

import numpy as np
import polars as pl

from tests.pricing.books import fitted
from tests.pricing.raw import MODELS, PLAIN

PERILS = {"office": (5, 150, 0.9), "drugs": (4, 80, 1.2), "stays": (0.1, 12_000, 1.0)}


def census(families, seed=0):
    """One or two adults, and up to four children."""
    random = np.random.default_rng(seed)
    sizes = random.choice([1, 2, 3, 4, 6], families, p=[0.3, 0.25, 0.2, 0.2, 0.05])
    home = np.arange(families).repeat(sizes)
    is_adult = np.arange(len(home)) - (sizes.cumsum() - sizes)[home] < 2
    age = np.where(is_adult, random.integers(25, 65, len(home)), random.integers(0, 20, len(home)))
    return pl.DataFrame({"id": np.arange(len(home)), "home": home, "age": age})


def claims_of(members, seed):
    """By peril, each claim's member and amount. Relatives share a part of their frailty."""
    random = np.random.default_rng(seed)
    home = members["home"].to_numpy()
    risk = random.gamma(3, 1 / 3, home.max() + 1)[home] * random.gamma(2, 1 / 2, len(home))
    risk *= np.exp(0.025 * (members["age"].to_numpy() - 40))
    for peril, (rate, cost, sigma) in PERILS.items():
        member = np.arange(len(home)).repeat(random.poisson(rate * risk))
        yield peril, member, cost * random.lognormal(-(sigma**2) / 2, sigma, len(member))


def study_of_families(**data):
    claims = {"key": "id", "peril": "peril", "amount": "paid"}
    data = {"id": "id", "features": {"age": "numeric"}, "claims": claims} | data
    return {"data": data, "models": MODELS, "tariffs": {"t": PLAIN}}


def lines_of(members):
    return pl.concat(
        pl.DataFrame({"id": member, "peril": peril, "paid": amount})
        for peril, member, amount in claims_of(members, seed=1)
    )


@cache
def family_tariff():
    members = census(40_000)
    return fitted(study_of_families(family="home"), members, lines_of(members))[0]
