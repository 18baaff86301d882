"""A member's factor for each peril, from the past counts and costs of all perils.

Each peril gives two signals, the logarithms of credibility-weighted actual over expected: one for
its counts and one for its costs. A Tweedie regression weighs them. See "Time" in docs/methods.md,
whose letters the docstrings here use.

The signals are in this order: each peril's counts, each peril's costs, and last the length of the
past, which acts as the intercept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from perilnet.arrays import Floats, Ints, chunks
from perilnet.data.anonymity import anonymous_quantile
from perilnet.families.family import Outcome
from perilnet.families.tweedie import Tweedie
from perilnet.pricing.history.record import LookBack, Record
from perilnet.pricing.steps import Assumption

_LENGTH_SIGNAL = -1  # its place among the signals
_HALF_EFFECT_YEARS = 0.5  # the years of past at which the intercept has half its effect
_CAP_QUANTILE = 0.999  # of the rows with a claim, above which a row is taken as no larger

# The standard deviations of the normal priors on the signals' weights.
_OWN_PRIOR_STD = 0.5  # for the peril's own two signals, and the intercept
_OTHER_PRIOR_STD = 0.15  # for the other perils' signals

_FEWEST_ROWS = 30  # with a past, below which every factor stays 1
_MOST_ROWS = 300_000
_MOST_SEARCH_ROWS = 30_000
_MOST_SEARCH_PERILS = 4
_SEARCH_ROUNDS = 2
_SEARCH_GRIDS: dict[str, list[Any]] = {
    "count_prior": [0.03, 0.1, 0.3, 1.0, 3.0, 10.0],
    "cost_prior": [0.03, 0.1, 0.3, 1.0, 3.0],
    "decay": [0.2, 0.4, 0.6, 0.8, 0.9, 1.0],
}
_HALF_STEP = 1.8  # the factor from a prior on its grid to halfway to the next

_MOST_NEWTON_STEPS = 25
_NEWTON_TOLERANCE = 1e-3


@dataclass(frozen=True)
class MemberCredibility:
    """The parameters by which a member is rated on the member's own past.

    Attributes:
        count_prior: The number of claims, a, that is added to both the actual and the expected
            count. The larger it is, the more past it takes to move away from the manual rate.
        cost_prior: The same for costs, b, in multiples of the peril's `mean_cost`.
        decay: The weight of a year against the one after it, ρ.
        usual_exposure: The mean exposure of a training row, in which the past's length is measured.
        mean_cost: By peril, the mean cost of a training row, S̄.
        count_cap: By peril, how far above its expected count a row's count may enter.
        cost_cap: By peril, how far above its expected cost a row's cost may enter.
        bounds: (lowest, highest) × signal: each signal's range in training, which it is held to.
        weights: Signal × peril: the signals' coefficients in the logarithm of each peril's factor.
        newcomer_factor: That of a member without a past. It fades over the first year of one.
    """

    count_prior: float
    cost_prior: float
    decay: float
    usual_exposure: float
    mean_cost: Floats
    count_cap: Floats
    cost_cap: Floats
    bounds: Floats
    weights: Floats
    newcomer_factor: float = 1.0

    @classmethod
    def fit(cls, record: Record, newcomer_factor: float) -> "MemberCredibility":
        """Estimates the parameters from those of the record's own rows that have a past.

        The priors and the decay are chosen on a sample of the rows and on the costliest perils.
        """
        model = _unfitted(record, newcomer_factor)
        look_back = LookBack.of(
            record.holder, record.period, past_holder=record.holder, past_period=record.period
        )
        if look_back.has_past.sum() < _FEWEST_ROWS:
            return model

        costliest = record.of_perils(np.sort(np.argsort(-model.mean_cost)[:_MOST_SEARCH_PERILS]))
        start = _unfitted(costliest, newcomer_factor)
        chosen = _search(start, _Trial.of(start, costliest, look_back, _MOST_SEARCH_ROWS))
        model = replace(model, **{name: getattr(chosen, name) for name in _SEARCH_GRIDS})
        return _Trial.of(model, record, look_back, _MOST_ROWS).fit_weights(model).model

    def assumptions(self) -> list[Assumption]:
        """Gives the weight of a member's past, and the factor of a member without one."""
        values = {"A member's past": "None, since too few members have one"}
        if self.weights.any():
            values["A member's past"] = (
                f"Set against a prior of {self.count_prior:.2f} claims, and of "
                f"{self.cost_prior:.2f} times a row's mean cost"
            )
            values["An earlier year"] = f"Weighs {self.decay:.0%} of the next"
        values["A new member"] = f"{self.newcomer_factor:.2f} times the manual rate"
        return [Assumption("Credibility", name, x, "fitted") for name, x in values.items()]

    def factors(
        self, record: Record, holder: Ints, start: Floats
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """Rates rows of these holders on what the `record` has before their `start`.

        Returns:
            The factors as row × peril; how much weight each row's past has by its length, from 0
            to 1; and the columns for `--details`, which are none.
        """
        look_back = LookBack.of(holder, start, past_holder=record.holder, past_period=record.period)
        signals = self.signals(look_back, self.columns(record))
        weight = np.where(look_back.has_past, signals[:, _LENGTH_SIGNAL], 0.0)
        return self.factors_of(signals, look_back, record), weight, {}

    def factors_of(self, signals: Floats, look_back: LookBack, record: Record) -> Floats:
        """Gives the factors of the rows that have these `signals`, as row × peril."""
        lowest, highest = self.bounds
        factors = np.ones((len(signals), self._peril_count))
        logs = signals.clip(lowest, highest) @ self.weights
        np.exp(logs, where=look_back.has_past[:, None], out=factors)
        return factors * self._as_newcomers(look_back, record)[:, None]

    @property
    def _peril_count(self) -> int:
        return len(self.mean_cost)

    def _as_newcomers(self, look_back: LookBack, record: Record) -> Floats:
        """Gives each row what is left of the `newcomer_factor` after its past."""
        past = look_back.sums(record.exposure) / self.usual_exposure
        return self.newcomer_factor ** (1 - past).clip(0)

    def columns(self, record: Record) -> Floats:
        """Gives what is summed over a member's past, as past row × column.

        The columns are each peril's actual counts, actual costs, expected counts and expected
        costs, and last the exposure. They do not depend on the priors or the decay.
        """
        columns = np.empty((len(record.exposure), 4 * self._peril_count + 1))
        for rows in chunks(len(columns)):
            expected_counts = record.expected_counts[rows]
            expected_costs = record.expected_costs[rows]
            capped_counts = np.minimum(record.counts[rows], expected_counts + self.count_cap)
            capped_costs = np.minimum(record.costs[rows], expected_costs + self.cost_cap)
            parts = [
                capped_counts,
                capped_costs / self.mean_cost,
                expected_counts,
                expected_costs / self.mean_cost,
                record.exposure[rows, None] / self.usual_exposure,
            ]
            np.concatenate(parts, axis=1, out=columns[rows])
        return columns

    def signals(self, look_back: LookBack, columns: Floats) -> Floats:
        """Gives priced row × signal. Every signal fades to 0 as the past gets shorter."""
        sums = look_back.sums(columns, self.decay)
        actual, expected = np.hsplit(sums[:, :-1], 2)
        exposure = sums[:, -1]
        prior = np.repeat([self.count_prior, self.cost_prior], self._peril_count)
        log_ratios = np.log((prior + actual) / (prior + expected))
        length = exposure / (exposure + _HALF_EFFECT_YEARS)
        return np.column_stack([log_ratios, length])


def _unfitted(record: Record, newcomer_factor: float) -> MemberCredibility:
    """Gives the model from which the search starts, in which no past has any weight."""
    perils = record.costs.shape[1]
    signals = 2 * perils + 1
    return MemberCredibility(
        count_prior=1.0,
        cost_prior=0.3,
        decay=0.6,
        usual_exposure=record.exposure.mean(),
        mean_cost=record.costs.mean(axis=0),
        count_cap=_caps(record.counts, np.quantile),
        cost_cap=_caps(record.costs, anonymous_quantile),
        bounds=np.array([np.full(signals, -np.inf), np.full(signals, np.inf)]),
        weights=np.zeros((signals, perils)),
        newcomer_factor=newcomer_factor,
    )


def _caps(values: Floats, quantile: Callable[[Floats, float], Any]) -> Floats:
    """Gives each peril a high quantile of its positive `values`, which are row × peril."""
    return np.array([quantile(column[column > 0], _CAP_QUANTILE) for column in values.T])


class _Candidate(NamedTuple):
    """A model with fitted weights, and its penalised deviance."""

    model: MemberCredibility
    loss: float


@dataclass(frozen=True)
class _Trial:
    """Some rows of a record, on which any choice of the priors and the decay can be tried.

    Attributes:
        record: All the rows.
        columns: What `MemberCredibility.columns` gives for them.
        rows: The rows whose costs are to be predicted.
        look_back: The past of each of those.
    """

    record: Record
    columns: Floats
    rows: Ints
    look_back: LookBack

    @classmethod
    def of(
        cls, model: MemberCredibility, record: Record, look_back: LookBack, most_rows: int
    ) -> "_Trial":
        """Takes the rows that have a past, or an even sample of them."""
        rows = np.flatnonzero(look_back.has_past)
        sample = rows[:: 1 + len(rows) // most_rows]
        return cls(record, model.columns(record), sample, look_back.take(sample))

    def fit_weights(self, model: MemberCredibility) -> _Candidate:
        """Fits the weights and the bounds that go with the model's priors and decay."""
        record = self.record
        signals = model.signals(self.look_back, self.columns)
        as_newcomers = model._as_newcomers(self.look_back, record)
        weights = np.zeros_like(model.weights)
        signal_count, peril_count = weights.shape
        total_loss = 0.0
        for peril in range(peril_count):
            own_signals = [peril, peril_count + peril, _LENGTH_SIGNAL]
            prior_std = np.full(signal_count, _OTHER_PRIOR_STD)
            prior_std[own_signals] = _OWN_PRIOR_STD

            is_covered = record.expected_costs[self.rows, peril] > 0
            rows = self.rows[is_covered]
            outcome = Outcome(record.costs[None, rows, peril], record.exposure[rows])
            expected = as_newcomers[is_covered] * record.expected_costs[rows, peril]
            offset = np.log(expected / outcome.size)
            own_rows = signals if is_covered.all() else signals[is_covered]
            fitted, loss = _ridge_tweedie(own_rows, outcome, offset, prior_std)
            weights[:, peril] = fitted
            total_loss += loss
        return _Candidate(replace(model, weights=weights, bounds=_bounds(signals)), total_loss)


def _search(model: MemberCredibility, trial: _Trial) -> MemberCredibility:
    """Chooses the priors and the decay from their grids, by changing one at a time.

    Last it tries the priors between those. A rough one misprices the members with most claims.
    """

    def best_of(best: _Candidate, name: str, values: list[Any]) -> _Candidate:
        for value in values:
            if value != getattr(best.model, name):
                candidate = trial.fit_weights(replace(best.model, **{name: value}))
                if candidate.loss < best.loss:
                    best = candidate
        return best

    best = trial.fit_weights(model)
    for _ in range(_SEARCH_ROUNDS):
        for name, grid in _SEARCH_GRIDS.items():
            best = best_of(best, name, grid)
    for name in ("count_prior", "cost_prior"):
        prior = getattr(best.model, name)
        best = best_of(best, name, [prior / _HALF_STEP, prior * _HALF_STEP])
    return best.model


def _bounds(signals: Floats) -> Floats:
    """Gives each signal's range, widened to hold 0. The past may be longer than any in training."""
    lowest = signals.min(axis=0).clip(max=0)
    highest = signals.max(axis=0).clip(min=0)
    highest[_LENGTH_SIGNAL] = 1
    return np.array([lowest, highest])


def _ridge_tweedie(
    signals: Floats, outcome: Outcome, offset: Floats, prior_std: Floats
) -> tuple[Floats, float]:
    """Fits a Tweedie regression under normal priors, and gives its weights and penalised loss.

    No weight but the intercept is negative, so that a dearer past never lowers a price. It takes
    Newton's steps from zero, none of which moves a weight by more than 1.
    """
    family = Tweedie()
    dispersion = family.dispersion(outcome, outcome.size * np.exp(offset))
    penalty = dispersion / prior_std**2 + 1e-12
    weights = np.zeros(signals.shape[1])
    lowest = np.zeros(len(weights))
    lowest[_LENGTH_SIGNAL] = -np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        links = [offset + signals @ weights]
        (slope,) = family.gradient(links, outcome)
        _, _, curvature = next(family.hessian(links, outcome))
        gradient = slope @ signals + penalty * weights
        hessian = (signals.T * curvature) @ signals + np.diag(penalty)
        step = _newton_step(hessian, gradient, least=lowest - weights)
        largest_change = np.abs(step).max()
        weights = np.maximum(weights + step / max(largest_change, 1), lowest)
        if largest_change < _NEWTON_TOLERANCE:
            break
    loss = family.loss([offset + signals @ weights], outcome).sum()
    return weights, float(loss + penalty @ weights**2 / 2)


def _newton_step(hessian: Floats, gradient: Floats, least: Floats) -> Floats:
    """Gives the step to the lowest point of the quadratic, among those of at `least` this much."""
    root = linalg.cholesky(hessian)
    target = -linalg.solve_triangular(root, gradient, trans="T")
    return optimize.lsq_linear(root, target, bounds=(least, np.inf), method="bvls").x
