"""A fitted regression: its predictions, coefficients and tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from perilnet.arrays import Floats
from perilnet.data.encoding import Encoded
from perilnet.families.family import Family
from perilnet.predictors.predictor import Predictor
from perilnet.predictors.regression.terms import Term, spans

ON_LOG_SCALE = ("shape", "dispersion", "random_variance")


class Coefficient(NamedTuple):
    peril: int | None  # None for a constant that joint perils share
    part: str
    term: str
    estimate: float
    std_error: float | None


class WaldTest(NamedTuple):
    feature: str
    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class Regression(Predictor):
    """A fitted regression, whose links are sums of its `terms`.

    Attributes:
        coefficients: Varying parameter × column, on the features' own scale.
        covariance: Of the coefficients, row after row, and then of the constants. It is zero
            for whatever was not estimated.
    """

    terms: list[Term]
    coefficients: Floats
    covariance: Floats
    log_likelihood: float | None
    observations: int

    def predict(self, features: Encoded) -> Floats:
        links = np.zeros((1, len(self.coefficients), features.rows))
        for term, span in zip(self.terms, spans(self.terms), strict=True):
            links += term.effect(features, self.coefficients[:, span])
        return links

    @property
    def degrees_of_freedom(self) -> int:
        return int(np.count_nonzero(np.diag(self.covariance)))

    def summary(self, family: Family) -> Iterator[Coefficient]:
        errors = (float(error) or None for error in np.sqrt(np.diag(self.covariance)))
        labels = [label for term in self.terms for label in term.labels]
        varying = [parameter for parameter in family.parameters if parameter.varies]
        for parameter, row in zip(varying, self.coefficients, strict=True):
            for label, estimate in zip(labels, row.tolist(), strict=True):
                yield Coefficient(parameter.peril, parameter.part, label, estimate, next(errors))
        parts = [parameter.part for parameter in family.parameters if not parameter.varies]
        for part, link, error in zip(parts, self.constants[0].tolist(), errors, strict=True):
            if part in ON_LOG_SCALE:
                yield Coefficient(None, part, part, np.exp(link), error and error * np.exp(link))
            else:
                term = "intercept" if part in ("zero", "positive") else part
                yield Coefficient(None, part, term, link, error)

    def wald_tests(self) -> Iterator[WaldTest]:
        """Whether each feature or interaction matters, over all parts and joint perils at once."""
        owner = np.repeat(
            [":".join(term.features) for term in self.terms], [term.width for term in self.terms]
        )
        owners = np.tile(owner, len(self.coefficients))
        estimated = np.diag(self.covariance)[: len(owners)] > 0
        for feature in dict.fromkeys(owner[1:].tolist()):
            (tested,) = np.nonzero((owners == feature) & estimated)
            if len(tested):
                covariance = self.covariance[np.ix_(tested, tested)]
                error = np.sqrt(np.diag(covariance))
                z = self.coefficients.ravel()[tested] / error
                statistic = float(z @ np.linalg.pinv(covariance / error / error[:, None]) @ z)
                yield WaldTest(feature, statistic, len(tested), chdtrc(len(tested), statistic))


def column_note(terms: Sequence[Term], marked: Floats, finding: str) -> list[str]:
    """A note on the columns that `marked` (… × column) marks, if it marks any."""
    labels = np.array([label for term in terms for label in term.labels])
    names = labels[np.atleast_2d(marked).any(axis=0)].tolist()
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return [f"{', '.join(names[:8])}{more}: {finding}"] if names else []


COLLINEAR = "collinear with other columns, or absent from the rows fitted, so left out."
