"""Tables for the terminal."""

import sys
import textwrap
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from perilnet.errors import plural

if TYPE_CHECKING:
    import polars as pl

_MOST_SHOWN = 30


def hand_over(
    table: "pl.DataFrame", output: Path | None, noun: str, labels: Collection[str | None]
) -> None:
    """Write the table to the `output`, or else show its first rows, or else pipe it as CSV.

    `noun` says what a row is. The columns named in `labels` hold no amounts.
    """
    from perilnet.tables.export import csv_text, write_table

    if output:
        write_table(output, table)
        typer.echo(f"Wrote {plural(len(table), noun)} to {output}.")
    elif sys.stdout.isatty():
        shown = table.head(_MOST_SHOWN)
        typer.echo(aligned(shown.with_columns(x.cast(str) for x in shown if x.name in labels)))
        if len(table) > _MOST_SHOWN:
            typer.echo(f"… and {len(table) - _MOST_SHOWN:,} more. --output writes them all.")
    else:
        typer.echo(csv_text(table), nl=False)


def as_paragraphs(answers: Mapping[str, str]) -> str:
    """Each answer, wrapped and indented, below its question."""
    wrapper = textwrap.TextWrapper(96, initial_indent="  ", subsequent_indent="  ")
    return "\n\n".join(f"{question}\n{wrapper.fill(text)}" for question, text in answers.items())


def aligned(table: "pl.DataFrame", right: Collection[str] = ()) -> str:
    """With words on the left, and numbers on the right and to the cent.

    The columns named in `right` hold numbers that are written out already.

    >>> import polars as pl
    >>> print(aligned(pl.DataFrame({"peril": ["dental"], "claims": [1200], "paid": [0.126]})))
    peril   claims  paid
    dental   1,200  0.13
    """
    columns = []
    for column in table:
        form = "z,.2f" if column.dtype.is_float() else "," if column.dtype.is_integer() else ""
        cells = [column.name, *("" if x is None else format(x, form) for x in column)]
        pad = str.rjust if form or column.name in right else str.ljust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
