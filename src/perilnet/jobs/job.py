"""A job's view of the study and of the files that earlier jobs wrote."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from perilnet.arrays import Ints, Mask
from perilnet.data.folds import ALWAYS_TRAINS, assign_folds, training_rows
from perilnet.data.portfolio import DETAILS, Portfolio
from perilnet.study.job_graph import JobGraph, numbers
from perilnet.study.layout import ALL_ROWS, Layout
from perilnet.study.schema import Study
from perilnet.tables.bundle import read_bundle

if TYPE_CHECKING:
    from perilnet.models.model import Model
    from perilnet.pricing.history.claims.credibility import ClaimsCredibility
    from perilnet.pricing.saved.tariff import SavedTariff
    from perilnet.pricing.trend.trend import Trend


@dataclass(frozen=True)
class Job:
    """One job's study, with the portfolio, the folds and the fits that earlier jobs left."""

    study: Study
    _folds: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def from_config(cls, config: dict[str, Any], threads: int) -> Self:
        study = Study.model_validate(config["study"])
        compute = study.compute.model_copy(update={"threads": threads})
        return cls(study.model_copy(update={"compute": compute}))

    @cached_property
    def graph(self) -> JobGraph:
        return JobGraph(self.study)

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    @cached_property
    def portfolio(self) -> Portfolio:
        """Without its `DETAILS`, which are large and which few jobs need."""
        return Portfolio.from_tables(read_bundle(self.layout.portfolio, skip=DETAILS))

    def portfolio_for(self, models: Iterable[str]) -> Portfolio:
        """With the single claims, if any of these models is fitted on them."""
        lineage = (own for name in models for own in self.study.lineage(name).values())
        needs_claims = any(getattr(model, "needs_claims", False) for model in lineage)
        claims = read_bundle(self.layout.portfolio, "claims") if needs_claims else {}
        return replace(self.portfolio, claims=claims.get("claims"))

    @cached_property
    def dated_portfolio(self) -> Portfolio:
        """With the claims' months, if they have any."""
        dated = read_bundle(self.layout.portfolio, "dated").get("dated")
        return replace(self.portfolio, dated=dated)

    @cached_property
    def portfolio_with_claims(self) -> Portfolio:
        """With the claims' months, and with the single claims unless those say all."""
        portfolio = self.dated_portfolio
        if all(portfolio.has_months(peril) for peril in portfolio.amounts):
            return portfolio
        return replace(portfolio, claims=read_bundle(self.layout.portfolio, "claims").get("claims"))

    def with_past_claims(self, rows: Portfolio, name: str) -> Portfolio:
        """Adds the months, late payments and codes to all `rows`, if that tariff reads them."""
        return replace(rows, **self._past_claims) if name in self.study.claims_readers else rows

    @cached_property
    def _past_claims(self) -> dict[str, Any]:
        tables = read_bundle(self.layout.portfolio, "late", "codes")
        return tables | {"dated": self.dated_portfolio.dated}

    @cached_property
    def saved(self) -> dict[str, "SavedTariff"]:
        """The tariffs that the study names as `saved`, once they are known to suit its data."""
        from perilnet.storage.named_tariffs import open_saved

        opened = open_saved(self.study, self.portfolio)
        for name, saved in opened.items():
            if saved.tariff.reads_claims:
                opened[name] = replace(
                    saved, portfolio=replace(self.portfolio, **self._past_claims)
                )
        return opened

    def folds(self, split: str) -> Ints:
        if split == ALL_ROWS:
            return np.full(len(self.portfolio), ALWAYS_TRAINS)
        if split not in self._folds:
            self._folds[split] = assign_folds(
                self.portfolio, self.study.splits[split], self.study.seed
            )
        return self._folds[split]

    def training_rows(self, split: str, fold: int) -> Mask:
        return training_rows(self.folds(split), fold, self.study.splits.get(split))

    def trend(self, split: str, fold: int) -> "Trend | None":
        """That of the fold's training rows, if the study has periods."""
        from perilnet.storage.fits import read_fits

        return read_fits(self.layout.trends(split))[fold] if self.study.data.has_periods else None

    def on_level(self, rows: Portfolio, split: str, fold: int) -> Portfolio:
        """As the fold's models see them: completed, and at one cost level."""
        return trend.on_level(rows) if (trend := self.trend(split, fold)) else rows

    def models(self, name: str, split: str, folds: str | None = None) -> dict[int, "Model"]:
        """By fold, with the blocks of seeds nagged into one ensemble."""
        return self._joined_fits(name, split, folds)

    def scorer(self, name: str, split: str, fold: int) -> "ClaimsCredibility | None":
        """What a tariff with `history: claims` has trained for one fold, with all its seeds."""
        if name not in self.study.claims_readers:
            return None
        block = next(own for own in self.graph.fold_blocks(split) if fold in numbers(own))
        return self._joined_fits(name, split, block)[fold]

    def fold_models(self, name: str, split: str) -> Iterator[tuple[int, dict[str, "Model"]]]:
        """Fold by fold, the models that `name` is made of. One block is in memory at a time."""
        for block in self.graph.fold_blocks(split):
            models = {own: self.models(own, split, block) for own in self.study.models_of(name)}
            for fold in numbers(block):
                yield fold, {own: by_fold.pop(fold) for own, by_fold in models.items()}

    def _joined_fits(self, name: str, split: str, folds: str | None) -> dict[int, Any]:
        from perilnet.storage.fits import read_fits  # late, since `prepare` needs no SciPy

        fits: dict[int, Any] = {}
        for path in self.graph.fits(name, split, folds):
            for fold, block in read_fits(path).items():
                fits[fold] = fits[fold].joined(block) if fold in fits else block
        return fits
