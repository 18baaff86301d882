"""A feature's fixed relativities from a file, such as a statutory age curve."""

import re

import numpy as np

from perilnet.data.inspection.inspector import Inspector
from perilnet.data.rates.files import is_repeated, open_file, read_labels
from perilnet.errors import plural
from perilnet.reading import Table
from perilnet.reading.headers import name_key
from perilnet.study.schema import Study
from perilnet.study.study_file import validated
from perilnet.study.tariffs import MOST_BANDS, TableLimits

_NUMBER = re.compile(r"[-+]?[\d.,]+")


def limits_of(study: Study, name: str) -> TableLimits:
    """Gives the limits of the tariff `name`, with what its `fixed` files hold in their place."""
    tariff = study.tariffs[name]
    if not tariff.fixed_files:
        return tariff
    limits = tariff.model_dump(include=set(TableLimits.model_fields))
    for feature, path in tariff.fixed_files.items():
        is_numeric = study.data.features[feature].type == "numeric"
        curve = _read_curve(open_file(study, name, path, None), feature, is_numeric=is_numeric)
        limits["fixed"][feature] = curve
        if is_numeric:
            limits["bands"][feature] = [float(start) for start in curve]
    files = " and ".join(tariff.fixed_files.values())
    return validated(TableLimits, limits, f"tariffs.{name}, with {files}")


def _read_curve(file: Inspector, feature: str, *, is_numeric: bool) -> dict[str, float]:
    """Gives the relativities by level, or by the start of their band in rising order."""
    first, second = _columns(file.table, feature)
    if len(file.table) < 2:
        raise file.table.request.error(
            f"it has {plural(len(file.table), 'row')}. Give at least two."
        )
    keys = _starts(file, first) if is_numeric else _levels(file, first)
    repeats = is_repeated([key.lower() for key in keys]) & file.kept
    file.invalid(first, "a value that an earlier row has", repeats, "Keep one row for each")
    relativities = file.numbers(second, required=True)
    file.invalid(second, "a relativity of 0 or less", relativities <= 0)
    file.findings.stop_at_problems(file.table.name)

    curve = dict(zip(keys, relativities.tolist(), strict=True))
    return {key: curve[key] for key in sorted(curve, key=float)} if is_numeric else curve


def _columns(table: Table, feature: str) -> tuple[str, str]:
    """Gives the column of starts or levels and that of relativities, by name or else by place."""
    columns = list(table.columns)
    if columns and _NUMBER.fullmatch(columns[-1]):
        raise table.request.error(f"it has no header. Add a first row `{feature},relativity`.")
    by_key = {name_key(column): column for column in columns}
    if len(columns) < 2 or (len(columns) > 2 and "relativity" not in by_key):
        raise table.request.error(
            f"it has {plural(len(columns), 'column')} with a name. Give one called '{feature}', "
            "with the levels or the bands' starts, and one called 'relativity'."
        )
    others = [column for column in columns if name_key(column) != "relativity"]
    first = by_key.get(name_key(feature), others[0])
    last = [column for column in columns if column != first][-1]
    return first, by_key.get("relativity", last)


def _starts(file: Inspector, column: str) -> list[str]:
    if len(file.table) > MOST_BANDS:
        raise file.table.request.error(
            f"it has {len(file.table):,} bands. Give at most {MOST_BANDS}."
        )
    labels = read_labels(file.table, column)
    is_range = np.array([bool(re.match(r"\d+\s*(\+|[-–]\s*\d|[a-z]{2})", x)) for x in labels])
    file.invalid(column, "a range", is_range, "Write only the number at which the band starts")
    file.findings.stop_at_problems(file.table.name)
    return [str(start + 0.0) for start in file.numbers(column, required=True).tolist()]


def _levels(file: Inspector, column: str) -> list[str]:
    levels = read_labels(file.table, column)
    file.invalid(column, "a missing value", np.array(levels) == "", "Fill it in")
    return levels
