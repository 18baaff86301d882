"""A million members in 10,000 groups are renewed, beside checking and pricing them."""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import polars as pl
import yaml

import perilnet
from benchmarks.harness import RUNS, Figures, measure, timed
from benchmarks.proving_ground.renewals import write_extracts
from perilnet.cli import app
from perilnet.data.examples.insurer import Insurer

_BOOK = {"window": ("2023-01-01", "2025-12-31"), "premiums": True, "families": True}
_PLAN = {"deductible": 500, "coinsurance": 0.2, "expenses": {"per_member": 60, "share": 0.1}}
_TERMS = ["--from", "renewal_date", "--plan", "plan.yaml"]
_COMMANDS = {
    "check": ["check", "study.yaml", "-o", "past.parquet"],
    "price": ["price", "tariff", "census.parquet", *_TERMS, "--history", "past.parquet"],
    "renew": ["renew", "tariff", "study.yaml", *_TERMS, "--cap", "0.15", "--no-exhibits"],
}
_OUTPUTS = {"check": [], "price": ["-o", "prices.csv"], "renew": ["-o", "renewal"]}


def write(folder: str) -> Figures:
    """Fits the tariff on a small book, and then writes the large one in its place."""
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        study, _ = write_extracts(Insurer(20_000, **_BOOK))
        perilnet.save_tariff(perilnet.fit(study)["group"], "tariff")
        study, spans = write_extracts(Insurer(1_330_000, employer_sizes=(1,) * 10_000, **_BOOK))
        census = spans.filter(pl.col("end_date").is_null()).drop("start_date", "end_date")
        census.write_parquet("census.parquet")
        Path("study.yaml").write_text(yaml.safe_dump(study))
        Path("plan.yaml").write_text(yaml.safe_dump(_PLAN))
    return {"members": len(census), "groups": census["employer"].n_unique()}


def command(folder: str, name: str) -> Figures:
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
        timed() as figures,
    ):
        app([*_COMMANDS[name], *_OUTPUTS[name]], standalone_mode=False)
    return figures


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure("the book", write, folder)
        for _ in range(RUNS):
            check, price, renew = (measure(x, command, folder, x)["seconds"] for x in _COMMANDS)
            print(f"renew takes {renew / (check + price):.2f} times as long as both", flush=True)
