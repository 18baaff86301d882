"""The `perilnet` command, with a file for each subcommand.

It takes the user's arguments, and gives files and messages. A subcommand imports its work only
when it runs, so that `--help` and `run` wait for no numerical library.
"""

import logging
import sys
import warnings
from typing import Annotated

import typer

from perilnet.cli import (
    check,
    example,
    explain,
    export,
    init,
    monitor,
    premiums,
    price,
    quote,
    renew,
    run,
    ui,
)
from perilnet.cli.command import Command
from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.process import tune_for_numerics
from perilnet.version import __version__

_PASSES_FLAGS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}

app = typer.Typer(
    help="Fit, compare, explain and apply insurance tariffs. Start with: perilnet init DATA",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=Command)(example.example)
app.command(cls=Command)(init.init)
app.command(cls=Command)(check.check)
app.command(cls=Command, context_settings=_PASSES_FLAGS_ON)(run.run)
app.command(cls=Command)(price.price)
app.command(cls=Command)(quote.quote)
app.command(cls=Command)(renew.renew)
app.command(cls=Command)(premiums.premiums)
app.command(cls=Command)(monitor.monitor)
app.command(cls=Command)(explain.explain)
app.command(cls=Command)(export.export)
app.command(cls=Command)(ui.ui)


def main() -> None:
    """Run the command, and show the user's mistakes without a traceback."""
    tune_for_numerics()
    warnings.simplefilter("always", PerilnetWarning)
    warnings.showwarning = lambda message, *_, **__: typer.echo(f"Note: {message}", err=True)
    progress = logging.getLogger("perilnet")
    progress.addHandler(logging.StreamHandler())
    progress.setLevel(logging.INFO)
    try:
        app(prog_name="perilnet")
    except PerilnetError as error:
        sys.exit(f"Error: {error}")


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        typer.echo(f"perilnet {__version__}")
        raise typer.Exit
