"""One peril's premium as a product of regressions, and how sure each factor of it is.

See "Standard errors" in docs/methods.md.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from scipy import sparse

from perilnet.arrays import Floats, Ints, chunks
from perilnet.data.encoding import Encoded, Encoder
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Fitted, Part
from perilnet.models.uncertainty import PerilRegression, Uncertainty, equations_of, light_fit_of
from perilnet.predictors.additive.axes import Axis
from perilnet.predictors.additive.light_fit import LightFit
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.predictors.regression.sandwich import (
    Equations,
    Scored,
    clustered_covariance,
    variance_of,
)
from perilnet.predictors.regression.terms import Term, dense_matrix, spans, sparse_matrix


class Effect(NamedTuple):
    """The logarithms of some relativities, and how sure they are. That may be unknown."""

    value: Floats
    uncertainty: Uncertainty | None

    def margins(self, clusters: Floats) -> tuple[Floats, Floats]:
        """Gives how far the 95% intervals reach down and up, if they rest on `clusters`."""
        if self.uncertainty is None:
            unknown = np.full(len(self.value), np.nan)
            return unknown, unknown
        return self.uncertainty.margins(clusters)


class PerilTables(NamedTuple):
    """The tables of one `part` of an additive model, in which one peril has the place `link`."""

    model: Fitted
    part: Part
    tables: Additive
    link: int


class _Level(NamedTuple):
    """What a base rate needs to know of the mean premium, since it is balanced to the total paid.

    Attributes:
        columns: The mean of each of the regressions' columns, weighted by premium.
        entries: For each additive model, the same for its entries.
        shift: The logarithm of the factor by which the light fits would raise the mean premium.
    """

    columns: Floats
    entries: list[Floats]
    shift: float


@dataclass(frozen=True)
class Product:
    """One peril's premium, whose logarithm is a sum of terms.

    It is the product of a frequency and a severity model, or a cost model alone.

    Attributes:
        regressions: Those of the models that are regressions.
        additive: Those of the models that are additive models.
        light_fits: Those of the additive models, on which their intervals rest.
        covariance: The clustered covariance of the regressions' coefficients, and then of the light
            fits'. If there is a `level`, the logarithm of the total paid comes last. Without it
            there are no errors.
        level: It is given if the premium's level is set by the total that was paid.
        trend_error: What carrying the level to its year adds to the error of its logarithm.
    """

    regressions: list[PerilRegression]
    additive: list[PerilTables]
    light_fits: Sequence[LightFit] = ()
    covariance: Floats | None = None
    level: _Level | None = None
    trend_error: float = 0.0

    @classmethod
    def of(cls, models: Iterable[Fitted], peril: str) -> Self:
        """Picks out the part of each of the `models` that predicts this peril."""
        regressions = []
        additive = []
        for model in models:
            part = next(part for part in model.parts if peril in part.perils)
            if isinstance(part.predictor, Additive):
                link = part.perils.index(peril)
                additive.append(PerilTables(model, part, part.predictor, link))
            else:
                regressions.append(PerilRegression.of(model, peril))
        return cls(regressions, additive)

    @property
    def terms(self) -> list[list[str]]:
        """The features of each term, but for the intercepts."""
        terms = []
        for own in self.regressions:
            terms += [term.features for term in own.regression.terms if term.features]
        for model in self.additive:
            terms += [table.features for table in model.tables.tables]
        return terms

    @property
    def axes(self) -> list[Axis]:
        """The points at which the curves of the numeric features bend or step."""
        return self.axes_with([])

    def axes_with(self, features: Sequence[str]) -> list[Axis]:
        """Gives the `axes` of those terms that have all these `features`."""
        axes = []
        for own in self.regressions:
            for term in own.regression.terms:
                if set(features) <= set(term.features):
                    axes += [Axis(x.feature.name, "curve", np.array(x.knots)) for x in term.curves]
        for model in self.additive:
            for table in model.tables.tables:
                if set(features) <= set(table.features):
                    axes += [axis for axis in table.axes if axis.kind != "levels"]
        return axes

    def with_clustered_errors(
        self,
        portfolio: Portfolio,
        peril: str,
        premiums: Floats,
        light_fits: Sequence[LightFit],
        *,
        is_balanced: bool,
    ) -> Self:
        """Adds the clustered errors, from the training `portfolio` and its rows' `premiums`.

        `light_fits` are those of the additive models, and `is_balanced` says that the premiums
        were scaled to match the total paid.
        """
        equations: list[Scored] = []
        estimates = 0  # of all the equations so far, which may hold other perils' coefficients too
        places: list[Ints] = []
        for own in self.regressions:
            fit = equations_of(own.model, own.part, portfolio)
            equations.append(fit)
            places.append(estimates + np.arange(own.span.start, own.span.stop))
            estimates += len(fit.bread)
        for light_fit in light_fits:
            equations.append(light_fit)
            places.append(estimates + np.arange(len(light_fit.bread)))
            estimates += len(light_fit.bread)

        level = None
        if is_balanced or self.additive:
            equations.append(_level_equations(portfolio, premiums, portfolio.amounts[peril]))
            places.append(np.array([estimates]))
            level = self._level(portfolio, premiums / premiums.sum(), light_fits)

        kept = np.concatenate(places)
        covariance = clustered_covariance(equations)[np.ix_(kept, kept)]
        return replace(self, light_fits=light_fits, covariance=covariance, level=level)

    def effect(self, typical: pl.DataFrame, changes: Sequence[pl.Series]) -> Effect:
        """Gives the relativity of the `typical` member with each row of the `changes`.

        Those are the values of one feature, or of an interaction's two. Without any, it gives that
        member's premium before balancing.
        """
        comparison = _Comparison(typical, changes)
        contrasts = [_contrast(own, comparison) for own in self.regressions]
        weights = [_entry_weights(own, comparison) for own in self.additive]

        value = np.zeros(comparison.rows)
        for model, own_weights in zip(self.additive, weights, strict=True):
            value += own_weights @ model.tables.entry_values[model.link]
        for own, (columns, contrast) in zip(self.regressions, contrasts, strict=True):
            value += own.regression.coefficients.ravel()[own.span.start + columns] @ contrast
        if self.covariance is None:
            return Effect(value, uncertainty=None)
        return Effect(value, self._uncertainty(comparison, contrasts, weights))

    def _uncertainty(
        self,
        comparison: "_Comparison",
        contrasts: Sequence[tuple[Ints, Floats]],
        weights: Sequence[sparse.csr_array],
    ) -> Uncertainty:
        """Gives that of the regressions' `contrasts` plus the additive models' entry `weights`."""
        assert self.covariance is not None
        is_base_rate = not comparison.changes
        # A balanced premium is the total paid, times its ratio to the mean premium. In a
        # relativity, both cancel.
        level = self.level if is_base_rate else None
        own_variance, further_variance, shift = np.zeros((3, comparison.rows))
        joint_contrasts = []
        places = []  # of the joint contrasts' coefficients in `covariance`
        earlier_coefficients = 0

        for own, (columns, contrast) in zip(self.regressions, contrasts, strict=True):
            used = own.span.start + columns
            own_variance += variance_of(contrast, own.regression.covariance, used)
            place = earlier_coefficients + columns
            joint_contrasts.append(contrast - level.columns[place, None] if level else contrast)
            places.append(place)
            earlier_coefficients += own.span.stop - own.span.start

        for number, light_fit in enumerate(self.light_fits):
            link = self.additive[number].link
            estimate = light_fit.estimate(link, weights[number])
            shift += estimate.shift
            own_variance += estimate.own_variance
            if level:
                estimate = light_fit.estimate(link, weights[number], less=level.entries[number])
            further_variance += estimate.further_variance
            joint_contrasts.append(estimate.contrast)
            places.append(earlier_coefficients + estimate.used)
            earlier_coefficients += len(light_fit.bread)

        if level:
            shift -= level.shift
            joint_contrasts.append(np.ones((1, comparison.rows)))
            places.append(np.array([earlier_coefficients]))
        clustered_variance = variance_of(
            np.vstack(joint_contrasts), self.covariance, np.concatenate(places)
        )
        if is_base_rate:
            clustered_variance += self.trend_error**2
        return Uncertainty(
            own_variance=own_variance,
            clustered_variance=clustered_variance,
            further_variance=further_variance,
            shift=shift if self.additive else None,
        )

    def _level(
        self, portfolio: Portfolio, shares: Floats, light_fits: Sequence[LightFit]
    ) -> _Level:
        """`shares` are those of the portfolio's rows in its premium."""
        columns = [_mean_columns(own, portfolio, shares) for own in self.regressions]
        mean_entries = []
        shifts = np.zeros(len(portfolio))
        for own, light_fit in zip(self.additive, light_fits, strict=True):
            encoded = own.model.encoder.encode(portfolio.features, len(portfolio))
            entries = own.tables.entries(encoded)
            mean_entries.append(shares @ entries)
            shifts += entries @ light_fit.shifts[own.link]
        return _Level(
            columns=np.concatenate(columns) if columns else np.zeros(0),
            entries=mean_entries,
            shift=float(np.log(shares @ np.exp(shifts))),
        )


def light_fits_by_peril(
    products: Mapping[str, Product], portfolio: Portfolio
) -> dict[str, list[LightFit]]:
    """Gives the light fits of each peril's additive models, on their training `portfolio`.

    Perils that were fitted together share one.
    """
    parts = {id(own.part): own for product in products.values() for own in product.additive}
    fits = {key: light_fit_of(own.model, own.part, portfolio) for key, own in parts.items()}
    return {
        peril: [fits[id(own.part)] for own in product.additive]
        for peril, product in products.items()
    }


def distinct_terms(products: Iterable[Product]) -> list[list[str]]:
    """Lists the features of each term that any product has, with single features before pairs."""
    terms = {frozenset(term): term for product in products for term in product.terms}
    return sorted(terms.values(), key=len)


@dataclass(frozen=True)
class _Comparison:
    """A signed sum of log premiums: those of the `typical` member with some of the `changes`.

    By inclusion and exclusion, an interaction's relativity leaves out those of its features.
    """

    typical: pl.DataFrame
    changes: Sequence[pl.Series]

    @property
    def rows(self) -> int:
        return len(self.changes[0]) if self.changes else 1

    def depends_on(self, term: Term | Table) -> bool:
        """Whether the term has all the changed features. Any other cancels in the sum."""
        return all(change.name in term.features for change in self.changes)

    def signed_members(
        self, encoder: Encoder, terms: Sequence[Term | Table]
    ) -> list[tuple[int, Encoded]]:
        """Gives each summand's sign and its members, with only the features of these `terms`."""
        names = {name for term in terms for name in term.features}
        encoder = Encoder(
            numeric=[rule for rule in encoder.numeric if rule.name in names],
            categorical=[rule for rule in encoder.categorical if rule.name in names],
        )
        unchanged = {name: self.typical[name].new_from_index(0, self.rows) for name in names}
        signed = []
        for size in range(len(self.changes) + 1):
            sign = (-1) ** (len(self.changes) - size)
            for changed in itertools.combinations(self.changes, size):
                members = pl.DataFrame(unchanged | {column.name: column for column in changed})
                signed.append((sign, encoder.encode(members, self.rows)))
        return signed


def _contrast(own: PerilRegression, comparison: _Comparison) -> tuple[Ints, Floats]:
    """Gives the regression's columns that do not cancel, and their signed sums as column × row."""
    terms = []
    columns: list[int] = []
    for term, span in zip(own.regression.terms, spans(own.regression.terms), strict=True):
        if comparison.depends_on(term):
            terms.append(term)
            columns.extend(range(span.start, span.stop))
    signed = comparison.signed_members(own.model.encoder, terms)
    matrices = [sign * dense_matrix(terms, members) for sign, members in signed]
    return np.array(columns, dtype=int), np.sum(matrices, axis=0)


def _entry_weights(own: PerilTables, comparison: _Comparison) -> sparse.csr_array:
    """Gives the signed sums of an additive model's entries, as row × entry."""
    tables = [table for table in own.tables.tables if comparison.depends_on(table)]
    first, *rest = (
        sign * own.tables.entries(members, comparison.depends_on)
        for sign, members in comparison.signed_members(own.model.encoder, tables)
    )
    return sum(rest, first)


def _level_equations(portfolio: Portfolio, premiums: Floats, paid: Floats) -> Equations:
    """Gives the estimating equation of ln(total paid), as that of an intercept alone."""
    return Equations(
        terms=[Term(curves=[], factors={})],
        features=Encoded(rows=len(paid), numbers={}, codes={}),
        cluster=portfolio.cluster,
        varying=[premiums - paid],
        constant=[],
        bread=np.array([[1 / paid.sum()]]),
    )


def _mean_columns(own: PerilRegression, portfolio: Portfolio, shares: Floats) -> Floats:
    """Gives the mean of each of a regression's columns, with the rows weighing their `shares`."""
    terms = own.regression.terms
    encoded = own.encode(portfolio.features, len(portfolio))
    sums = [shares[rows] @ sparse_matrix(terms, encoded.take(rows)) for rows in chunks(len(shares))]
    return np.sum(sums, axis=0)
