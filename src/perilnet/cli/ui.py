"""`perilnet ui`: MLflow's pages."""

from typing import Annotated

import typer

from perilnet.process import become


def ui(port: Annotated[int, typer.Option(help="The port on 127.0.0.1.")] = 5000) -> None:
    """Open MLflow's UI on this folder's store, for this machine only."""
    from perilnet.tracking.local_server import leaderboards, server_command

    command = server_command(port)
    typer.echo(f"Open http://127.0.0.1:{port} in a browser, or a study's ranking. Ctrl+C stops it.")
    for study, address in leaderboards(port).items():
        typer.echo(f"\n{study}: {address}\n")
    become(command)
