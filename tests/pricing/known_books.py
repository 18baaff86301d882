"""Simulated books whose true premiums are known, and rate tables held against them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from perilnet.data.encoding import typical_member
from perilnet.data.rates.labels import BASE
from perilnet.models.fitter import Fitter
from perilnet.pricing.build import build_tariff
from tests.portfolios import portfolio_of, study_of

FREQUENCY, COST, SIGMA = 0.5, 100, 0.8


def no_effect(members):
    return np.zeros(len(members))


@dataclass(frozen=True)
class Book:
    """Members, and the effects of their features on the logarithms of frequency and cost.

    Attributes:
        group: Each row's group. A group has a lasting factor on its frequency.
    """

    members: pl.DataFrame
    on_frequency: Callable
    on_cost: Callable = no_effect
    interactions: list = field(default_factory=list)
    group: np.ndarray | None = None

    def premium(self, members):
        return FREQUENCY * COST * np.exp(self.on_frequency(members) + self.on_cost(members))

    def portfolio(self, random):
        rows = len(self.members)
        luck = 1 if self.group is None else random.gamma(4, 1 / 4, rows)[self.group]
        count = random.poisson(FREQUENCY * np.exp(self.on_frequency(self.members)) * luck)
        row = np.repeat(np.arange(rows), count)
        mean = COST * np.exp(self.on_cost(self.members))
        amount = mean[row] * random.lognormal(-(SIGMA**2) / 2, SIGMA, len(row))
        amounts = {"p": np.bincount(row, amount, rows)}
        return portfolio_of(self.members, {"p": count}, amounts, group=self.group)


def yes_or_no(is_yes):
    return np.where(is_yes, "yes", "no")


def has(members, name):
    return (members[name] == "yes").to_numpy()


def age_of(members):
    """Gives ages from 20 to 64 as numbers from −1 to 1."""
    return (members["age"].to_numpy() - 42) / 22


def effects_of(values, effects):
    """Gives the effect of each value, which is a level's number. `(other)` has their mean."""
    places = values.cast(pl.Int64, strict=False).fill_null(len(effects))
    return np.append(effects, effects.mean())[places.to_numpy()]


def small_effects(random, rows=3000):
    members = {
        "male": yes_or_no(random.random(rows) < 0.4),
        "age": random.integers(20, 65, rows),
    }
    return Book(
        pl.DataFrame(members),
        on_frequency=lambda own: 0.07 * age_of(own),
        on_cost=lambda own: 0.08 * has(own, "male"),
    )


def correlated(random, rows=3000):
    is_top = random.random(rows) < 0.4
    is_brokered = is_top ^ (random.random(rows) < 0.05)
    members = {"top": yes_or_no(is_top), "broker": yes_or_no(is_brokered)}
    return Book(pl.DataFrame(members), lambda own: 0.2 * has(own, "top") + 0.2 * has(own, "broker"))


def curves(random, rows=3000):
    members = {"age": random.integers(20, 65, rows)}
    return Book(
        pl.DataFrame(members),
        on_frequency=lambda own: 0.3 * np.sin(3 * age_of(own)),
        on_cost=lambda own: 0.15 * age_of(own) ** 2,
    )


def many_levels(random, rows=4000, levels=30):
    effects = np.random.default_rng(0).normal(0, 0.15, levels)
    members = {"county": random.integers(0, levels, rows).astype(str)}
    return Book(pl.DataFrame(members), lambda own: effects_of(own["county"], effects))


def wide_within_regions(random, rows=6000, levels=300):
    effects = random.normal(0, 0.25, levels)
    postcode = random.integers(0, levels, rows)
    members = {"postcode": postcode.astype(str), "north": yes_or_no(postcode < 0.4 * levels)}
    return Book(
        pl.DataFrame(members),
        lambda own: effects_of(own["postcode"], effects) + 0.1 * has(own, "north"),
    )


def weak_interaction(random, rows=3000):
    members = {
        "male": yes_or_no(random.random(rows) < 0.4),
        "age": random.integers(20, 65, rows),
    }
    return Book(
        pl.DataFrame(members),
        on_frequency=lambda own: (0.3 + 0.15 * has(own, "male")) * age_of(own),
        interactions=[["age", "male"]],
    )


def many_terms(random, rows=3000, terms=35):
    scores = 2 * random.normal(size=rows) + random.normal(size=(terms, rows))
    members = {f"has_{place}": yes_or_no(score > 0.5) for place, score in enumerate(scores)}
    return Book(
        pl.DataFrame(members),
        lambda own: sum(0.08 * has(own, name) for name in own.columns[::3]),
    )


def employers(random, rows=3000, groups=100):
    group = random.integers(0, groups, rows)
    members = {
        "manual": yes_or_no(group < 0.4 * groups),
        "male": yes_or_no(random.random(rows) < 0.4),
    }
    return Book(
        pl.DataFrame(members),
        lambda own: 0.15 * has(own, "manual") + 0.08 * has(own, "male"),
        group=group,
    )


def rates_against_truth(book, portfolio, **models):
    """Gives the rate table of a tariff of these `models`, by role, with the `true` relativities.

    It leaves out the rows that are 1 by definition, and those without exposure.
    """
    models = {role: own | {"interactions": book.interactions} for role, own in models.items()}
    settings = {f"{role}_model": own for role, own in models.items()}
    study = study_of(portfolio, settings, tariffs={"t": {role: f"{role}_model" for role in models}})
    fitter = Fitter(study, portfolio)
    fitted = {name: fitter.get(name) for name in settings}
    tariff = build_tariff(study, "t", fitted, portfolio, portfolio.row >= 0, None).tariff
    rates = tariff.rates().filter(pl.col("exposure") > 0)

    typical = typical_member(tariff.rules)
    base = book.premium(typical)
    unchanged = typical[np.zeros(len(rates), dtype=int)]
    with_first = _changed(unchanged, rates["feature"], rates["level"])
    with_second = _changed(unchanged, rates["feature_2"], rates["level_2"])
    with_both = _changed(with_first, rates["feature_2"], rates["level_2"])
    is_base, is_pair = rates["feature"] == BASE, rates["feature_2"].is_not_null()
    of_pair = book.premium(with_both) * base / book.premium(with_first) / book.premium(with_second)
    true = np.select([is_base, is_pair], [base, of_pair], book.premium(with_first) / base)

    is_compared = is_base | _differs(with_first, unchanged) & (
        ~is_pair | _differs(with_second, unchanged)
    )
    rates = rates.with_columns(true=true).filter(is_compared)
    return rates.with_columns(
        covers=pl.col("true").is_between("low", "high"),
        width=(pl.col("high") / pl.col("low")).log(),
    )


def _changed(members, features, levels):
    """Gives each member with one feature at one level. A band stands for its start."""
    starts = levels.str.split(" to ").list.first()
    return members.with_columns(
        pl.when(features == own.name)
        .then(starts.cast(own.dtype, strict=False))
        .otherwise(own)
        .alias(own.name)
        for own in members
    )


def _differs(members, others):
    return (members != others).select(pl.any_horizontal(pl.all())).to_series()
