"""An additive model's curves and levels, with their intervals and degrees of freedom."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.data.encoding import Encoded, Encoder, Numeric
from perilnet.data.portfolio import Portfolio
from perilnet.models.model import Model
from perilnet.models.two_part import with_exposure
from perilnet.models.uncertainty import Uncertainty, effective_clusters, light_fit_of
from perilnet.predictors.additive.axes import Axis, entry_matrix
from perilnet.predictors.additive.light_fit import LightFit
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.predictors.regression.sandwich import clustered_covariance, variance_of
from perilnet.tables.bundle import Tables, labelled


def curve_tables(model: Model, portfolio: Portfolio, shown: Portfolio | None = None) -> Tables:
    """`curves` has each feature's factor against its mean, and `terms` the degrees of freedom.

    `portfolio` holds the rows that the model was fitted to. If they were brought to one cost level
    for that, the exposures are those of the same rows as `shown`.
    """
    own, curves, terms = next(model.sources()), [], []
    portfolio = portfolio.seen_by(model.perils)
    shown = portfolio if shown is None else shown.seen_by(model.perils)
    portfolio = replace(portfolio, features=with_exposure(portfolio.features, portfolio.exposure))
    encoded = own.encoder.encode(portfolio.features, len(portfolio))
    for part in own.parts:
        assert isinstance(part.predictor, Additive)
        bands = _Bands(light_fit_of(own, part, portfolio))
        for link, (peril, name) in enumerate(part.link_names):
            exposure = shown.exposure * shown.covers(peril)
            for table, span in zip(part.predictor.tables, part.predictor.spans, strict=True):
                is_flag = table.axes[0].kind == "levels" and isinstance(
                    own.encoder.rules[table.features[0]], Numeric
                )
                term = ":".join(table.features) + " is missing" * (is_flag and len(table.axes) == 1)
                terms.append((peril, name, term, table.freedom[link]))
                if len(table.axes) == 1 and not is_flag:
                    clusters = _clusters_behind(table.axes[0], encoded, shown.cluster, exposure)
                    margins = bands.uncertainty(link, span).margins(clusters)
                    curve = _curve(table, link, own.encoder, margins).with_columns(
                        exposure=exposure @ entry_matrix(table.axes, encoded)
                    )
                    curves.append(labelled(curve, peril=peril, part=name, feature=term))
    schema = {"peril": str, "part": str, "term": str, "degrees_of_freedom": float}
    tables = {"terms": pl.DataFrame(terms, schema, orient="row")}
    return tables | ({"curves": pl.concat(curves, how="diagonal")} if curves else {})


class _Bands:
    """How sure the tables behind one `light_fit` are."""

    def __init__(self, light_fit: LightFit) -> None:
        self._light_fit = light_fit
        self._covariance = clustered_covariance([light_fit])

    def uncertainty(self, link: int, span: slice) -> Uncertainty:
        """Gives that of the table whose entries lie at `span`, each against the table's mean."""
        all_means = self._light_fit.mean_entries
        mean = np.zeros_like(all_means)
        mean[span] = all_means[span]
        each_entry = sparse.eye_array(len(mean), format="csr")[span]
        estimate = self._light_fit.estimate(link, each_entry, less=mean)
        return Uncertainty(
            own_variance=estimate.own_variance,
            clustered_variance=variance_of(estimate.contrast, self._covariance, estimate.used),
            further_variance=estimate.further_variance,
            shift=estimate.shift,
        )


def _clusters_behind(axis: Axis, rows: Encoded, cluster: Ints, exposure: Floats) -> Floats:
    """Gives the effective number of clusters of each level, or that of all rows for a curve."""
    if axis.kind != "levels":
        return effective_clusters(cluster, exposure)
    clusters = effective_clusters(cluster, exposure, rows.codes[axis.feature])
    return np.pad(clusters, (0, len(axis) - len(clusters)))


def _curve(
    table: Table, link: int, encoder: Encoder, margins: tuple[Floats, Floats]
) -> pl.DataFrame:
    rule = encoder.rules[table.features[0]]
    is_number, values = isinstance(rule, Numeric), table.values[link]
    places = {
        "value": pl.Series(
            rule.restore(table.axes[0].points)
            if isinstance(rule, Numeric)
            else [None] * len(values),
            dtype=pl.Float64,
        ),
        "level": pl.Series(
            [None] * len(values) if is_number else encoder.levels[rule.name], dtype=pl.String
        ),
    }
    below, above = margins
    factors = {
        "factor": np.exp(values),
        "low": np.exp(values - below),
        "high": np.exp(values + above),
    }
    return pl.DataFrame(places | factors)
