"""`perilnet monitor`: a tariff in force against today's claims, and what to do about it."""

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from perilnet.cli.options import Extracts, Folder, TariffDir
from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import aligned, as_paragraphs
from perilnet.errors import PerilnetWarning
from perilnet.files import write_file

if TYPE_CHECKING:
    from perilnet.pricing.monitoring.monitoring import Monitoring

_TABLE, _PAGE, _VERDICT = "monitoring.csv", "monitoring.html", "verdict.json"
_STATUS = {"keep": 0, "move": 3, "refit": 4}  # 1 is an error, and 2 a wrong command line


def monitor(
    tariff_dir: TariffDir,
    study: Extracts,
    output: Folder,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="The first day to look at. Default: after its own data."
        ),
    ] = None,
    exit_status: Annotated[
        bool, typer.Option("--exit-status", help="Exit with 3 to move the level, and 4 to refit.")
    ] = False,
) -> None:
    """Set a tariff against the claims since: keep it, move its level, or refit it."""
    import polars as pl

    from perilnet.pricing.monitoring.monitoring import Monitoring
    from perilnet.report.monitoring.page import facts, monitoring_page
    from perilnet.tables.export import write_table

    guard = OutputGuard.in_folder(output, _TABLE, [study])
    guard.protect_extracts(study)
    monitoring = Monitoring.of(guard.load_tariff(tariff_dir), study, start)
    for note in monitoring.notes:
        warnings.warn(note, PerilnetWarning, stacklevel=1)

    verdict = monitoring.verdict
    write_table(output / _TABLE, monitoring.table)
    write_file(output / _PAGE, monitoring_page(monitoring))
    write_file(output / _VERDICT, json.dumps(asdict(verdict), indent=2) + "\n")
    perils = monitoring.rows_of("all", "peril").select(
        pl.col("level").alias("peril"),
        pl.col("actual", "expected").round().cast(int),
        pl.col("ratio", "low", "high"),
    )
    typer.echo(f"{aligned(perils)}\n")
    typer.echo(as_paragraphs(facts(monitoring) | {verdict.advice: verdict.reason}))
    typer.echo(f"\nWrote {output / _PAGE}, {_TABLE} and {_VERDICT}.")
    _log(monitoring, tariff_dir, output)
    if exit_status:
        raise typer.Exit(_STATUS[verdict.action])


def _log(monitoring: "Monitoring", tariff_dir: Path, output: Path) -> None:
    """A store that fails must not hide the verdict."""
    from perilnet.tracking.environment import configure_mlflow

    configure_mlflow()
    from perilnet.tracking.failures import warning_for
    from perilnet.tracking.monitoring import log_monitoring
    from perilnet.tracking.store import Store

    store = Store.of(monitoring.book.study)
    try:
        log_monitoring(store, monitoring, tariff_dir, output / _PAGE)
    except Exception as error:  # MLflow passes on those of SQLAlchemy, requests and the system
        warnings.warn(warning_for(error, store, output), PerilnetWarning, stacklevel=1)
