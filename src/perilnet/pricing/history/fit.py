"""Fitting a tariff's experience rating on its training rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perilnet.arrays import Floats
from perilnet.data.calendar import in_years
from perilnet.models.model import Predicting
from perilnet.models.spline_glm import fit_spline_glm
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.history.claims.fit import fit_claims
from perilnet.pricing.history.claims.groups import GroupResidual
from perilnet.pricing.history.expected_claims import ExpectedClaims
from perilnet.pricing.history.experience import Experience
from perilnet.pricing.history.group import GroupCredibility, PooledYears, default_pooling_point
from perilnet.pricing.history.member import MemberCredibility
from perilnet.pricing.history.newcomers import newcomer_factor
from perilnet.pricing.history.record import Record
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.training import Training
from perilnet.study.layout import ALL_ROWS

_BISECTIONS = 30
_FEWEST_LONG_PASTS = 30


def fit_history(rate: ManualRate, training: Training) -> Experience | None:
    """The link that rates on history, or None if the tariff's settings ask for none."""
    settings, rows = training.settings, training.rows
    by = settings.rated_by
    if by is None:
        return None
    expected_claims = _fit_expected_claims(rate, training)
    record = expected_claims.record(rows, by)
    experience = Experience(
        by=by,
        expected_claims=expected_claims,
        credibility=_fit_credibility(record, training),
        limit=list(settings.limit) if settings.limit else None,
        shifts=np.zeros(len(rate.perils)),
        paid_shares={peril: shares[::-1] for peril, shares in rows.paid_by_month.items()},
        known_shares={peril: shares[::-1] for peril, shares in rows.known_by_month.items()},
    )
    if by == "group" and not settings.limit:
        return experience
    before = np.column_stack(list(training.expected_cost.values()))
    factors, weight, _ = experience.credibility.factors(record, record.holder, record.period)
    shifts = _balancing_shifts(experience, record, before, factors, weight)
    experience = replace(experience, shifts=shifts)
    if by == "group":
        return experience

    scores = experience.bounded(factors, weight, shifts)
    assert rows.days is not None
    (end_of_data,) = in_years(rows.days.end.max(keepdims=True) + 1, training.study.data.year_starts)
    experience = _for_longer_pasts(experience, record, before, before * scores, end_of_data)
    if not settings.reads_claims:
        return experience
    large_year = settings.pooling_point or default_pooling_point(
        PooledYears.of_members(record).paid
    )
    experience = replace(experience, large_year=large_year)
    if not (training.study.data.group and record.is_after_first_period.any()):
        return experience
    scores[~record.is_after_first_period] = 1
    groups = GroupResidual.fit(experience.scored(record), scores, large_year)
    return replace(experience, groups=groups)


def fit_scorer(
    rate: ManualRate, training: Training, stream: tuple[str, int], seeds: Sequence[int]
) -> ClaimsCredibility:
    """Trains some `seeds` of `history: claims`. `stream` is the split and the fold."""
    record = _fit_expected_claims(rate, training).record(training.rows, "member")
    return fit_claims(_fit_member(record, training), record, training, stream, seeds)


def _fit_credibility(
    record: Record, training: Training
) -> MemberCredibility | GroupCredibility | ClaimsCredibility:
    settings = training.settings
    if settings.history == "group":
        credibility = GroupCredibility.fit(record, settings.pooling_point)
        if months := settings.full_credibility:
            return replace(credibility, full_exposure=months / 12 * training.rows.full_year)
        return credibility
    if settings.history == "member":
        return _fit_member(record, training)
    if isinstance(training.trained, ClaimsCredibility):
        return training.trained
    seeds = range(1, settings.seed_count + 1)
    return fit_claims(_fit_member(record, training), record, training, (ALL_ROWS, 1), seeds)


def _fit_member(record: Record, training: Training) -> MemberCredibility:
    rows = training.rows
    return MemberCredibility.fit(
        record, newcomer_factor(record, rows.has_past("member"), rows.cluster)
    )


def _fit_expected_claims(rate: ManualRate, training: Training) -> ExpectedClaims:
    """The tariff's own models where they are additive, and else spline regressions.

    A network or trees may have memorised a member's claims, which would then seem expected.
    """
    study, settings, trend = training.study, training.settings, training.trend
    assert trend, "history needs periods"
    rows = training.rows_on_level()
    features = [name for name in study.data.features if name in rate.feature_names]
    is_additive = study.is_additive(rate.name)

    counts = rate.models.get("frequency")
    if counts and counts.kind == "frequency" and study.is_additive(settings.frequency or ""):
        is_plain_product = is_additive and settings.pro_rata and rate.usual_exposure is None
        if is_plain_product:  # then the counts need to be predicted only once
            return ExpectedClaims(trend, counts, rate.models["severity"], rate.factors)
    else:
        counts = fit_spline_glm(study, rows, "poisson", features)

    costs: Predicting
    if is_additive:
        costs = replace(rate, loading=None)
    else:
        uncapped = replace(rows, capped=rows.amounts)
        costs = fit_spline_glm(study, uncapped, "tweedie", features)
    return ExpectedClaims(trend, counts if settings.rated_by == "member" else None, costs)


def _balancing_shifts(
    experience: Experience, record: Record, before: Floats, factors: Floats, weight: Floats
) -> Floats:
    """The shifts under which history leaves the total of the prices `before` it unchanged.

    So those who renew pay what newcomers are spared.
    """
    if experience.by == "group":  # whose factor is one for all perils
        factors = factors[:, :1]
        before = before.sum(axis=1, keepdims=True)
    rated = record.is_after_first_period
    before = before[rated]
    return _shifts_to(before.sum(axis=0), before, experience, factors[rated], weight[rated])


def _for_longer_pasts(
    experience: Experience, record: Record, before: Floats, after: Floats, end_of_data: float
) -> Experience:
    """Adds the shifts for next year's renewals, whose past is longer than any that was fitted.

    One more year of past moves members' prices apart, but must not move their total. `before`
    and `after` are the record's prices without and with their history.
    """
    looks_back = record.periods_before(record.holder, record.period)
    longest = int(looks_back.max())
    rows = np.flatnonzero(looks_back == longest)
    if len(rows) < _FEWEST_LONG_PASTS:
        return experience
    next_start = np.minimum(record.period[rows] + 1, end_of_data)
    factors, weight, _ = experience.credibility.factors(record, record.holder[rows], next_start)
    shifts = _shifts_to(after[rows].sum(axis=0), before[rows], experience, factors, weight)
    return replace(experience, longest_past=longest, longer_shifts=shifts)


def _shifts_to(
    totals: Floats, before: Floats, experience: Experience, factors: Floats, weight: Floats
) -> Floats:
    """The shifts under which the prices `before`, times their `factors`, add up to `totals`.

    They are found by bisection, since a limit makes a total no simple function of a shift.
    """
    shifts = np.zeros(before.shape[1])
    for halvings in range(_BISECTIONS):
        excess = (before * experience.bounded(factors, weight, shifts)).sum(axis=0) - totals
        shifts -= np.sign(excess) / 2**halvings
    return shifts
