"""The arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from perilnet.study.data import FileFormat

Data = Annotated[Path, typer.Argument(help="A members table: CSV, TSV, gzip, Parquet or Excel.")]
TariffDir = Annotated[Path, typer.Argument(help="A folder such as results/STUDY/tariffs/NAME.")]
Extracts = Annotated[Path, typer.Argument(help="A study file that points at today's extracts.")]
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
Lookups = Annotated[
    list[Path] | None,
    typer.Option("--lookup", help="A newer file for each of the study's lookups, in their order."),
]
Period = Annotated[
    int | None,
    typer.Option(help="The year to price. Default: the table's own, or the one after the data."),
]
History = Annotated[
    Path | None,
    typer.Option(
        help="The members' past: a study file, or the table that `check --output` writes."
    ),
]
Experience = Annotated[
    Path | None,
    typer.Option(help="A prospect's totals: its group, from, to, member_months and amount."),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="DATE",
        help="Price the twelve months from this day, such as 2026-07-01, or from a column's days.",
    ),
]
Plan = Annotated[
    Path | None, typer.Option(help="A YAML file with the plan's deductible, limits and expenses.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="A .csv or .parquet file. Default: the screen."),
]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1252.")]
Separator = Annotated[str | None, typer.Option(help="The character between the file's columns.")]
Decimal = Annotated[str | None, typer.Option(help="The file's decimal mark: . or ,")]
Date = Annotated[str | None, typer.Option(help="The order in its dates: day_first or month_first.")]
Timezone = Annotated[
    str | None, typer.Option(help="The zone of times that are stored as UTC, such as Asia/Tokyo.")
]
HeaderRow = Annotated[int | None, typer.Option(help="The row with the column names, from 1.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Missing = Annotated[list[str] | None, typer.Option(help="A spelling of a missing value.")]


def file_format(context: typer.Context) -> "FileFormat":
    """The `format` settings that the command's options stand for."""
    from perilnet.study.data import FileFormat
    from perilnet.study.study_file import validated

    given = {key: value for key in FileFormat.model_fields if (value := context.params[key])}
    return validated(FileFormat, given, source="The options")
