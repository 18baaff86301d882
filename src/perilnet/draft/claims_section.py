"""The `claims` of a draft: the keys of each table, and a sentence on every guess behind them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from perilnet.draft import vocabulary as says
from perilnet.draft.choices import choice, options_of
from perilnet.draft.claim_columns import ClaimColumns
from perilnet.draft.columns import Column
from perilnet.draft.extract import ClaimsFiles, Extract, as_key, own_format
from perilnet.draft.links import rows_with
from perilnet.draft.samples import Sample, pattern_for
from perilnet.draft.sums import query_for
from perilnet.reading.headers import name_key
from perilnet.study.data import RESERVED_PERIL_NAMES

_OF_A_STAY = says.START | says.END
_RULES = {
    "where": "leaves out the lines that were denied or made void.",
    "version": "counts only the last version of each claim.",
    "replaces": "leaves out each claim that a later one names.",
    "void": "leaves out the claims whose last version was denied or made void.",
    "cancels": "takes the lines that repeat another under a code of their own as its reversal.",
}


def guess_claims(extract: Extract, period: Column | None) -> None:
    """Claims without a date find their row by the members' `period`, if they have its values."""
    sections: list[dict[str, Any]] = []
    for files in extract.claims:
        paths = [sample.path for sample in files.series]
        pattern = pattern_for(paths) if len(paths) > 1 else None
        name = pattern or " and ".join(paths)
        section = _section(files, extract, period, name)
        extract.roles.guesses += _say_what_is_unused(files, section, name)
        if "peril" not in section and len(extract.claims) > 1:
            others = [own.series[0] for own in extract.claims if own is not files]
            section["as"] = _peril_name(files.series[0], others)
        section |= own_format(files.series[0], extract.members)
        for path in [pattern] if pattern else paths:
            source = {"query": query_for(files.sums, path)} if files.sums else {"path": path}
            sections.append(source | section)
    extract.roles.data["claims"] = sections
    links = [files.keys[0] for files in extract.claims]
    if all(link.ours.text.is_unique().all() for link in links):
        claimed = np.any([rows_with(link.ours, link.theirs) >= 0 for link in links], axis=0)
        extract.roles.outcomes.append(claimed)


def _section(
    files: ClaimsFiles, extract: Extract, period: Column | None, name: str
) -> dict[str, Any]:
    own, guesses = files.columns, extract.roles.guesses
    years = [x for x in own.free if x.is_calendar_year or x.words & says.PERIOD]
    years = [x for x in years if period and np.mean(rows_with(x, period) >= 0) > 0.5]
    also = [(period, years[0])] if period and years and not own.service_date else []
    also += [
        (x, y)
        for x in extract.roles.person
        for y in own.free
        if name_key(x.name) == name_key(y.name)
    ]
    also += [files.term] if files.term else []
    section = {"key": choice([as_key([(link.ours, link.theirs), *also]) for link in files.keys])}
    named = {
        "date": own.service_date,
        "paid_date": own.paid_date,
        "id": own.claim_id,
        "peril": own.peril,
    }
    section |= {key: column.name for key, column in named.items() if column}
    section["amount"] = choice([column.name for column in own.best_amounts])

    section |= _lines_that_count(own)
    best = " or ".join(f"'{column.name}'" for column in own.best_amounts)
    guesses.append(f"{name} is taken as claims, with {best} as the cost.")
    if others := [f"'{x.name}'" for x in own.amounts if x not in own.best_amounts]:
        guesses[-1] += f" Paid comes before allowed and billed, so it is not {' or '.join(others)}."
    if own.best_amounts[0].words & says.BILLED:
        guesses[-1] += " That looks like what was billed, which is more than is paid."
    if len(own.best_amounts) > 1 or len(files.keys) > 1:
        guesses[-1] += " Choose its " + ("`amount`." if len(files.keys) == 1 else "`key`.")
    guesses[-1] += "".join(f" `{key}` {does}" for key, does in _RULES.items() if key in section)
    if (found := own.versions.replacements) and not section.keys() & {"version", "replaces"}:
        guesses[-1] += (
            f" The lines with {found.codes[0]} in '{found.column.name}' are added to those that "
            "they may replace. If they do, let a `query` give each a number, as its `version`."
        )
    if files.sums:
        guesses[-1] += " Its `query` adds up the amounts that stand side by side."
    if files.term:
        guesses[-1] += f" '{files.term[1].name}' is the cover's own date, so it is in the `key`."
    if not own.peril and own.possible_perils:
        guesses[-1] += (
            f" If '{own.possible_perils[0].name}' is the type of claim, name it as `peril`."
        )
    return section


def _lines_that_count(own: ClaimColumns) -> dict[str, Any]:
    """Gives the keys of `_RULES`. `where` would let the version before a void one count."""
    named = {"version": own.versions.version, "replaces": own.versions.replaces}
    keys: dict[str, Any] = {key: column.name for key, column in named.items() if column}
    cancels = own.versions.cancels
    # A line that cancels another must be kept, or that other one would stand.
    wanted = {name: levels + cancels.get(name, []) for name, levels in own.paid_lines.items()}
    unwanted = {
        column.name: sorted(set(column.text.drop_nulls()) - set(wanted[column.name]))
        for column in own.free
        if column.name in wanted
    }
    if keys:
        for name, codes in own.versions.void.items():
            unwanted[name] = sorted({*unwanted.get(name, []), *codes})
        keys["void"] = {name: levels for name, levels in unwanted.items() if levels}
    else:
        keys["where"] = {name: sorted(set(wanted[name])) for name in wanted if unwanted[name]}
    keys["cancels"] = cancels
    return {key: value for key, value in keys.items() if value}


def _say_what_is_unused(files: ClaimsFiles, section: dict[str, Any], name: str) -> list[str]:
    """No date and no amount is dropped in silence."""
    keys = ("date", "paid_date", "amount", "version")
    used = {column for key in keys for column in options_of(section.get(key))}
    used |= {column.name for column in [*files.columns.amounts, *(files.term or [])]}
    unused = [column for column in files.columns.free if column.name not in used]
    dates = [x for x in unused if x.is_date or x.words & says.DATE - {"day"}]
    amounts = [x for x in unused if x not in dates and x.looks_like_money]
    sentences = []
    if dates:
        sentences.append(f"In {name}, these dates are not used: {_listed(dates)}.")
        if "date" not in section:
            sentences[-1] += " If one is the day of service, name it as `date`."
        elif "paid_date" not in section and any(not x.words & _OF_A_STAY for x in dates):
            sentences[-1] += " If one is the day of payment, name it as `paid_date`."
    if amounts:
        sentences.append(f"In {name}, these amounts are not counted: {_listed(amounts)}.")
    return sentences


def _listed(columns: list[Column]) -> str:
    return ", ".join(f"'{column.name}'" for column in columns)


def _peril_name(sample: Sample, others: list[Sample]) -> str:
    """It is what tells the file's name from those of the `others`."""
    fillers = {"claim", "claims", "clm", "line", "lines", "to"}
    fillers |= set.intersection(*(set(other.words) for other in others))
    words = [word for word in sample.words if word not in fillers and not word.isdigit()]
    if not words:
        shared = set.intersection(*(set(_parts_of_name(other)) for other in others))
        words = [part for part in _parts_of_name(sample) if part not in shared | fillers]
    name = "_".join(word for word in words if len(word) > 1 and not word.isdigit())
    return name if name and name not in RESERVED_PERIL_NAMES else "claims"


def _parts_of_name(sample: Sample) -> list[str]:
    return re.findall(r"[^\W_]+", Path(sample.path).stem.lower())
