"""Small raw extracts for tests, and the portfolio that they give."""

import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import polars as pl

from perilnet.data.prepare import prepare_portfolio
from perilnet.data.prepared import Prepared
from perilnet.study.data import DataSettings

CLAIMS = {"path": "claims*.csv", "key": "id", "date": "day", "amount": "paid"}
SPANS = {"members": "members.csv", "id": "id", "cover": {"start": "start", "end": "end"}}


class Result(NamedTuple):
    """The table of `check --output` without its days and shares, and all that was prepared."""

    table: pl.DataFrame
    prepared: Prepared


def prepare(members, lines=None, table=None, files=None, **settings):
    """Prepare a portfolio from CSV texts or frames, and check its reconciliation.

    `members` may also be a query. `lines` are the claims, `table` has further keys for them, and
    `files` further files by name. The `settings` go into `data`, where None removes a default.
    """
    contents = {"members": members}
    if isinstance(members, dict):
        settings["members"] = contents.pop("members")
    if lines is not None:
        contents["claims"] = lines
    contents |= files or {}
    settings = SPANS | {"claims": CLAIMS | (table or {})} | settings
    data = DataSettings(**{key: value for key, value in settings.items() if value is not None})
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, content in contents.items():
            text = content if isinstance(content, str) else content.write_csv()
            Path(f"{name}.csv").write_text(text)
        prepared = prepare_portfolio(data, splits={}, seed=1)
    assert_adds_up(prepared)
    table = prepared.as_table(data).drop("^(first|last)_day$", "^.*_(paid|known)_share$")
    return Result(table, prepared)


def assert_adds_up(prepared):
    """Each file's steps add up to what was read, and what they keep is in the portfolio."""
    reconciliation = prepared.reconciliation
    sign = pl.when(step="read").then(-1).otherwise(1)
    rest = reconciliation.group_by("file").agg((pl.col("lines", "amount") * sign).sum().abs())
    assert rest["lines"].max() == 0
    assert round(rest["amount"].max(), 4) == 0
    kept = reconciliation.filter(step="in the portfolio")["amount"].sum()
    in_portfolio = sum(amounts.sum() for amounts in prepared.portfolio.amounts.values())
    assert abs(kept - in_portfolio) < 1e-4


def findings(prepared):
    """The rows of the data-quality table, by their finding."""
    return {row["finding"]: row for row in prepared.findings.iter_rows(named=True)}


def steps(prepared, file="claims.csv"):
    """The lines and the amount of each step in a file's reconciliation."""
    rows = prepared.reconciliation.filter(file=file).drop("file").rows()
    return {step: (lines, amount) for step, lines, amount in rows}
