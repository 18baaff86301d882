"""Whole books that are renewed, against each employer's known cost.

The employers renew on four days of the year, and a family's premium stands on its subscriber's row.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Sequence
from functools import partial

import polars as pl

import perilnet
from benchmarks.proving_ground.books import (
    ALL_ON,
    books_of_kind,
    first_day_priced,
    in_processes,
    study_of,
)
from perilnet.data.examples.insurer import Insurer

_BOOK = {
    "members": 20_000,
    "employer_sizes": (10,) * 150 + (50,) * 90 + (200,) * 24 + (1200,) * 3,
    "employer_ages": True,
    "premiums": True,
}
KINDS = {  # each with its number of books
    "Tidy years": (_BOOK, 24),
    "Late joiners and a season": (_BOOK | {"late_joiners": 0.2, "season": 0.15}, 24),
    "All on": (ALL_ON | _BOOK, 48),
}
_PRICES = ("expected", "manual")
_MONTHS_LATER = (0, 3, 6, 9)
_MEMBERS, _AGE = pl.col("members"), pl.col("number") % 3
SLICES = {
    "under 25": _MEMBERS < 25,
    "25 to 99": _MEMBERS.is_between(25, 99),
    "100 to 499": _MEMBERS.is_between(100, 499),
    "500 and more": _MEMBERS >= 500,
    "young": _AGE == 1,
    "middle": _AGE == 2,
    "old": _AGE == 0,
    "joined lately": pl.col("is_new"),
    "of long standing": ~pl.col("is_new"),
}


books_of = partial(books_of_kind, KINDS)


def try_books(books: Sequence[dict], processes: int = 1) -> pl.DataFrame:
    """Gives a row for each employer of each book, which is some arguments of `Insurer`."""
    return pl.concat(in_processes(try_book, books, processes))


def summary(groups: pl.DataFrame) -> dict[str, float]:
    """Gives the bias of each slice in percent, and the error in percent of the manual rate's.

    The error is the root mean square of each employer's relative miss, weighted by its true cost.
    """
    figures = {"all": _bias(groups)}
    for name, is_in in SLICES.items():
        if len(own := groups.filter(is_in)):
            figures[name] = _bias(own)
    squares = [((groups[x] - groups["cost"]) ** 2 / groups["cost"]).sum() for x in _PRICES]
    return figures | {"error": 100 * (squares[0] / squares[1]) ** 0.5}


def _bias(groups: pl.DataFrame) -> float:
    return 100 * (groups["expected"].sum() / groups["cost"].sum() - 1)


def try_book(switches: dict) -> pl.DataFrame:
    """Gives the rows of `try_books` for one book."""
    insurer = Insurer(**switches)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        study, spans = write_extracts(insurer)
        tariffs = perilnet.fit(study)
        renewed, manual = (tariffs[x].renew(study, start="renewal_date") for x in tariffs)

    truths = [
        insurer.next_years_cost(months).with_columns(months_later=months)
        for months in _MONTHS_LATER
    ]
    members = pl.concat(truths).join(spans.unique("member_id"), ["member_id", "months_later"])
    is_new = pl.min("start_date").dt.offset_by("1y") > first_day_priced(insurer)
    employers = spans.group_by("employer").agg(pl.first("number"), is_new=is_new)
    truth = members.group_by("employer").agg(pl.sum("cost")).join(employers, "employer")
    renewed = renewed.with_columns(manual=manual["expected"], book=insurer.seed)
    return renewed.join(truth, "employer")


def write_extracts(insurer: Insurer) -> tuple[dict, pl.DataFrame]:
    """Writes them into the working folder. Gives their study, and the spans of cover."""
    files = insurer.extract()
    number = pl.col("employer").str.slice(1).cast(int)
    months = (number // 3 % len(_MONTHS_LATER)).replace_strict(dict(enumerate(_MONTHS_LATER)))
    spans = files["eligibility"].with_columns(
        number=number,
        months_later=months,
        renewal_date=pl.lit(first_day_priced(insurer)).dt.offset_by(pl.format("{}mo", months)),
    )
    study = study_of(insurer, excludes_dip=True)
    study["data"] |= {"premium": "monthly_premium", "premium_per": "month"}
    if insurer.families:
        study["data"]["family"] = "subscriber_id"
        of_family = pl.sum("monthly_premium").over("subscriber_id", "start_date")
        is_subscriber = pl.col("member_id") == pl.col("subscriber_id")
        spans = spans.with_columns(monthly_premium=pl.when(is_subscriber).then(of_family))
    for name, table in (files | {"eligibility": spans}).items():
        table.write_parquet(f"{name}.parquet")
    by_group = study["tariffs"]["group"]
    study["tariffs"] = {"group": by_group, "manual": by_group | {"history": None}}
    return study, spans
