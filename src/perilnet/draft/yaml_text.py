"""The study as YAML, with comments for someone who has not seen one before."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

_COMMENTS = {
    "study": "the folder under results/",
    "id": "rows that share it share a fold",
    "group": "so do these, and errors allow for their likeness",
    "family": "for family deductibles, and a premium on the subscriber's row",
    "exposure": "time at risk",
    "exposure_unit": "years, months, weeks or days",
    "headcount": "the members in each rating cell",
    "premium": "scored as the current tariff",
    "premium_per": "month, year, or row for the whole of its cover",
    "invalid_rows": "`stop` lists such rows instead",
    "format": "how the file is written",
    "cover": "both days count; an empty end means still covered",
    "period": "the year or month of each row",
    "benefit": "`covered` says which of them cover each peril",
    "window": "cover and claims count only between these days",
    "lookups": "each adds its columns to the members",
    "claims": "lines that share an `id` are one claim",
    "codes": "diagnoses, procedures and drugs, for `history: claims`",
    "perils": "`amount` is the row's total; add `cap: 50000` to cap large claims",
    "amounts": "`allowed` is before the members' share, and `paid` after it",
    "features": "numeric or categorical",
    "splits": "the answer rests on the first; `rolling` tests the last periods",
    "models": "a model is a family times a predictor",
    "tariffs": "premium = frequency × severity, summed over the perils",
}
_DATA_KEYS = [
    "members",
    "format",
    "id",
    "group",
    "family",
    "exposure",
    "exposure_unit",
    "headcount",
    "cover",
    "period",
    "benefit",
    "window",
    "premium",
    "premium_per",
    "invalid_rows",
    "lookups",
    "claims",
    "codes",
    "perils",
    "amounts",
    "features",
]
_KEYWORDS = {"true", "false", "null", "yes", "no", "on", "off"}


def write_study(study: dict[str, Any], guesses: list[str], withheld: dict[str, str]) -> str:
    """`withheld` has the columns that are no features on principle, each with its reason."""
    lines = ["# Drafted by `perilnet init`. Check these guesses, then try `perilnet check`."]
    for guess in guesses:
        printable = "".join(c if c.isprintable() else "?" for c in guess)
        lines += textwrap.wrap(printable, 100, initial_indent="# - ", subsequent_indent="#   ")
    for key, value in study.items():
        lines.append("")
        if key == "data":
            lines.append("data:")
            for name in filter(value.get, _DATA_KEYS):
                lines += _entry(name, value[name], "  ")
            lines += [
                f"    # {_inline(name)}: categorical  # {why}" for name, why in withheld.items()
            ]
        else:
            lines += _entry(key, value, "")
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any, indent: str) -> Iterator[str]:
    is_list = isinstance(value, list)
    is_section = isinstance(value, dict) and key not in ("cover", "window")
    line = f"{indent}{key}:" if is_section or is_list else f"{indent}{key}: {_inline(value)}"
    yield f"{line:<30}  # {_COMMENTS[key]}" if key in _COMMENTS else line
    for name, item in value.items() if is_section else []:
        yield f"{indent}  {_inline(name)}: {_value(name, item, indent + '    ')}"
    for table in value if is_list else []:
        for place, (name, item) in enumerate(table.items()):
            start = f"{indent}    " if place else f"{indent}  - "
            yield f"{start}{name}: {_value(name, item, indent + '      ')}"


def _value(key: str, value: Any, indent: str) -> str:
    """A query stands below its key, as it would be typed."""
    if key == "query" and isinstance(value, str) and "\n" in value:
        return "|\n" + textwrap.indent(value.rstrip(), indent)
    return _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)}: {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, str):
        return str(value)
    if (
        re.fullmatch(r"([^\W\d]|/)[\w./*-]*|\d{4}-\d\d-\d\d", value)
        and value.lower() not in _KEYWORDS
    ):
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=10**9).strip()
