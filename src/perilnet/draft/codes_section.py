"""The `codes` of a draft, from its claims and from the tables that have nothing but codes."""

from collections.abc import Iterator
from typing import Any

from perilnet.draft.choices import likeliest
from perilnet.draft.code_columns import code_columns
from perilnet.draft.extract import ClaimsFiles, Extract, as_key, own_format
from perilnet.draft.samples import pattern_for


def guess_codes(extract: Extract) -> list[dict[str, Any]]:
    """Gives the tables of `data.codes`. Each has a date, so that no code is seen too early."""
    sections = []
    for files in [*extract.claims, *extract.codes]:
        own = files.columns
        if own.service_date is None:
            continue
        used = [own.claim_id, own.peril, *own.amounts]
        free = [column for column in own.free if column not in used]
        for system, columns in code_columns(free, files.series[0].words).items():
            keys = {"date": own.service_date.name, "columns": columns}
            keys |= {"system": system} if system else {}
            sections += [source | keys for source in _sources(files, extract)]
    return sections


def say_what_is_read(sections: list[dict[str, Any]]) -> str:
    """Gives the sentence for the draft's guesses."""
    names = dict.fromkeys(f"'{name}'" for section in sections for name in section["columns"])
    listed = ", ".join(list(names)[:8]) + (" and more" if len(names) > 8 else "")
    return (
        f"`codes` takes {listed} as diagnoses, procedures or drugs. Only a tariff with "
        "`history: claims` reads them."
    )


def _sources(files: ClaimsFiles, extract: Extract) -> Iterator[dict[str, Any]]:
    """A table of claims lends its `format` and its `paid_date` to the codes in the same files."""
    paths = [sample.path for sample in files.series]
    pattern = pattern_for(paths) if len(paths) > 1 else None
    link = files.keys[0]
    keys: dict[str, Any] = {"key": as_key([(link.ours, link.theirs)])}
    as_claims = likeliest({"claims": extract.roles.data.get("claims", [])})["claims"]
    for path in [pattern] if pattern else paths:
        if any(table.get("path") == path for table in as_claims):
            yield {"path": path} | keys
            continue
        paid = {"paid_date": files.columns.paid_date.name} if files.columns.paid_date else {}
        yield {"path": path} | keys | paid | own_format(files.series[0], extract.members)
