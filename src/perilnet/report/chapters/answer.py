"""The answer in plain words: what is best, by how much, how sure that is, and why."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from perilnet.data.findings import counted
from perilnet.evaluation.metrics import HEADLINE
from perilnet.evaluation.rows import ALL
from perilnet.report.blocks import Block, Text, listed, percent_interval
from perilnet.report.results import FLOORS, KIND_NAMES, Results, metric_name

_MOST_WARNINGS = 6
_SERIOUS_NOTES = "converge|diverged"


def answer(results: Results) -> Iterator[Block]:
    yield Text(verdict(results), "lead")
    for paragraph in (_other_splits(results), _reasons(results), _simple_against_flexible(results)):
        if paragraph:
            yield Text(paragraph)
    yield from (Text(warning, "warning") for warning in warnings(results))


def verdict(results: Results) -> str:
    best, reference = results.finalists
    kind = results.study.kind(best)
    noun, metric = KIND_NAMES[kind], metric_name(HEADLINE[kind])
    ranked = list(results.ranking(kind).iter_rows(named=True))
    if len(ranked) == 1:
        return f"“{best}” is the only {noun}, with a test {metric} of {ranked[0]['value']:.4g}."
    if best == reference:
        rival = ranked[1]
        if rival["low"] > 0:
            return (
                f"The best {noun} is the reference, “{best}”. The test {metric} of the next, "
                f"“{rival['model']}”, is {_gain(rival)}."
            )
        return (
            f"The best {noun} is the reference, “{best}”, but the data cannot tell it apart from "
            f"“{rival['model']}”, whose test {metric} is {_gain(rival)}."
        )
    if ranked[0]["high"] < 0:
        return (
            f"The best {noun} is “{best}”. Its test {metric} is {_gain(ranked[0])} than that of "
            f"the reference, “{reference}”."
        )
    return (
        f"The data cannot tell the best {noun}, “{best}”, apart from the reference, “{reference}”. "
        f"Its test {metric} is {_gain(ranked[0])}."
    )


def warnings(results: Results) -> list[str]:
    """Those that bear on the answer. The chapter on the data has all the findings."""
    study, best = results.study, results.finalists[0]
    found = []
    if study.data.is_simulated:
        found.append("This portfolio is simulated. Nothing here describes real members.")
    serious = results.table("notes").filter(pl.col("note").str.contains(_SERIOUS_NOTES))
    first_of_each = serious.unique("model", keep="first", maintain_order=True)
    for model, note in first_of_each["model", "note"].rows():
        found.append(f"Model “{model}”, {note}")
    deciles = results.table("deciles", split=results.split, model=best, peril=ALL, sample="test")
    predicted, observed = deciles["predicted", "observed"].to_numpy().sum(axis=0)
    if observed and abs(predicted / observed - 1) > 0.03:
        found.append(
            f"On test rows, “{best}” predicts {predicted / observed:.0%} of the actual total."
        )
    findings = results.table("data_quality", severity="warning")
    for column, finding, rows, rule in findings["column", "finding", "rows", "rule"].rows():
        subject = f"Column “{column}”" if column else "The data"
        found.append(f"{subject} has {finding} in {counted(rows, 'row')}. {rule}")
    more = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + [f"{more} more warnings are in the report's tables."] * (
        more > 0
    )


def ranking_text(results: Results) -> str:
    """The ranking, the verdict and its warnings, for the terminal."""
    kind, lines = results.study.kind(results.finalists[0]), []
    ranked = results.ranking(kind)
    width = max(map(len, ranked["model"]))
    for place, row in enumerate(ranked.head(12).iter_rows(named=True), start=1):
        lines.append(
            f"{place:>3}. {row['model']:<{width}}  {row['value']:>10.5g}  {percent_interval(row)}"
        )
    heading = (
        f"{KIND_NAMES[kind].capitalize()}s by test {metric_name(HEADLINE[kind])} on "
        f"{results.split}:"
    )
    cautions = [f"Warning: {warning}" for warning in warnings(results)]
    return "\n".join([heading, *lines, "", verdict(results), *cautions])


def _gain(row: dict[str, Any]) -> str:
    """Such as `1.2% lower (95% interval: 0.3% to 2.0% lower)`."""
    scale = 100 / abs(row["value"] - row["difference"])
    middle, low, high = (scale * row[key] for key in ("difference", "low", "high"))

    def words(change: float) -> str:
        return f"{abs(change):.2f}% {'lower' if change < 0 else 'higher'}"

    near, far = sorted([low, high], key=abs)
    span = (
        f"{abs(near):.2f}% to {abs(far):.2f}%"
        if low * high > 0
        else f"{words(low)} to {words(high)}"
    )
    return f"{words(middle)} (95% interval: {span})"


def _other_splits(results: Results) -> str:
    best, reference = results.finalists
    kind = results.study.kind(best)
    sentences = [
        f"This rests on the split {results.split}, with each fit scored on rows it has not seen."
    ]
    for split in list(results.study.splits)[1:]:
        ranked = results.ranking(kind, split)
        winner, own = ranked["model"][0], ranked.filter(model=best).row(0, named=True)
        sentences.append(f"On {split}, the best is {'again ' if winner == best else ''}“{winner}”.")
        if best != reference:
            sentences.append(f"There the deviance of “{best}” is {_gain(own)}.")
    if len([name for name in results.ranking(kind)["model"] if name not in FLOORS]) > 2:
        sentences.append(
            "The winner was picked on these test rows, which flatters its lead a little."
        )
    return " ".join(sentences)


def _reasons(results: Results) -> str:
    (best, reference), sentences = results.finalists, []
    metric = HEADLINE[results.study.kind(best)]
    by_peril = results.table("comparison", split=results.split, model=best, metric=metric)
    by_peril = by_peril.filter(pl.col("peril") != ALL)
    if best != reference and len(by_peril) > 1:
        better, worse = by_peril.filter(pl.col("high") < 0), by_peril.filter(pl.col("low") > 0)
        if len(better):
            sentences.append(
                f"It is clearly better than the reference for {listed(list(better['peril']))}."
            )
        if len(worse):
            sentences.append(f"It is clearly worse for {listed(list(worse['peril']))}.")
    if len(chosen := results.table("gini_matrix", split=results.split, minimax=True)):
        sentences.append(
            f"The tariff that a competitor could exploit least is “{chosen['base'][0]}”."
        )
    if len(importance := results.table("importance", model=best, peril=ALL)):
        top = (
            importance.filter(pl.col("importance") > 0).sort("importance", descending=True).head(3)
        )
        if len(top):
            sentences.append(
                f"The accuracy of “{best}” depends most on {listed(list(top['feature']))}."
            )
    if len(terms := results.table("suggested_terms")):
        model, regression, term, first, second, _ = terms.row(0)
        what = (
            f"a curve in {first}"
            if term == "spline"
            else f"an interaction of {first} with {second}"
        )
        sentences.append(
            f"The largest effect that “{model}” has and “{regression}” lacks is {what}."
        )
    return " ".join(sentences)


def _simple_against_flexible(results: Results) -> str:
    """Which flexible models a plain regression beats."""
    sentences = []
    for kind in (kind for kind in results.kinds if kind != "tariff"):
        ranked = results.ranking(kind)["model"].to_list()
        regressions = [name for name in ranked if results.study.is_regression(name)]
        behind = ranked[ranked.index(regressions[0]) :] if regressions else []
        if beaten := [f"“{name}”" for name in behind if results.study.is_flexible(name)]:
            names = listed(beaten) if len(beaten) < 6 else f"{len(beaten)} of the flexible models"
            sentences.append(
                f"Among the {KIND_NAMES[kind]}s, the regression “{regressions[0]}” has a lower "
                f"{metric_name(HEADLINE[kind])} than {names}."
            )
    return " ".join(sentences)
