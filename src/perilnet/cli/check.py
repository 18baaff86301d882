"""`perilnet check`: a study and its data, without a fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from perilnet.cli.output_guard import OutputGuard
from perilnet.cli.screen import aligned

if TYPE_CHECKING:
    import polars as pl

    from perilnet.data.portfolio import Portfolio
    from perilnet.tables.bundle import Tables


def check(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the portfolio to a .csv or .parquet file."),
    ] = None,
) -> None:
    """Check a study and its data, without fitting anything."""
    import polars as pl

    from perilnet.data.checks.splits import split_findings
    from perilnet.data.checks.tariffs import tariff_findings
    from perilnet.draft.check import checked
    from perilnet.errors import plural
    from perilnet.study.study_file import load_study
    from perilnet.tables.export import write_table

    guard = OutputGuard.for_table(output, [study])
    settings = load_study(study)
    guard.protect_data(settings.data)
    guard.protect(settings.tariff_files)
    if any(map(settings.runs_users_code, settings.models)):
        from perilnet.predictors.custom.checks import check_modules

        check_modules(settings)
    prepared = checked(settings)
    portfolio = prepared.portfolio
    in_splits = split_findings(portfolio, settings.data, settings.splits, settings.seed)
    findings = [tariff_findings(settings, portfolio), prepared.findings, in_splits]
    if settings.saved_tariffs:
        from perilnet.pricing.saved.findings import saved_findings
        from perilnet.storage.named_tariffs import open_saved

        findings.insert(0, saved_findings(settings, open_saved(settings, portfolio).values()))
    for row in pl.concat(findings).iter_rows(named=True):
        place, rows = ", ".join(filter(None, [row["file"], row["column"]])), row["rows"]
        typer.echo(f"{row['severity']}: {place}: {row['finding']} in {plural(rows, 'row')}")
        for text in filter(None, (row["examples"], row["rule"])):
            typer.echo(f"    {text}")
    for table in (prepared.reconciliation, _summary(portfolio, prepared.completion)):
        typer.echo(f"\n{aligned(table)}")
    typer.echo()
    if output:
        with_claims = bool(settings.data.codes or settings.claims_readers)
        write_table(output, prepared.as_table(settings.data, with_claims=with_claims))
        typer.echo(f"Wrote the portfolio to {output}.")
    sizes = {"row": len(portfolio), "peril": len(portfolio.counts), "model": len(settings.models)}
    listed = ", ".join(plural(size, noun) for noun, size in sizes.items())
    typer.echo(f"{study} is ready to run: {listed} and {plural(len(settings.tariffs), 'tariff')}.")


def _summary(portfolio: "Portfolio", completion: "Tables") -> "pl.DataFrame":
    import polars as pl

    rows = []
    for peril, counts in portfolio.counts.items():
        exposure = portfolio.exposure[portfolio.covers(peril)].sum()
        row = {"peril": peril, "exposure": exposure, "claims": int(counts.sum())}
        row["frequency"] = f"{counts.sum() / exposure:.4g}"
        if peril in portfolio.amounts:
            paid = portfolio.amounts[peril].sum()
            row |= {"paid": paid, "paid per exposure": paid / exposure}
        if peril in portfolio.paid_share:
            row["still unpaid"] = completion["completion"].filter(peril=peril)["unpaid"].sum()
        rows.append(row)
    return pl.DataFrame(rows)
