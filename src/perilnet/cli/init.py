"""`perilnet init`: a first study file."""

from pathlib import Path
from typing import Annotated

import typer

from perilnet.cli.options import (
    Date,
    Decimal,
    Encoding,
    HeaderRow,
    Missing,
    Separator,
    Sheet,
    file_format,
)
from perilnet.errors import PerilnetError


def init(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(help="A table, several tables, or their folder.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The new study file.")] = Path(
        "study.yaml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date: Date = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Draft a commented study file from your tables, and say what was guessed."""
    from perilnet.draft import draft_study
    from perilnet.files import write_file

    if output.exists() and not force:
        raise PerilnetError(f"{output} exists. Choose another --output, or add --force.")
    draft = draft_study(*data, format=file_format(context))
    write_file(output, draft.text)
    typer.echo("\n".join(f"- {guess}" for guess in draft.guesses))
    step = "Replace each {choose: …} in it" if draft.has_choices else "Read it"
    typer.echo(f"\nWrote {output}. {step}, then run: perilnet run {output}")
