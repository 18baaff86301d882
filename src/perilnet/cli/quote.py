"""`perilnet quote`: what a group of members will cost, and how sure that is."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    Separator,
    Sheet,
    Start,
    TariffDir,
    Timezone,
    file_format,
)
from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import aligned

if TYPE_CHECKING:
    import polars as pl

_MOST_SHOWN = 20
_LINES = {
    "expected": "Expected cost",
    "std": "Standard deviation",
    "var_95": "Exceeded in 1 year of 20",
    "var_995": "Exceeded in 1 year of 200",
    "tvar_99": "Mean of the worst 1% of years",
    "specific": "Specific stop-loss",
    "specific_low": "  its 95% range, from",
    "specific_high": "  to",
    "aggregate": "Aggregate stop-loss",
    "premium": "Premium",
}
_SHARES = {"actuarial_value": "Actuarial value", "relative_cost": "Cost relative to the first"}


def quote(
    context: typer.Context,
    tariff_dir: TariffDir,
    data: Data,
    by: Annotated[
        str | None, typer.Option(help="The column that names the groups. Default: all are one.")
    ] = None,
    output: Output = None,
    details: Annotated[
        bool, typer.Option("--details", help="Add the exposure, and the parts of the stop-loss.")
    ] = False,
    period: Period = None,
    start: Start = None,
    history: History = None,
    experience: Experience = None,
    plans: Annotated[
        list[Path] | None,
        typer.Option("--plan", help="A YAML file with a plan. Give several to compare them."),
    ] = None,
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
    """Quote a group: its expected cost, its spread and tail, its stop-loss and its premium."""
    from perilnet.errors import plural
    from perilnet.pricing.plans.under_plan import QUOTED_IN_DETAIL
    from perilnet.tables.export import write_table

    plans = plans or []
    guard = OutputGuard.for_table(output, [data, history, experience, *plans, *(lookups or [])])
    guard.protect_extracts(history)
    quotes = guard.load_tariff(tariff_dir).quote(
        data,
        by=by,
        period=period,
        start=start,
        history=history,
        experience=experience,
        plan=plans if len(plans) > 1 else next(iter(plans), None),
        details=True,
        format=file_format(context),
        lookups=lookups,
    )
    table = quotes if details else quotes.drop(QUOTED_IN_DETAIL)
    is_one_group = not by and len(quotes) == max(len(plans), 1)
    typer.echo(_of_one_group(quotes) if is_one_group else _of_several(table))
    if output:
        write_table(output, table)
        typer.echo(f"\nWrote {plural(len(table), 'quote')} to {output}.")


def _of_one_group(quotes: "pl.DataFrame") -> str:
    """A line for each figure, and a column for each plan if there are several."""
    import polars as pl

    from perilnet.errors import plural

    members = quotes["members"][0]
    heading = f"A group of {plural(members, 'member')}"
    is_optional = ("specific", "aggregate")
    shown = [key for key in _LINES if quotes[key].sum() or not key.startswith(is_optional)]
    labels = [_LINES[key] for key in shown]
    if "plan" not in quotes.columns:
        totals = quotes.select(shown).row(0)
        columns = {
            heading: labels,
            "total": [round(total) for total in totals],
            "per member": [total / members for total in totals],
        }
        return aligned(pl.DataFrame(columns))

    by_plan = {heading: [*labels, *_SHARES.values()]}
    for row in quotes.iter_rows(named=True):
        amounts = [_written(row[key], ",.0f") for key in shown]
        by_plan[row["plan"]] = [*amounts, *(_written(row[key], ".1%") for key in _SHARES)]
    return aligned(pl.DataFrame(by_plan), right=quotes["plan"].to_list())


def _of_several(quotes: "pl.DataFrame") -> str:
    import polars as pl

    labels = quotes.columns[: quotes.columns.index("members")]
    has_no_range = [key for key in _LINES if key in quotes and quotes[key].is_null().all()]
    shown = quotes.head(_MOST_SHOWN).drop(has_no_range if len(quotes) else [])
    shares = [key for key in _SHARES if key in quotes]
    shown = shown.with_columns(pl.col(labels).cast(pl.String)).with_columns(
        pl.col(pl.Float64).exclude("exposure", *shares).round().cast(int),
        *(pl.Series(key, [_written(x, ".1%") for x in shown[key]], pl.String) for key in shares),
    )
    text = aligned(shown, right=shares)
    if len(quotes) > _MOST_SHOWN:
        text += f"\n… and {len(quotes) - _MOST_SHOWN:,} more, which --output writes too."
    return text


def _written(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
