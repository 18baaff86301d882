"""One model's or tariff's results, collected over the folds of a split."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.folds import training_rows
from perilnet.data.portfolio import TOTAL, Portfolio
from perilnet.evaluation import metrics
from perilnet.evaluation.business import BusinessScores
from perilnet.evaluation.diagnostics import describe_fit, loss_by_seeds
from perilnet.evaluation.influence import BUCKETS, Estimate, buckets_of, ratio
from perilnet.evaluation.levelling import LEVELLED, levelled_deviances
from perilnet.evaluation.lift import Lift
from perilnet.evaluation.quantile_backtests import score_quantiles
from perilnet.evaluation.scored_rows import ALL, Scored, score_model, score_premiums
from perilnet.models.combined import sole_part
from perilnet.models.model import Model
from perilnet.models.two_part import TwoPart
from perilnet.models.uncertainty import effective_clusters
from perilnet.pricing.trend.trend import Trend
from perilnet.study.data import Split
from perilnet.tables.bundle import Tables, labelled


class _InFold(NamedTuple):
    """A metric on one fold's test rows, with each bucket's influence and share of those rows."""

    value: float
    influence: Floats
    shares: Floats


def _over_folds(folds: Sequence[_InFold]) -> Floats:
    """Influences on the folds' mean. With few clusters, most of them lie between the folds."""
    mean = np.mean([fold.value for fold in folds])
    return np.mean([fold.influence + (fold.value - mean) * fold.shares for fold in folds], axis=0)


class Scorecard:
    """Collects one contestant's metrics and out-of-sample predictions, fold by fold.

    `folds` gives each row's fold, as `assign_folds` does.
    """

    def __init__(
        self, portfolio: Portfolio, folds: Ints, seed: int, split: Split | None = None
    ) -> None:
        self.portfolio, self.folds, self._split = portfolio, folds, split
        self._bucket = buckets_of(portfolio.cluster, seed)
        self._tables: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self._metrics: list[tuple[int, str, str, str, float]] = []
        self._influences: dict[tuple[str, str], list[_InFold]] = defaultdict(list)
        self._predictions: dict[str, Floats] = defaultdict(lambda: np.zeros(len(portfolio)))
        is_levelled = split is not None and not split.is_random
        self._business = BusinessScores(portfolio, folds, seed, is_levelled=is_levelled)

    def add_model(self, fold: int, model: Model, trend: Trend | None = None) -> None:
        """Under a `trend` it is scored at its own cost level, and predicts at each row's."""
        rows = trend.on_level(self.portfolio) if trend else self.portfolio
        for name, table in describe_fit(model).items():
            self._add(name, table, fold=fold)
        if isinstance(two_part := sole_part(model), TwoPart):
            predictions = self._add_quantiles(fold, two_part, rows)
        else:
            predictions, scores = score_model(model, rows)
            self._add_means(fold, model.kind, predictions, scores)
            for name, table in loss_by_seeds(model, rows.take(self.folds == fold)).items():
                self._add(name, table, fold=fold)
        if trend and model.kind not in ("frequency", "probability"):
            factors = trend.of_amounts(self.portfolio)
            if TOTAL in predictions:
                trains = training_rows(self.folds, fold, self._split)
                costs = [rows.amounts[peril][trains].sum() for peril in factors]
                factors[TOTAL] = np.average(list(factors.values()), axis=0, weights=costs)
            self._keep(fold, {peril: x * factors[peril] for peril, x in predictions.items()})

    def add_table(self, name: str, table: pl.DataFrame) -> None:
        self._add(name, table)

    def add_premiums(
        self, fold: int, premiums: dict[str, Floats], as_new: Floats | None = None
    ) -> None:
        """`premiums` are by peril, or for ALL alone, and cover every row.

        If they rest on the rows' past, `as_new` has each row's total without it.
        """
        scores = score_premiums(premiums, self.portfolio)
        total = scores[ALL].predicted
        charged = np.sum(list(premiums.values()), axis=0)
        self._business.add(fold, charged, charged if as_new is None else as_new)
        by_peril = {peril: values for peril, values in premiums.items() if peril != ALL}
        self._add_means(fold, "tariff", by_peril | {"total": total}, scores)
        self._add("premiums", pl.DataFrame({"total": total}), fold=fold)

    def predictions(self) -> pl.DataFrame:
        """Out of sample, in the order of the members table."""
        columns = {"row": self.portfolio.row.astype(int), "fold": self.folds} | self._predictions
        return pl.DataFrame(columns).filter(self.folds > 0)

    def tables(self) -> Tables:
        columns = ["fold", "peril", "sample", "metric", "value"]
        influences = [(*key, _over_folds(folds)) for key, folds in self._influences.items()]
        perils, names, vectors = zip(*influences, strict=True)
        tested = self.portfolio.cluster[self.folds > 0]
        return {name: pl.concat(parts) for name, parts in self._tables.items()} | {
            **self._business.tables(),
            "metrics": pl.DataFrame(self._metrics, columns, orient="row"),
            "influences": pl.DataFrame(
                {"peril": perils, "metric": names, "influence": np.array(vectors, dtype=np.float32)}
            ).with_columns(clusters=effective_clusters(tested, np.ones(len(tested)))[0]),
        }

    def _samples(self, fold: int) -> Iterator[tuple[str, Mask]]:
        yield "train", training_rows(self.folds, fold, self._split)
        yield "test", self.folds == fold

    def _add_means(
        self, fold: int, kind: str, predictions: dict[str, Floats], scores: Mapping[str, Scored]
    ) -> None:
        self._keep(fold, predictions)
        truths = self._truths(kind, predictions)
        for sample, rows in self._samples(fold):
            among = {peril: everywhere.among(rows) for peril, everywhere in scores.items()}
            levelled = levelled_deviances(kind, among) if kind in LEVELLED else {}
            for peril, scored in among.items():
                if not len(scored.row):
                    continue
                lift = Lift(scored.observed, scored.predicted, scored.size)
                found = metrics.loss_metrics(scored) | metrics.lift_metrics(lift)
                found |= {LEVELLED[kind]: levelled[peril]} if levelled else {}
                self._record(fold, peril, sample, scored.row, found)
                place = {"fold": fold, "peril": peril, "sample": sample}
                self._add("deciles", metrics.decile_table(lift, scored), **place)
                if (peril, sample) == (ALL, "test"):
                    self._add("lift_curves", metrics.curve_table(lift), fold=fold)
            for peril, (predicted, truth) in truths.items():
                found = metrics.truth_metrics(predicted[rows], truth[rows])
                self._record(fold, peril, sample, np.flatnonzero(rows), found)

    def _truths(
        self, kind: str, predictions: dict[str, Floats]
    ) -> dict[str, tuple[Floats, Floats]]:
        """Predicted and true means per peril, and their sums for ALL."""
        known, prefix = self.portfolio.truth, "tariff" if kind == "cost" else kind
        perils = [peril for peril in predictions if f"{prefix}/{peril}" in known]
        pairs = {peril: (predictions[peril], known[f"{prefix}/{peril}"]) for peril in perils}
        return pairs | ({ALL: tuple(np.sum(list(pairs.values()), axis=0))} if pairs else {})

    def _add_quantiles(self, fold: int, model: TwoPart, levelled: Portfolio) -> dict[str, Floats]:
        self._keep(fold, predictions := model.predict(levelled.features, levelled.exposure))
        levelled = levelled.seen_by(model.perils)
        scores = score_quantiles(model, levelled)
        for sample, rows in self._samples(fold):
            index, everyone = np.flatnonzero(rows), np.ones(rows.sum())
            for peril, scored in scores.items():
                found = {"cost_pinball": ratio(scored.cost_pinball[rows], everyone)}
                for level, loss in scored.pinball.items():
                    found[f"pinball_{level:g}"] = ratio(loss[rows], 1.0 * scored.has_cost[rows])
                covered, cluster = rows & levelled.covers(peril), levelled.cluster
                place = {"fold": fold, "peril": peril, "sample": sample}
                for level, exceeded in scored.exceeded.items():
                    found[f"exceedance_{level:g}"] = ratio(exceeded[rows], 1.0 * covered[rows])
                    self._add(
                        "backtests", scored.sums(level, covered, cluster), **place, level=level
                    )
                if sample == "test":
                    for sums in scored.sums_by_group(model.level, covered, cluster):
                        self._add("backtest_groups", sums, **place, level=model.level)
                self._record(fold, peril, sample, index, found)
            summed = np.sum([scored.cost_pinball[rows] for scored in scores.values()], axis=0)
            self._record(fold, ALL, sample, index, {"cost_pinball": ratio(summed, everyone)})
        return predictions

    def _keep(self, fold: int, predictions: Mapping[str, Floats]) -> None:
        for column, values in predictions.items():
            np.copyto(self._predictions[column], values, where=self.folds == fold)

    def _record(
        self, fold: int, peril: str, sample: str, row: Ints, found: Mapping[str, Estimate]
    ) -> None:
        """A metric that a fold cannot have, such as a Gini without claims, is left out."""
        bucket = self._bucket[row]
        shares = np.bincount(bucket, minlength=BUCKETS) / max(len(row), 1)
        for metric, (value, influence) in found.items():
            if not np.isnan(value):
                self._metrics.append((fold, peril, sample, metric, float(value)))
                if sample == "test":
                    by_bucket = np.bincount(bucket, influence, BUCKETS)
                    self._influences[peril, metric].append(_InFold(value, by_bucket, shares))

    def _add(self, name: str, table: pl.DataFrame, **labels: Any) -> None:
        self._tables[name].append(labelled(table, **labels) if labels else table)
