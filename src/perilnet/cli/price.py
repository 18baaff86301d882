"""`perilnet price`: new members' premiums."""

from pathlib import Path
from typing import Annotated

import typer

from perilnet.cli.options import (
    Data,
    Date,
    Decimal,
    Encoding,
    HeaderRow,
    History,
    Lookups,
    Missing,
    Period,
    Separator,
    Sheet,
    TariffDir,
    check_output,
    file_format,
)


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
    period: Period = None,
    history: History = None,
    lookups: Lookups = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date: Date = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Price new members: the id, a column per peril, and the total."""
    from perilnet.data.export import csv_text, write_table
    from perilnet.storage.saved_tariff import load_tariff

    check_output(output, [data, history, *(lookups or [])])
    tariff = load_tariff(tariff_dir)
    prices = tariff.price(
        data,
        details=details,
        format=file_format(context),
        period=period,
        history=history,
        lookups=lookups,
    )
    if output:
        write_table(output, prices)
        typer.echo(f"Wrote {len(prices):,} prices to {output}.")
    else:
        typer.echo(csv_text(prices), nl=False)
