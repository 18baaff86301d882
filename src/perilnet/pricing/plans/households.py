"""Who is a family's subscriber, partner or child, as far as their ages tell."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perilnet.arrays import Floats, Ints, Mask
from perilnet.data.census.intake import Intake
from perilnet.data.census.members import Census
from perilnet.errors import PerilnetError
from perilnet.study.benefits import Tiers

_ADULT = 18
_RATED_AS_ADULT = 21  # from which every member is charged
_NO_DEPENDANT = 26  # from which nobody is covered as a child
_GENERATION = 16  # the fewest years between a parent and a child
_TIERS = np.array([["single", "parent"], ["couple", "family"]])  # by partner, and by children


@dataclass(frozen=True)
class Households:
    """Members, each with a code for their `family` and their `age`.

    The oldest is the subscriber. The next is the partner, unless young enough to be a child.
    """

    family: Ints
    age: Floats

    def are_charged(self, children: int) -> Mask:
        """Marks all members but those children under 21 who have so many older `children`.

        >>> ages = np.array([45, 43, 22, 8, 16, 12, 19])
        >>> ages[~Households(np.zeros(7, dtype=int), ages).are_charged(3)]
        array([8])
        """
        is_parent = ((self._rank == 0) & (self.age >= _ADULT)) | self._is_partner
        is_minor = (self.age < _RATED_AS_ADULT) & ~is_parent
        adults = np.bincount(self.family, ~is_minor)[self.family]
        return self._rank < adults + children

    @cached_property
    def tiers(self) -> NDArray[np.str_]:
        """That of each member's family."""
        partners = np.bincount(self.family, self._is_partner).astype(int)
        has_children = np.bincount(self.family) > 1 + partners
        return _TIERS[partners, has_children.astype(int)][self.family]

    def weights(self, tiers: Tiers, cover: Floats) -> Floats:
        """Gives each subscriber their tier's weight for their years of `cover`, and others 0."""
        weight = np.zeros(len(cover))
        for name, own in tiers.model_dump().items():
            weight[self.tiers == name] = own
        return weight * cover * (self._rank == 0)

    @cached_property
    def _rank(self) -> Ints:
        """Each member's place in their family, from 0 for the oldest."""
        order = np.lexsort([-self.age, self.family])
        in_order = self.family[order]
        rank = np.empty(len(order), dtype=int)
        rank[order] = np.arange(len(order)) - np.searchsorted(in_order, in_order)
        return rank

    @cached_property
    def _is_partner(self) -> Mask:
        oldest = np.bincount(self.family, self.age * (self._rank == 0))[self.family]
        is_peer = (self.age >= _ADULT) & (oldest - self.age < _GENERATION)
        return (self._rank == 1) & (is_peer | (self.age >= _NO_DEPENDANT))


def age_among(features: pl.DataFrame, births: Collection[str]) -> str | None:
    """Gives the feature that is called age, or else the only one that counts years."""
    numeric = [column.name for column in features if column.dtype.is_float()]
    names = [name for name in numeric if name.casefold() == "age"]
    names = names or [name for name in numeric if name in births]
    return names[0] if len(names) == 1 else None


def ages_in(census: Census, intake: Intake) -> Floats:
    """Gives each row's age, or refuses a census that lacks one."""
    name = age_among(census.features, intake.births)
    if name is None:
        raise PerilnetError(
            "A plan's `rating` goes by the members' ages, and this tariff has none. Give it a "
            "numeric feature called `age`."
        )
    ages = census.features[name].to_numpy()
    remedy = "Fill it in, since the plan's `rating` goes by it"
    census.table.invalid(intake.births.get(name, name), "a missing age", np.isnan(ages), remedy)
    census.table.findings.stop_at_problems()
    return ages
