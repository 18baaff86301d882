"""`perilnet check`: a study and its data, without a fit."""

from pathlib import Path
from typing import Annotated

import typer


def check(study: Annotated[Path, typer.Argument(help="The study file.")]) -> None:
    """Check a study and its data, without fitting anything."""
    import polars as pl

    from perilnet.data.assembly import load_portfolio
    from perilnet.data.splits import split_findings
    from perilnet.data.suitability import check_study
    from perilnet.study.study_file import load_study

    settings = load_study(study)
    portfolio, findings = load_portfolio(settings.data, settings.splits, settings.seed)
    check_study(settings, portfolio)
    in_splits = split_findings(portfolio, settings.data, settings.splits, settings.seed)
    for row in pl.concat([findings, in_splits]).iter_rows(named=True):
        typer.echo("{severity}: {file}, {column}: {finding} in {rows:,} rows".format(**row))
        typer.echo(
            "".join(f"    {text}\n" for text in (row["examples"], row["rule"]) if text), nl=False
        )
    typer.echo(
        f"{study} is ready to run: {len(portfolio):,} rows, {len(portfolio.counts)} perils, "
        f"{len(settings.models)} models and {len(settings.tariffs)} tariffs."
    )
