"""The risk that members share, and that their number therefore does not average away.

See "Shared risk" in docs/methods.md.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints, Mask
from perilnet.pricing.plans.relatives import Relatives
from perilnet.pricing.steps import Priced
from perilnet.tables.grouping import group_rows


class Ties(NamedTuple):
    """What some members' years have in common, as far as their table says.

    Attributes:
        group, family: A code for each year's employer, and for its family.
        credibility: The weight that its group's own past has in its price.
        past_years: The number of years of that past.
        is_known: Whether its group is a level of one of the tariff's features.
    """

    group: Ints | None = None
    family: Ints | None = None
    credibility: Floats | None = None
    past_years: Floats | None = None
    is_known: Mask | None = None

    def with_past(self, priced: Priced, rows: Ints) -> "Ties":
        """Adds what the step for a group's history says of these `rows`, if there is one."""
        for step in priced.of_cost.steps:
            if step.group_past:
                credibility, years = step.group_past
                return self._replace(credibility=credibility[rows], past_years=years[rows])
        return self


@dataclass(frozen=True)
class SharedRisk:
    """The variances of the factors on the claims of several members.

    Attributes:
        level: That of the tariff's level. It is an estimate, which a few groups may have set.
        between: That of a group's lasting factor.
        yearly: That of its factor in a single year.
        after_history: What is left of those two for members who are rated on their past. It is
            None where that follows from a group's credibility.
        largest_group: The most members that any group had in a year.
        half_credible: The yearly premium of a group that the training rows showed with a
            credibility of a half.
        family: That of a family's factor, within its group.
        relatives: How their costs go together. The first is at manual rates, and the second once
            they are rated on history.
    """

    level: float
    between: float = 0.0
    yearly: float = 0.0
    after_history: float | None = None
    largest_group: int = 1
    half_credible: float = 0.0
    family: float = 0.0
    relatives: list[Relatives] = field(default_factory=lambda: [Relatives(), Relatives()])

    def variances(self, quote: Ints, premiums: Floats, has_past: Mask, ties: Ties) -> Floats:
        """Gives each quote the variance of one factor on all its claims that has these risks.

        Args:
            quote: For each year, the quote that it belongs to, numbered from 0.
            premiums, has_past, ties: Those of each year.
        """
        shares = premiums / np.bincount(quote, premiums).clip(1e-300)[quote]
        credibility = self._credibility(premiums, ties)
        of_level = self.level * np.bincount(quote, shares * (1 - credibility)) ** 2

        # A member's own distribution holds the shared factors already, so only pairs add to it.
        deviations = shares * np.sqrt(self._of_groups(credibility, has_past, ties))
        if ties.group is None:
            # They are taken as one group, or as few groups as the study's largest would allow.
            others = (np.bincount(quote) - 1).clip(1)
            chance_together = np.minimum((self.largest_group - 1) / others, 1)
            of_groups = chance_together * _sum_over_pairs(deviations, quote, quote)
        else:
            of_groups = _sum_over_pairs(deviations, quote, ties.group)
        if ties.family is None:
            return of_level + of_groups
        return of_level + of_groups + self.family * _sum_over_pairs(shares, quote, ties.family)

    def _credibility(self, premiums: Floats, ties: Ties) -> Floats:
        """Gives the share of its group's lasting factor that each year's price knows."""
        unknown = np.ones(len(premiums))
        if ties.credibility is not None and self.after_history is None:
            unknown *= 1 - ties.credibility
        if ties.is_known is not None and ties.group is not None:
            size = np.bincount(ties.group, premiums)[ties.group]
            as_feature = self.half_credible / (size + self.half_credible).clip(1e-300)
            unknown = np.where(ties.is_known, np.minimum(unknown, as_feature), unknown)
        return 1 - unknown

    def _of_groups(self, credibility: Floats, has_past: Mask, ties: Ties) -> Floats:
        """Gives each year the variance of its group's factor, around what its price knows."""
        # One credibility for all sizes trusts a large group's past more than its own years allow.
        past_years = 1 if ties.past_years is None else ties.past_years.clip(1)
        at_least = self.between * (1 - credibility) ** 2 + self.yearly * credibility**2 / past_years
        variances = self.yearly + np.maximum(self.between * (1 - credibility), at_least)
        if self.after_history is None:
            return variances
        return np.where(has_past, np.minimum(self.after_history, variances), variances)


def _sum_over_pairs(values: Floats, quote: Ints, code: Ints) -> Floats:
    """Gives each quote the sum of the products of two years' `values` that share a `code`."""
    first, together = group_rows([quote, code], len(quote))
    pairs = np.bincount(together, values) ** 2 - np.bincount(together, values**2)
    return np.bincount(quote[first], pairs).clip(0)
