"""What a tariff with `history: claims` has found in the claims, and how well it scores members."""

from collections.abc import Iterator

import polars as pl

from perilnet.evaluation.risk_scores import CHARGED, MANUAL, WITHOUT_CODES
from perilnet.report.blocks import Block, Chart, Table, Text
from perilnet.report.chapters.verdict import change_in_words
from perilnet.report.figures.calibration import predictive_ratios
from perilnet.report.results import Results

_MOST_CODES = 20
_SMALLEST_EFFECT = 0.05  # of a factor against 1, below which a code is not listed
_LABELS = {MANUAL: "manual rate", WITHOUT_CODES: "codes hidden", CHARGED: "as charged"}


def risk_scores(results: Results) -> Iterator[Block]:
    for name in results.study.claims_readers:
        place = {"model": name, "split": results.split}
        if not len(scores := results.table("risk_scores", **place)):
            continue
        yield Text(f"The tariff “{name}”", "h3")
        yield Text(f"{_explained(scores)} {worth_of_codes(results, name)}".strip())
        yield Table.of(
            scores.select(
                pl.col("price").replace(_LABELS),
                (100 * pl.col("r_squared")).alias("R² (%)"),
                pl.col("deviance").alias("Tweedie deviance"),
            ),
            f"On the {scores['rows'][0]:,} test rows of {results.split} that have a past.",
        )
        yield Chart.of(
            f"risk_deciles_{name}",
            predictive_ratios(results.table("risk_deciles", **place)),
            "Predicted over actual cost in each tenth of those rows, from the cheapest price to "
            "the dearest, with 95% intervals.",
        )
        yield from _codes(results.table("codes", tariff=name), results.table("risk_codes", **place))


def worth_of_codes(results: Results, name: str) -> str:
    """Says how much lower a tariff's deviance is with its members' codes than with them hidden."""
    hidden = results.table("risk_scores", model=name, split=results.split, price=WITHOUT_CODES)
    if not len(hidden):
        return ""
    row = hidden.row(0, named=True)
    if not row["difference"]:
        return f"The codes change no price of “{name}”."
    change = (100 * row[key] / row["deviance"] for key in ("difference", "low", "high"))
    return f"The codes make the deviance of “{name}” {change_in_words(*change)}."


def _explained(scores: pl.DataFrame) -> str:
    shares = dict(scores["price", "r_squared"].rows())
    return (
        f"It explains {shares[CHARGED]:.1%} of the variance in its members' costs, and its manual "
        f"rate {shares[MANUAL]:.1%}. A few large claims decide that figure, so go by the deviance."
    )


def _codes(codes: pl.DataFrame, ratios: pl.DataFrame) -> Iterator[Block]:
    if codes.is_empty() or ratios.is_empty():
        return
    matters = pl.col("is_condition") | ((pl.col("factor") - 1).abs() >= _SMALLEST_EFFECT)
    listed = codes.filter(matters).sort("is_condition", descending=True, maintain_order=True)
    if listed.is_empty():
        yield Text(f"No code moves its members' prices by {_SMALLEST_EFFECT:.0%} or more.")
        return
    listed = listed.head(_MOST_CODES).join(ratios, "code", how="left", maintain_order="left")
    yield Table.of(
        listed.select(
            "code",
            "members",
            "factor",
            (100 * pl.col("share")).alias("of all premium (%)"),
            pl.when("is_condition").then(pl.lit("yes")).alias("beyond doubt"),
        ),
        "The codes that matter most. A factor is the price of the members who have the code, over "
        "their price without it. It comes on top of what their past costs already say. A "
        "code includes all that begin with it.",
        decimals=2,
    )
    yield Table.of(
        listed.select("code", "rows", *_LABELS, "low", "high").rename(_LABELS),
        "Predicted over actual cost of the test rows whose members had each code before. The "
        "interval is that of the price as charged, at 95%. It is too narrow for few rows.",
        decimals=2,
    )
