"""From the data's costs to next year's: completion, trend and history."""

from collections.abc import Iterator

import polars as pl

from perilnet.report.blocks import Block, Chart, Table, Text, listed
from perilnet.report.chapters.verdict import change_in_words
from perilnet.report.figures import time as figures
from perilnet.report.results import Results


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
    if len(rates := results.table("trend")):
        yield Text("Trend", "h3")
        yield Table.of(
            rates.select(
                "peril", "part", (pl.col("rate", "low", "high") * 100).name.suffix(" (%)")
            ),
            "Yearly rates. A fitted one has a 95% interval, which allows for chance among members, "
            "and not for a future that differs from the past.",
            decimals=1,
        )
    if len(levels := results.table("cost_levels")):
        yield Chart.of(
            "cost_levels",
            figures.cost_levels(levels.filter(shown)),
            "The cost by period, or the claims where there are no amounts. At a fixed mix, ageing "
            "and other changes among the members are taken out.",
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
    rates = results.table("trend", part="cost")
    if len(rates) and (rates["rate"] != 0).any():
        rates = rates.filter(pl.col("peril").is_in(results.shown_perils))
        each = [f"{rate:+.1%} for {peril}" for peril, rate in rates["peril", "rate"].rows()]
        sentences.append(f"Prices follow a yearly trend of {listed(each)}.".replace("-", "−"))
    return " ".join([*sentences, history_in_brief(results)]).strip()


def history_in_brief(results: Results) -> str:
    sentences = []
    for row in results.table("history", split=results.split, on="renewals").iter_rows(named=True):
        change = (100 * row[key] / row["without_history"] for key in ("difference", "low", "high"))
        sentences.append(
            f"On renewals, each {results.study.tariffs[row['model']].history}'s history makes the "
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
