"""The kinds of book that are tried, and the files that a user would have of each."""

import datetime
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from perilnet.data.examples.insurer import Insurer

SWITCHES = {
    "Season": {"season": 0.15},
    "Trend in counts": {"count_trend": 0.03},
    "Yearly shocks": {"shocks": 0.025},
    "A year 20% down, excluded": {"dip_year": 2023},
    "Large claims paid slowly": {"slow_large_claims": True},
    "A ragged window": {"window": ("2022-07-01", "2025-03-31")},
    "Late joiners": {"late_joiners": 0.2},
    "Selective lapse": {"healthy_leave": "always"},
    "A changing mix": {"changing_mix": True},
    "Unequal employers": {"unequal_employers": True},
    "Families": {"families": True},
    "Chronic conditions": {"chronic": True},
    "A heavy tail": {"heavy_tail": True},
    "Premiums in force": {"premiums": True},
}
ALL_ON = {key: value for switch in SWITCHES.values() for key, value in switch.items()}


def books_of_kind(kinds: dict[str, tuple[dict, int]], kind: str) -> list[dict]:
    """Gives the books of one of the `kinds`. No two kinds share a seed, and so their chance."""
    switches, count = kinds[kind]
    first = 1000 * list(kinds).index(kind) + 1
    return [switches | {"seed": seed} for seed in range(first, first + count)]


def first_day_priced(insurer: Insurer) -> datetime.date:
    return datetime.date.fromisoformat(insurer.window[1]) + datetime.timedelta(1)


def study_of(insurer: Insurer, *, excludes_dip: bool) -> dict:
    claims = {"paid_date": "paid_date"}
    medical = claims | {
        "path": "medical_*.parquet",
        "key": {"member_id": "patient"},
        "date": "service_date",
        "amount": "paid_amount",
        "id": "claim_id",
        "peril": "claim_type",
        "lines": {"hospital": "repeated"},
    }
    pharmacy = claims | {
        "path": "pharmacy.parquet",
        "key": "member_id",
        "date": "filled",
        "amount": "paid",
        "as": "pharmacy",
    }
    data = {
        "members": "eligibility.parquet",
        "id": "member_id",
        "group": "employer",
        "cover": {"start": "start_date", "end": "end_date"},
        "window": {"from": insurer.window[0], "to": insurer.window[1]},
        "lookups": {"path": "patients.parquet", "key": {"member_id": "Id"}},
        "claims": [medical, pharmacy],
        "features": {
            "age": {"type": "numeric", "years_since": "birth_date"},
            "sex": "categorical",
            "region": "categorical",
        },
    }
    if insurer.dip_year and excludes_dip:
        data["exclude"] = [{"from": insurer.dip_year, "to": insurer.dip_year}]
    plain = {"frequency": "counts", "severity": "costs"}
    return {
        "study": "book",
        "data": data,
        "models": {
            "counts": {"family": "poisson", "predictor": "glm"},
            "costs": {"family": "gamma", "predictor": "glm"},
        },
        "tariffs": {by: plain | {"history": by} for by in ("member", "group")},
    }


def write_book(insurer: Insurer, folder: Path, study: dict) -> pl.DataFrame:
    """Writes the extract, the study and the census. Gives the truth for each row of the census."""
    files = insurer.extract()
    for name, table in files.items():
        table.write_parquet(folder / f"{name}.parquet")
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    (folder / "start.txt").write_text(str(first_day_priced(insurer)))

    in_force = files["eligibility"].filter(pl.col("end_date").is_null())
    patients = files["patients"].rename({"Id": "member_id"})
    census = in_force.join(patients, on="member_id", maintain_order="left")
    census.select("employer", *patients.columns).write_parquet(folder / "census.parquet")
    truth = insurer.next_years_cost()
    return census.select("member_id", "employer").join(truth, "member_id", maintain_order="left")


def in_processes(try_book: Callable[[dict], Any], books: Sequence[dict], processes: int) -> list:
    """Gives what `try_book` finds in each book, in their order."""
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(try_book, books))
