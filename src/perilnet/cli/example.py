"""`perilnet example`: files to try everything on."""

from pathlib import Path
from typing import Annotated

import typer

from perilnet.errors import PerilnetError


def example(
    folder: Annotated[Path, typer.Argument(help="A new folder for the files.")] = Path("extract"),
    members: Annotated[int, typer.Option(min=500, max=10**6, help="How many to simulate.")] = 4000,
) -> None:
    """Write a simulated insurer's extract: spans of cover, members' details and claim lines."""
    from perilnet.data.examples.insurer import Insurer
    from perilnet.tables.export import write_table

    target = folder.resolve()  # `new/../extract` is `extract`, once `new` has been made
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise PerilnetError(f"{folder} exists and is no empty folder. Name a new one.")
    for name, table in Insurer(members, premiums=True).extract().items():
        write_table(path := folder / f"{name}.csv", table)
        typer.echo(f"{path}: {len(table):,} rows")
    typer.echo(f"\nAll of it is simulated. Next, run: perilnet init {folder}")
