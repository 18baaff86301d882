"""A renewal as a whole: the change in the book's premium, its spread, and what the cap costs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from perilnet.pricing.renewal.renewal import Renewal
from perilnet.pricing.renewal.totals import BookTotals
from perilnet.report.blocks import Block, Chart, Facts, Table, Text
from perilnet.report.figures.style import COLOURS, GREY, INK, finish, panels
from perilnet.report.renewal.exhibit_page import written
from perilnet.report.shareable import without_examples
from perilnet.report.templates import page

_FEWEST_BINS, _MOST_BINS = 10, 50
_DRAWN = (0.005, 0.995)  # the quantiles of the changes between which the axis runs
_MOST_UNFOLDED = 30
_PLURALS = {"group": "groups", "family": "families", "member": "members"}


def headline(renewal: Renewal) -> str:
    """Says in a sentence what is renewed, and by how much the premium changes."""
    totals, count = BookTotals.of(renewal), len(renewal.premium)
    whom = f"{count:,} {renewal.unit if count == 1 else _PLURALS[renewal.unit]}"
    return (
        f"The premium of {whom} changes by {written(totals.change, 'change')}, from "
        f"{totals.current:,.0f} to {totals.premium:,.0f} a year."
    )


def facts(renewal: Renewal) -> dict[str, str]:
    """Gives the book's figures as short answers, by their questions."""
    totals, units = BookTotals.of(renewal), _PLURALS[renewal.unit]
    low, middle, high = (written(x, "change") for x in totals.changes_at([0.1, 0.5, 0.9]))
    reasons = [f"{name} {written(x - 1, 'change')}" for name, x in totals.factors.items()]
    answers = {
        "Spread of the changes": (
            f"Half of the {units} get less than {middle}. A tenth get {low} or less, and a tenth "
            f"{high} or more."
        ),
        "Expected loss ratio": (
            f"The expected cost is {totals.expected / totals.premium:.1%} of the new premium. It "
            f"would be {totals.expected / totals.current:.1%} of the premium in force."
        ),
        "Reasons": f"{', '.join(reasons).capitalize()}.",
    }
    if renewal.terms.cap is not None:
        answers["Cost of the cap"] = _on_the_cap(renewal, totals)
    return answers


def _on_the_cap(renewal: Renewal, totals: BookTotals) -> str:
    text = (
        f"The cap of {renewal.terms.cap:.1%} holds back {totals.capped:,} of the "
        f"{_PLURALS[renewal.unit]}. That costs {totals.cost_of_cap:,.0f} a year, or "
        f"{totals.cost_of_cap / totals.indicated:.1%} of the indicated premium."
    )
    if renewal.spreading == 1:
        return text
    return f"{text} For that, the others pay up to {renewal.spreading - 1:.1%} more."


def summary_page(renewal: Renewal, exhibits: Mapping[str, str]) -> str:
    """Gives its HTML. `exhibits` has the address of each group's, by the group's name."""
    chapters: dict[str, list[Block]] = {
        "Summary": [Text(headline(renewal), "lead"), Facts(facts(renewal)), _changes(renewal)],
        "Groups": list(_groups(renewal, exhibits)),
        "Notes": [Text(without_examples(note), "warning") for note in renewal.notes],
    }
    title = f"Renewal under the tariff “{renewal.book.tariff.name}”"
    return page(title, title, {name: blocks for name, blocks in chapters.items() if blocks})


def _changes(renewal: Renewal) -> Chart:
    caption = (
        f"The change in each premium. The left counts {_PLURALS[renewal.unit]}, and the right "
        "weighs them by their premium in force. The outermost bars include all beyond them."
    )
    return Chart.of("changes", _histograms(renewal), caption)


def _histograms(renewal: Renewal) -> Figure:
    pays = renewal.book.current > 0
    current = renewal.book.current[pays]
    change = renewal.premium[pays] / current - 1
    indicated = renewal.indicated[pays] / current - 1
    low, high = np.quantile(np.append(change, indicated), _DRAWN)
    count = int(np.clip(2 * np.sqrt(len(change)), _FEWEST_BINS, _MOST_BINS))
    low, high = min(low, 0) - 0.01, max(high, 0) + 0.01
    step = (high - low) / count
    anchor = (renewal.terms.cap or 0) + 1e-9  # a bar ends there, so that none seems to pass the cap
    steps = np.arange(np.floor((low - anchor) / step), np.ceil((high - anchor) / step) + 1)
    edges = anchor + step * steps

    figure, axes = panels(2, height=2.8)
    labels = [_PLURALS[renewal.unit], "share of the premium in force"]
    for axis, weights, label in zip(axes, [None, current / current.sum()], labels, strict=True):
        bins = {"bins": edges.tolist(), "weights": weights}
        axis.hist(change.clip(*edges[[0, -1]]), color=COLOURS[0], label="charged", **bins)
        if renewal.terms.cap is not None:
            drawn = indicated.clip(*edges[[0, -1]])
            axis.hist(drawn, histtype="step", color=COLOURS[1], label="without the cap", **bins)
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.axvline(change @ current / current.sum(), color=INK, linestyle="--", label="the book")
        axis.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        axis.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axis.set_ylabel(label)
    axes[0].yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes[1].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return finish(figure, x="change in the premium")


def _groups(renewal: Renewal, exhibits: Mapping[str, str]) -> Iterator[Block]:
    """Families and members are not listed, since their premiums may tell of their claims."""
    if renewal.unit != "group":
        return
    rows = renewal.table(details=False)
    shown = pl.DataFrame(
        {
            "group": rows.to_series().cast(pl.String),
            "members": rows["members"],
            "in force": rows["current_premium"].round(),
            "expected cost": rows["expected"].round(),
            "indicated": rows["indicated_premium"].round(),
            "new premium": rows["premium"].round(),
            "change, %": 100 * rows["change"],
            "loss ratio, %": (100 * rows["expected"] / rows["premium"]).fill_nan(None),
        }
    ).sort(pl.col("indicated") / pl.col("in force"), descending=True, maintain_order=True)
    caption = "Amounts are for a year. The largest indicated rise comes first."
    if exhibits:
        caption += " A name leads to its exhibit."
    yield _with_links(Table.of(shown.head(_MOST_UNFOLDED), caption, decimals=1), exhibits)
    if len(rest := shown[_MOST_UNFOLDED:]):
        folded = f"{len(rest):,} more"
        yield _with_links(Table.of(rest, caption, decimals=1, folded=folded), exhibits)


def _with_links(table: Table, exhibits: Mapping[str, str]) -> Table:
    rows = [[replace(name, link=exhibits.get(name.text)), *rest] for name, *rest in table.rows]
    return replace(table, rows=rows)
