"""`perilnet price`: new members' premiums."""

from typing import Annotated

import typer

from perilnet.cli.options import (
    Data,
    Date,
    Decimal,
    Encoding,
    Experience,
    HeaderRow,
    History,
    Lookups,
    Missing,
    Output,
    Period,
    Plan,
    Separator,
    Sheet,
    Start,
    TariffDir,
    Timezone,
    file_format,
)
from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import hand_over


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
    start: Start = None,
    history: History = None,
    experience: Experience = None,
    plan: Plan = None,
    lookups: Lookups = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date: Date = None,
    timezone: Timezone = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> None:
    """Price new members: the id, a column per peril, and the total."""
    guard = OutputGuard.for_table(output, [data, history, experience, plan, *(lookups or [])])
    guard.protect_extracts(history)
    tariff = guard.load_tariff(tariff_dir)
    prices = tariff.price(
        data,
        details=details,
        format=file_format(context),
        period=period,
        start=start,
        history=history,
        experience=experience,
        plan=plan,
        lookups=lookups,
    )
    hand_over(prices, output, "price", labels=[tariff.id, "period"])
