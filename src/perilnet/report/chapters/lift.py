"""How well the premiums order the risks, and how they would fare against each other."""

from collections.abc import Iterator

import polars as pl

from perilnet.evaluation.comparison import mean_ginis
from perilnet.evaluation.price_changes import CHANGES
from perilnet.evaluation.scored_rows import ALL
from perilnet.report.blocks import HIGHEST, LOWEST, NEAREST_ZERO, Block, Chart, Table, Text
from perilnet.report.figures import lift as figures
from perilnet.report.results import KIND_NAMES, UNITS, Results, metric_name
from perilnet.study.variants import CURRENT

_IDEALS = {"gini": HIGHEST, "icc": LOWEST, "abc": NEAREST_ZERO, "decile_lift": HIGHEST}


def lift(results: Results) -> Iterator[Block]:
    kinds = [results.study.kind(results.finalists[0]), *results.kinds, "frequency"]
    kind = next(k for k in kinds if k != "quantile" and (k != "tariff" or k == kinds[0]))
    names, palette, place = results.leaders(kind, 6), results.palette, {"split": results.split}
    yield Table.of(
        _lift_table(results, kind),
        f"Lift on the test rows of {results.split}. Gini is 1 − 2·ICC, and is 0 if all rows "
        "have one rate. A flat tariff can have more, by its trend or by who has which cover. "
        "ABC is negative if the predictions are flatter than the losses, and positive if steeper. "
        "The decile lift is the top tenth's loss rate over the average.",
        best={metric_name(metric): ideal for metric, ideal in _IDEALS.items()},
        unranked=results.unranked,
        digits=3,
    )
    yield Text("Lorenz curves and deciles", "h3")
    what = "claims" if kind == "severity" else "exposure"
    yield Chart.of(
        "lorenz_and_concentration",
        figures.lorenz_and_concentration(
            results.table("lift_curves", **place), names, what, palette
        ),
        "The solid Lorenz curve adds up the predictions, and the dashed concentration curve what "
        "happened. The deeper the dashed curve sags, the better the risks are ordered. The closer "
        "the two curves, the better the level is right along that order.",
    )
    deciles = results.table("deciles", sample="test", peril=ALL, **place)
    yield Chart.of(
        "decile_lift",
        figures.decile_lift(deciles, names, UNITS[kind].replace("premium", "cost"), palette),
        "Test rows in tenths by their prediction. The bars are what happened and the line is what "
        "was predicted. Steep bars mean good separation, and the line should follow their tops.",
    )
    yield from _against_each_other(results)
    yield from _change_of_tariff(results)


def change_in_brief(results: Results) -> str:
    """For the answer: how many members would be repriced, and whether the claims bear that out."""
    if not len(deciles := results.table("double_lift")):
        return ""
    changes, (new, old) = results.table("price_changes"), deciles["model", "instead_of"].row(0)
    lower, higher = (
        changes.filter(pl.col("change_percent").is_in(bands))["share"].sum()
        for bands in (CHANGES[:4], CHANGES[7:])
    )
    text = (
        f"From “{old}” to “{new}”, {higher:.0%} of the exposure would rise by more than 10%, "
        f"and {lower:.0%} would fall by as much."
    )
    if rebasing := _rebasing(results, old):
        text += f" {rebasing}"
    if len(deciles) < 10 or not higher:
        return text
    paid, after, before = deciles["paid", "new", "old"].row(-1)
    return (
        f"{text} In the tenth that would rise most, the claims came to {paid / before:.0%} of the "
        f"old premium and {paid / after:.0%} of the new one."
    )


def _rebasing(results: Results, old: str) -> str:
    """What the change from the tariff `old` leaves out, if anything."""
    if old in results.study.saved_tariffs:
        rebased = f"“{old}” is rebased to the new premiums"
    elif not results.study.splits[results.split].is_random:
        rebased = "both tariffs are rebased to the test claims"
    elif old == CURRENT:
        rebased = "the premiums in force are rebased to the claims"
    else:
        return ""
    return f"For this, {rebased}, so a change in the overall level comes on top."


def gini_matrix(results: Results) -> pl.DataFrame:
    ginis, names = (
        mean_ginis(results.table("gini_matrix", split=results.split)),
        results.names("tariff"),
    )
    rows = [[base, *(ginis.get((base, other)) for other in names)] for base in names]
    table = pl.DataFrame(rows, ["(base)", *names], orient="row")
    return table.with_columns(pl.max_horizontal(names).alias("(largest)"))


def _lift_table(results: Results, kind: str) -> pl.DataFrame:
    rows, table = results.table("comparison", split=results.split, peril=ALL), []
    for name in results.ranking(kind)["model"]:
        own = {row["metric"]: row for row in rows.filter(model=name).iter_rows(named=True)}
        line = {KIND_NAMES[kind]: name} | {
            metric_name(m): own[m]["value"] for m in _IDEALS if m in own
        }
        gap = (
            "{difference:+z.4f} ({low:+z.4f} to {high:+z.4f})".format(**own["gini"])
            if "gini" in own
            else ""
        )
        is_reference = name == results.study.reference_for(name)
        table.append(
            line
            | {"Gini against the reference": "reference" if is_reference else gap.replace("-", "−")}
        )
    return pl.DataFrame(table)


def _against_each_other(results: Results) -> Iterator[Block]:
    if not len(chosen := results.table("gini_matrix", split=results.split, minimax=True)):
        return
    yield Text("Tariff against tariff", "h3")
    yield Table.of(
        gini_matrix(results),
        "Ginis of the ordered Lorenz curves. A row is the tariff in force and a column its "
        "competitor; the larger the number, the more the competitor could gain by picking members. "
        f"The minimax choice, whose largest number is smallest, is “{chosen['base'][0]}”.",
        best={"(largest)": LOWEST},
        digits=3,
    )
    loaded = [name for name in results.names("tariff") if results.study.is_loaded(name)]
    names = [*results.leaders("tariff", 6 - len(loaded[:3])), *loaded[:3]]
    names = names if len(names) > 1 else results.names("tariff")
    yield Chart.of(
        "ordered_lorenz",
        figures.ordered_lorenz(
            results.table("ordered_lorenz", split=results.split), names, results.palette
        ),
        "Ordered Lorenz curves less the diagonal. A curve below zero shows a competitor that finds "
        "members whom the base overcharges. A safe base keeps all curves near or above zero.",
    )


def _change_of_tariff(results: Results) -> Iterator[Block]:
    if not len(double_lift := results.table("double_lift")):
        return
    new, old = double_lift["model"][0], double_lift["instead_of"][0]
    yield Text(f"From “{old}” to “{new}”", "h3")
    changes, rebasing = results.table("price_changes"), _rebasing(results, old)
    yield Chart.of(
        "double_lift_and_price_changes",
        figures.change_of_tariff(double_lift, changes, results.palette, is_rebased=bool(rebasing)),
        "Left: members in tenths by how much their premium would change. Equal changes stay "
        "together, which can leave a tenth empty. The line that follows the "
        "bars belongs to the tariff that is right where the two disagree. Right: how large the "
        f"changes are. {rebasing}".strip(),
    )
