"""Levels of a tariff's features whose claims have left those of all other members."""

from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.encoding import OTHER
from perilnet.pricing.baseline import FeatureBaseline
from perilnet.pricing.monitoring.book import WatchedBook
from perilnet.pricing.monitoring.ratios import by_rows, normalised
from perilnet.pricing.monitoring.watched import WatchedPeril
from perilnet.tables.grouping import group_rows

_DRIFT = 0.02  # the deviation by which any level may move against the others


class Shift(NamedTuple):
    """The clearest of so many `tests`, in standard errors and in words."""

    score: float
    words: str
    tests: int


def shifts_in(book: WatchedBook) -> list[Shift]:
    """Gives one for each feature and peril. A frequent peril shows what a rare one would hide."""
    shifts: list[Shift] = []
    for name in book.basis.feature_names:
        feature = book.bands_of(name)
        code = feature.codes(book.scope.portfolio.features[name])
        of_groups = _of_groups(book, code, len(feature.levels))
        found = (_shift(book, peril, name, feature, code, of_groups) for peril in book.perils)
        shifts += filter(None, found)
    return shifts


def _shift(
    book: WatchedBook,
    peril: WatchedPeril,
    name: str,
    feature: FeatureBaseline,
    code: Ints,
    of_groups: Floats,
) -> Shift | None:
    ratios = by_rows([peril], code, len(feature.levels))
    used = np.flatnonzero(ratios.expected > 0)
    if len(used) < 2:
        return None
    expected, chance, ratio = ratios.expected[used], ratios.chance[used], ratios.ratio[used]
    # Where the whole peril has fallen, so have the claims that tell its levels apart.
    chance = chance / np.clip(np.average(ratio, weights=expected), 0.01, 1) ** (4 / 3)
    others = _of_others(ratio, expected)
    gap = normalised(ratio) - normalised(others)

    # What the tariff missed on its own data already is no change, and a refit would not mend it.
    before = feature.ratios.get(peril.name, np.ones(len(feature.levels)))[used]
    known_gap = normalised(before) - normalised(_of_others(before, expected))
    new_gap = gap - gap.clip(known_gap.clip(max=0), known_gap.clip(min=0))

    of_rest = (chance @ expected**2 - chance * expected**2) / (expected.sum() - expected) ** 2
    variance = (chance + of_rest.clip(0)) * (1 + book.share_of_fitted) + of_groups[used] + _DRIFT**2
    scores = np.abs(new_gap) / np.sqrt(variance)
    worst = scores.argmax()
    times = ratio[worst] / max(others[worst], 0.01)
    size = f"{abs(times - 1):.0%} {'higher' if times > 1 else 'lower'}"
    level = feature.levels[used[worst]]
    words = f"{peril.name} claims are {size} where {name} is "
    words += "new or rare" if level == OTHER else level
    return Shift(float(scores[worst]), words, tests=len(used))


def _of_others(values: Floats, weights: Floats) -> Floats:
    """Gives each level the weighted mean of all the others' `values`."""
    return ((values @ weights - values * weights) / (weights.sum() - weights)).clip(0)


def _of_groups(book: WatchedBook, code: Ints, levels: int) -> Floats:
    """Gives the variance that groups add, as far as a level has other ones than the rest has."""
    group = book.scope.portfolio.named_group
    if group is None:
        return np.zeros(levels)
    first, part = group_rows([group, code], len(group))
    inside, level = np.bincount(part, book.expected), code[first]
    of_groups = np.bincount(group, book.expected)
    of_level = np.bincount(code, book.expected, levels).clip(1e-100)
    of_rest = (of_level.sum() - of_level).clip(1e-100)

    whole_group = of_groups[group[first]]
    differences = inside / of_level[level] - (whole_group - inside) / of_rest[level]
    present = np.bincount(level, differences**2, levels)
    absent = (of_groups @ of_groups - np.bincount(level, whole_group**2, levels)) / of_rest**2
    return (book.shared_risk.between + book.shared_risk.yearly) * (present + absent.clip(0))
