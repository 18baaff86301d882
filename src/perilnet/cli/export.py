"""`perilnet export`: an exact rate table as one SQL query."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from perilnet.cli.options import TariffDir
from perilnet.cli.output_guard import OutputGuard
from perilnet.errors import PerilnetWarning
from perilnet.files import write_file


def export(
    tariff_dir: TariffDir,
    sql: Annotated[Path, typer.Option(help="The file to write, such as price.sql.")],
    period: Annotated[
        int | None, typer.Option(help="The year to price. Default: the one after the data.")
    ] = None,
) -> None:
    """Write a rate table as one query that prices a database's table `members`."""
    from perilnet.pricing.sql.query import export_query

    tariff = OutputGuard(sql, [], option="--sql").load_tariff(tariff_dir)
    exported = export_query(tariff, period)
    write_file(sql, exported.sql)
    for note in exported.notes:
        warnings.warn(note, PerilnetWarning, stacklevel=1)
    year = "" if exported.period is None else f" for {exported.period}"
    typer.echo(f"Wrote the query{year} to {sql}. Its first lines list the columns that it needs.")
