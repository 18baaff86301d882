"""Plans, layers and the spread of quotes on simulated books, against their known future.

Each book has prospects too: employers that its files leave out, and that are quoted as new.
"""

import contextlib
import tempfile
import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import polars as pl
import yaml

import perilnet
from benchmarks.adjudication import paid_by
from benchmarks.proving_ground.books import (
    ALL_ON,
    books_of_kind,
    first_day_priced,
    in_processes,
    study_of,
)
from perilnet.data.examples.insurer import Insurer

SIZES = (20, 200, 2000)
EVEN = [20] * 150 + [200] * 20 + [2000] * 4
LOPSIDED = [20] * 100 + [200] * 10 + [2000] * 2 + [8000]
PROSPECTS = [20] * 50 + [200] * 10 + [2000] * 3
_IN_FORCE = 0.72  # of all the members that a book has had
_YEARS_ABOVE = 6  # of those in the data, that pass the layer's attachment
_FUTURES = 12


def _with_employers(employers: list[int]) -> dict:
    sizes = (*employers, *PROSPECTS)
    return {"members": round(sum(sizes) / _IN_FORCE), "employer_sizes": sizes}


_LOGNORMAL = {"shocks": 0.025, "families": True}
_PARETO = _LOGNORMAL | {"heavy_tail": True}
KINDS = {  # each with its number of books
    "Lognormal stays": (_LOGNORMAL | _with_employers(EVEN), 16),
    "Pareto stays": (_PARETO | _with_employers(EVEN), 16),
    "Lognormal stays, lopsided": (_LOGNORMAL | _with_employers(LOPSIDED), 16),
    "Pareto stays, lopsided": (_PARETO | _with_employers(LOPSIDED), 16),
    "All on": (ALL_ON | _with_employers(EVEN), 16),
    "Lognormal stays, 6,000 members": (_LOGNORMAL | {"members": 6000}, 96),
    "Pareto stays, 6,000 members": (_PARETO | {"members": 6000}, 96),
}

_SHARING = {"deductible": 500, "coinsurance": 0.3, "out_of_pocket_max": 1750}
_ONLY_A_COPAY = {"office": {"copay": 30, "deductible": False, "coinsurance": 0}}
PLANS = {
    "one member": _SHARING,
    "by peril": _SHARING | {"perils": _ONLY_A_COPAY | {"pharmacy": {"coinsurance": 0.5}}},
    "embedded": _SHARING
    | {"perils": _ONLY_A_COPAY, "family": {"deductible": 1000, "out_of_pocket_max": 3500}},
    "aggregate": {"coinsurance": 0.2, "family": {"deductible": 1500, "out_of_pocket_max": 3000}},
}


books_of = partial(books_of_kind, KINDS)


def try_books(books: Sequence[dict], processes: int = 1) -> pl.DataFrame:
    """Gives a row for each book, which is some arguments of `Insurer`.

    A book without `employer_sizes` has no prospects, and only its layer is tried.
    """
    return pl.DataFrame(in_processes(try_book, books, processes))


def summary(books: pl.DataFrame) -> dict[str, float]:
    """Gives each column's mean in percent, and the standard error of the manual layer's."""
    figures = books.mean().row(0, named=True)
    figures["layer_error"] = books["layer"].std() / len(books) ** 0.5
    return {name: 100 * figure for name, figure in figures.items()}


def try_book(switches: dict) -> dict[str, float]:
    """Gives one row of `try_books`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        return _Book(Insurer(**switches)).figures()


class _Book:
    """An insurer's files in the working folder, the tariffs fitted on them, and the future."""

    def __init__(self, insurer: Insurer) -> None:
        self.insurer = insurer
        files = insurer.extract()
        is_new = pl.lit(False)
        if sizes := insurer.employer_sizes:
            is_new = pl.col("employer").str.slice(1).cast(int) > len(sizes) - len(PROSPECTS)
        spans = files["eligibility"].with_columns(is_new=is_new)
        prospects = spans.filter("is_new")["member_id"].implode()
        for name, table in files.items():
            (key,) = {"member_id", "patient", "Id"} & set(table.columns)
            table.filter(~pl.col(key).is_in(prospects)).write_parquet(f"{name}.parquet")

        study = study_of(insurer, excludes_dip=True)
        study["data"]["family"] = "subscriber_id"
        if not sizes:
            del study["tariffs"]["group"]
        Path("study.yaml").write_text(yaml.safe_dump(study))
        self.tariffs = perilnet.fit("study.yaml")
        self.years_in_data = self.tariffs["member"].rates()["exposure"][0]

        in_force = spans.filter(pl.col("end_date").is_null()).drop("start_date", "end_date")
        patients = files["patients"].rename({"Id": "member_id"})
        self.census = in_force.join(patients, on="member_id", maintain_order="left")
        self.asked = {"start": first_day_priced(insurer)}

    @cached_property
    def futures(self) -> list[pl.DataFrame]:
        return [self.insurer.next_years_claims(1 + future) for future in range(_FUTURES)]

    def figures(self) -> dict[str, float]:
        if not self.insurer.employer_sizes:
            return self._layers()
        return self._layers() | self._actuarial_values() | self._years_above_var_95()

    def _layers(self) -> dict[str, float]:
        """The price of a specific stop-loss over its true cost, and whether its range holds."""
        totals = self.insurer.next_years_totals().sort("total", descending=True)
        share_above = totals["members"].cum_sum() / len(self.census)
        attachment = totals["total"][share_above.search_sorted(_YEARS_ABOVE / self.years_in_data)]
        cost = (totals["total"] - attachment).clip(0).dot(totals["members"])

        asked = self.asked | {"plan": {"stop_loss": {"specific": round(attachment)}}}
        manual = self.tariffs["member"].quote(self.census, details=True, **asked)
        renewed = self.tariffs["member"].quote(self.census, history="study.yaml", **asked)
        return {
            "layer": manual["specific"].item() / cost,
            "layer_with_history": renewed["stop_loss"].item() / cost,
            "layer_covered": manual["specific_low"].item() < cost < manual["specific_high"].item(),
        }

    def _actuarial_values(self) -> dict[str, float]:
        """By how much each plan's quoted value lies above that of the claims to come.

        Those are brought to the tariff's level, whose own error the other books measure.
        """
        plans = [{}, *PLANS.values()]
        quotes = self.tariffs["group"].quote(self.census, plan=plans, **self.asked)
        family = self.census["subscriber_id"].rank("dense").to_numpy()
        expected = quotes["expected"][0] * _FUTURES
        level = expected / sum(claims["amount"].sum() for claims in self.futures)
        futures = [_by_peril(claims, level) for claims in self.futures]
        misses = {}
        for (name, plan), quoted in zip(PLANS.items(), quotes["actuarial_value"][1:], strict=True):
            paid = sum(paid_by(plan, claims, family).sum() for claims in futures)
            misses[name] = quoted - paid / expected
        return misses | {"level": level - 1}

    def _years_above_var_95(self) -> dict[str, float]:
        """The share of the futures in which a group passes its `var_95`, by its kind and size."""
        tariff, by = self.tariffs["group"], {"by": "employer"} | self.asked
        quotes = {
            "new": tariff.quote(self.census.filter("is_new"), **by),
            "renewing": tariff.quote(
                self.census.filter(~pl.col("is_new")), history="study.yaml", **by
            ),
        }
        employer = self.census["employer"]
        futures = pl.concat(
            claims.group_by(employer=employer.gather(claims["place"])).agg(pl.sum("amount"))
            for claims in self.futures
        )
        shares = {}
        for kind, table in quotes.items():
            for size in SIZES:
                groups = table.filter(pl.col("members").is_between(size / 2, size * 2))
                years = futures.join(groups, on="employer")
                above = (years["amount"] > years["var_95"]).sum()
                shares[f"{kind} {size}"] = above / len(groups) / _FUTURES
        return shares


def _by_peril(claims: pl.DataFrame, level: float) -> list[tuple[str, np.ndarray, np.ndarray]]:
    return [
        (own["peril"][0], own["place"].to_numpy(), level * own["amount"].to_numpy())
        for own in claims.partition_by("peril")
    ]
