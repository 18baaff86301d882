"""Whether to keep a tariff, to move its level, or to refit it.

See "Monitoring" in docs/methods.md.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from perilnet.arrays import Floats, Mask
from perilnet.pricing.monitoring.book import WatchedBook
from perilnet.pricing.monitoring.ratios import normalised, residuals_of
from perilnet.pricing.monitoring.shifts import shifts_in
from perilnet.pricing.monitoring.slices import MISSES, Cut

Action = Literal["keep", "move", "refit"]

_FALSE_ALARMS = {"level": 0.01, "perils": 0.03, "features": 0.01}  # the share that each may raise
_OWN_SHOCK = 0.005  # the deviation of a peril's year from that of all
_FREE = 1e4  # the variance of a gap that has been found, and so tells nothing of the others
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    """What to do and why. To "move" the level, `moves` has the change in each peril's that does."""

    action: Action
    advice: str
    reason: str
    moves: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.advice} {self.reason}"


class _Move(NamedTuple):
    whose: str
    perils: list[str]
    change: float


def verdict_on(book: WatchedBook, cuts: list[Cut]) -> Verdict:
    """Gives the verdict. Months, groups and columns that are no feature have no part in it."""
    whole, perils, *_ = cuts
    (ratio,) = whole.ratios.ratio
    in_all = f"Claims are {ratio:.1%} of what was expected."
    shifts = shifts_in(book)
    limit = _limit("features", sum(shift.tests for shift in shifts))
    if clear := [shift.words for shift in sorted(shifts, reverse=True) if shift.score > limit]:
        found = "; ".join(clear[:_MOST_NAMED])
        reason = f"Against all other members, {found}. No change of level mends that. {in_all}"
        return Verdict("refit", "Refit the tariff.", reason)

    usual = "chance, the tariff's own error and a usual year's shock"
    moves = _moves(book, perils)
    if not moves:
        (low,), (high,) = whole.ratios.interval(MISSES["all"], whole.of_tariff)
        reason = (
            f"{in_all} No gap is larger than {usual} explain. These months do not rule out "
            f"{low:.0%} or {high:.0%}."
        )
        return Verdict("keep", "Keep the tariff.", reason)
    advice = ", and of ".join(f"{move.whose} by {_signed(move.change)}" for move in moves)
    reason = f"Those claims have left the tariff by more than {usual} explain."
    if not any(move.perils == perils.levels for move in moves):
        reason += (
            " A peril is held against the others, which is sharper than its own interval."
            f" In all, claims are {ratio:.1%} of what was expected."
        )
    by_peril = {peril: move.change for move in moves for peril in move.perils}
    return Verdict("move", f"Move the level of {advice}.", reason, by_peril)


def _moves(book: WatchedBook, perils: Cut) -> list[_Move]:
    def move_of(whose: str, which: Mask) -> _Move:
        ratio = perils.ratios.actual[which].sum() / perils.ratios.expected[which].sum()
        return _Move(whose, names[which].tolist(), float(ratio - 1))

    names = np.array(perils.levels)
    stands_out, has_level_moved = _moved(book, perils)
    moves = [move_of(name, names == name) for name in names[stands_out]]
    if has_level_moved:
        moves.append(move_of("the other perils" if moves else "all perils", ~stands_out))
    return moves


def _signed(change: float) -> str:
    return f"{change:+.1%}".replace("-", "−")


def _moved(book: WatchedBook, perils: Cut) -> tuple[Mask, bool]:
    """Marks the perils that have left the others, and says whether those have moved together.

    It takes the clearest gap first, and looks again without it.
    """
    count = len(perils.levels)
    gaps, covariance = normalised(perils.ratios.ratio), _covariance(book, perils)
    directions = np.vstack([np.ones(count), np.eye(count)]) if count > 1 else np.ones((1, 1))
    limits = np.full(len(directions), _limit("perils", count))
    limits[0] = _limit("level", 1) if count > 1 else _limit("perils", 1)
    is_found = np.zeros(len(directions), dtype=bool)
    for _ in range(count):
        weights = np.linalg.solve(covariance, directions.T).T
        scores = np.abs(weights @ gaps) / np.sqrt((weights * directions).sum(axis=1))
        scores[is_found | (scores < limits)] = 0
        if not scores.any():
            break
        clearest = scores.argmax()
        is_found[clearest] = True
        covariance = covariance + _FREE * np.outer(directions[clearest], directions[clearest])
    return is_found[1:] if count > 1 else np.zeros(1, dtype=bool), bool(is_found[0])


def _covariance(book: WatchedBook, perils: Cut) -> Floats:
    """Gives that of the perils' gaps, if nothing has changed."""
    rows, risk = book.scope.portfolio, book.level_risk
    by_member = np.array([np.bincount(rows.member, residuals_of(x)) for x in book.perils])
    products = by_member @ by_member.T + 1e-100 * np.eye(len(by_member))
    scale = np.sqrt(perils.ratios.chance / np.diag(products))
    by_chance = products * np.outer(scale, scale) * (1 + book.share_of_fitted)
    own = np.diag(perils.ratios.completion + _OWN_SHOCK**2 + book.season_variance / 2)
    common = risk.shock_variance + book.shared_variances(np.zeros(len(rows), dtype=int), 1)
    return by_chance + own + risk.covariance * risk.distance**2 + common


def _limit(kind: str, tests: int) -> float:
    """Gives the standard errors that the largest of so many gaps seldom passes."""
    return float(-special.ndtri(_FALSE_ALARMS[kind] / 2 / max(tests, 1)))
