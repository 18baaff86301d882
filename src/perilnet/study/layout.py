"""Where a study's files lie. Snakemake passes wildcards as the names."""

from dataclasses import dataclass
from pathlib import Path

RESULTS = Path("results")
ALL_ROWS = "all"  # the pseudo-split that trains on everything, for saved tariffs
TARIFF_DESCRIPTION = "tariff.json"
TARIFF_WEIGHTS = "weights.safetensors"
TARIFF_FILES = (TARIFF_DESCRIPTION, TARIFF_WEIGHTS)


@dataclass(frozen=True)
class Layout:
    """The path of each result of one study, under `root`."""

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

    @property
    def size(self) -> Path:
        return self.work / "size.json"

    @property
    def tracked_tables(self) -> Path:
        """The tables as MLflow gets them, without members' values."""
        return self.work / "tracked_tables.zip"

    @property
    def inherited_report(self) -> Path:
        """Where release 1.1 kept the report that it sent to MLflow."""
        return self.work / "report.html"

    @property
    def tracking_lock(self) -> Path:
        """Held by the live tracker until it ends."""
        return self.work / "tracking.lock"

    @property
    def receipt(self) -> Path:
        """What became of the last attempt to reach MLflow."""
        return self.work / "tracked.json"

    @property
    def inheritance(self) -> Path:
        """The fingerprint of the last report that release 1.1 sent to MLflow from here."""
        return self.work / "inherited.txt"

    @property
    def this_run(self) -> Path:
        """Messages between the jobs of one run, cleared when the next begins."""
        return self.work / "this_run"

    @property
    def failures(self) -> Path:
        return self.this_run / "failures"

    @property
    def news(self) -> Path:
        """The folder in which jobs leave word for the live tracker, if there is one."""
        return self.this_run / "news"

    @property
    def hopeless(self) -> Path:
        """Exists once a job has failed in a way that no retry can mend."""
        return self.this_run / "hopeless"

    @property
    def manifest(self) -> Path:
        return self.work / "published.txt"

    def published_files(self) -> list[Path]:
        """The tables, figures and reports that the last run wrote."""
        names = self.manifest.read_text().splitlines() if self.manifest.exists() else []
        return [self.root / name for name in names]

    def table(self, name: str) -> Path:
        return self.root / "tables" / f"{name}.csv"

    def predictions(self, split: str, name: str) -> Path:
        return self.root / "predictions" / split / f"{name}.parquet"

    def tariff(self, name: str) -> Path:
        return self.root / "tariffs" / name

    def tariff_files(self, name: str) -> list[Path]:
        return [self.tariff(name) / file for file in TARIFF_FILES]

    def rates(self, name: str) -> Path:
        return self.work / "rates" / f"{name}.zip"

    def fits(self, model: str, split: str, folds: str, seeds: str) -> Path:
        return self.work / "fits" / model / split / f"folds_{folds}.seeds_{seeds}.safetensors"

    def unfinished(self, fits: Path) -> Path:
        """The folder with the folds that a job has done, until it has written all its `fits`."""
        return self.work / "unfinished" / fits.relative_to(self.work / "fits").with_suffix("")

    def journal(self, model: str, split: str, fold: int, seeds: str) -> Path:
        """The times and the learning curves of one fit, for MLflow. No result depends on it."""
        return self.work / "journals" / model / split / f"fold_{fold}.seeds_{seeds}.jsonl"

    def trends(self, split: str) -> Path:
        return self.work / "trends" / f"{split}.safetensors"

    def trend_tables(self, split: str) -> Path:
        return self.work / "trends" / f"{split}.zip"

    def scores(self, name: str) -> Path:
        return self.work / "scores" / f"{name}.zip"

    def stage(self, name: str) -> Path:
        """The tables of a stage that runs once per study."""
        return self.work / f"{name}.zip"

    def log(self, *names: str) -> Path:
        return self.root.joinpath("logs", *names[:-1], f"{names[-1]}.log")
