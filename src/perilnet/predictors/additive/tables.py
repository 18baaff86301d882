"""A fitted additive model: an intercept and a table for each term."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats
from perilnet.data.encoding import Encoded
from perilnet.predictors.additive.axes import Axis, entry_matrix, entry_places, sparse_rows
from perilnet.predictors.predictor import Predictor


@dataclass(frozen=True)
class Table:
    """One term. The first axis of each array is that of the links that vary.

    Attributes:
        values: On the link scale, for each entry of `axes`.
        freedom: The effective degrees of freedom, which are 0 for a flat term.
        precisions: The weight of each of the term's penalties, over its dispersion. Files up to
            format 3 lack them, and have their rate table's intervals ready.
    """

    axes: list[Axis]
    values: Floats
    freedom: Floats
    precisions: Floats | None = None

    @property
    def features(self) -> list[str]:
        return [axis.feature for axis in self.axes]


@dataclass(frozen=True)
class Additive(Predictor):
    """Each link that varies is its intercept plus what each of the `tables` has for the row."""

    intercepts: Floats
    tables: list[Table]

    def predict(self, features: Encoded) -> Floats:
        links = np.repeat(self.intercepts[:, None], features.rows, axis=1)
        for table in self.tables:
            if table.values.any():
                links += (entry_matrix(table.axes, features) @ table.values.T).T
        return links[None]

    @cached_property
    def entry_values(self) -> Floats:
        """Link × entry. The entries are the intercept, and then those of each table."""
        return np.hstack([self.intercepts[:, None], *(table.values for table in self.tables)])

    @cached_property
    def spans(self) -> list[slice]:
        """The place of each table's entries among all."""
        ends = itertools.accumulate((table.values.shape[1] for table in self.tables), initial=1)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def entries(
        self, features: Encoded, is_wanted: Callable[[Table], bool] = lambda _: True
    ) -> sparse.csr_array:
        """Gives row × entry. A table that is not wanted has zeros, and needs no features."""
        rows = features.rows
        shares = [np.ones((rows, 1))]
        places = [np.zeros((rows, 1), dtype="i4")]
        for table, span in zip(self.tables, self.spans, strict=True):
            if is_wanted(table):
                own_places, own_shares = entry_places(table.axes, features)
                shares.append(own_shares)
                places.append(own_places.astype("i4") + span.start)
        return sparse_rows(np.hstack(places), np.hstack(shares), self.entry_values.shape[1])
