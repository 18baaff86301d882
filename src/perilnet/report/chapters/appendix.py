"""The rate tables' standing, the regressions' tests, and how to reproduce the run."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

import polars as pl
import yaml

from perilnet.report.blocks import Block, Chart, Table, Text, listed
from perilnet.report.chapters.rate_tables import additive_models, limits
from perilnet.report.figures import lift as figures
from perilnet.report.results import FLOORS, Results, metric_name
from perilnet.version import __version__

_LIBRARIES = ("snakemake", "torch", "lightning", "lightgbm", "polars", "numpy", "scipy", "mlflow")


def rate_tables(results: Results) -> Iterator[Block]:
    tables = results.table("rates", exact=True).get_column("tariff", default=[])
    if exact := [f"“{name}”" for name in results.study.fitted_tariffs if name in tables]:
        text = (
            "The workbook committee.xlsx has each tariff's base rate and relativities, from a fit "
            f"on all rows. They multiply out exactly for {listed(exact)}, each of which has a "
            "sheet that prices a member."
        )
        if results.histories:
            text += " History comes on top of these rates."
        yield Text(text)
    yield from limits(results)
    yield from additive_models(results)
    if len(summary := results.table("faithfulness")):
        yield Text("Tariffs that are no exact table", "h3")
        within = {f"within {x}% (% of rows)": 100 * pl.col(f"within_{x}_percent") for x in (5, 10)}
        yield Table.of(
            summary.select("tariff", **{"R² of log premiums": "r_squared"}, **within),
            "The other tariffs' tables are the nearest to their premiums, and are this faithful.",
            digits=3,
        )
        yield Chart.of(
            "rate_table_faithfulness",
            figures.faithfulness(results.table("surrogate_points"), results.palette),
            "Each point is a row. On the line, the rate table gives the tariff's own premium.",
        )
    if len(fits := results.table("fits")):
        yield Text("Likelihoods and tests of the regressions", "h3")
        table = fits.rename(metric_name)
        yield Table.of(
            table,
            "On all rows, before balancing.",
            digits=6,
            folded="Likelihoods of the regressions",
        )
    if len(tests := results.table("wald")):
        small = pl.col("p_value") < 0.001
        p_value = (
            pl.when(small)
            .then(pl.lit("< 0.001"))
            .otherwise(pl.col("p_value").round(3).cast(pl.String))
        )
        yield Table.of(
            tests.filter(~pl.col("model").is_in(FLOORS)).select(pl.exclude("p_value"), p=p_value),
            "Whether each feature matters, over all perils of a joint model at once. The errors "
            "are clustered, so they allow for related rows and for a family that is not true.",
            folded="Wald tests per feature",
        )


def reproduction(results: Results) -> Iterator[Block]:
    study = results.study
    yield Text(
        "Save the study file as study.yaml and run `perilnet run study.yaml` beside the same data."
    )
    settings = study.model_dump(mode="json", exclude_unset=True, exclude={"tracking"})
    text = yaml.safe_dump(
        settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
    yield Text("The study file and the versions", "h3")
    yield Text(text, "code")
    facts = {"data": ", ".join(study.data.origins) or study.data.example}
    facts |= {"data fingerprint": results.data_fingerprint, "perilnet": __version__}
    facts |= {"Python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    yield Table.of(
        pl.DataFrame({"what": list(facts), "version": list(facts.values())}), "What this run used."
    )
