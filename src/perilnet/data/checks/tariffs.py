"""Whether the limits and the files of a study's tariffs suit its data."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from perilnet.data.encoding import MISSING, OTHER
from perilnet.data.inspection.findings import EXAMPLES, Finding, Findings, list_examples
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.curves import limits_of
from perilnet.data.rates.table import RateTable, read_rate_table
from perilnet.errors import PerilnetError, show, suggest
from perilnet.reading.levels import match_levels
from perilnet.study.layout import Layout
from perilnet.study.schema import Study

_MOST_SHOWN = 10
_PRINTED = 1e-9  # the share by which a table may have rounded the ends of a feature's range


def tariff_problems(study: Study, portfolio: Portfolio) -> Iterator[str]:
    """Say what would keep any of the study's tariffs from being built."""
    yield from _files_among_results(study)
    for name, tariff in study.tariffs.items():
        for feature, relativities in tariff.fixed_relativities.items():
            for level in _unknown_levels(relativities, portfolio.features[feature]):
                advice = suggest(level, _levels(portfolio.features[feature]))
                yield f"tariffs.{name}.fixed: '{feature}' is never '{level}'. {advice}"
        try:
            limits_of(study, name)
            if tariff.table:
                read_rate_table(study, name, portfolio)
        except PerilnetError as error:
            yield str(error)


def tariff_findings(study: Study, portfolio: Portfolio) -> pl.DataFrame:
    """More rows for the data-quality table, on tariffs that have no problems."""
    findings = Findings()
    for name, tariff in study.tariffs.items():
        findings.found += _rates_for_nobody(study, name, portfolio)
        if tariff.table:
            table = read_rate_table(study, name, portfolio)
            if study.splits:
                findings.found.append(_scores_too_well(name, tariff.table, portfolio))
            findings.found += table.findings
            findings.found += _rows_without_a_rate(study, name, table, portfolio)
    return findings.to_table()


def _files_among_results(study: Study) -> Iterator[str]:
    layout = Layout.of(study.study)
    written = [layout.table("rates").resolve(), layout.workbook.resolve()]
    for file in study.tariff_files:
        if Path(file).resolve() in written:
            yield f"{file}: each run writes this file anew. Name a copy outside {layout.root}."


def _rates_for_nobody(study: Study, name: str, portfolio: Portfolio) -> Iterator[Finding]:
    """Warn of the bands that hold no row, and of the fixed levels that none has."""
    limits = limits_of(study, name)
    for feature in dict.fromkeys([*limits.bands, *limits.fixed]):
        values = portfolio.features[feature]
        fixed = limits.fixed_relativities.get(feature, {})
        warning = Finding(
            file=str(study.data.members or ""),
            column=feature,
            finding="",
            rows=len(portfolio),
            examples="",
            rule=f"Their fixed relativities hold all the same. Check `tariffs.{name}.fixed`.",
            severity="warning",
        )
        if unknown := _unknown_levels(fixed, values):
            yield warning._replace(finding=f"nobody with the levels {_listed(unknown)}")
        if feature not in limits.bands:
            continue
        empty = _empty_bands(limits.bands[feature], values)
        fixed_starts = set(map(float, fixed))
        if fitted := [start for start in empty if start not in fixed_starts]:
            yield warning._replace(
                finding=f"nobody in the bands from {_listed(fitted)}",
                rule=f"Their rates rest on other bands. Check `tariffs.{name}.bands` and its unit.",
            )
        if given := [start for start in empty if start in fixed_starts]:
            suggests_wrong_unit = len(empty) == len(limits.bands[feature]) - 1
            yield warning._replace(
                finding=f"nobody in the fixed bands from {_listed(given)}",
                severity="warning" if suggests_wrong_unit else "note",
            )


def _scores_too_well(name: str, file: str, portfolio: Portfolio) -> Finding:
    return Finding(
        file=file,
        column="",
        finding=f"prices from the given table of '{name}'",
        rows=len(portfolio),
        examples="",
        rule=(
            "No fold refits it. If it was made from these same rows, it has seen the test rows, "
            "and scores too well against the other tariffs."
        ),
        severity="warning",
    )


def _rows_without_a_rate(
    study: Study, name: str, table: RateTable, portfolio: Portfolio
) -> Iterator[Finding]:
    """Warn of the levels and the numbers in the data that a table does not list."""
    for feature, entries in table.entries.items():
        values = portfolio.features[feature].alias("")
        if study.data.features[feature].type == "numeric":
            low, high = table.range_of(feature)
            slack = _PRINTED * values.abs()
            is_unlisted = ((values + slack < low) | (values - slack > high)).fill_null(False)
            what, rule = "a value", "Priced at the nearer end of the table."
        else:
            is_unlisted = ~values.fill_null(MISSING).is_in(entries)
            stand_in = OTHER if OTHER in entries else table.base_level(feature)
            what, rule = "a level", f"Priced as '{stand_in}'."
        rows = is_unlisted.arg_true()
        if len(rows):
            shown = rows.head(EXAMPLES).to_numpy()
            yield Finding(
                file=str(study.data.members or ""),
                column=feature,
                finding=f"{what} that the table of '{name}' lacks",
                rows=len(rows),
                examples=list_examples(portfolio.row_numbers[shown], values[shown], len(rows)),
                rule=rule,
                severity="note" if OTHER in entries else "warning",
            )


def _empty_bands(starts: list[float], values: pl.Series) -> list[float]:
    """The starts of the bands without a row. A value below all starts belongs to the first."""
    band_of_row = np.searchsorted(starts, values.alias("").drop_nulls(), "right").clip(min=1) - 1
    return np.delete(starts, band_of_row).tolist()


def _unknown_levels(relativities: dict[str, float], values: pl.Series) -> list[str]:
    """The levels that have one of the `relativities`, but no row. Numbers have none."""
    if not relativities or values.dtype != pl.String:
        return []
    matched = match_levels(relativities, _levels(values))
    return [level for level in relativities if level not in matched]


def _levels(values: pl.Series) -> list[str]:
    return values.drop_nulls().unique().sort().to_list()


def _listed(values: list[str] | list[float]) -> str:
    shown = ", ".join(map(show, values[:_MOST_SHOWN]))
    return f"{shown}, …" if len(values) > _MOST_SHOWN else shown
