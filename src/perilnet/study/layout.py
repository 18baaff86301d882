"""Where a study's files lie. Snakemake passes wildcards as the names."""

from dataclasses import dataclass
from pathlib import Path

RESULTS = Path("results")
ALL_ROWS = "all"  # the pseudo-split that trains on everything, for saved tariffs


@dataclass(frozen=True)
class Layout:
    root: Path

    @classmethod
    def of(cls, study: str) -> "Layout":
        return cls(RESULTS / study)

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def workbook(self) -> Path:
        return self.root / "committee.xlsx"

    @property
    def figures(self) -> Path:
        return self.root / "figures"

    @property
    def work(self) -> Path:
        """Files that only the workflow reads. Their format may change with any release."""
        return self.root / "work"

    @property
    def portfolio(self) -> Path:
        return self.work / "portfolio.zip"

    @property
    def summary(self) -> Path:
        return self.work / "summary.txt"

    def table(self, name: str) -> Path:
        return self.root / "tables" / f"{name}.csv"

    def predictions(self, split: str, name: str) -> Path:
        return self.root / "predictions" / split / f"{name}.parquet"

    def tariff(self, name: str) -> Path:
        return self.root / "tariffs" / name

    def fits(self, model: str, split: str, folds: str, seeds: str) -> Path:
        return self.work / "fits" / model / split / f"folds_{folds}.seeds_{seeds}.safetensors"

    def scores(self, name: str) -> Path:
        return self.work / "scores" / f"{name}.zip"

    def stage(self, name: str) -> Path:
        """The tables of a stage that runs once per study."""
        return self.work / f"{name}.zip"

    def log(self, *names: str) -> Path:
        return self.root.joinpath("logs", *names[:-1], f"{names[-1]}.log")
