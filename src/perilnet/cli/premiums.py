"""`perilnet premiums`: a tariff's monthly premiums under a plan, as a table to file."""

from typing import Annotated

import typer

from perilnet.cli.options import Output, Period, Plan, TariffDir
from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import hand_over


def premiums(
    tariff_dir: TariffDir,
    plan: Plan = None,
    by: Annotated[
        list[str] | None, typer.Option(help="A feature to list. Give several. Default: all.")
    ] = None,
    period: Period = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first day of the twelve months."),
    ] = None,
    output: Output = None,
) -> None:
    """List the monthly premium, with expenses, for each age, area and so on."""
    tariff = OutputGuard.for_table(output, [plan]).load_tariff(tariff_dir)
    table = tariff.monthly_premiums(plan=plan, by=by or None, period=period, start=start)
    table = table.with_columns(table["monthly_premium"].round(2))
    hand_over(table, output, "premium", labels=table.columns[:-1])
