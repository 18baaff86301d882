"""Notes on the values of a census that the training rows did not have."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census
from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import FEW_ROWS, Categorical, Numeric
from perilnet.data.inspection.findings import EXAMPLES
from perilnet.errors import plural, show
from perilnet.study.data import Feature

_UNSEEN = "a level unseen in training"


class _Applied(NamedTuple):
    """What was found in a column, how such a row is priced, and `where` that applies."""

    column: str
    finding: str
    remedy: str
    where: Mask


def feature_of_rule(rule: Numeric | Categorical) -> Feature:
    """The feature that a rule was learned for."""
    if isinstance(rule, Categorical):
        return Feature(type="categorical")
    return Feature.model_validate(
        {"type": "numeric", "transform": rule.transform, "missing": rule.missing}
    )


def rules_worth_a_note(
    rules: Mapping[str, Numeric | Categorical], intake: Intake
) -> dict[str, Numeric | Categorical]:
    """All but the benefit's. No benefit is priced as another, since it only decides the cover."""
    return {name: rule for name, rule in rules.items() if name != intake.benefit}


def with_rules_noted(members: Census, rules: Mapping[str, Numeric | Categorical]) -> Census:
    """The same census, with a note for each of the features' `rules` that some rows fall under."""
    applied = rules_applied(rules, members.features, members.table.table.row_numbers)
    return replace(members, notes=[*members.notes, *applied])


def rules_applied(
    rules: Mapping[str, Numeric | Categorical], features: pl.DataFrame, row_numbers: Ints
) -> list[str]:
    """A note on each feature that has unseen levels, or values beyond its training range."""
    notes = [_note(rule, features[name].alias(""), row_numbers) for name, rule in rules.items()]
    return [note for note in notes if note]


def is_unseen(rule: Categorical, values: pl.Series) -> Mask:
    """Which of the `values` are levels that the training rows did not have."""
    levels = set(values.to_list() if len(values) <= FEW_ROWS else values.unique())
    levels.discard(None)
    unseen = levels - rule.recognise(list(levels)).keys()
    if not unseen:
        return np.zeros(len(values), dtype=bool)
    return values.is_in(list(unseen)).fill_null(False).to_numpy()


def unseen_in_cover(
    eligibility: Mapping[str, Eligibility], features: pl.DataFrame
) -> Iterator[tuple[str, str, Mask]]:
    """Each peril and column in which an unseen level leaves rows without cover, and those rows."""
    for peril, own in eligibility.items():
        for rule in own.encoder.categorical:
            values = features[rule.name].alias("")
            where = is_unseen(rule, values) & ~own.meets(rule.name, values)
            if where.any():
                yield peril, rule.name, where


def notes_by_row(
    members: Census,
    rules: Mapping[str, Numeric | Categorical],
    eligibility: Mapping[str, Eligibility],
) -> list[list[str]]:
    """For each row, a sentence on each rule that it falls under. None quotes another row."""
    row_numbers = members.table.table.row_numbers
    applied = [
        _Applied(found.column, found.finding, found.rule, np.isin(row_numbers, marked))
        for found, marked in members.table.reported
    ]
    applied += [_applied(rule, members.features[name].alias("")) for name, rule in rules.items()]
    for peril, column, where in unseen_in_cover(eligibility, members.features):
        remedy = f"It is not among those that '{peril}' covers, so it pays nothing for that."
        applied.append(_Applied(column, _UNSEEN, remedy, where))

    notes: list[list[str]] = [[] for _ in range(len(members))]
    for own in applied:
        subject = f"Column '{own.column}'" if own.column else "The row"
        for row in np.flatnonzero(own.where):
            notes[row].append(f"{subject} has {own.finding}. {own.remedy}")
    return notes


def _applied(rule: Numeric | Categorical, values: pl.Series) -> _Applied:
    if isinstance(rule, Categorical):
        remedy = f"Priced as '{rule.levels[rule.fallback]}'."
        return _Applied(rule.name, _UNSEEN, remedy, is_unseen(rule, values))
    numbers = values.to_numpy()
    return _Applied(
        column=rule.name,
        finding=f"a value outside {rule.low:g} to {rule.high:g}",
        remedy="Priced at the nearer end of that range.",
        where=(numbers < rule.low) | (numbers > rule.high),
    )


def _note(rule: Numeric | Categorical, values: pl.Series, row_numbers: Ints) -> str | None:
    applied = _applied(rule, values)
    rows = np.flatnonzero(applied.where)
    if not len(rows):
        return None
    shown = rows[:EXAMPLES].tolist()
    examples = "; ".join(f"row {row_numbers[row]}: {show(values[row])}" for row in shown)
    where = f"{plural(len(rows), 'row')} ({examples})"
    return f"Column '{rule.name}' has {applied.finding} in {where}. {applied.remedy}"
