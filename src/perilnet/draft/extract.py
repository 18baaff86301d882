"""From a heap of files to the `members`, `lookups` and `claims` of a study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from perilnet.draft import vocabulary as says
from perilnet.draft.claim_columns import ClaimColumns
from perilnet.draft.code_columns import code_columns
from perilnet.draft.columns import Column
from perilnet.draft.date_columns import birth_column, cover_columns
from perilnet.draft.details import detail_of
from perilnet.draft.links import Link, Linker, holds_claims, joined, members_among
from perilnet.draft.members_share import is_named_as_share
from perilnet.draft.roles import Roles
from perilnet.draft.samples import (
    Sample,
    in_series,
    is_table_in_parts,
    tables_in,
)
from perilnet.draft.service_days import ServiceDays
from perilnet.draft.stacks import stacking_query
from perilnet.draft.sums import Sums, added_up
from perilnet.errors import PerilnetError
from perilnet.reading.headers import name_key
from perilnet.study.file_format import FileFormat
from perilnet.study.queries import Query

_MOST_NEIGHBOURS = 50


@dataclass(frozen=True)
class ClaimsFiles:
    """A `series` of files with claim lines, their possible `keys`, and their other columns.

    If the lines repeat the start of their span of cover, `term` has the members' column and theirs.
    Among the `columns` are the `sums` of the amounts that stand side by side.
    """

    series: list[Sample]
    keys: list[Link]
    columns: ClaimColumns
    term: tuple[Column, Column] | None = None
    sums: Sums = field(default_factory=dict)


@dataclass
class Extract:
    """`codes` are the tables that have diagnoses, procedures or drugs, and no amount."""

    members: Sample
    roles: Roles
    claims: list[ClaimsFiles]
    codes: list[ClaimsFiles] = field(default_factory=list)


def sort_out(paths: Sequence[Path], format: FileFormat) -> Extract:
    """A lone table that has no counts of its own may get its claims from the files beside it."""
    files = [x for path in paths for x in (tables_in(path) if _holds_tables(path) else [path])]
    if not files:
        raise PerilnetError(
            f"{paths[0]} holds no CSV, Parquet, Excel, SAS or Stata file. Name the files."
        )
    samples, guesses = _read(list(dict.fromkeys(files)), format, named=paths)
    members, parts = _stacked(members_among(samples), samples)
    source = {"query": members.frame.query} if members.frame else members.path
    roles = Roles(list(members.columns), {"members": source, "format": members.format})
    roles.guesses += guesses
    others = [sample for sample in samples if sample not in parts]
    if len(parts) > 1:
        stacked = " and ".join(part.path for part in parts)
        roles.guesses.append(f"A `query` stacks {stacked}, as the members table.")
    elif others:
        roles.guesses.append(f"{members.path} is taken as the members table.")
    elif not _holds_tables(paths[0]) and not any(column.is_count for column in members.columns):
        return Extract(members, roles, _claims_beside(members, format, roles))

    lines = [sample for sample in others if holds_claims(sample)]
    rest = _add_lookups(members, [sample for sample in others if sample not in lines], roles)
    linker = Linker(members, list(roles.free))
    claims: list[ClaimsFiles] = []
    codes: list[ClaimsFiles] = []
    for series in in_series([*lines, *rest]):
        if found := _as_claims(series, linker):
            claims.append(found)
        elif found := _as_codes(series, linker):
            codes.append(found)
        else:
            roles.guesses += [
                f"{x.path} is left out: {_why_not(x, parts[0], linker)}." for x in series
            ]
    return Extract(members, roles, _without_repeated_money(claims, roles), codes)


def _stacked(members: Sample, samples: list[Sample]) -> tuple[Sample, list[Sample]]:
    """Give the members of all the files that go with this one, and those files."""
    series = next(series for series in in_series(samples) if members in series)
    if query := stacking_query(series):
        return Sample.of(Query(query=query), members.table.request.format), series
    return members, [members]


def _without_repeated_money(tables: list[ClaimsFiles], roles: Roles) -> list[ClaimsFiles]:
    """Leave out the lines of claims that another table has whole, and what those claims include."""
    kept: list[ClaimsFiles] = []
    for files in sorted(tables, key=_wholeness, reverse=True):
        path = files.series[0].path
        details = [(x, own) for x in kept if (own := detail_of(x.columns, files.columns))]
        if not details:
            kept.append(files)
            continue
        parent, detail = details[0]
        other = parent.series[0].path
        if detail.column is files.columns.claim_id:
            roles.guesses.append(f"{path} is left out: {other} has its claims.")
        elif detail.is_included:
            roles.guesses.append(f"{path} is left out: the amounts of {other} include its own.")
        else:
            kept.append(files)
            roles.guesses.append(
                f"The rows of {path} belong to claims of {other}, and are counted beside them. "
                "If those claims include their cost, delete this table from `claims`."
            )
    return [files for files in tables if any(files is own for own in kept)]


def _wholeness(files: ClaimsFiles) -> tuple[int, int]:
    """A table of claims has at least as many as one of their lines, and in fewer rows."""
    ids = files.columns.claim_id
    return (ids.distinct, -len(ids.text)) if ids else (0, 0)


def _holds_tables(path: Path) -> bool:
    return path.is_dir() and not is_table_in_parts(path)


def _read(
    files: list[Path], format: FileFormat, named: Sequence[Path]
) -> tuple[list[Sample], list[str]]:
    """A folder may hold other things, but a file that was named must be readable."""
    samples = []
    errors: list[str] = []
    for path in files:
        try:
            samples += Sample.of_each_sheet(str(path), format)
        except PerilnetError as error:
            if path in named or len(errors) + 1 == len(files):
                raise
            errors.append(f"Left out: {error}")
    return samples, errors


def _claims_beside(members: Sample, format: FileFormat, roles: Roles) -> list[ClaimsFiles]:
    path, samples = Path(members.path), []
    others = [other for other in tables_in(path.parent) if other != path]
    for other in sorted(others, key=lambda x: "claim" not in x.name.lower())[:_MOST_NEIGHBOURS]:
        with suppress(PerilnetError):
            sample = Sample.of(str(other), format.shared())
            samples += [sample] * holds_claims(sample)
    linker = Linker(members, list(roles.free))
    return [found for series in in_series(samples) if (found := _as_claims(series, linker))]


def _add_lookups(members: Sample, samples: list[Sample], roles: Roles) -> list[Sample]:
    """One lookup may bring the key to the next. Gives the tables that are none."""
    for sample in samples:
        taken = {name_key(column.name) for column in roles.free}
        is_new = not taken.issuperset(map(name_key, sample.table.columns))
        if is_new and (link := Linker(members, roles.free).to_lookup(sample)):
            roles.free += [x for x in joined(link, sample) if name_key(x.name) not in taken]
            section = {"path": sample.path, "key": as_key([(link.ours, link.theirs)])}
            roles.data.setdefault("lookups", []).append(section | own_format(sample, members))
            roles.guesses.append(f"{sample.path} adds its columns, by '{link.theirs.name}'.")
            return _add_lookups(members, [x for x in samples if x is not sample], roles)
    return samples


def _as_claims(series: list[Sample], linker: Linker) -> ClaimsFiles | None:
    sample, sums = added_up(max(series, key=lambda own: len(own.table)))
    if says.PREMIUM.intersection(sample.words):
        return None
    if sample.table.header == linker.members.table.header or not (keys := linker.to_claims(sample)):
        return None
    free = [column for column in sample.columns if column is not keys[0].theirs]
    columns = ClaimColumns(free, keys[0].theirs)
    if not columns.amounts:
        return None
    return _without_term_dates(ClaimsFiles(series, keys, columns, sums=sums), linker)


def _as_codes(series: list[Sample], linker: Linker) -> ClaimsFiles | None:
    sample = max(series, key=lambda own: len(own.table))
    if sample.table.header == linker.members.table.header or not (keys := linker.to_claims(sample)):
        return None
    columns = ClaimColumns([x for x in sample.columns if x is not keys[0].theirs], keys[0].theirs)
    has_codes = columns.service_date and code_columns(columns.free, sample.words)
    return ClaimsFiles(series, keys, columns) if has_codes else None


def _without_term_dates(files: ClaimsFiles, linker: Linker) -> ClaimsFiles:
    """Dates that repeat the policy's own are no dates of service, but can lead to the span."""
    link, spans = files.keys[0], cover_columns(linker.columns)
    first = files.columns.service_date
    columns = files.columns
    while spans and (date := columns.service_date):
        if not ServiceDays(linker.members, link.ours, spans[0], link.theirs, date).on_edges.any():
            break
        columns = ClaimColumns([x for x in columns.free if x is not date], link.theirs)
    if not first or columns is files.columns:
        return files
    ours = spans[0].end if first.words & says.END and spans[0].end else spans[0].start
    return replace(files, columns=columns, term=None if columns.service_date else (ours, first))


def _why_not(sample: Sample, members: Sample, linker: Linker) -> str:
    if sample.table.header == members.table.header:
        return (
            "it has the members' columns. To use it as well, stack the two with a `query`, and if "
            "it holds other cover, such as dental, add a column for the `benefit`"
        )
    if says.PREMIUM.intersection(sample.words):
        return "by its name, it holds premiums"
    if shares := [x.name for x in sample.columns if x.looks_like_money and is_named_as_share(x)]:
        return f"it has what members paid, in '{shares[0]}', and nothing that the insurer did"
    if linker.to_claims(sample):
        return "its key repeats, and no column looks like an amount paid"
    if any(column.looks_like_money for column in sample.columns):
        return (
            "no column of it matches one of the members table. If it has the lines of another "
            "table's claims, join the two with a `query`"
        )
    return "no column of it matches one of the members table"


def find_persons(extract: Extract) -> None:
    """An id with several dates of birth is a family's, and another key column has the person."""
    roles = extract.roles
    if not (
        extract.claims and roles.id and (birth := birth_column(roles.free))
    ) or birth.is_settled_by(roles.id):
        return
    shared = {name_key(x.name) for x in extract.claims[0].columns.free}
    for column in (x for x in roles.free if name_key(x.name) in shared and x is not birth):
        pairs = pl.DataFrame({"id": roles.id.text, "person": column.text, "birth": birth.text})
        if pairs.n_unique() <= 1.02 * pairs.n_unique(["id", "person"]):
            roles.free.remove(column)
            roles.person.append(column)
            roles.data.setdefault("group", roles.data.pop("id"))
            roles.guesses.append(
                f"But it is a family's, in which '{column.name}' marks each member."
            )
            return


def as_key(pairs: list[tuple[Column, Column]]) -> list[str] | dict[str, str]:
    """Give the `key` that joins each column of the members to one of another table."""
    key = {ours.name: theirs.name for ours, theirs in pairs}
    return list(key) if list(key) == list(key.values()) else key


def own_format(sample: Sample, members: Sample) -> dict[str, Any]:
    """Give the `format` of a table, if it does not follow from that of the members."""
    shared = FileFormat.model_validate(members.format).shared().model_dump(exclude_none=True)
    return {} if sample.format == shared else {"format": sample.format}
