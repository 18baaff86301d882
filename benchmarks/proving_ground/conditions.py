"""Books with planted conditions, whose members `history: claims` must find and price.

Each member's year also has some codes that mean nothing, from a table of their own.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import perilnet
from benchmarks.proving_ground.books import (
    ALL_ON,
    books_of_kind,
    first_day_priced,
    in_processes,
    study_of,
    write_book,
)
from perilnet.data.examples.insurer import Insurer
from perilnet.data.examples.insurer.people import CONDITIONS

_BOOK = {"members": 20_000, "chronic": True, "hospital_conditions": True}
KINDS = {  # each with its number of books
    "Conditions in hospital": (_BOOK, 5),
    "The same, all on": (ALL_ON | _BOOK, 6),
    "The same, 3,000 members": (ALL_ON | _BOOK | {"members": 3000}, 12),
    "Only codes that mean nothing": (_BOOK | {"chronic": False}, 3),
    "Conditions in all perils": (_BOOK | {"hospital_conditions": False}, 2),
}
_IDLE_CODES = 1000
_IDLE_CODES_A_YEAR = 5

books_of = partial(books_of_kind, KINDS)


def try_books(books: Sequence[dict], processes: int = 1) -> pl.DataFrame:
    """Gives a row for each member in force of each book, which is some arguments of `Insurer`."""
    return pl.concat(in_processes(try_book, books, processes))


def summary(members: pl.DataFrame) -> dict[str, float]:
    """Gives percentages: the bias in all and by condition, and two comparisons.

    But for the `level`, each book's prices are first scaled to its true cost, since the error of a
    trend would hide the rest. The `deviance` is against that of `history: member`. The error is
    that of the employers' totals, against that of `history: group`.
    """

    def bias(own: pl.DataFrame, tariff: str = "claims") -> float:
        return 100 * (own[tariff].sum() / own["cost"].sum() - 1)

    figures = {"level": bias(members), "level by member": bias(members, "member")}
    prices = pl.col("claims", "member", "group")
    members = members.with_columns(prices * pl.sum("cost").over("seed") / prices.sum().over("seed"))
    for code in CONDITIONS:
        if len(own := members.filter(condition=code)):
            figures |= {code: bias(own), f"{code} by member": bias(own, "member")}
    figures["deviance"] = 100 * (deviance(members, "claims") / deviance(members, "member") - 1)

    groups = members.group_by("seed", "employer").agg(pl.sum("cost", "claims", "group"))
    squares = [
        ((groups[x] - groups["cost"]) ** 2 / groups["cost"]).sum() for x in ("claims", "group")
    ]
    return figures | {"employers' error": 100 * (squares[0] / squares[1]) ** 0.5}


def deviance(members: pl.DataFrame, tariff: str) -> float:
    """Gives the Tweedie deviance that a tariff is expected to have, without next year's luck."""
    price, cost, claimed = (members[x].to_numpy() for x in (tariff, "cost", "claimed"))
    return float(np.sum(4 * (np.sqrt(price) + cost / np.sqrt(price) - 2 * np.sqrt(claimed))))


def try_book(switches: dict, **settings: object) -> pl.DataFrame:
    """Gives the rows of `try_books` for one book. `settings` are further keys of its tariff."""
    insurer = Insurer(**switches)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        study = study_with_codes(insurer, **settings)
        members = write_book(insurer, Path(folder), study)
        write_idle_codes(insurer)
        request = {"history": "study.yaml", "start": first_day_priced(insurer)}
        for name, tariff in perilnet.fit(study).items():
            prices = tariff.price("census.parquet", **request)
            members = members.with_columns(prices["total"].alias(name))
        members = members.join(_diagnosed(insurer), "member_id", how="left", maintain_order="left")
    return members.with_columns(seed=insurer.seed)


def study_with_codes(insurer: Insurer, **settings: object) -> dict:
    study = study_of(insurer, excludes_dip=True)
    data, tariffs = study["data"], study["tariffs"]
    data["codes"] = [
        {"path": "codes.parquet", "key": "member_id", "date": "day", "columns": "code"}
    ]
    if insurer.chronic:
        medical = {key: data["claims"][0][key] for key in ("path", "key", "date")}
        data["codes"].append(medical | {"columns": "diagnosis"})
    if insurer.families:
        data["family"] = "subscriber_id"
    tariffs["claims"] = tariffs["member"] | {"history": "claims", **settings}
    return study | {"compute": {"threads": 1}}


def write_idle_codes(insurer: Insurer) -> None:
    """Draws them alike for all members and days, of which those outside a cover are left out."""
    random = np.random.default_rng(insurer.seed)
    ids = pl.read_parquet("patients.parquet")["Id"]
    count = round(len(ids) * _IDLE_CODES_A_YEAR * (insurer.last_day - insurer.first_day) / 365)
    shares = 1 / np.arange(10, 10 + _IDLE_CODES)
    numbers = random.permutation(10_000)[random.choice(_IDLE_CODES, count, p=shares / shares.sum())]
    codes = {
        "member_id": ids.gather(random.integers(len(ids), size=count)),
        "day": pl.Series(random.integers(insurer.first_day, insurer.last_day, count)).cast(pl.Date),
        "code": "X" + pl.Series(numbers).cast(pl.String).str.zfill(4),
    }
    pl.DataFrame(codes).write_parquet("codes.parquet")


def _diagnosed(insurer: Insurer) -> pl.DataFrame:
    """Gives the `condition` of each `member_id` whose claims show one."""
    if not insurer.chronic:
        return pl.DataFrame(schema={"member_id": pl.String, "condition": pl.String})
    lines = pl.read_parquet("medical_*.parquet").filter(pl.col("diagnosis").is_in(list(CONDITIONS)))
    return lines.select(member_id="patient", condition="diagnosis").unique()
