"""A job's view of the study and of the files that earlier jobs wrote."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from perilnet.arrays import Ints
from perilnet.data.bundle import read_bundle
from perilnet.data.folds import ALWAYS_TRAINS, assign_folds
from perilnet.data.portfolio import Portfolio
from perilnet.study.layout import ALL_ROWS, Layout
from perilnet.study.plan import Plan
from perilnet.study.schema import Study
from perilnet.tracking.store import Store

if TYPE_CHECKING:
    from perilnet.models.model import Model


@dataclass(frozen=True)
class Job:
    study: Study
    on_cluster: bool = False

    @classmethod
    def from_config(cls, config: dict[str, Any], threads: int) -> Self:
        study = Study.model_validate(config["study"])
        compute = study.compute.model_copy(update={"threads": threads})
        return cls(study.model_copy(update={"compute": compute}), config["on_cluster"])

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.study)

    @property
    def layout(self) -> Layout:
        return self.plan.layout

    @property
    def tracks_live(self) -> bool:
        """Whether jobs log to MLflow: by default to a server, and on request to a local SQLite."""
        live = self.study.tracking.live
        return (
            live is not False
            if Store.of(self.study).file is None
            else bool(live) and not self.on_cluster
        )

    @cached_property
    def portfolio(self) -> Portfolio:
        """Without the single claims, which are large and which few models need."""
        return self._read_portfolio(claims=False)

    def portfolio_for(self, models: Iterable[str]) -> Portfolio:
        """With the single claims, if any of these models is fitted on them."""
        lineage = (own for name in models for own in self.study.lineage(name).values())
        needs_claims = any(getattr(model, "needs_claims", False) for model in lineage)
        return self._read_portfolio(claims=True) if needs_claims else self.portfolio

    def _read_portfolio(self, *, claims: bool) -> Portfolio:
        skipped = () if claims else ("claims",)
        return Portfolio.from_tables(read_bundle(self.layout.portfolio, skip=skipped))

    def folds(self, split: str, portfolio: Portfolio | None = None) -> Ints:
        portfolio = portfolio or self.portfolio
        if split == ALL_ROWS:
            return np.full(len(portfolio), ALWAYS_TRAINS)
        return assign_folds(portfolio, self.study.splits[split], self.study.seed)

    def models(self, name: str, split: str, folds: str | None = None) -> dict[int, "Model"]:
        """By fold, with the blocks of seeds nagged into one ensemble."""
        from perilnet.storage.fits import read_fits  # late, since `prepare` needs no SciPy

        models: dict[int, Model] = {}
        for path in self.plan.fits(name, split, folds):
            for fold, block in read_fits(path).items():
                models[fold] = models[fold].joined(block) if fold in models else block
        return models
