"""The best tariff for new business and for renewals, by groups' totals or by members."""

import math
from collections.abc import Iterator

import polars as pl

from perilnet.data.members.groups import FEW_GROUPS
from perilnet.evaluation.business import GROUPS, MEMBERS, NEW_BUSINESS, RENEWALS
from perilnet.report.blocks import Block, Table, Text, in_percent, listed, percent_interval
from perilnet.report.chapters.verdict import change_in_words
from perilnet.report.results import REBASED, Results, metric_name

_SMALLEST_EMPLOYER = 10  # members. Smaller groups are taken for households.
_NEARLY_ALL = 0.9
_NAMES = {NEW_BUSINESS: "new business", RENEWALS: "renewals"}
_MEASURES = {GROUPS: "groups' totals", MEMBERS: "members"}


def best_for_sale(results: Results) -> str:
    """For the answer: the best for new business and for renewals, if the verdict does not say."""
    by, rankings = _deciding(results)
    if not rankings:
        return ""
    new = rankings[NEW_BUSINESS]
    manual = " at its manual rate" if new["model"][0] in results.histories else ""
    text = f"tariff for new business is “{new['model'][0]}”{manual}{_doubt(new)}."
    if RENEWALS in rankings:
        renewals = rankings[RENEWALS]
        text += f" For renewals it is “{renewals['model'][0]}”{_doubt(renewals)}."
    if by == MEMBERS:
        return f"The best {text}"
    return f"That is by members. By groups' totals, the best {text}"


def error_in_totals(results: Results) -> str:
    """For the answer: how far the best tariff is from employers' claims, and how much is chance."""
    by, rankings = _deciding(results)
    if by != GROUPS or not rankings:
        return ""
    on = RENEWALS if RENEWALS in rankings else NEW_BUSINESS
    best = rankings[on].row(0, named=True)
    text = f"For {_NAMES[on]}, the error of “{best['model']}” in a group's total is "
    text += f"{best['value']:.0%} of the mean cost"
    if not math.isclose(best["difference"], 0, abs_tol=1e-9):
        text += f", which is {change_in_words(*in_percent(best))} than the reference's"
    if best["chance"] is None:
        return f"{text}. That includes chance, which no tariff can remove."
    if best["share_removed"] > _NEARLY_ALL:
        return f"{text}. Nearly all that is left is chance, which no tariff can remove."
    text += f". Chance alone, which no tariff can remove, gives about {best['chance']:.0%}."
    if best["simultaneous_high"] < 0 and (share := round(best["share_removed"], 1)):
        text += f" Of the squared error beyond that, it removes roughly {share:.0%}."
    return text


def own_claims(results: Results) -> str:
    """For the answer: that a member's history may be forbidden, and what is best without it."""
    names = [name for name, by in results.histories.items() if by == "member"]
    if not names:
        return ""
    quoted = listed([f"“{name}”" for name in names])
    text = f"Many markets forbid pricing on a person's own claims, as in {quoted}."
    _, rankings = _deciding(results)
    if RENEWALS in rankings and rankings[RENEWALS]["model"][0] in names:
        allowed = rankings[RENEWALS].filter(~pl.col("model").is_in(names))
        first = allowed.row(0, named=True)
        text += f" Without that, the first for renewals is “{first['model']}”"
        if first["simultaneous_high"] < 0:
            text += f", {-in_percent(first)[0]:.1f}% ahead of the reference"
        text += "."
    return text


def business(results: Results) -> Iterator[Block]:
    """The section of the comparison, if there are groups, or renewals with prices of their own."""
    study = results.study
    if not (study.data.group or _renewals_differ(results)) or results.table("business").is_empty():
        return
    yield Text("New business, renewals and groups' totals", "h3")
    yield from map(Text, how_to_read(results))
    deciding, _ = _deciding(results)
    for split, by, heading, table in business_tables(results):
        is_main = split == results.split and by == deciding
        yield Table.of(table, f"{heading}.", digits=3, folded=None if is_main else heading)


def how_to_read(results: Results) -> Iterator[str]:
    """The paragraphs that explain the `business_tables`."""
    yield (
        "For new business, all test rows are priced without their past. Renewals are the test "
        "rows that have one. The folds are pooled here."
    )
    if results.study.data.premium:
        yield f"{REBASED} It is no candidate for new business."
    if len(results.table("business", by=GROUPS)):
        yield (
            "The error in groups' totals is the root mean square of actual less priced cost per "
            "unit of exposure, by group and period, in percent of the mean cost. Groups weigh by "
            "their exposure, and none more than the tenth largest. Actual totals "
            "hold chance that no tariff can remove. Where the data can tell that apart, “removed” "
            "is the share that a tariff removes of the reference's squared error beyond chance. "
            "It is rough, and may pass 100%."
        )
    for name, split in results.study.splits.items():
        if not split.is_random:
            yield (
                f"On the split {name}, the prices are scaled to the test claims. The fits may "
                "have seen the same groups there, which flatters a tariff that can recognise them."
            )
        lacking = [_NAMES[on] for on in _without_totals(results, name)]
        if results.study.data.group and lacking:
            yield (
                f"Groups' totals are not compared for {listed(lacking)} on {name}, since it cuts "
                f"through the groups, or tests fewer than {FEW_GROUPS} of them."
            )


def business_tables(results: Results) -> Iterator[tuple[str, str, str, pl.DataFrame]]:
    """Each ranking that adds to the main one, after its split, its measure and its heading."""
    measures = [GROUPS, MEMBERS] if _renewals_differ(results) else [GROUPS]
    for split in results.study.splits:
        for by in measures:
            for on in _kinds_of_business(results, split):
                if len(scores := _scores(results, split, on, by)):
                    heading = f"Tariffs for {_NAMES[on]} on {split}, by {_MEASURES[by]}"
                    yield split, by, heading + _basis(scores), _shown(results, scores)


def _basis(scores: pl.DataFrame) -> str:
    groups, chance = scores["groups", "chance"].row(0)
    if groups is None:
        return ""
    of_chance = "" if chance is None else f", where chance alone gives about {chance:.0%}"
    return f" ({groups:,} groups{of_chance})"


def _shown(results: Results, scores: pl.DataFrame) -> pl.DataFrame:
    if scores["by"][0] == GROUPS:
        value = (100 * pl.col("value")).alias("error (%)")
    else:
        value = pl.col("value").alias(metric_name(results.headline("tariff", scores["split"][0])))
    standing = (
        pl.when(pl.col("rank").is_null())
        .then(pl.lit("not ranked"))
        .when(pl.col("clearly_behind_best").is_null())
        .then(pl.lit("first"))
        .when("clearly_behind_best")
        .then(pl.lit("clearly behind"))
        .otherwise(pl.lit("within chance"))
    )
    columns = [pl.col("model").alias(f"for {_NAMES[scores['on'][0]]}"), value]
    if scores["chance"].count():
        columns.append((100 * pl.col("share_removed")).round().alias("removed (%)"))
    intervals = pl.Series("against the reference", map(percent_interval, scores.to_dicts()))
    return scores.select(*columns, intervals, standing=standing)


def _deciding(results: Results) -> tuple[str, dict[str, pl.DataFrame]]:
    """The measure that the answer goes by, and the rankings that add to its verdict."""
    split, totals = results.split, _scores(results, results.split, NEW_BUSINESS, GROUPS)
    has_employers = len(totals) and totals["group_size"][0] >= _SMALLEST_EMPLOYER
    by = GROUPS if has_employers and not _without_totals(results, split) else MEMBERS
    kinds = _kinds_of_business(results, split)
    is_priced = results.study.kind(results.finalists[0]) == "tariff"
    if not is_priced or (by == MEMBERS and RENEWALS not in kinds):
        return by, {}
    return by, {on: _scores(results, split, on, by).drop_nulls("rank") for on in kinds}


def _kinds_of_business(results: Results, split: str) -> list[str]:
    kinds = [NEW_BUSINESS, RENEWALS] if _renewals_differ(results) else [NEW_BUSINESS]
    return [on for on in kinds if len(_scores(results, split, on, MEMBERS))]


def _without_totals(results: Results, split: str) -> list[str]:
    kinds = _kinds_of_business(results, split)
    return [on for on in kinds if _scores(results, split, on, GROUPS).is_empty()]


def _renewals_differ(results: Results) -> bool:
    """Whether a renewal can have another price than new business."""
    study = results.study
    has_own_price = study.data.premium or results.histories
    return bool(has_own_price and study.data.has_periods)


def _scores(results: Results, split: str, on: str, by: str) -> pl.DataFrame:
    return results.table("business", split=split, on=on, by=by)


def _doubt(ranked: pl.DataFrame) -> str:
    return "" if ranked["clearly_behind_best"].all() else ", but its lead is within chance"
