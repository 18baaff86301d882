"""The dearest years, as a generalised Pareto distribution above a threshold.

The data has too few of them to price a layer by their own costs, and none above its largest. See
"Large years" in docs/methods.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, weighted_quantiles
from perilnet.data.anonymity import DIGITS
from perilnet.pricing.plans.claim_years import Outcomes
from perilnet.pricing.plans.quantising import into_bins
from perilnet.pricing.trend.trend import INTERVAL_WIDTH

_YEARS = 100  # in the tail
_FEWEST_YEARS = 10
_LARGEST_SHARE = 0.1  # of the years, and
_LARGEST_SHARE_WITH_CLAIMS = 0.25  # of those with a claim

_PRIOR_SHAPE = 0.35
_PRIOR_STD = 0.3
_SHAPES = np.linspace(-0.49, 0.79, 65)  # without 0, for which the formulas differ
_SCALES = np.geomspace(0.2, 5, 121)  # in units of the median excess

_KINDS = 24
_FEWEST_YEARS_OF_A_KIND = 3
_SURVIVALS = 2.0 ** -np.arange(0, 14, 0.5)  # at which the bins begin
_AMOUNTS_WITH_RANGE = 2.0 ** np.arange(-8, 8.1, 0.5)  # in units of the threshold
LARGEST_FACTOR = 10.0  # on a layer's price. Far out, a price may be nothing and its range not.


class Range(NamedTuple):
    """The 95% range of the expected cost above some amounts.

    Attributes:
        low, high: Its ends, as factors on that cost.
        further: What the high end has beyond the largest factor, as a share of all claims.
    """

    low: Floats
    high: Floats
    further: Floats

    def ends(self, cost: Floats, all_claims: Floats) -> tuple[Floats, Floats]:
        """Gives it in money, for a layer that is priced at this `cost`."""
        return self.low * cost, self.high * cost + self.further * all_claims


@dataclass(frozen=True)
class Tail:
    """The yearly totals above `start`, at the models' cost level.

    Attributes:
        start, scale, shape: The u, σ and ξ of the generalised Pareto distribution.
        amounts: Some yearly costs, in ascending order.
        shares: The share of all claims that lies above each.
        low, high, further: The `Range` of the cost above each.
    """

    start: float
    scale: float
    shape: float
    amounts: Floats
    shares: Floats
    low: Floats
    high: Floats
    further: Floats

    def range_above(self, amounts: Floats) -> Range:
        """Gives the range of the cost above each of these `amounts`."""
        place = np.log(amounts.clip(self.amounts[0]))
        known = np.log(self.amounts)
        return Range(*(np.interp(place, known, own) for own in (self.low, self.high, self.further)))

    def amount_with(self, shares: Floats) -> Floats:
        """Gives the amounts above which these `shares` of all claims lie."""
        log_shares = np.log(shares.clip(1e-300))
        return np.exp(np.interp(-log_shares, -np.log(self.shares), np.log(self.amounts)))

    def means_between(self, survivals: Floats, start: float) -> Floats:
        """Gives the mean total in each slice of the years that pass `start`.

        `survivals` fall from 1. Each is the share of those years from its slice on.
        """
        scale = self.scale + max(self.shape, 0) * (start - self.start)
        excess = scale * (survivals**-self.shape - 1) / self.shape
        sums_beyond = survivals * (excess + (scale + self.shape * excess) / (1 - self.shape))
        return start + np.diff(sums_beyond, append=0) / np.diff(survivals, append=0)


class TailMix(NamedTuple):
    """What the dearest years are made of, as means of similar years from the cheapest on.

    A plan may limit the peril that makes a year dear, and then the others decide what it pays.

    Attributes:
        chances: That of each kind of year.
        dearest: Peril × kind: the shares of the years' dearest perils, which take up any change.
        others: Peril × kind: the costs beside those.
        counts: Peril × kind: the numbers of claims.
    """

    chances: Floats
    dearest: Floats
    others: Floats
    counts: Floats

    def outcomes(self, tail: Tail, start: float) -> Outcomes:
        """Gives the years above `start`. Each kind takes its own ranks of the `tail`'s totals."""
        of_kinds = np.cumsum(self.chances[::-1])[::-1]
        survivals = np.unique(np.concatenate([of_kinds, _SURVIVALS]).round(9))[::-1]
        chances = -np.diff(survivals, append=0)
        kind = np.searchsorted(-of_kinds, chances / 2 - survivals) - 1
        totals = tail.means_between(survivals, start)

        others = self.others[:, kind]
        others = others * np.minimum(totals / others.sum(axis=0).clip(1e-300), 1)
        costs = others + self.dearest[:, kind] * (totals - others.sum(axis=0)).clip(0)
        return Outcomes(costs, self.counts[:, kind], chances)


def fit_tail(years: Outcomes) -> tuple[Tail, TailMix] | None:
    """Fits the tail of whole `years`. It gives None if too few of them stand out."""
    totals = years.totals
    shares = [_LARGEST_SHARE * len(totals), _LARGEST_SHARE_WITH_CLAIMS * np.count_nonzero(totals)]
    count = int(min(_YEARS, *shares))
    start = _rounded(np.sort(totals)[-count - 1])
    is_above = totals > start * (1 + 1e-9)
    if not start or is_above.sum() < _FEWEST_YEARS:
        return None

    posterior = _Posterior.of(totals[is_above] - start, years.weights[is_above])
    amounts = start * _AMOUNTS_WITH_RANGE
    ranges = np.array([_range_above(amount, years, start, posterior) for amount in amounts])
    scale, shape = posterior.scales[posterior.mode], posterior.shapes[posterior.mode]
    tail = Tail(start, float(scale), float(shape), amounts, *np.ascontiguousarray(ranges.T))
    return tail, _mix_of(Outcomes(*(values[..., is_above] for values in years)))


def _rounded(amount: float) -> float:
    """Gives an amount that may be stored, since it is no longer one member's own."""
    return float(f"{amount:.{DIGITS}g}")


class _Posterior(NamedTuple):
    """Pairs of a scale and a shape, with their chances in the light of the data."""

    scales: Floats
    shapes: Floats
    chances: Floats

    @classmethod
    def of(cls, excesses: Floats, weights: Floats) -> "_Posterior":
        grids = np.meshgrid(_rounded(np.median(excesses)) * _SCALES, _SHAPES)
        scales, shapes = (grid.ravel() for grid in grids)
        is_possible = 1 + shapes * excesses.max() / scales > 0
        scales, shapes = scales[is_possible], shapes[is_possible]

        logs = np.log1p(np.outer(shapes / scales, excesses)) @ weights / weights.sum()
        log_density = -len(excesses) * (np.log(scales) + (1 + 1 / shapes) * logs)
        log_density -= ((shapes - _PRIOR_SHAPE) / _PRIOR_STD) ** 2 / 2
        chances = np.exp(log_density - log_density.max())
        matters = chances > 1e-4
        return cls(scales[matters], shapes[matters], chances[matters])

    @property
    def mode(self) -> int:
        return int(self.chances.argmax())

    def cost_above(self, excess: float) -> Floats:
        """Gives for each pair the mean by which a year of the tail passes this `excess`."""
        base = (1 + self.shapes * excess / self.scales).clip(0)
        return self.scales / (1 - self.shapes) * base ** (1 - 1 / self.shapes)


def _range_above(
    amount: float, years: Outcomes, start: float, posterior: _Posterior
) -> tuple[float, float, float, float]:
    """Gives the share of all claims above `amount`, and the fields of its `Range`.

    It joins two errors: in how many years reach the layer, and in how far the dearest ones do.
    """
    totals = years.totals
    in_tail = totals > start
    below_tail = years.weights * (totals.clip(max=start) - amount).clip(0)
    within_tail = posterior.cost_above(max(amount - start, 0)).clip(1e-9 * start)
    by_year = below_tail + in_tail * years.weights * within_tail[posterior.mode]
    by_chance = INTERVAL_WIDTH * np.sqrt(by_year @ by_year) / by_year.sum()

    ends = weighted_quantiles(within_tail, [0.025, 0.975], posterior.chances)
    down, up = np.log((below_tail.sum() + years.weights[in_tail].sum() * ends) / by_year.sum())
    high = np.exp(np.hypot(by_chance, up))
    share = by_year.sum() / (years.weights @ totals)
    further = max(high - LARGEST_FACTOR, 0) * share
    return share, np.exp(-np.hypot(by_chance, down)), min(high, LARGEST_FACTOR), further


def _mix_of(years: Outcomes) -> TailMix:
    costs, counts, weights = years
    is_dearest = np.arange(len(costs))[:, None] == costs.argmax(axis=0)
    others = costs * ~is_dearest
    ranks = years.totals.argsort().argsort() / len(weights)
    unit = np.sqrt(years.totals.min())
    points = np.vstack([np.sqrt(others), unit * is_dearest, unit * ranks / 4])
    kind = into_bins(points, weights, _KINDS, _FEWEST_YEARS_OF_A_KIND)

    members = (kind[:, None] == np.arange(kind.max() + 1)) * weights[:, None]  # year × kind
    shares = members / members.sum(axis=0)
    order = np.argsort(years.totals @ shares)
    shares = shares[:, order]
    dearest = (costs * is_dearest) @ shares
    return TailMix(
        chances=members.sum(axis=0)[order] / weights.sum(),
        dearest=dearest / dearest.sum(axis=0),
        others=others @ shares,
        counts=counts @ shares,
    )
