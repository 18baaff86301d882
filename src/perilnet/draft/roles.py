"""Gives each column of a members table its role in a study, or a reason to leave it out."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.draft import vocabulary as says
from perilnet.draft.claim_columns import MIN_CLAIM_ROWS, by_preference
from perilnet.draft.columns import Column
from perilnet.draft.members_share import AmountColumn, is_named_as_share
from perilnet.draft.persons import persons_behind
from perilnet.study.data import RESERVED_PERIL_NAMES

MAX_LEVELS = 200
SPLINE_VALUES = 20
_YEARS = 130  # the most values that a column of years has
_PERSONAL = "it names or locates a person"
_PROTECTED = "it is a protected trait"


@dataclass
class Roles:
    """Sections of the study, filled in as columns are taken from those that are `free`."""

    free: list[Column]
    data: dict[str, Any] = field(default_factory=dict)
    splits: dict[str, Any] = field(default_factory=lambda: {"cv5": {"folds": 5}})
    wide: list[str] = field(default_factory=list)
    splines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    outcomes: list[Mask] = field(default_factory=list)
    withheld: dict[str, str] = field(default_factory=dict)
    person: list[Column] = field(default_factory=list)
    id: Column | None = None
    family: Column | None = None
    birth: Column | None = None
    longest_exposure: float = 1

    def take(self, key: str, candidates: list[Column], found: str, lacking: str = "") -> None:
        if candidates:
            self.free.remove(candidates[0])
            self.data[key] = candidates[0].name
            self.guesses.append(f"'{candidates[0].name}' is taken as {found}.")
        elif lacking:
            self.guesses.append(lacking)


def guess_frame(roles: Roles, keys: list[Column]) -> None:
    """The group, family, id, exposure and a given split. Claims name a member by the `keys`."""
    groups = [column for column in roles.free if column.is_group and column not in keys]
    families = [column for column in groups if column.words & says.FAMILY]
    employers = [column for column in groups if column not in families]
    if families and employers:
        roles.family = families[0]
        roles.take("family", families, "what the members of a family share")
    roles.take(
        "group", employers or families, "a household or employer, whose members share a fold"
    )
    if families and not employers:
        roles.family = families[0]
        roles.data["family"] = families[0].name
    ids = sorted((c for c in roles.free if c.is_id), key=lambda c: not c.is_named_as_id)
    ids = [*keys, *ids]
    if ids and (persons := persons_behind(ids[0], roles.free)):
        ids.insert(0, persons.column)
        roles.guesses.append(f"Some persons have several values of '{ids[1].name}'.")
    roles.id = next(iter(ids), None)
    roles.take("id", ids, "the member's id", "No id was found, so each row is a member.")
    times = sorted(
        (c for c in roles.free if c.is_exposure and not _is_of_many(c, ids)),
        key=lambda c: (not c.words & says.EXPOSURE, -c.is_set.sum()),
    )
    heads = [] if ids else [column for column in roles.free if column.is_headcount]
    roles.take("headcount", heads if times else [], "the members in each rating cell")
    times = times or heads
    roles.take("exposure", times, "the exposure")
    if times and not times[0].words & (says.MONTHS | {"days"}):
        roles.longest_exposure = max(float(times[0].known.max()), 1)
    for column in roles.free:
        if test := column.test_values():
            roles.splits["given"] = {"column": column.name, "test": test}
            roles.guesses.append(f"'{column.name}' is taken to mark the test rows of a split.")
            roles.free.remove(column)
            break


def _is_of_many(column: Column, ids: list[Column]) -> bool:
    """Whether a lookup has brought it from a row that many members share, such as a plan's."""
    if not ids or column.table is ids[0].table:
        return False
    return len(np.unique(column.table.row_numbers)) < ids[0].distinct / 2


def guess_perils(roles: Roles) -> None:
    counts = [column for column in roles.free if column.is_count]
    if roles.data.get("exposure"):  # a rating cell has hundreds of claims, and no zeros
        has_money = any(column.words & says.MONEY for column in roles.free)
        named = [c for c in roles.free if c.is_named_as_count and c.words & says.CLAIM]
        counts = counts or [c for c in named if c.words & says.NUMBER or has_money]
    roles.free = [column for column in roles.free if column not in counts]
    for flag in [c for c in counts if any(_is_flag_for(c, other) for other in counts)]:
        counts.remove(flag)
        roles.guesses.append(f"'{flag.name}' is left out: it only says whether there is a claim.")
    amounts = _pair_amounts(counts, roles.free)
    roles.free = [column for column in roles.free if column not in amounts.values()]
    roles.outcomes = [column.is_set for column in [*counts, *amounts.values()]]
    if len(counts) > 1:  # a sex can rule out one peril, but only an outcome rules out all
        roles.outcomes.append(~np.logical_or.reduce(roles.outcomes))

    rows = {c: int((c.is_set & amounts.get(c, c).is_set).sum()) for c in counts}
    needed = MIN_CLAIM_ROWS if max(rows.values(), default=0) >= MIN_CLAIM_ROWS else 1
    perils: dict[str, dict[str, str]] = {}
    for count in counts:
        if rows[count] < needed:
            roles.guesses.append(f"'{count.name}' is left out: it has too few claims to fit.")
            continue
        name = count.name if len(counts) > 1 else "claims"
        if count in amounts and count.stem and count.stem == amounts[count].stem:
            name = count.stem
        name = _unused(name, perils, roles)
        perils[name] = {"count": count.name}
        cost = "no amount was found for it"
        if count in amounts:
            perils[name]["amount"] = amounts[count].name
            cost = f"'{amounts[count].name}' as their total cost"
        roles.guesses.append(f"'{count.name}' is taken as a number of claims, and {cost}.")
    if perils:
        roles.data["perils"] = perils


def guess_costs(roles: Roles) -> None:
    """Perils that have a cost and no count."""
    own = [c for c in roles.free if not c.words & (says.OTHERS_MONEY | says.DEATH)]
    named = [c for c in own if c.is_outcome and c.may_be_money and not c.words & says.WEALTH]
    costs = by_preference(named)[0] if named else [c for c in own if c.is_spread_like_costs]
    total = np.sum([np.nan_to_num(np.array(c.numbers)) for c in costs], axis=0)
    parts = [
        c for c in costs if not np.allclose(2 * np.nan_to_num(np.array(c.numbers)), total, 0, 0.1)
    ]
    perils: dict[str, dict[str, str]] = {}
    for cost in parts or costs[:1]:
        roles.free.remove(cost)
        perils[_unused(cost.stem or "claims", perils, roles)] = {"amount": cost.name}
        reason = "" if named else ", since its values are spread as costs are"
        roles.guesses.append(f"'{cost.name}' is taken as a cost without a count{reason}.")
    if perils:
        roles.data["perils"], roles.outcomes = perils, [column.is_set for column in parts]


def leave_out_shares(roles: Roles, columns: list[Column]) -> None:
    """What members paid of their claims is an outcome, though it may be named as a term is."""
    names = {peril.get("amount") for peril in roles.data["perils"].values()}
    for amount in (column for column in columns if column.name in names):
        others = [column for column in columns if column is not amount]
        for share in AmountColumn(amount, others).share_columns:
            if share in roles.free:
                roles.free.remove(share)
                roles.guesses.append(f"'{share.name}' is left out: it is the members' share.")


def _unused(name: str, perils: Container[str], roles: Roles) -> str:
    while name in perils or name in (*RESERVED_PERIL_NAMES, roles.data.get("id")):
        name += "_claims"
    return name


def _is_flag_for(flag: Column, count: Column) -> bool:
    return flag.known.max() == 1 < count.known.max() and flag.overlap(count) > 0.98


def _pair_amounts(counts: list[Column], others: list[Column]) -> dict[Column, Column]:
    """Pair by name, or else by being zero in the same rows. Paid comes before billed."""
    ranked = []
    for amount in others:
        if not amount.may_be_money or amount.words & says.KNOWN_BEFORE:
            continue
        is_money = bool(amount.words & says.MONEY)
        for count in counts:
            overlap = count.overlap(amount)
            is_namesake = is_money and (count.stem == amount.stem or len(counts) == 1)
            is_alike = overlap > 0.8 and is_money
            is_twin = overlap > 0.98 and amount.distinct > 2 and not amount.is_set.all()
            if (is_namesake and not amount.is_set.all()) or is_alike or is_twin:
                is_paid = bool(amount.words & says.PAID) - bool(amount.words & says.BILLED)
                is_insurers = not is_named_as_share(amount)
                rank = is_namesake, is_insurers, is_paid, overlap, amount.known.sum()
                ranked.append((rank, count, amount))
    pairs: dict[Column, Column] = {}
    for _, count, amount in sorted(ranked, key=lambda entry: entry[0], reverse=True):
        if count not in pairs and amount not in pairs.values():
            pairs[count] = amount
    return pairs


def guess_features(roles: Roles) -> None:
    features: dict[str, Any] = {}
    left_out = defaultdict(list)
    orders: dict[int, str] = {}
    if roles.birth:
        roles.free = [column for column in roles.free if column.words - says.ID_OWNER != {"age"}]
        features["age"] = {"type": "numeric", "years_since": roles.birth.name}
        roles.splines.append("age")
        roles.guesses.append(f"'{roles.birth.name}' is taken as the date of birth, for the `age`.")
    for column in roles.free:
        reason = _reason_against(column, roles.outcomes)
        if reason in (_PERSONAL, _PROTECTED):
            roles.withheld[column.name] = reason
        if not reason and (twin := orders.setdefault(_order(column), column.name)) != column.name:
            reason = f"it says the same as '{twin}'"
        if reason:
            left_out[reason].append(f"'{column.name}'")
            continue
        features[column.name] = _feature(column)
        if features[column.name] == "categorical" and column.distinct > MAX_LEVELS:
            roles.wide.append(column.name)
            roles.guesses.append(f"'{column.name}' has many levels, so only the `gam` uses it.")
        if features[column.name] != "categorical" and column.distinct >= SPLINE_VALUES:
            roles.splines.append(column.name)
    roles.data["features"] = features
    roles.guesses += [f"Left out, as {why}: {', '.join(names)}." for why, names in left_out.items()]
    if features:
        roles.guesses.append(
            f"The other columns are taken as features: {', '.join(map(repr, features))}. Remove "
            "any that is unknown when a member is priced, or that you may not price on."
        )


def _reason_against(column: Column, outcomes: list[Mask]) -> str | None:
    rows = len(column.text)
    if column.distinct <= 1:
        return "it is empty or never varies"
    if column.is_personal or column.words & says.PROTECTED:
        return _PERSONAL if column.is_personal else _PROTECTED
    if column.is_outcome or column.may_be_a_cost or any(map(column.betrays, outcomes)):
        return "it looks like an outcome, which is unknown when a member is priced"
    if column.words & says.PREMIUM:
        return "it looks like a premium"
    if column.is_exposure or (column.is_named_as_exposure and column.words & says.MONTHS):
        return "it looks like another exposure"
    if column.is_date:
        return "it is a date, which `years_since` can turn into an age or a duration"
    if column.words & {"date", "dob"} and column.numbers is not None and column.distinct > _YEARS:
        return "it is named as a date, and holds plain numbers, which a `query` can turn into one"
    if column.is_calendar_year:
        return "it is a calendar year, which suits a split by `column` better"
    if column.is_id or (column.words & says.ID and not column.words & says.CODE):
        return "it looks like an id"
    if _feature(column) == "categorical" and column.distinct > max(
        min(MAX_LEVELS, rows / 2), rows / 5, 5
    ):
        return "it has too many levels"
    return None


def _feature(column: Column) -> str | dict[str, str]:
    is_coded = column.is_whole and (column.distinct <= 2 or column.words & says.CODE)
    if column.numbers is None or is_coded:
        return "categorical"
    low, median, high = np.quantile(column.known, [0, 0.5, 0.99])
    if low >= 0 and high > 20 * median > 0 and column.distinct >= SPLINE_VALUES:
        return {"type": "numeric", "transform": "log" if low > 0 else "log1p"}
    return "numeric"


def _order(column: Column) -> int:
    """The same for two columns that rank the rows alike, such as a number and its logarithm."""
    values = column.text if column.numbers is None else pl.Series(column.numbers, nan_to_null=True)
    return hash(values.rank("dense").fill_null(0).to_numpy().tobytes())
