"""`perilnet price`: new members' premiums."""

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
    Output,
    Period,
    Plan,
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
    output: Output = None,
    details: Annotated[
        bool,
        typer.Option(
            "--details", help="Add frequencies, severities, the spread and a plan's value."
        ),
    ] = False,
    period: Period = None,
    history: History = None,
    plan: Plan = None,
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

    check_output(output, [data, history, plan, *(lookups or [])])
    tariff = load_tariff(tariff_dir)
    prices = tariff.price(
        data,
        details=details,
        format=file_format(context),
        period=period,
        history=history,
        plan=plan,
        lookups=lookups,
    )
    if output:
        write_table(output, prices)
        typer.echo(f"Wrote {len(prices):,} prices to {output}.")
    else:
        typer.echo(csv_text(prices), nl=False)
