"""`perilnet price`: new members' premiums."""

from pathlib import Path
from typing import Annotated

import typer

from perilnet.cli.options import (
    Data,
    Decimal,
    Encoding,
    HeaderRow,
    Missing,
    Separator,
    Sheet,
    TariffDir,
    file_format,
)
from perilnet.errors import PerilnetError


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
    from perilnet.storage.saved_tariff import load_tariff

    if output and output.exists() and data.exists() and output.samefile(data):
        raise PerilnetError(f"The prices would overwrite {data}. Choose another --output.")
    if output and output.suffix.lower() in (".xlsx", ".xls", ".gz"):
        raise PerilnetError(f"{output}: prices are written as .csv or .parquet.")
    tariff = load_tariff(tariff_dir)
    prices = tariff.price(data, details=details, format=file_format(context))
    if output:
        write_table(output, prices)
        typer.echo(f"Wrote {len(prices):,} prices to {output}.")
    else:
        typer.echo(csv_text(prices), nl=False)
