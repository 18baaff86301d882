"""Groups' quotes: their expected cost, their spread and tail, and the cost of their stop-loss."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.pricing.plans.payer import Payer, leverage
from perilnet.pricing.plans.shared_risk import Ties
from perilnet.pricing.plans.tail import LARGEST_FACTOR
from perilnet.pricing.plans.totals import Totals
from perilnet.pricing.trend.trend import INTERVAL_WIDTH, LevelRisk

_OF_THE_TOTAL = ("std", "var_95", "var_995", "tvar_99")
FIGURES = ("expected", *_OF_THE_TOTAL, "specific", "specific_low", "specific_high", "aggregate")


@dataclass(frozen=True)
class Quoter:
    """Quotes any groups among some members' years.

    Attributes:
        gross: The plan for those years, before its stop-loss.
        ties: What they have in common.
        level_risk: What the trend's error and the years' own shocks add, if there is a trend.
    """

    gross: Payer
    ties: Ties
    level_risk: LevelRisk | None = None

    def quotes(self, quote: Ints) -> dict[str, Floats]:
        """Gives the FIGURES of each quote. `quote` has each year's, numbered from 0."""
        if not len(quote):
            return {name: np.zeros(0) for name in FIGURES}
        years = self.gross.years
        premiums = years.premiums * years.pieces
        of_trend = np.zeros(quote.max() + 1)
        if self.level_risk:
            of_trend = self.level_risk.variances(premiums, quote)
        shared = self.gross.costs.shared
        common_variance = of_trend + shared.variances(
            quote, premiums.sum(axis=0), years.has_past, self.ties
        )

        figures: dict[str, Floats] = {name: np.zeros(len(of_trend)) for name in FIGURES}
        figures["expected"] = np.bincount(quote, self.gross.expected)
        most = self.gross.most(quote)
        for own, totals in self.gross.totals(quote, common_variance):
            for name, values in _risk_of(totals, None if most is None else most[own]).items():
                figures[name][own] = values
        figures["aggregate"] = self._aggregate(quote, common_variance)
        return figures | self._specific(quote, of_trend)

    @cached_property
    def _net(self) -> Payer:
        """The plan after its specific stop-loss."""
        plan = self.gross.plan.net_of_specific()
        return self.gross if plan == self.gross.plan else replace(self.gross, plan=plan)

    def _aggregate(self, quote: Ints, common_variance: Floats) -> Floats:
        costs = np.zeros(len(common_variance))
        if multiple := self.gross.plan.stop_loss.aggregate:
            most = self._net.most(quote)
            for own, totals in self._net.totals(quote, common_variance):
                highest = None if most is None else most[own]
                costs[own] = _layer(totals, multiple * totals.means, highest)
        return costs

    def _specific(self, quote: Ints, of_trend: Floats) -> dict[str, Floats]:
        """Gives its cost, with a 95% range for the errors of the tariff's tail and its trend."""
        gross, net = self.gross, self._net
        cost = np.bincount(quote, gross.expected - net.expected).clip(0)
        tail = gross.costs.tail
        if tail is None or net is gross:
            unknown = np.full(len(cost), np.nan)
            return {"specific": cost, "specific_low": unknown, "specific_high": unknown}

        years = gross.years
        claims = np.bincount(quote, years.premiums.sum(axis=0) * years.pieces)
        at_models_level = np.bincount(quote, years.risk * years.length * years.pieces)
        attachment = gross.plan.claims_to_pay(net.plan.limit or 0)
        attachments = attachment * at_models_level / claims.clip(1e-300)
        if gross.plan.restricts_a_peril:  # then fewer years reach the layer than its height says
            attachments = np.maximum(attachments, tail.amount_with(cost / claims.clip(1e-300)))
        of_tail = tail.range_above(attachments)

        by_trend = leverage(cost, np.bincount(quote, gross.rise - net.rise)) * np.sqrt(of_trend)
        down, up = np.hypot(np.log([of_tail.low, of_tail.high]), INTERVAL_WIDTH * by_trend)
        both = of_tail._replace(low=np.exp(-down), high=np.exp(up.clip(max=np.log(LARGEST_FACTOR))))
        low, high = both.ends(cost, np.where(np.bincount(quote, gross.expected) > 0, claims, 0))
        return {"specific": cost, "specific_low": low, "specific_high": high}


def _risk_of(totals: Totals, most: Floats | None) -> dict[str, Floats]:
    """Gives the figures on the spread of some `totals`, none of which can pass its `most`."""
    highest = np.inf if most is None else most
    var_95, var_99, var_995 = (totals.quantile(x).clip(max=highest) for x in (0.95, 0.99, 0.995))
    return {
        "std": totals.std(),
        "var_95": var_95,
        "var_995": var_995,
        "tvar_99": var_99 + _layer(totals, var_99, most) / 0.01,
    }


def _layer(totals: Totals, start: Floats, end: Floats | None) -> Floats:
    cost = totals.excess(start)
    return cost if end is None else (cost - totals.excess(end)).clip(0)
