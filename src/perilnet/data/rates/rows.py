"""The rows of a rate table's file, each read and checked on its own."""

from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Mask
from perilnet.data.eligibility import exclusions
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.entries import Entry, read_entries, read_formulas
from perilnet.data.rates.files import is_repeated, open_file, read_labels, read_optional
from perilnet.data.rates.formulas import Polynomial
from perilnet.data.rates.labels import BASE, NOT_COVERED
from perilnet.errors import suggest
from perilnet.reading.headers import name_key
from perilnet.reading.levels import match_levels
from perilnet.study.data import DataSettings
from perilnet.study.schema import Study

_REQUIRED = ("peril", "feature", "level", "relativity")
_OPTIONAL = ("feature_2", "level_2", "within_band", "tariff")
_WHO_PAYS_NOTHING = "The peril's `covered` in the study says who pays nothing"


class Rate(NamedTuple):
    """One row of a rate table. A base rate has no features.

    Attributes:
        row: Its number in the file.
        level: Its text in that column.
        features: One or two, in the study's order.
        entries: One for each of the `features`.
        within_band: The logarithm of the further factor inside a band.
    """

    row: int
    peril: str
    level: str
    features: tuple[str, ...]
    entries: tuple[Entry, ...]
    relativity: float
    within_band: Polynomial


def open_rates(study: Study, name: str, path: str) -> Inspector:
    """Gives an inspector of the table of the tariff `name`.

    Of a workbook's several tables, the reader would take that with the most optional columns.
    Without those they are all alike, and it asks for the sheet.
    """
    file = open_file(study, name, path, [*_REQUIRED, *_OPTIONAL])
    if file.table.sheet:
        open_file(study, name, path, _REQUIRED)
    return file


def read_rates(file: Inspector, data: DataSettings, portfolio: Portfolio) -> list[Rate]:
    """Gives the rows of a `file` in the study's spellings, or one error that lists the bad ones.

    The rows `(not covered)` are only held against the study, which says who is covered.
    """
    table, findings = file.table, file.findings
    file.has_all([*_REQUIRED, "level_2"] if "feature_2" in table.columns else _REQUIRED)
    findings.stop_at_problems(table.name)
    _refuse_several_tariffs(file)

    perils = _names(file, "peril", list(portfolio.amounts))
    firsts = _names(file, "feature", [*data.features, BASE, NOT_COVERED])
    seconds = _names(file, "feature_2", list(data.features))
    relativities = file.numbers("relativity", required=True)
    findings.stop_at_problems(table.name)

    is_rate = np.array([name != NOT_COVERED for name in firsts], dtype=bool)
    remedy = f"Correct it. {_WHO_PAYS_NOTHING}"
    file.invalid("relativity", "a value of 0 or less", is_rate & (relativities <= 0), remedy)
    _check_exclusions(file, data, ~is_rate, perils, relativities)
    _check_pairs(file, firsts, seconds)
    names = {"level": firsts, "level_2": seconds} if any(seconds) else {"level": firsts}
    entries = read_entries(file, names, data.features, portfolio.features)
    findings.stop_at_problems(table.name)

    keys = [(peril, *own.items()) for peril, own in zip(perils, entries, strict=True)]
    repeats = np.zeros(len(table), dtype=bool)
    repeats[is_rate] = is_repeated([keys[row] for row in np.flatnonzero(is_rate)])
    file.invalid(["feature", "level"], "a second rate for the same peril", repeats, "Keep one")
    polynomials = read_formulas(file, entries, data.features)
    findings.stop_at_problems(table.name)

    levels = read_labels(table, "level")
    return [
        Rate(
            row=int(table.row_numbers[row]),
            peril=perils[row],
            level=levels[row],
            features=tuple(entries[row]),
            entries=tuple(entries[row].values()),
            relativity=float(relativities[row]),
            within_band=polynomials[row],
        )
        for row in np.flatnonzero(is_rate)
    ]


def _refuse_several_tariffs(file: Inspector) -> None:
    tariffs = read_optional(file.table, "tariff")
    names = [name for name in dict.fromkeys(tariffs) if name]
    if len(names) > 1:
        row = file.table.row_numbers[tariffs.index(names[1])]
        raise file.table.request.error(
            f"it holds the rates of several tariffs: '{names[0]}', and in row {row} "
            f"'{names[1]}'. Delete the rows of all but one."
        )


def _names(file: Inspector, column: str, known: list[str]) -> list[str]:
    """Gives a column of perils or features, spelt as those that are `known`."""
    is_required = column in _REQUIRED
    texts = read_labels(file.table, column) if is_required else read_optional(file.table, column)
    by_key = {name_key(name): name for name in known}
    spellings = {text: by_key.get(name_key(text), "") for text in set(texts)}
    spellings |= match_levels(spellings, known) | {name: name for name in known}
    names = [spellings[text] for text in texts]

    is_empty = np.array([not text for text in texts], dtype=bool)
    if is_required:
        file.invalid(column, "a missing value", is_empty, "Fill it in")
    is_unknown = np.array([not name for name in names], dtype=bool) & ~is_empty
    if is_unknown.any():
        advice = suggest(texts[is_unknown.argmax()], known)
        rows = file.count(column, is_unknown)
        file.refuse(column, f"a name that the study lacks in {rows}. {advice}")
    return names


def _check_exclusions(
    file: Inspector, data: DataSettings, is_exclusion: Mask, perils: list[str], relativities: Floats
) -> None:
    levels = read_labels(file.table, "level")
    differs = is_exclusion & (relativities != 0)
    for row in np.flatnonzero(is_exclusion):
        in_study = exclusions(data.peril(perils[row]).covered)
        differs[row] |= name_key(levels[row]) != name_key(in_study)
    remedy = f"{_WHO_PAYS_NOTHING}. Set that, and delete the row"
    file.invalid("level", "an exclusion that is not the study's", differs, remedy)


def _check_pairs(file: Inspector, firsts: list[str], seconds: list[str]) -> None:
    first, second = np.array([firsts, seconds], dtype=str)
    is_no_pair = (second != "") & ((first == second) | np.isin(first, [BASE, NOT_COVERED]))
    remedy = "An interaction has two different features"
    file.invalid("feature_2", "a feature too many", is_no_pair, remedy)
    has_level = np.array(read_optional(file.table, "level_2"), dtype=str) != ""
    remedy = "Name that in 'feature_2', or clear the level"
    file.invalid("level_2", "a level without a feature", has_level & (second == ""), remedy)
