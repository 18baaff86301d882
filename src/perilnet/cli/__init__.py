"""The `perilnet` command. Each subcommand imports only what it uses."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import perilnet
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.process import tune_for_numerics

app = typer.Typer(
    help="Fit, compare, explain and apply insurance tariffs. Start with: perilnet init DATA",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Data = Annotated[Path, typer.Argument(help="A members table: CSV, TSV, gzip, Parquet or Excel.")]
TariffDir = Annotated[Path, typer.Argument(help="A folder such as results/STUDY/tariffs/NAME.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1252.")]
Separator = Annotated[str | None, typer.Option(help="The character between the file's columns.")]
Decimal = Annotated[str | None, typer.Option(help="The file's decimal mark: . or ,")]
HeaderRow = Annotated[int | None, typer.Option(help="The row with the column names, from 1.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Missing = Annotated[list[str] | None, typer.Option(help="A spelling of a missing value.")]


def main() -> None:
    tune_for_numerics()
    warnings.simplefilter("always", PerilnetWarning)
    warnings.showwarning = lambda message, *_, **__: typer.echo(f"Note: {message}", err=True)
    try:
        app(prog_name="perilnet")
    except PerilnetError as error:
        sys.exit(f"Error: {error}")


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        typer.echo(f"perilnet {perilnet.__version__}")
        raise typer.Exit


@app.command()
def init(
    context: typer.Context,
    data: Data,
    output: Annotated[Path, typer.Option("--output", "-o", help="The new study file.")] = Path(
        "study.yaml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Draft a commented study file from a table, and say what was guessed."""
    from perilnet.draft import draft_study
    from perilnet.files import write_file

    if output.exists() and not force:
        raise PerilnetError(f"{output} exists. Choose another --output, or add --force.")
    draft = draft_study(data, format=_file_format(context))
    write_file(output, draft.text)
    typer.echo("\n".join(f"- {guess}" for guess in draft.guesses))
    typer.echo(f"\nWrote {output}. Read it, then run: perilnet run {output}")


@app.command()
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


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(context: typer.Context) -> None:
    """Run a study: perilnet run [STUDY.yaml] [Snakemake's flags]

    Without a study file it runs the default study. It uses all cores unless you give --cores N.
    On a cluster, add --profile slurm or --profile generic. Results go to results/STUDY/.
    """
    from perilnet.jobs.command import snakemake_command

    _become(snakemake_command(context.args))


@app.command()
def price(
    context: typer.Context,
    tariff_dir: TariffDir,
    data: Data,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv or .parquet file. Default: the screen."),
    ] = None,
    details: Annotated[
        bool,
        typer.Option("--details", help="Add frequencies, severities and the standard deviation."),
    ] = False,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Price new members: the id, a column per peril, and the total."""
    from perilnet.data.export import csv_text, write_table

    if output and output.exists() and data.exists() and output.samefile(data):
        raise PerilnetError(f"The prices would overwrite {data}. Choose another --output.")
    if output and output.suffix.lower() in (".xlsx", ".xls", ".gz"):
        raise PerilnetError(f"{output}: prices are written as .csv or .parquet.")
    tariff = perilnet.load_tariff(tariff_dir)
    prices = tariff.price(data, details=details, format=_file_format(context))
    if output:
        write_table(output, prices)
        typer.echo(f"Wrote {len(prices):,} prices to {output}.")
    else:
        typer.echo(csv_text(prices), nl=False)


@app.command()
def explain(
    context: typer.Context,
    tariff_dir: TariffDir,
    data: Data,
    member: Annotated[str | None, typer.Option(help="Explain only the rows with this id.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most rows to explain.")] = 10,
    background: Annotated[
        Path | None,
        typer.Option(help="Compare with the average of this table, not with a typical member."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Also write a table, with a column per peril."),
    ] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Say why a member pays what they pay: each feature's share of the premium."""
    from perilnet.data.export import write_table
    from perilnet.explain.member_premiums import as_text, explain_members

    tariff, form = perilnet.load_tariff(tariff_dir), _file_format(context)
    table = explain_members(
        tariff, data, member=member, limit=limit, background=background, format=form
    )
    typer.echo(as_text(table))
    if output:
        write_table(output, table)


@app.command()
def ui(port: Annotated[int, typer.Option(help="The port on 127.0.0.1.")] = 5000) -> None:
    """Open MLflow's UI on this folder's store, for this machine only."""
    from perilnet.tracking.ui import leaderboards, server_command

    command = server_command(port)
    typer.echo(f"Open http://127.0.0.1:{port} in a browser, or a study's ranking. Ctrl+C stops it.")
    for study, address in leaderboards(port).items():
        typer.echo(f"\n{study}: {address}\n")
    _become(command)


def _file_format(context: typer.Context) -> Any:
    from perilnet.study.data import FileFormat
    from perilnet.study.study_file import validated

    given = {key: value for key in FileFormat.model_fields if (value := context.params[key])}
    return validated(FileFormat, given, source="The options")


def _become(command: list[str]) -> NoReturn:
    """Replace this process, so that signals and the exit code are the command's own."""
    sys.stdout.flush()
    os.execv(command[0], command)
