"""The usual yardsticks of risk scores, R² and predictive ratios, for `history: claims`."""

from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, Mask, chunks
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.paired import paired_difference
from perilnet.evaluation.scored_rows import ALL
from perilnet.families.family import Outcome
from perilnet.models.targets import mean_deviance
from perilnet.models.uncertainty import t_width
from perilnet.pricing.chain import Chain
from perilnet.pricing.history.claims.network import ClaimsNetwork
from perilnet.pricing.history.claims.vocabulary import Vocabulary
from perilnet.pricing.history.record import LookBack
from perilnet.pricing.steps import Priced, total
from perilnet.tables.bundle import Tables, labelled

MANUAL, WITHOUT_CODES, CHARGED = "manual", "without_codes", "charged"
_DECILES = 10
_FEWEST_ROWS = 100  # with a past, below which there are no tables


class RiskScores:
    """Collects the test rows' prices fold by fold, and scores those of the rows with a past."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._prices: dict[str, Floats] = {}
        self._is_scored = np.zeros(len(portfolio), dtype=bool)
        self._curves: list[pl.DataFrame] = []

    def add(self, fold: int, test: Mask, tariff: Chain, priced: Priced) -> None:
        """Keeps one fold's prices of its `test` rows, if the tariff reads the claims."""
        link, portfolio = tariff.experience, self._portfolio
        if not (link and link.scorer):
            return
        prices = {MANUAL: priced.manual}
        if portfolio.codes is not None:
            step = link.step_for_portfolio(replace(portfolio, codes=None), priced)
            prices[WITHOUT_CODES] = step.applied_to(priced.manual)
        prices[CHARGED] = priced.charged
        for name, own in prices.items():
            self._prices.setdefault(name, np.zeros(len(test)))[test] = total(own)[test]
        self._is_scored |= test & priced.has_past & (self._prices[MANUAL] > 0)

        for number, seed in enumerate(link.scorer.seeds, start=1):
            for network in (x for x in seed.learners if isinstance(x, ClaimsNetwork)):
                curve = pl.DataFrame(network.curve, ["train", "validation"], orient="row")
                curve = curve.select(
                    step=pl.int_range(len(curve)), train="train", validation="validation"
                )
                self._curves.append(labelled(curve, fold=fold, peril=ALL, seed=number))

    def tables(self) -> Tables:
        """Gives `risk_scores`, `risk_deciles`, `risk_codes` and any `learning_curves`."""
        rows = np.flatnonzero(self._is_scored)
        if len(rows) < _FEWEST_ROWS or not self._portfolio.total_paid[rows].any():
            return {}
        tables = {"risk_scores": self._scores(rows), "risk_deciles": self._by_decile(rows)}
        if len(by_code := self._by_code(rows)):
            tables["risk_codes"] = by_code
        return tables | ({"learning_curves": pl.concat(self._curves)} if self._curves else {})

    def _scores(self, rows: Ints) -> pl.DataFrame:
        """Each price's R² and deviance, and the `difference` from that to what is charged."""
        paid, exposure = self._portfolio.total_paid[rows], self._portfolio.exposure[rows]
        outcome = Outcome(paid[None], exposure)
        losses = {
            name: mean_deviance("tariff", outcome, x[rows]) for name, x in self._prices.items()
        }
        flat = exposure * paid.sum() / exposure.sum()
        table = []
        for name, prices in self._prices.items():
            unexplained, in_all = (np.sum((paid - x) ** 2 / exposure) for x in (prices[rows], flat))
            change = paired_difference(losses[CHARGED], losses[name], self._portfolio.cluster[rows])
            table.append((name, len(rows), 1 - unexplained / in_all, losses[name].mean(), *change))
        columns = ["price", "rows", "r_squared", "deviance", "difference", "low", "high"]
        return pl.DataFrame(table, columns, orient="row")

    def _by_decile(self, rows: Ints) -> pl.DataFrame:
        rate = self._prices[CHARGED][rows] / self._portfolio.exposure[rows]
        decile = np.argsort(np.argsort(rate, kind="stable")) * _DECILES // len(rows)
        sums = np.column_stack([np.bincount(decile, column) for column in self._columns(rows).T])
        return self._ratios(sums).insert_column(0, pl.Series("decile", range(1, _DECILES + 1)))

    def _by_code(self, rows: Ints) -> pl.DataFrame:
        """By each code that enough of the rows' members had in an earlier period."""
        portfolio = self._portfolio
        if portfolio.codes is None:
            return pl.DataFrame()
        member, period = portfolio.member, np.asarray(portfolio.period)
        earlier = LookBack.of(member[rows], period[rows], member, period).gaps.astype(bool)
        vocabulary = Vocabulary.of_rows(portfolio, earlier.sum(axis=0) > 0)
        codes = vocabulary.table(portfolio.codes, portfolio.row)
        columns, lineage = self._columns(rows), vocabulary.lineage.astype(bool)
        sums = sum((earlier[x] @ codes @ lineage).T @ columns[x] for x in chunks(len(rows)))
        names = pl.Series("code", vocabulary.names, pl.String)
        return self._ratios(np.asarray(sums)).insert_column(0, names)

    def _columns(self, rows: Ints) -> Floats:
        """Gives what `_ratios` needs the sums of, as row × column."""
        paid, charged = self._portfolio.total_paid[rows], self._prices[CHARGED][rows]
        prices = [own[rows] for own in self._prices.values()]
        return np.column_stack(
            [np.ones(len(rows)), paid, paid**2, paid * charged, charged**2, *prices]
        )

    def _ratios(self, sums: Floats) -> pl.DataFrame:
        """Gives predicted over actual for each price, and a 95% interval for what is charged."""
        rows, paid, of_paid, of_both, of_charged, *prices = sums.T
        paid = np.where(paid > 0, paid, np.nan)
        ratios = dict(zip(self._prices, prices / paid, strict=True))
        ratio = ratios[CHARGED]
        squares = (of_paid - 2 * of_both / ratio + of_charged / ratio**2).clip(0)
        reach = np.exp(t_width(rows.clip(2)) * np.sqrt(squares) / paid)
        table = {"rows": rows.astype(int), **ratios, "low": ratio / reach, "high": ratio * reach}
        return pl.DataFrame(table, nan_to_null=True)
