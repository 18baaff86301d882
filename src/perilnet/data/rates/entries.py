"""Whom each row of a rate table is for, and how its rate runs within a band."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from perilnet.data.encoding import MISSING, OTHER, TRANSFORMS
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.rates.files import read_labels, read_optional
from perilnet.data.rates.formulas import (
    VARIABLES,
    Band,
    Polynomial,
    largest_summand,
    read_formula,
)
from perilnet.data.rates.labels import Span, read_span
from perilnet.reading.levels import match_levels
from perilnet.study.data import Feature

_LARGEST_EXPONENT = 100  # far beyond any rate, and well short of infinity
_FORMS = "Write `45`, `40 to under 50`, `60 and over`, `40 to 50` or `(missing)`"
_FORM_OF_FORMULAS = (
    "It must have the form `exp(0.02*(age-40) -0.001*(age-40)^2)`, from the band's start and "
    "with the study's `transform`. Restore it, or clear it for one rate across the band"
)

Entry = str | Span
"""What a row is for in one feature: a level, the missing value, or some numbers."""


def read_entries(
    file: Inspector,
    names: Mapping[str, list[str]],
    features: Mapping[str, Feature],
    in_data: pl.DataFrame,
) -> list[dict[str, Entry]]:
    """Gives each row's entry by feature, in the order of the study's `features`.

    `names` has, for each column of levels, the feature that each row's level is of. Levels are
    spelt as they are `in_data`.
    """
    labels = {column: read_labels(file.table, column) for column in names}
    places: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for column in names:
        for row, name in enumerate(names[column]):
            places[name].append((column, row))

    entries: list[dict[str, Entry]] = [{} for _ in range(len(file.table))]
    is_unreadable = {column: np.zeros(len(file.table), dtype=bool) for column in names}
    for name, feature in features.items():
        own = dict.fromkeys(labels[column][row] for column, row in places[name])
        own.pop("", None)
        known = _spans(own, feature) if feature.type == "numeric" else _levels(own, in_data[name])
        for column, row in places[name]:
            if labels[column][row] in known:
                entries[row][name] = known[labels[column][row]]
            else:
                is_unreadable[column][row] = True

    for column, where in is_unreadable.items():
        is_empty = np.array(labels[column]) == ""
        file.invalid(column, "a missing value", where & is_empty, "Fill it in")
        file.invalid(column, "a level that its number cannot have", where & ~is_empty, _FORMS)
    return entries


def read_formulas(
    file: Inspector, entries: list[dict[str, Entry]], features: Mapping[str, Feature]
) -> list[Polynomial]:
    """Gives the exponent of each row's `within_band`, in the order of that row's `entries`."""
    polynomials: list[Polynomial] = [{} for _ in entries]
    is_unreadable, is_huge = np.zeros((2, len(entries)), dtype=bool)
    for row, formula in enumerate(read_optional(file.table, "within_band")):
        if not formula:
            continue
        bands = [_band(name, features[name], entry) for name, entry in entries[row].items()]
        polynomial = read_formula(formula, bands)
        if polynomial is None:
            is_unreadable[row] = True
        else:
            polynomials[row] = polynomial
            is_huge[row] = largest_summand(polynomial, bands) > _LARGEST_EXPONENT
    finding = "a formula that its row cannot have"
    file.invalid("within_band", finding, is_unreadable, _FORM_OF_FORMULAS)
    file.invalid("within_band", "a factor beyond any rate", is_huge)
    return polynomials


def _levels(labels: Collection[str], values: pl.Series) -> dict[str, Entry]:
    """Gives each label's level: as the data spell it, or else as its first row does."""
    in_data = match_levels(labels, [*values.drop_nulls().unique(), MISSING, OTHER])
    first_spellings: dict[str, str] = {}
    return {
        label: in_data.get(label) or first_spellings.setdefault(label.lower(), label)
        for label in labels
    }


def _spans(labels: Collection[str], feature: Feature) -> dict[str, Entry]:
    """Gives the entries of those `labels` that can be read. Steps need no transform."""
    entries: dict[str, Entry] = {}
    for label in labels:
        span = read_span(label)
        if label.lower() == MISSING:
            entries[label] = MISSING
        elif span and (span.form == "step" or math.isfinite(_transformed(span.start, feature))):
            entries[label] = span
    return entries


def _band(name: str, feature: Feature, entry: Entry) -> Band | None:
    if isinstance(entry, str) or entry.form != "band":
        return None
    return Band(
        variable=VARIABLES[feature.transform].format(name),
        start=_transformed(entry.start, feature),
        end=_transformed(entry.end, feature),
    )


def _transformed(value: float, feature: Feature) -> float:
    """Gives a value on its feature's scale, which is not finite if the transform cannot take it."""
    with np.errstate(all="ignore"):
        return float(TRANSFORMS[feature.transform](np.array(value)))
