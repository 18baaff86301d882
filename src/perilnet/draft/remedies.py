"""The keys that `perilnet check` would ask for, written into the draft at once."""

import re

import numpy as np
import polars as pl

from perilnet.data.checks.coherence import do_all_claim, doubles_in, giving_away
from perilnet.data.checks.plausibility import far_in_feature, never_claiming
from perilnet.data.checks.splits import check_splits, why_unfittable
from perilnet.data.claims.findings import COPIED, OUTSIDE_COVER
from perilnet.data.cover.window import full_months
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.reconciliation import NO_MEMBER, READ
from perilnet.data.members.units import guess_unit
from perilnet.data.portfolio import Portfolio
from perilnet.data.prepared import Prepared
from perilnet.draft.claim_columns import MIN_CLAIM_ROWS
from perilnet.draft.roles import Roles
from perilnet.errors import show
from perilnet.reading.dates import iso
from perilnet.study.data import DataSettings, Split

_MUCH_OF_THE_MONEY = 0.05
_CODE_FOR_NONE = re.compile(r"-?9+[789]|-[19]")


def mend_overlaps(roles: Roles, data: DataSettings, prepared: Prepared) -> bool:
    """Add `overlap` to the tables whose files repeat claims. Gives whether any has changed."""
    known = len(roles.guesses)
    copied = prepared.findings.filter(finding=COPIED)
    for table, given in zip(roles.data.get("claims", []), data.claims, strict=True):
        claims = copied.filter(pl.col("file").is_in(given.part_names))["rows"].sum()
        if len(given.part_names) > 1 and claims >= MIN_CLAIM_ROWS:
            table["overlap"] = True
            roles.guesses.append(
                f"{claims:,} claims stand in two of the files {given.name}, so `overlap` counts "
                "only the later file's."
            )
    return len(roles.guesses) > known


def mend_claims(roles: Roles, data: DataSettings, prepared: Prepared) -> bool:
    """Add what only all the lines can show. Gives whether anything has changed."""
    known = len(roles.guesses)
    for table, given in zip(roles.data.get("claims", []), data.claims, strict=True):
        if perils := prepared.repeated.get(given.name):
            table["lines"] = dict.fromkeys(perils, "repeated") if "peril" in table else "repeated"
            roles.guesses.append(
                f"In {given.name}, each line of a claim of {' or '.join(map(repr, perils))} has "
                "the same amount, so `lines: repeated` counts it once."
            )
    if prepared.dated and roles.data.keys() & {"cover", "period"} and "window" not in roles.data:
        firsts, lasts = zip(*map(full_months, filter(None, prepared.dated.values())), strict=True)
        if (first := max(firsts)) < (last := min(lasts)):
            roles.data["window"] = {"from": iso(first), "to": iso(last)}
            roles.guesses.append(
                "The `window` runs from when every table has claims to when one ends."
            )
    return len(roles.guesses) > known


def mend_doubles(roles: Roles, portfolio: Portfolio) -> bool:
    """Take out the perils that hold others' money again. Gives whether anything has changed."""
    perils = roles.data.get("perils", {})
    doubles = [double for double in doubles_in(portfolio) if double.peril in perils]
    for double in doubles:
        column = perils.pop(double.peril).get("amount")
        roles.guesses.append(
            f"But '{column}' is left out, since it is {double}. If it is a cost of its own, add it "
            "to `perils` again."
        )
    return bool(doubles)


def mend_leaks(roles: Roles, portfolio: Portfolio) -> bool:
    """Take out the features that give the claims away. Gives whether anything has changed."""
    leaks = giving_away(portfolio, list(roles.data["features"]))
    for feature, leak in leaks.items():
        del roles.data["features"][feature]
        roles.splines = [name for name in roles.splines if name != feature]
        roles.wide = [name for name in roles.wide if name != feature]
        roles.guesses.append(
            f"But '{feature}' is left out: it tells {leak.what}, which is unknown "
            "when a member is priced. If it says who is insured, make it a feature, and name it "
            "under the peril's `covered`."
        )
    return bool(leaks)


def add_remedies(roles: Roles, data: DataSettings, portfolio: Portfolio) -> None:
    if portfolio.headcount is not None and not data.headcount:
        roles.data["headcount"] = data.exposure
        roles.guesses.append(
            f"Each row is taken as a rating cell, with a member for each unit of '{data.exposure}'."
        )
    if do_all_claim(portfolio):
        roles.guesses.append(
            "Every member has a claim. If those without one are missing, prices will be far too "
            "high: give `init` a table of all who were covered as well."
        )
    if (unit := guess_unit(portfolio, data)) != "years":
        roles.data["exposure_unit"] = unit
        roles.guesses.append(f"The exposure in '{data.exposure}' is taken to be in {unit}.")
    for name, feature in data.features.items():
        values = portfolio.features[name].alias("")
        far = [show(x) for x in values.filter(far_in_feature(values, feature)).unique().sort()]
        if far and all(map(_CODE_FOR_NONE.fullmatch, far)):
            roles.data["features"][name] = feature.model_dump(exclude_defaults=True) | {
                "missing": far
            }
            roles.guesses.append(f"In '{name}', {' and '.join(far)} is taken to mean no value.")
    for peril in portfolio.counts:
        if conditions := never_claiming(portfolio, peril, list(data.features))[0]:
            perils = roles.data.setdefault("perils", {name: {} for name in portfolio.counts})
            perils[peril]["covered"] = perils[peril].get("covered", {}) | conditions
            roles.guesses.append(
                f"Nobody outside the `covered` of '{peril}' has claimed for it, so they will pay "
                "nothing for it. Put the policy's own limits in its place, or delete it."
            )


def add_doubts(roles: Roles, prepared: Prepared) -> None:
    """Say where the portfolio suggests that a guess about the claims tables is wrong."""
    for double in doubles_in(prepared.portfolio):
        roles.guesses.append(
            f"The peril '{double.peril}' is {double}. If both hold the same claims, delete one."
        )
    steps = prepared.reconciliation
    read = float(steps.filter(step=READ)["amount"].sum())
    for step in (NO_MEMBER, OUTSIDE_COVER):
        lost = float(steps.filter(step=step)["amount"].sum())
        if lost > _MUCH_OF_THE_MONEY * read > 0:
            roles.guesses.append(
                f"{lost / read:.0%} of the money is left out, as {step}. Check the members table, "
                "its dates and each `key`."
            )


def add_time(roles: Roles, portfolio: Portfolio) -> None:
    """A test in time, with two periods left to fit a trend on if there are enough."""
    if not portfolio.shows_trend:
        return
    periods = len(np.unique(np.asarray(portfolio.period)))
    splits = {"in_time": Split(rolling=int(np.clip(periods - 2, 1, 3)))}
    folds = check_splits(portfolio, splits, 1, Findings())
    if folds and not any(why_unfittable(portfolio, p, folds, splits) for p in portfolio.counts):
        roles.splits["in_time"] = {"rolling": splits["in_time"].rolling}
    if portfolio.amounts and portfolio.has_past("member").any():
        roles.guesses.append(
            "Members stay for several periods. Where the law allows it, a tariff with "
            "`history: member`, `group` or `claims` prices on their past claims too."
        )
