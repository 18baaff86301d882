"""Members to be priced: the same reading and cleaning as in training, and no row left out."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from perilnet.arrays import Floats
from perilnet.data.findings import Finding, Findings, counted
from perilnet.data.inspector import Inspector
from perilnet.data.member_columns import read_exposure
from perilnet.reading import DETECT, Source, Table, read_table
from perilnet.reading.spellings import trimmed
from perilnet.study.data import Feature, FileFormat


@dataclass(frozen=True)
class NewMembers:
    """Members to be priced, with one id, exposure and row of features each.

    `features` is as in `Portfolio`. `notes` tells which rules were applied.
    """

    ids: pl.Series | None
    exposure: Floats
    features: pl.DataFrame
    notes: list[str]

    def __len__(self) -> int:
        return len(self.exposure)


def read_new_members(
    source: Source,
    *,
    features: Mapping[str, Feature],
    id: str | None,
    exposure: str | None,
    format: FileFormat = DETECT,
) -> NewMembers:
    """The members to be priced, from a path or a frame. One error lists every problem."""
    table = read_table(source, filter(None, [id, exposure, *features]), format, section="format")
    findings = Findings()
    members = Inspector(table, findings, invalid_rows=None)
    columns = members.features(features)
    years = read_exposure(members, exposure if exposure in table.columns else None)
    findings.stop_at_problems()

    for name, values in columns.items():
        rule = "Priced by the tariff's rule for missing values."
        members.report(name, "a missing value", values.is_null().to_numpy(), rule)
    notes = [_as_sentence(finding) for finding in findings.found]
    if exposure and exposure not in table.columns:
        notes.append(
            f"There is no column '{exposure}', so each row is priced for an exposure of 1."
        )
    return NewMembers(_ids(table, id), years, pl.DataFrame(columns), notes)


def _ids(table: Table, column: str | None) -> pl.Series | None:
    if column is None or column not in table.columns:
        return None
    ids = table.columns[column]
    if table.separator is not None:
        ids = trimmed(ids).replace("", None)
    elif table.sheet and ids.dtype.is_float() and ids.equals(ids.cast(pl.Int64, strict=False)):
        ids = ids.cast(pl.Int64)  # a workbook has no integers
    return ids.alias(column)


def _as_sentence(found: Finding) -> str:
    if not found.column:
        return f"{found.file} has {found.finding}. {found.rule}"
    rows = f"{counted(found.rows, 'row')} ({found.examples})"
    return f"Column '{found.column}' has {found.finding} in {rows}. {found.rule}"
