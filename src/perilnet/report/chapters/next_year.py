"""From the data's costs to next year's: completion, trend, season and history."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from perilnet.report.blocks import Block, Chart, Table, Text, listed
from perilnet.report.chapters.verdict import change_in_words
from perilnet.report.figures import time as figures
from perilnet.report.results import Results
from perilnet.study.trend_rates import DEFAULT_PRIOR


def next_year(results: Results) -> Iterator[Block]:
    shown = pl.col("peril").is_in(results.shown_perils)
    if brief := in_brief(results):
        yield Text(brief)
    if len(months := results.table("completion")):
        yield from _completion(months, results.table("development"))
        yield Chart.of(
            "completion",
            figures.paid_shares(months.filter(shown)),
            "The share of each month's final cost that had been paid when the data was drawn.",
        )
    if len(rates := _rates(results)):
        yield Text("Trend", "h3")
        yield Table.of(
            rates.select(
                "peril",
                "part",
                (pl.col("rate", "low", "high") * 100).name.suffix(" (%)"),
                (pl.col("prior_share") * 100).alias("from the prior (%)"),
            ),
            "Yearly rates. A fitted one is drawn towards the other perils and towards "
            "`trend_prior`, as far as its own data is thin. Its 95% interval allows for chance "
            "among members and for the years' own shocks, but not for a change in the trend.",
            decimals=1,
        )
    if len(levels := results.table("cost_levels")):
        yield Chart.of(
            "cost_levels",
            figures.cost_levels(levels.filter(shown)),
            "The cost by period, or the claims where there are no amounts. At a fixed mix, ageing "
            "and other changes among the members are taken out.",
        )
    if len(seasons := results.table("season")):
        yield Text("Season", "h3")
        yield Chart.of(
            "season",
            figures.seasons(seasons.filter(shown)),
            "A day's cost in each month, against the mean of the year. The season in use follows "
            "the observed one as far as that is more than chance.",
        )
    if len(worth := results.table("history")):
        yield Text("History", "h3")
        change = pl.col("difference", "low", "high") * 100 / pl.col("without_history")
        yield Table.of(
            worth.with_columns(change)
            .rename({"model": "tariff", "difference": "change (%)"})
            .rename(lambda name: name.replace("_", " ")),
            "Test Tweedie deviance. A row sees only its earlier periods, and renewals are the rows "
            "that have one. `low` and `high` bound the change's 95% interval. All test rows "
            "are pooled here, so the figures differ a little from the ranking's means over folds.",
        )


def in_brief(results: Results) -> str:
    """For the answer."""
    sentences = []
    if len(months := results.table("completion")):
        paid, unpaid = months["paid", "unpaid"].sum().row(0)
        sentences.append(f"About {unpaid:,.0f} is still unpaid, which adds {unpaid / paid:.1%}.")
    rates = _rates(results, part="cost")
    if len(rates) and (rates["rate"] != 0).any():
        rates = rates.filter(pl.col("peril").is_in(results.shown_perils))
        each = [_rate_in_words(row) for row in rates.iter_rows(named=True)]
        sentences.append(f"Prices follow a yearly trend of {listed(each)}.")
        sentences.append(_prior_in_words(rates["prior_share"].drop_nulls(), results))
    return " ".join(filter(None, [*sentences, history_in_brief(results)]))


def _rates(results: Results, **where: str) -> pl.DataFrame:
    """The table `trend`, with the prior's share of each rate."""
    rates = results.table("trend", **where)
    if rates.is_empty():
        return rates
    return rates.join(results.table("trend_prior"), ["peril", "part"], maintain_order="left")


def _rate_in_words(row: dict[str, Any]) -> str:
    interval = "" if row["low"] is None else f" ({row['low']:+.1%} to {row['high']:+.1%})"
    return f"{row['rate']:+.1%}{interval}".replace("-", "−") + f" for {row['peril']}"


def _prior_in_words(shares: pl.Series, results: Results) -> str:
    if shares.is_empty():
        return ""
    given = results.study.trend_prior
    prior = DEFAULT_PRIOR if given is None else given
    ends = dict.fromkeys(f"{share:.0%}" for share in shares.sort().gather([0, -1]))
    return (
        f"The brackets hold 95% intervals. The prior of {prior:.1%} a year "
        f"has {' to '.join(ends)} of the weight in these rates, and the data has the rest."
    )


def history_in_brief(results: Results) -> str:
    sentences = []
    for row in results.table("history", split=results.split, on="renewals").iter_rows(named=True):
        change = (100 * row[key] / row["without_history"] for key in ("difference", "low", "high"))
        sentences.append(
            f"On renewals, each {results.histories[row['model']]}'s history makes the "
            f"deviance of “{row['model']}” {change_in_words(*change)}."
        )
    return " ".join(sentences)


def _completion(months: pl.DataFrame, factors: pl.DataFrame) -> Iterator[Block]:
    yield Text("Claims that are still unpaid", "h3")
    totals = months.group_by("peril", maintain_order=True).agg(pl.sum("paid", "unpaid"))
    yield Table.of(
        totals.with_columns((100 * pl.col("unpaid") / pl.col("paid")).alias("unpaid (% of paid)")),
        "By the chain ladder. Every fit allows for it.",
        digits=3,
    )
    last = factors.filter((pl.col("factor") - 1).abs() > 5e-4)["delay"].max() or 0
    yield Table.of(
        factors.filter(pl.col("delay") <= last).pivot("peril", index="delay", values="factor"),
        "The factor by which the amount paid grows from each delay, in months, to the next.",
        decimals=3,
        folded="Development factors",
    )
