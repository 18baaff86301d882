"""Who a simulated insurer's members are, and when each is covered."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, random_generator
from perilnet.data.examples.insurer.switches import FIRST_DAY, LAST_DAY, Switches

STILL_COVERED = 10**6  # the last day of a span without an end
REGIONS = {"north": 0.9, "east": 1.0, "south": 1.05, "city": 1.25}  # factors on a claim's cost

_EARLIEST_START = FIRST_DAY - 3000
_MEAN_DAYS_COVERED = 4000
_STAY_AT_MEAN_RISK = 0.7  # of that, if the healthy leave. As many then leave as join.
_REJOINING = 0.3  # the share of those who leave that come back
_DAYS_OF_LATE_JOINERS = 92
_FOUNDING_A_FAMILY = 0.45  # the share of members who are subscribers
_FAMILY_EFFECT = 0.1  # the variance of a family's factor on all frequencies
_HOSPITALS_SHARE = 0.4  # of all costs, roughly


class Condition(NamedTuple):
    """A lasting illness: the share of members who have it, and its factor on their claims."""

    share: float
    factor: float


CONDITIONS = {
    "E11.9": Condition(share=0.06, factor=2.0),  # diabetes
    "J44.9": Condition(share=0.02, factor=3.0),  # lung disease
    "N18.6": Condition(share=0.003, factor=15.0),  # kidney failure
}


def draw_people(switches: Switches) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give a row for each member, and one for each span of cover.

    A member's `risk` is the factor on all frequencies that no column of the extract shows. Its
    mean is 1 among those who join.
    """
    people = _draw_members(switches)
    if switches.families:
        people = _in_families(people, switches)
    if switches.chronic:
        people = _with_conditions(people, switches)
    random = random_generator(switches.seed, "spans")
    start = random.integers(_EARLIEST_START, LAST_DAY - 30, len(people))
    if switches.healthy_leave == "always":
        people = _after_past_lapses(people, start, switches)
    spans = _draw_spans(people, start, random, switches)
    if switches.late_joiners:
        spans = _with_late_joiners(spans, people, switches)
    if switches.changing_mix:
        people = _with_a_growing_city(people, spans, switches)
    return people, spans


def _draw_members(switches: Switches) -> pl.DataFrame:
    random = random_generator(switches.seed, "people")
    size = switches.members
    employers = max(size // 50, 40)
    shares: Floats = random.dirichlet(np.full(employers, 2))
    if switches.unequal_employers:
        shares = np.arange(1, employers + 1) ** -1.3
        shares /= shares.sum()
    if switches.employer_sizes:
        employers = len(switches.employer_sizes)
        shares = np.divide(switches.employer_sizes, sum(switches.employer_sizes))
    employer = random.choice(employers, size, p=shares)
    employer_risk = _unit_gamma(random, switches.employer_effect, employers)[employer]
    days_as_adult = random.integers(18 * 365, 70 * 365, size) - 18 * 365
    if switches.employer_ages:
        days_as_adult = days_as_adult // 2 + employer % 3 * 13 * 365
    columns = {
        "member": np.arange(size),
        "subscriber": np.arange(size),
        "employer": [f"E{number + 1:03}" for number in employer],
        "birth": FIRST_DAY - 18 * 365 - days_as_adult,
        "sex": random.choice(["F", "M"], size),
        "region": random.choice(list(REGIONS), size),
        "employer_risk": employer_risk,
        "risk": employer_risk * _unit_gamma(random, switches.frailty, size),
    }
    return pl.DataFrame(columns)


def _in_families(people: pl.DataFrame, switches: Switches) -> pl.DataFrame:
    """Each subscriber is followed by any partner, and then by any children."""
    random = random_generator(switches.seed, "families")
    member = people["member"].to_numpy()
    is_subscriber = random.random(len(people)) < _FOUNDING_A_FAMILY
    subscriber = np.maximum.accumulate(np.where(is_subscriber, member, 0))
    is_child = member - subscriber > 1
    child_birth = FIRST_DAY - random.integers(0, 18 * 365, len(people))
    family_risk = _unit_gamma(random, _FAMILY_EFFECT, len(people))[subscriber]
    own_risk = people["risk"] / people["employer_risk"]
    shared = people.select("employer", "region", "employer_risk")[subscriber]
    return people.with_columns(
        *shared,
        subscriber=subscriber,
        birth=np.where(is_child, child_birth, people["birth"]),
        risk=own_risk * shared["employer_risk"] * family_risk,
    )


def _with_conditions(people: pl.DataFrame, switches: Switches) -> pl.DataFrame:
    """Give some members a `condition`, and raise their risk while its mean stays."""
    random = random_generator(switches.seed, "conditions")
    shares = [condition.share for condition in CONDITIONS.values()]
    shares.append(1 - sum(shares))
    factors = np.array([*(condition.factor for condition in CONDITIONS.values()), 1])
    drawn = random.choice(len(shares), len(people), p=shares)
    people = people.with_columns(condition=pl.Series([*CONDITIONS, None]).gather(drawn))
    if switches.hospital_conditions:
        return people
    return people.with_columns(risk=people["risk"] * factors[drawn] / (factors @ shares))


def hospital_factors(people: pl.DataFrame, switches: Switches) -> Floats:
    """Give each member's further factor on the number of hospital claims. Its mean is 1."""
    if not (switches.chronic and switches.hospital_conditions):
        return np.ones(len(people))
    excess = {code: (own.factor - 1) / _HOSPITALS_SHARE for code, own in CONDITIONS.items()}
    mean = 1 + sum(own.share * excess[code] for code, own in CONDITIONS.items())
    return (1 + people["condition"].replace_strict(excess, default=0.0).to_numpy()) / mean


def _after_past_lapses(people: pl.DataFrame, start: Ints, switches: Switches) -> pl.DataFrame:
    """Subscribers who joined before the simulated years are those whom their risk has kept."""
    random = random_generator(switches.seed, "survivors")
    member = people["member"].to_numpy()
    own_risk = (people["risk"] / people["employer_risk"]).to_numpy()
    has_stayed = (start < FIRST_DAY) & (people["subscriber"].to_numpy() == member)
    survivor = random.choice(member, len(member), p=own_risk / own_risk.sum())
    alike = np.where(has_stayed, survivor, member)
    people = people.with_columns(risk=people["employer_risk"] * own_risk[alike])
    return people.with_columns(pl.col("condition").gather(alike)) if switches.chronic else people


def _draw_spans(
    people: pl.DataFrame, start: Ints, random: np.random.Generator, switches: Switches
) -> pl.DataFrame:
    """A span for each member, and a second, open one for some of those who leave."""
    size = len(people)
    days = random.exponential(_MEAN_DAYS_COVERED, size)
    if switches.healthy_leave != "never":
        days *= _STAY_AT_MEAN_RISK * (people["risk"] / people["employer_risk"]).to_numpy()
    end = np.maximum(start, FIRST_DAY) + 30 + days.astype(int)
    restart = end + random.integers(30, 400, size)
    rejoins = (restart < LAST_DAY) & (random.random(size) < _REJOINING)

    subscriber = people["subscriber"].to_numpy()
    first = pl.DataFrame({"member": people["member"], "start": start, "end": end})
    first = first.with_columns(pl.col("start", "end").gather(subscriber))
    second = first.with_columns(start=restart[subscriber], end=pl.lit(STILL_COVERED, pl.Int64))
    spans = pl.concat([first, second.filter(rejoins[subscriber])])

    is_open = pl.col("end") >= switches.last_day
    spans = spans.with_columns(end=pl.when(is_open).then(STILL_COVERED).otherwise("end"))
    is_shown = (pl.col("start") <= switches.last_day) & (pl.col("end") >= switches.first_day)
    return spans.filter(is_shown).sort("member", "start")


def _with_late_joiners(
    spans: pl.DataFrame, people: pl.DataFrame, switches: Switches
) -> pl.DataFrame:
    """The members of some employers are covered only for the extract's last months."""
    random = random_generator(switches.seed, "late joiners")
    employers = people["employer"].unique().sort()
    late = employers.filter(random.random(len(employers)) < switches.late_joiners)
    employer = people["employer"].gather(spans["member"])
    is_late = employer.is_in(late.implode())
    joining_day = switches.last_day + 1 - _DAYS_OF_LATE_JOINERS
    start = pl.when(is_late).then(pl.col("start").clip(joining_day)).otherwise("start")
    return spans.with_columns(start=start).filter(pl.col("start") <= pl.col("end"))


def _with_a_growing_city(
    people: pl.DataFrame, spans: pl.DataFrame, switches: Switches
) -> pl.DataFrame:
    """Most of the families that join within the simulated years live in the city."""
    random = random_generator(switches.seed, "mix")
    first_spans = spans.unique("member", keep="first")
    first_day: Ints = np.zeros(len(people), dtype=int)
    first_day[first_spans["member"]] = first_spans["start"]
    moves = (first_day > FIRST_DAY) & (random.random(len(people)) < 0.8)
    in_city = pl.Series(moves[people["subscriber"]])
    return people.with_columns(region=pl.when(in_city).then(pl.lit("city")).otherwise("region"))


def _unit_gamma(random: np.random.Generator, variance: float, size: int) -> Floats:
    """Draw Gamma factors with a mean of 1."""
    return random.gamma(1 / variance, variance, size) if variance else np.ones(size)
