"""What the training rows' codes were like, so that a history which has lost its own is noticed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.history.claims.vocabulary import Vocabulary

_FEWEST_EXPECTED = 8  # lines or members, below which none may well be chance
_MANY_LINES = 100
_MORE_UNKNOWN = 0.1  # of all lines
_FAR_FEWER_CODES, _FAR_FEWER_MEMBERS = 0.5, 0.2


@dataclass(frozen=True)
class UsualCodes:
    """The codes of a year of cover.

    Attributes:
        known_share: The share of them that the vocabulary can read.
        yearly: The number of those.
        conditions: By name, the share of the members who have each.
    """

    known_share: float
    yearly: float
    conditions: dict[str, float]

    @classmethod
    def of(cls, rows: Portfolio, vocabulary: Vocabulary, conditions: Ints) -> Self | None:
        if rows.codes is None or not vocabulary.names:
            return None
        years, codes, holders = _totals(
            rows, np.ones(len(rows), dtype=bool), vocabulary, conditions
        )
        names = [vocabulary.names[place] for place in conditions]
        shares = dict(zip(names, (holders / years).tolist(), strict=True))
        return cls(vocabulary.share_of(rows.codes), codes / years, shares)

    def notes_on(self, history: Portfolio, vocabulary: Vocabulary) -> Iterator[str]:
        """Gives the first thing that is amiss. It counts the last period, which weighs most."""
        if history.codes is None:
            return
        period = np.asarray(history.period)
        conditions = vocabulary.places_of(list(self.conditions))
        years, codes, holders = _totals(history, period == period.max(), vocabulary, conditions)
        known_share = vocabulary.share_of(history.codes)
        lacking = [
            name
            for (name, share), found in zip(self.conditions.items(), holders, strict=True)
            if share * years >= _FEWEST_EXPECTED and found < _FAR_FEWER_MEMBERS * share * years
        ]
        margin = _MORE_UNKNOWN if len(history.codes) >= _MANY_LINES else self.known_share / 2
        if known_share < self.known_share - margin:
            yield (
                f"The tariff knows {known_share:.0%} of the history's codes, and knew "
                f"{self.known_share:.0%} of its study's, so the ill may be priced too low. "
                "Are they of the same coding system, and named with the same `system`?"
            )
        elif (usual := self.yearly * years) >= _MANY_LINES and codes < _FAR_FEWER_CODES * usual:
            yield (
                f"The history's last period has {codes / usual:.0%} of the codes that were usual "
                "in the study, so the ill may be priced too low. Is a table or a column missing?"
            )
        elif lacking:
            yield (
                f"The history's last period has far fewer members with {', '.join(lacking)} than "
                "was usual in the study. If the code is missing or spelt in another way, they are "
                "priced too low."
            )


def _totals(
    rows: Portfolio, counts: Mask, vocabulary: Vocabulary, conditions: Ints
) -> tuple[float, float, Floats]:
    """Gives the years of the marked rows, their known codes, and their rows with each condition."""
    assert rows.codes is not None
    codes = vocabulary.table(rows.codes, rows.row)[counts]
    years = rows.exposure[counts].sum() / rows.full_year
    return float(years), float(codes.nnz), vocabulary.having(codes, conditions).sum(axis=0)
