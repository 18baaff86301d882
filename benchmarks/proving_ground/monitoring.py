"""Tariffs that are fitted as of a year's end, and monitored for the six months after it.

Each book is looked at as it is, and with claims that have changed since in a known way.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Sequence
from functools import partial

import polars as pl

import perilnet
from benchmarks.proving_ground.books import ALL_ON, books_of_kind, in_processes, study_of
from perilnet.data.examples.insurer import Insurer
from perilnet.pricing.monitoring.monitoring import Monitoring

AS_OF = "2024-12-31"
_BOOK = {"members": 19_000, "window": ("2022-01-01", "2025-06-30")}  # 15,000 of them in force
KINDS = {  # each with its number of books
    "Tidy years": (_BOOK, 30),
    "A season, shocks and a heavy tail": (
        _BOOK | {"season": 0.15, "shocks": 0.025, "heavy_tail": True},
        30,
    ),
    "All on": (ALL_ON | _BOOK | {"members": 27_000}, 30),
}
_RISES = {  # the claims that change, and their factor
    "office": (pl.col("claim_type") == "office", 1.1),
    "city": (pl.col("region") == "city", 1.2),
}


books_of = partial(books_of_kind, KINDS)


def try_books(books: Sequence[dict], processes: int = 1) -> pl.DataFrame:
    """Gives a row for each book, which is some arguments of `Insurer`."""
    return pl.DataFrame(in_processes(try_book, books, processes))


def summary(books: pl.DataFrame) -> dict[str, float]:
    """Gives each column's mean in percent."""
    return {name: 100 * mean for name, mean in books.mean().row(0, named=True).items()}


def try_book(switches: dict) -> dict[str, float]:
    """Gives one row of `try_books`."""
    insurer = Insurer(**switches)
    study = study_of(insurer, excludes_dip=True)
    study["tariffs"] = {"group": study["tariffs"]["group"]}
    files = insurer.extract()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        for name, table in files.items():
            table.write_parquet(f"{name}.parquet")
        tariff = perilnet.fit(study | {"data": study["data"] | {"as_of": AS_OF}})["group"]
        unchanged = Monitoring.of(tariff, study, None)
        changed = {}
        for name, (is_hit, factor) in _RISES.items():
            _with_rise(files, is_hit, factor).write_parquet("medical_2025.parquet")
            changed[name] = Monitoring.of(tariff, study, None).verdict

    table = unchanged.table
    moves = changed["office"].moves
    return {
        "bias": table["ratio"][0] - 1,
        "alarms": unchanged.verdict.action != "keep",
        "intervals_miss": not table.select(pl.lit(1).is_between("low", "high").all()).item(),
        "office_found": changed["office"].action != "keep",
        "office_named": "office by" in changed["office"].advice and moves["office"] > 0,
        "city_found": "region is city" in changed["city"].reason,
    }


def _with_rise(files: dict[str, pl.DataFrame], is_hit: pl.Expr, factor: float) -> pl.DataFrame:
    lines = files["medical_2025"].join(files["patients"], left_on="patient", right_on="Id")
    is_hit &= pl.col("service_date") > pl.lit(AS_OF).str.to_date()
    raised = lines.with_columns(pl.col("paid_amount") * pl.when(is_hit).then(factor).otherwise(1))
    return raised.select(files["medical_2025"].columns)
