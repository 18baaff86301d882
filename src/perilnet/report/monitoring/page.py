"""One page: the verdict on a tariff in force, and where its claims have left what was expected."""

from collections.abc import Iterator

import polars as pl

from perilnet.data.calendar import first_day_in
from perilnet.pricing.monitoring.causes import PARTS, change_in_mix
from perilnet.pricing.monitoring.monitoring import Monitoring
from perilnet.reading.dates import iso
from perilnet.report.blocks import Block, Chart, Facts, Table, Text
from perilnet.report.monitoring import figures
from perilnet.report.shareable import without_examples
from perilnet.report.templates import page

_MOST_COLUMNS = 24  # that are drawn
_MOST_GROUPS = 30  # that are named
_FEWEST_MEMBERS = 10  # in a group that is shown, since a smaller one may be a household
_INTERVALS = (
    "The 95% intervals hold together. They allow for chance, for the error of completion and for "
    "that of the tariff. One that does not hold 100% is orange."
)


def monitoring_page(monitoring: Monitoring) -> str:
    """Gives its HTML."""
    chapters = {
        "Verdict": list(_verdict(monitoring)),
        "Causes": list(_causes(monitoring)),
        "Members": list(_members(monitoring)),
        "Groups": list(_groups(monitoring)),
    }
    title = f"The tariff “{monitoring.book.tariff.name}” in force"
    return page(title, title, {name: blocks for name, blocks in chapters.items() if blocks})


def facts(monitoring: Monitoring) -> dict[str, str]:
    """Gives the main figures as short answers, by their questions."""
    book, whole = monitoring.book, monitoring.table.row(0, named=True)
    paid = sum(peril.paid.sum() for peril in book.perils)
    parts = monitoring.gaps.select(pl.sum(*PARTS) / whole["expected"]).row(0)
    counts, sizes, large = map(_signed, parts)
    answers = {
        "The months": (
            f"From {iso(first_day_in(book.months[0]))} to {iso(book.last_day)}, with "
            f"{whole['exposure']:,.0f} years of cover. Their claims come to "
            f"{whole['actual']:,.0f}, of which {paid:,.0f} is paid so far."
        ),
        "Actual over expected": (
            f"{whole['ratio']:.1%} ({whole['low']:.1%} to {whole['high']:.1%}), against "
            f"{whole['expected']:,.0f} that the tariff expects of these months."
        ),
        "The gap": f"Counts give {counts}, sizes {sizes} and large claims {large}.",
    }
    if mix := change_in_mix(book):
        answers["The mix of members"] = (
            f"It has moved their manual rate by {_signed(mix - 1)}, which the expected cost allows "
            "for already."
        )
    return answers


def _signed(change: float) -> str:
    return f"{change:+z.1%}".replace("-", "−")


def _verdict(monitoring: Monitoring) -> Iterator[Block]:
    yield Text(str(monitoring.verdict), "lead")
    yield Facts(facts(monitoring))
    for note in monitoring.notes:
        yield Text(without_examples(note), "warning")
    perils, months = monitoring.rows_of("all", "peril"), monitoring.rows_of("month")
    caption = f"Completed claims over those expected in their season. {_INTERVALS}"
    yield Chart.of("perils_and_months", figures.by_peril_and_month(perils, months), caption)
    yield _table(pl.concat([perils, months]), "The same in figures.", folded="The figures")


def _causes(monitoring: Monitoring) -> Iterator[Block]:
    caption = (
        "Each peril's gap, by the number of its claims, their sizes, and what lies above the size "
        "that one claim in a hundred used to pass. Large claims are mostly chance, and are often "
        "paid late. For a peril without counts, the sizes hold the number too."
    )
    yield Chart.of("gaps", figures.parts_of_gaps(monitoring.gaps), caption)


def _members(monitoring: Monitoring) -> Iterator[Block]:
    rows = monitoring.rows_of("column")
    if len(rows):
        by_alarm = rows.group_by("by", maintain_order=True).agg(out=figures.is_outside().any())
        drawn = by_alarm.sort("out", descending=True, maintain_order=True)["by"][:_MOST_COLUMNS]
        caption = "By feature and monitored column. A gap in the level shows in all of them."
        figure = figures.by_columns(rows.filter(pl.col("by").is_in(drawn.implode())))
        yield Chart.of("columns", figure, caption)
        yield _table(rows, "Every column.", folded="The figures")
    if len(mix := monitoring.mix):
        drawn = mix["feature"].unique(maintain_order=True)[:_MOST_COLUMNS]
        figure = figures.mix_of_members(mix.filter(pl.col("feature").is_in(drawn.implode())))
        caption = "The members of the last period that the tariff was fitted on, and today's."
        yield Chart.of("mix", figure, caption)


def _groups(monitoring: Monitoring) -> Iterator[Block]:
    years = len(monitoring.book.months) / 12
    rows = monitoring.rows_of("group").filter(pl.col("exposure") >= _FEWEST_MEMBERS * years)
    if not len(rows):
        return
    caption = (
        f"Groups of {_FEWEST_MEMBERS} members or more. Their intervals also allow for the "
        "differences among groups that the tariff does not know."
    )
    yield Chart.of("groups", figures.by_groups(rows), caption)
    outside = rows.filter(figures.is_outside())
    if len(outside):
        largest = outside.sort((pl.col("actual") - pl.col("expected")).abs(), descending=True)
        yield _table(
            largest.head(_MOST_GROUPS), "The largest gaps that lie outside their interval."
        )


def _table(rows: pl.DataFrame, caption: str, folded: str | None = None) -> Table:
    shown = rows.select(
        "by",
        "level",
        pl.col("exposure").round().alias("years of cover"),
        pl.col("actual", "expected").round(),
        (pl.col("ratio", "low", "high") * 100).name.suffix(", %"),
    )
    return Table.of(shown, caption, decimals=1, folded=folded)
