"""What the checks find: rows of the data-quality table, and problems that stop the run."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import polars as pl

from perilnet.errors import PerilnetError, show

EXAMPLES = 3  # the most rows that a message shows
Severity = Literal["note", "warning"]

_ROW_OF_EXAMPLE = re.compile(r"(?:^|; )(row \d+): ")
# What a rule may quote of its rows, and what takes its place. A rule gives money with two decimals.
_QUOTED_IN_RULES = {
    r", with -?[\d,]+\.\d\d in all\.": ".",
    r"(?<!: )(?<![\d,.])-?\d[\d,]*\.\d\d(?![\d%])": "[amount]",  # but not `key: 0.05`
    r"`missing: \[.*?\]`": "`missing: […]`",
    r"(?<!: )(\d{4}-\d\d)-\d\d": r"\1",  # a window may start with one member's claim
}


class Finding(NamedTuple):
    """A row of the data-quality table: what was found, and the `rule` that dealt with it."""

    file: str
    column: str
    finding: str
    rows: int
    examples: str
    rule: str
    severity: Severity


@dataclass
class Findings:
    """What the checks `found`, for the data-quality table, and the `problems` that stop a run."""

    found: list[Finding] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def stop_at_problems(self, subject: str = "The data") -> None:
        """Raise one error that lists each problem once, if there are any."""
        problems = list(dict.fromkeys(self.problems))
        if len(problems) == 1:
            raise PerilnetError(problems[0])
        if problems:
            raise PerilnetError.listing(subject, problems)

    def to_table(self) -> pl.DataFrame:
        """Give the data-quality table: warnings first, and otherwise in the order of the checks."""
        schema = {name: pl.Int64 if name == "rows" else pl.String for name in Finding._fields}
        distinct = dict.fromkeys(self.found)
        found = sorted(distinct, key=lambda finding: finding.severity == "note")
        return pl.DataFrame(found, schema=schema, orient="row")


def of_all_batches(findings: Iterable[Finding]) -> list[Finding]:
    """Join the batches' findings, each with the rows of all and the examples of the first."""
    joined: dict[Finding, Finding] = {}
    for found in findings:
        kind = found._replace(rows=0, examples="")
        if kind in joined:
            joined[kind] = joined[kind]._replace(rows=joined[kind].rows + found.rows)
        else:
            joined[kind] = found
    return list(joined.values())


def list_examples(numbers: Iterable[int], values: Iterable[object], total: int) -> str:
    """List some of `total` rows with their values, as in `row 4: -1; row 9: (empty); …`."""
    shown = [f"row {number}: {show(value)}" for number, value in zip(numbers, values, strict=True)]
    if total > len(shown):
        shown.append("…")
    return "; ".join(shown)


def without_values(quality: pl.DataFrame) -> pl.DataFrame:
    """Give the data-quality table with its row numbers, and without what those rows hold."""
    return quality.with_columns(
        examples=pl.Series(map(_row_numbers, quality["examples"]), dtype=pl.String),
        rule=pl.Series(map(_without_quotes, quality["rule"]), dtype=pl.String),
    )


def _row_numbers(examples: str) -> str:
    rows = list(dict.fromkeys(_ROW_OF_EXAMPLE.findall(examples)))
    if examples.endswith("; …"):
        rows.append("…")
    return "; ".join(rows)


def _without_quotes(rule: str) -> str:
    for pattern, replacement in _QUOTED_IN_RULES.items():
        rule = re.sub(pattern, replacement, rule)
    return rule
