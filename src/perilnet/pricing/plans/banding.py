"""Members' years, gathered into bands of similar premium and then into a few hundred bins."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints, weighted_quantiles
from perilnet.pricing.plans.claim_years import ClaimYears, Outcomes
from perilnet.pricing.plans.cost_distribution import CostBand
from perilnet.pricing.plans.member_years import SHORTEST_COVER
from perilnet.pricing.plans.quantising import into_bins
from perilnet.pricing.plans.tail import Tail, TailMix

_LENGTHS = (SHORTEST_COVER, 0.25, 0.5, 1.0)  # in years
_YEARS_IN_A_BAND = 1200
_MOST_BANDS = 16
_FEWEST_CLAIMANTS = 20  # of each peril in a band, which otherwise borrows from its neighbours

# Factors on the number of claims, which give bands beyond the premiums that the data has.
_BELOW_THE_LOWEST = (0.6,)
_ABOVE_THE_HIGHEST = (1.6, 2.6)

_FEWEST_COVERS = 3000  # in a band's sample of part years
_BINS = 256
_FEWEST_YEARS_IN_A_BIN = 3

_MOST_IN_TAIL = 0.1  # of a band's years. Where more pass the tail's start, it begins later.
_YEARS_OF_CURVE = 20  # the years in the tail at which a band's own count weighs as the curve does
_POWERS = np.linspace(0, 6, 61)  # of the premium, in the chance of reaching the tail
_PRIOR_POWER = 1.5


class Band(NamedTuple):
    """Whole years of members with a similar premium.

    Attributes:
        years: Each at its own premium.
        typical: The same years, all brought to the band's premium.
        risk: That premium.
        is_observed: False for a band beyond the premiums of the data.
    """

    years: ClaimYears
    typical: ClaimYears
    risk: float
    is_observed: bool = True


def bands_of(years: ClaimYears) -> list[Band]:
    """Gives bands in the order of their premium. They are smaller where it is high."""
    risk = years.risk
    count = int(np.clip(len(risk) / _YEARS_IN_A_BAND, 1, _MOST_BANDS))
    cuts = weighted_quantiles(risk, np.arange(1, count) / count, years.weights * np.sqrt(risk))
    band_of_year = np.searchsorted(cuts * (1 + 1e-9), risk)  # so that equal premiums stay together
    places = [np.flatnonzero(band_of_year == band) for band in np.unique(band_of_year)]
    bands = [_band_of(years, own) for own in places]
    return [
        *(_beyond(bands[0], factor) for factor in _BELOW_THE_LOWEST),
        *bands,
        *(_beyond(bands[-1], factor) for factor in _ABOVE_THE_HIGHEST),
    ]


def observed_years(bands: list[Band]) -> Outcomes:
    """Gives the whole years of all these bands, each at its own premium."""
    parts = [band.years.outcomes(1, len(band.years)) for band in bands if band.is_observed]
    return Outcomes(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def cost_bands(
    bands: list[Band], tail: tuple[Tail, TailMix] | None, *, has_past: bool
) -> Iterator[CostBand]:
    """Gives the bins of the `bands` for each length of cover, in the order of length and risk."""
    for length in _LENGTHS:
        covers = [
            band.typical.outcomes(length, max(len(band.typical), _FEWEST_COVERS)) for band in bands
        ]
        if tail is None:
            binned = [_in_bins(own) for own in covers]
        else:
            chances = _chances_above(tail[0].start, bands, covers)
            binned = [
                _with_tail(own, chance, *tail, premium=band.risk * length)
                for band, own, chance in zip(bands, covers, chances, strict=True)
            ]
        for band, (costs, counts, weights) in zip(bands, binned, strict=True):
            chances = weights / weights.sum()
            yield CostBand(has_past, length, band.risk, chances, costs, counts.astype(np.float32))


def _band_of(years: ClaimYears, own: Ints) -> Band:
    risk = years.risk[own]
    typical = float(np.exp(np.average(np.log(risk), weights=years.weights[own] * risk)))
    whole = years.take(own).made_whole()
    borrowed = _claimants_of_rare_perils(years, own, typical)
    return Band(whole, whole.made_whole(typical / risk).beside(borrowed), typical)


def _beyond(band: Band, factor: float) -> Band:
    years = band.typical.made_whole(factor)
    return Band(years, years, band.risk * factor, is_observed=False)


def _claimants_of_rare_perils(years: ClaimYears, own: Ints, risk: float) -> ClaimYears:
    """Gives the years that a band borrows, where its `own` have few claimants of a peril.

    Those with the nearest premium stand in, at a weight that gives the peril its share of the
    band's premium.
    """
    distance = np.abs(np.log(years.risk / risk))
    distance[own] = np.inf
    weights = np.zeros(len(years))
    for premiums, costs in zip(years.whole_premiums, years.costs, strict=True):
        lacking = _FEWEST_CLAIMANTS - np.count_nonzero(costs[own])
        others = np.flatnonzero((costs > 0) & np.isfinite(distance))
        if lacking > 0 and len(others):
            nearest = others[np.argsort(distance[others], kind="stable")[:lacking]]
            share = premiums[own] @ years.weights[own] * lacking / _FEWEST_CLAIMANTS
            weights[nearest] = np.clip(share / costs[nearest].sum(), 1e-6, 1)
    return replace(years, weights=weights).take(np.flatnonzero(weights))


def _chances_above(start: float, bands: list[Band], covers: list[Outcomes]) -> Floats:
    """Gives each band the chance that a cover costs more than `start`.

    A band has few such covers, so their share is drawn towards a power of the premium.
    """
    above = np.array([own.weights[own.totals > start].sum() for own in covers])
    sizes = np.array([own.weights.sum() for own in covers])
    is_observed = np.array([band.is_observed for band in bands])
    observed_above = above * is_observed
    if not observed_above.any():
        return above / sizes

    risks = np.array([band.risk for band in bands])
    curves = (risks / risks.max()) ** _POWERS[:, None]  # power × band
    curves *= observed_above.sum() / (curves @ (sizes * is_observed))[:, None]
    log_density = np.log(curves) @ observed_above - (_POWERS - _PRIOR_POWER) ** 2 / 2
    curve = curves[log_density.argmax()].clip(max=1)
    return (above + _YEARS_OF_CURVE) / (sizes + _YEARS_OF_CURVE / curve)


def _with_tail(
    covers: Outcomes, chance: float, tail: Tail, mix: TailMix, premium: float
) -> Outcomes:
    """Gives the bins of the `covers` below the tail, and then those of the tail with its `chance`.

    Where they miss the `premium`, the tail gets more or less likely, and keeps its sizes.
    """
    totals = covers.totals
    (start,) = weighted_quantiles(totals, [1 - _MOST_IN_TAIL], covers.weights).clip(tail.start)
    is_below = totals <= start
    if start > tail.start:
        chance = covers.weights[~is_below].sum() / covers.weights.sum()
    body = _in_bins(Outcomes(*(values[..., is_below] for values in covers)))
    if not chance:
        return body
    large = mix.outcomes(tail, start)

    mean = (1 - chance) * body.totals @ body.weights + chance * large.totals @ large.weights
    factor = float(premium / mean)
    chance = min(chance * factor, 0.5)
    return Outcomes(
        costs=np.hstack([factor * body.costs, large.costs]),
        counts=np.hstack([body.counts, large.counts]),
        weights=np.concatenate([(1 - chance) * body.weights, chance * large.weights]),
    )


def _in_bins(covers: Outcomes) -> Outcomes:
    """Gives the means of similar covers, with weights that add up to 1."""
    costs, counts, weights = covers
    # Roots give the many small costs their share of the bins. The total matters most, and
    # the counts, here at the cost of a usual claim, only to a copay.
    usual_claim = costs @ weights / (counts @ weights).clip(1e-200)
    counts_as_costs = counts * usual_claim[:, None]
    points = np.sqrt([2 * covers.totals, *costs, *(counts_as_costs / 2)])
    bin_of = into_bins(points, weights, _BINS, _FEWEST_YEARS_IN_A_BIN)
    mass = np.bincount(bin_of, weights)

    def means(by_peril: Floats) -> Floats:
        return np.array([np.bincount(bin_of, weights * values) for values in by_peril]) / mass

    return Outcomes(means(costs), means(counts), mass / mass.sum())
