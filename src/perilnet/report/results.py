"""Everything that the report draws on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from perilnet.data.portfolio import TOTAL
from perilnet.evaluation import comparison
from perilnet.evaluation.metrics import headline
from perilnet.evaluation.scored_rows import ALL
from perilnet.explain.choice import finalists
from perilnet.report.figures.style import Palette
from perilnet.study.schema import Study
from perilnet.study.variants import CONSTANT, CONSTANT_SEVERITY, CURRENT, FLAT
from perilnet.tables.bundle import Tables

FLOORS = (CONSTANT, CONSTANT_SEVERITY, FLAT)
REBASED = f"The tariff “{CURRENT}” is the premiums in force, rebased to a loss ratio of 100%."
_MOST_PERILS = 8
KIND_NAMES = {
    "tariff": "tariff",
    "frequency": "count model",
    "severity": "severity model",
    "cost": "total-cost model",
    "probability": "any-claim model",
    "quantile": "quantile model",
}
UNITS = {
    "tariff": "premium per unit of exposure",
    "frequency": "claims per unit of exposure",
    "severity": "cost per claim",
    "cost": "cost per unit of exposure",
    "probability": "chance of any cost",
    "quantile": "quantile of the cost",
}
_METRIC_NAMES = {
    "poisson_deviance": "Poisson deviance",
    "gamma_deviance": "Gamma deviance",
    "tweedie_deviance": "Tweedie deviance",
    "cost_pinball": "pinball loss",
    "gini": "Gini",
    "truth_mae": "MAE to truth",
    "truth_rmse": "RMSE to truth",
    **{name: name.upper() for name in ("mae", "rmse", "sse", "icc", "abc", "aic", "bic")},
}


def metric_name(metric: str) -> str:
    if metric.startswith("levelled_"):
        return f"levelled {metric_name(metric.removeprefix('levelled_'))}"
    return _METRIC_NAMES.get(metric, metric.replace("_", " "))


def peril_name(peril: str) -> str:
    return "all perils" if peril == ALL else peril


@dataclass(frozen=True)
class Results:
    """A finished study's tables, with the look-ups that the chapters share."""

    study: Study
    tables: Tables
    data_fingerprint: str

    def table(self, name: str, **equals: Any) -> pl.DataFrame:
        """The rows with the given values. Empty if this study has no such table."""
        table = self.tables.get(name, pl.DataFrame())
        return table.filter(**equals) if equals and table.width else table

    @property
    def split(self) -> str:
        return self.study.first_split

    @cached_property
    def perils(self) -> list[str]:
        return self.tables["perils"]["peril"].to_list()

    @cached_property
    def shown_perils(self) -> list[str]:
        """The largest by cost, or else by claims, in their own order."""
        table = self.tables["perils"]
        largest = table.top_k(_MOST_PERILS, by="paid" if "paid" in table.columns else "claims")
        return [peril for peril in self.perils if peril in largest["peril"]]

    def shown_among(self, table: pl.DataFrame) -> list[str]:
        """The perils of a table of models to draw: the `shown_perils`, or else their total."""
        return [peril for peril in [*self.shown_perils, TOTAL] if peril in table["peril"]]

    @cached_property
    def kinds(self) -> list[str]:
        """Those in which something besides a floor takes part."""
        present = {self.study.kind(name) for name in self.study.contestants if name not in FLOORS}
        return [kind for kind in KIND_NAMES if kind in present]

    @cached_property
    def finalists(self) -> tuple[str, str]:
        return finalists(self.study, self.tables["comparison"])

    @cached_property
    def palette(self) -> Palette:
        kinds = [[n for n in self.names(kind) if n not in FLOORS] for kind in self.kinds]
        return Palette(kinds)

    @property
    def unranked(self) -> list[str]:
        """A floor's ABC and balance are perfect by construction, and a loaded tariff aims high."""
        return [*FLOORS, *filter(self.study.is_loaded, self.study.tariffs)]

    @cached_property
    def histories(self) -> dict[str, str]:
        """Whose past each tariff with a history rates on: "member" or "group"."""
        saved = {row["tariff"]: row["history"] for row in self.table("saved").to_dicts()}
        by_tariff = {name: own.rated_by for name, own in self.study.tariffs.items()} | saved
        return {name: by for name, by in by_tariff.items() if by}

    def names(self, kind: str) -> list[str]:
        return [name for name in self.study.contestants if self.study.kind(name) == kind]

    def headline(self, kind: str, split: str | None = None) -> str:
        return headline(kind, self.study.splits[split or self.split])

    def level_error(self, name: str, split: str | None = None) -> float:
        """Predicted over actual on all the test rows, less 1."""
        place = {"split": split or self.split, "model": name, "peril": ALL, "sample": "test"}
        predicted, observed = self.table("deciles", **place)["predicted", "observed"].sum().row(0)
        return predicted / observed - 1

    def ranking(self, kind: str, split: str | None = None) -> pl.DataFrame:
        return comparison.ranking(self.tables["comparison"], self.study, kind, split or self.split)

    def leaders(self, kind: str, most: int) -> list[str]:
        """The best few and their reference, without the floor unless it is all there is."""
        ranked = self.ranking(kind)["model"].to_list()
        reference = self.study.reference_for(ranked[0])
        shown = [name for name in ranked if name not in FLOORS] or ranked
        if reference in shown[most:]:
            return [*shown[: most - 1], reference]
        return shown[:most]

    def of_kind(self, name: str, kind: str) -> pl.DataFrame:
        table = self.table(name)
        return table.filter(pl.col("model").is_in(self.names(kind))) if table.width else table
