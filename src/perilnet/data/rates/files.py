"""What reading a curve and reading a whole rate table have in common."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from perilnet.arrays import Mask
from perilnet.data.inspection.findings import Findings
from perilnet.data.inspection.inspector import Inspector
from perilnet.reading import DETECT, Table, read_table
from perilnet.reading.levels import read_text
from perilnet.study.schema import Study


def open_file(study: Study, tariff: str, path: str, columns: Iterable[str] | None) -> Inspector:
    """Gives an inspector of these `columns` of a tariff's file, or of all."""
    format = study.tariffs[tariff].format or DETECT
    table = read_table(path, columns, format, section=f"tariffs.{tariff}.format")
    return Inspector(table, Findings(), invalid_rows=None)


def read_labels(table: Table, column: str) -> list[str]:
    """Gives a column's text, in which a word such as `NA` is a level like any other."""
    format = table.request.format.model_copy(update={"missing": []})
    literal = replace(table, request=replace(table.request, format=format))
    return read_text(literal, column).fill_null("").to_list()


def read_optional(table: Table, column: str) -> list[str]:
    """Gives the text of a column that may be absent, and "" wherever it is missing."""
    if column not in table.columns:
        return [""] * len(table)
    return read_text(table, column).fill_null("").to_list()


def is_repeated(keys: Sequence[Hashable]) -> Mask:
    """Marks each of the `keys` that an earlier one equals.

    >>> is_repeated(["a", "b", "a"]).tolist()
    [False, False, True]
    """
    first_rows: dict[Hashable, int] = {}
    return np.array([first_rows.setdefault(key, row) != row for row, key in enumerate(keys)], bool)
