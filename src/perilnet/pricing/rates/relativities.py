"""A product of regressions as a base rate and relativities that multiply out to its price."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints
from perilnet.data.eligibility import Eligibility, exclusions
from perilnet.data.encoding import Categorical, Numeric, typical_member
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.labels import BASE, NOT_COVERED
from perilnet.models.model import Predicting
from perilnet.models.uncertainty import effective_clusters
from perilnet.predictors.additive.axes import Axis
from perilnet.pricing.rates.bands import (
    Combination,
    FeatureEntries,
    effect_at,
    entries_of,
    polynomials,
    text_of,
)
from perilnet.pricing.rates.effects import Product, distinct_terms
from perilnet.tables.bundle import labelled


class _Row(NamedTuple):
    """One row of a peril's rate table.

    Attributes:
        feature, level: What the row is for.
        feature_2, level_2: The same for an interaction's second feature.
        relativity: The factor on the base rate. For a band, it is that at the band's start.
        low, high: Its 95% interval.
        exposure: The exposure of the portfolio's rows that it applies to.
        within_band: For a band, the formula of a further factor, which makes the price exact.
    """

    feature: str
    level: str
    feature_2: str | None
    level_2: str | None
    relativity: float
    low: float
    high: float
    exposure: float
    within_band: str | None


_SCHEMA = {
    "feature": str,
    "level": str,
    "feature_2": str,
    "level_2": str,
    "relativity": float,
    "low": float,
    "high": float,
    "exposure": float,
    "within_band": str,
}


def relativities(
    priced: Predicting, products: Mapping[str, Product], portfolio: Portfolio
) -> pl.DataFrame:
    """Gives the rate table of all perils, with a column `peril` beside the fields of `_Row`.

    The base rate is the typical member's premium per unit of exposure. `products` has each peril's
    regressions, which must multiply out to what `priced` predicts.
    """
    rules = priced.rules
    typical = typical_member(rules)
    all_clusters = effective_clusters(portfolio.cluster, portfolio.exposure)
    base_rows = _base_rows(priced, products, typical, portfolio, all_clusters)
    rows = {peril: [row] for peril, row in base_rows.items()}
    exposures = {peril: portfolio.exposure * portfolio.covers(peril) for peril in rows}

    axes = [axis for product in products.values() for axis in product.axes]
    for names in distinct_terms(products.values()):
        term = _TermTable.of(names, rules, axes, portfolio, all_clusters)
        for peril in rows:
            # Every peril lists every feature, but only its own interactions.
            if len(names) == 1 or set(names) in map(set, products[peril].terms):
                rows[peril].extend(term.rows(products[peril], typical, exposures[peril]))

    for peril, eligibility in priced.eligibility.items():
        rows[peril].append(_not_covered_row(peril, eligibility, portfolio))

    tables = [
        labelled(pl.DataFrame(own, _SCHEMA, orient="row"), peril=peril)
        for peril, own in rows.items()
    ]
    return pl.concat(tables).fill_nan(None)


def _base_rows(
    priced: Predicting,
    products: Mapping[str, Product],
    typical: pl.DataFrame,
    portfolio: Portfolio,
    clusters: Floats,
) -> dict[str, _Row]:
    description = ", ".join(f"{column.name} = {text_of(column[0])}" for column in typical)
    rows = {}
    for peril, (rate,) in priced.predict_if_covered(typical, np.ones(1)).items():
        effect = products[peril].effect(typical, changes=[])
        (below,), (above,) = np.exp(effect.margins(clusters))
        rows[peril] = _Row(
            feature=BASE,
            level=description,
            feature_2=None,
            level_2=None,
            relativity=rate,
            low=rate / below,
            high=rate * above,
            exposure=float(portfolio.exposure @ portfolio.covers(peril)),
            within_band=None,
        )
    return rows


def _not_covered_row(peril: str, eligibility: Eligibility, portfolio: Portfolio) -> _Row:
    return _Row(
        feature=NOT_COVERED,
        level=exclusions(eligibility.conditions),
        feature_2=None,
        level_2=None,
        relativity=0.0,
        low=0.0,
        high=0.0,
        exposure=portfolio.exposure[~portfolio.covers(peril)].sum(),
        within_band=None,
    )


@dataclass(frozen=True)
class _TermTable:
    """What the perils share of the table of one feature, or of one interaction.

    Attributes:
        names: The term's one or two features.
        combinations: All the combinations of their entries, each of which is a row of the table.
        combination_of_row: The place of the one that each row of the portfolio falls in.
        clusters: The effective number of clusters that each one's relativity rests on.
    """

    names: list[str]
    combinations: list[Combination]
    combination_of_row: Ints
    clusters: Floats

    @classmethod
    def of(
        cls,
        names: list[str],
        rules: Mapping[str, Numeric | Categorical],
        axes: Sequence[Axis],
        portfolio: Portfolio,
        all_clusters: Floats,
    ) -> Self:
        features = [
            entries_of(rules[name], portfolio.features[name], axes, listed=len(names) == 1)
            for name in names
        ]
        shape = [len(feature.entries) for feature in features]
        are_categorical = [isinstance(rules[name], Categorical) for name in names]
        clusters = all_clusters
        if any(are_categorical):
            clusters = _clusters_behind(features, are_categorical, portfolio)
        return cls(
            names=names,
            combinations=list(itertools.product(*(feature.entries for feature in features))),
            combination_of_row=np.ravel_multi_index([feature.codes for feature in features], shape),
            clusters=np.broadcast_to(clusters, shape).ravel(),
        )

    def rows(self, product: Product, typical: pl.DataFrame, exposure: Floats) -> Iterator[_Row]:
        """Gives one peril's rows. `exposure` is that of the portfolio's rows for this peril."""
        combinations = self.combinations
        effect = effect_at(product, typical, self.names, combinations)

        # A band has several points, and the table shows the relativity at the first.
        point_counts = [math.prod(len(entry.points) for entry in own) for own in combinations]
        first_points = np.cumsum(point_counts) - point_counts
        log_relativity = effect.value[first_points]
        below, above = effect.margins(self.clusters.repeat(point_counts))

        relativity = np.exp(log_relativity)
        low = np.exp(log_relativity - below[first_points])
        high = np.exp(log_relativity + above[first_points])
        exposures = np.bincount(self.combination_of_row, exposure, minlength=len(combinations))
        is_interaction = len(self.names) > 1
        for place, polynomial in enumerate(polynomials(effect.value, combinations)):
            combination = combinations[place]
            yield _Row(
                feature=self.names[0],
                level=combination[0].label,
                feature_2=self.names[1] if is_interaction else None,
                level_2=combination[1].label if is_interaction else None,
                relativity=relativity[place],
                low=low[place],
                high=high[place],
                exposure=exposures[place],
                within_band=_formula(combination, polynomial),
            )


def _clusters_behind(
    features: Sequence[FeatureEntries], are_categorical: Sequence[bool], portfolio: Portfolio
) -> Floats:
    """Gives the effective number of clusters behind a term's relativities, with an axis a feature.

    A level's relativity rests on its own clusters and the base level's, whichever are fewer. A
    curve rests on them all, so a numeric feature's axis has the length 1.
    """
    codes = []
    shape = []
    for feature, is_categorical in zip(features, are_categorical, strict=True):
        codes.append(feature.codes if is_categorical else np.zeros_like(feature.codes))
        shape.append(len(feature.entries) if is_categorical else 1)
    level_of_row = np.ravel_multi_index(codes, shape)
    clusters = effective_clusters(portfolio.cluster, portfolio.exposure, level_of_row)
    empty_last_levels = math.prod(shape) - len(clusters)
    clusters = np.pad(clusters, (0, empty_last_levels))
    of_base_level = clusters[0]
    return np.minimum(clusters, of_base_level).reshape(shape)


def _formula(combination: Combination, polynomial: Floats) -> str | None:
    """Writes the factor on the relativity inside a band, or gives None if that is always 1."""
    summands = []
    for powers, coefficient in np.ndenumerate(polynomial):
        if not any(powers) or not coefficient:  # the constant is the relativity itself
            continue
        factors = [f"{coefficient:+.9g}"]
        for entry, power in zip(combination, powers, strict=True):
            if power == 1:
                factors.append(entry.distance)
            elif power > 1:
                factors.append(f"{entry.distance}^{power}")
        summands.append("*".join(factors))
    if not summands:
        return None
    exponent = " ".join(summands).removeprefix("+")
    return f"exp({exponent})"
