"""`perilnet renew`: each group's next premium, a summary of the book, and the exhibits."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from perilnet.cli.options import Extracts, Folder, Plan, TariffDir
from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import as_paragraphs
from perilnet.errors import PerilnetWarning, plural


def renew(
    tariff_dir: TariffDir,
    study: Extracts,
    output: Folder,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The day of the renewal, or a column with each group's. Default: after the data.",
        ),
    ] = None,
    plan: Plan = None,
    cap: Annotated[
        float | None, typer.Option(help="The most by which a premium may rise, such as 0.15.")
    ] = None,
    spread: Annotated[
        bool, typer.Option("--spread", help="Let the others pay for what the cap costs.")
    ] = False,
    current_plan: Annotated[
        Path | None, typer.Option(help="The plan in force, if it is not --plan.")
    ] = None,
    exhibits: Annotated[
        bool, typer.Option(help="Write a page and a workbook for each group.")
    ] = True,
) -> None:
    """Renew every group in force: its premium today, its next one, and why they differ."""
    from perilnet.pricing.renewal.renewal import Renewal
    from perilnet.pricing.renewal.terms import Terms
    from perilnet.report.renewal.folder import EXHIBITS, SUMMARY, TABLE, write_renewal
    from perilnet.report.renewal.summary import facts, headline

    guard = OutputGuard.in_folder(output, TABLE, [study, plan, current_plan])
    guard.protect_extracts(study)
    tariff = guard.load_tariff(tariff_dir)
    terms = Terms.of(tariff, plan=plan, current_plan=current_plan, cap=cap, spread=spread)
    renewal = Renewal.of(tariff, study, start, terms)
    for note in renewal.notes:
        warnings.warn(note, PerilnetWarning, stacklevel=1)

    files = write_renewal(output, renewal, with_exhibits=exhibits)
    if stale := sorted(set(output.glob(f"{EXHIBITS}/*")) - set(files)):
        note = f"This renewal did not write {plural(len(stale), 'file')} such as {stale[0]}."
        warnings.warn(f"{note} Remove what is out of date.", PerilnetWarning, stacklevel=1)
    typer.echo(f"{headline(renewal)}\n\n{as_paragraphs(facts(renewal))}")
    typer.echo(f"\nWrote {output / TABLE} and {output / SUMMARY}.")
    if files:
        typer.echo(f"Wrote {plural(len(files) // 2, 'exhibit')} to {output / EXHIBITS}.")
