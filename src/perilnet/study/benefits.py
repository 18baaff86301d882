"""A plan file: what is sold, with its cost sharing, its reinsurance and its expenses."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    StrictBool,
    field_validator,
    model_validator,
)

from perilnet.errors import PerilnetError, PerilnetWarning, suggest
from perilnet.study.amounts import NoThousandsPoint
from perilnet.study.settings import Settings
from perilnet.study.study_file import read_yaml, validated

Money = Annotated[NonNegativeFloat, Field(strict=True), NoThousandsPoint]
Coinsurance = Annotated[float, Field(ge=0, le=1, strict=True)]
PlanSource = Mapping[str, Any] | str | PathLike[str]

_WHOLES_AND_PARTS = [
    ("out_of_pocket_max", "deductible"),
    ("family.deductible", "deductible"),
    ("family.out_of_pocket_max", "deductible"),
    ("family.out_of_pocket_max", "out_of_pocket_max"),
    ("family.out_of_pocket_max", "family.deductible"),
]


def _refuse_blank(given: Any) -> Any:
    if given is None:
        raise ValueError("it has no value. Give one, or remove the key.")
    return given


_NotBlank = BeforeValidator(_refuse_blank)


class PerilTerms(Settings):
    """The member pays the `copay` of each claim. Of the rest, a year counts up to the `limit`.

    `deductible` says whether the plan's applies, and a `coinsurance` replaces the plan's.
    """

    covered: StrictBool = True
    copay: Money = 0
    limit: Money | None = None
    deductible: StrictBool = True
    coinsurance: Annotated[Coinsurance | None, _NotBlank] = None

    @field_validator("deductible", mode="before")
    @classmethod
    def _is_no_amount(cls, given: Any) -> Any:
        if type(given) in (int, float):
            raise ValueError(
                "a peril has no deductible of its own. Write `false` to exempt it from the plan's."
            )
        return given

    @model_validator(mode="after")
    def _exclusion_stands_alone(self) -> Self:
        has_limit = self.limit is not None
        has_sharing = self.copay or self.coinsurance is not None or not self.deductible
        if not self.covered and (has_limit or has_sharing):
            raise ValueError(
                "a peril with `covered: false` takes no `copay`, `limit`, `deductible` or "
                "`coinsurance`."
            )
        return self


_NO_TERMS = PerilTerms()


class FamilyTerms(Settings):
    """The most that a family's members pay together, as their deductibles and in all."""

    deductible: Annotated[Money | None, _NotBlank] = None
    out_of_pocket_max: Annotated[Money | None, _NotBlank] = None


class StopLoss(Settings):
    """It takes over above `specific` for a member, and above `aggregate` × expected for all."""

    specific: Annotated[PositiveFloat, Field(strict=True), NoThousandsPoint] | None = None
    aggregate: Annotated[PositiveFloat, Field(strict=True)] | None = None

    @model_validator(mode="after")
    def _aggregate_is_a_multiple(self) -> Self:
        if self.aggregate and self.aggregate > 20:
            raise ValueError("`aggregate` is a multiple of the expected cost, such as 1.25.")
        return self


class Expenses(Settings):
    """An amount for each year of cover, and a `share` of the premium."""

    per_member: Money = 0
    share: Annotated[float, Field(ge=0, lt=1, strict=True)] = 0

    def premium(self, cost: Any, years: Any) -> Any:
        """
        >>> Expenses(per_member=60, share=0.2).premium(cost=370, years=0.5)
        500.0
        """
        return (cost + self.per_member * years) / (1 - self.share)


Weight = Annotated[PositiveFloat, Field(strict=True)]


class Tiers(Settings):
    """What each kind of family pays, in relation to the others."""

    single: Weight
    couple: Weight
    parent: Weight
    family: Weight


class Rating(Settings):
    """How families are charged: for so many `children` at most, and then by `tiers`."""

    children: Annotated[Annotated[NonNegativeInt, Field(strict=True)] | None, _NotBlank] = None
    tiers: Annotated[Tiers | None, _NotBlank] = None


class Benefits(Settings):
    """A whole plan. Its amounts are for one year, and but for `family` for one member."""

    deductible: Money = 0
    coinsurance: Coinsurance = 0
    out_of_pocket_max: Money | None = None
    limit: Money | None = None
    family: FamilyTerms = FamilyTerms()
    perils: dict[str, PerilTerms] = {}
    stop_loss: StopLoss = StopLoss()
    expenses: Expenses | None = None
    rating: Rating = Rating()

    @model_validator(mode="after")
    def _each_amount_holds_its_parts(self) -> Self:
        amounts = {
            "deductible": self.deductible,
            "out_of_pocket_max": self.out_of_pocket_max,
            "family.deductible": self.family.deductible,
            "family.out_of_pocket_max": self.family.out_of_pocket_max,
        }
        for whole_key, part_key in _WHOLES_AND_PARTS:
            whole, part = amounts[whole_key], amounts[part_key]
            if whole is not None and part is not None and whole < part:
                raise ValueError(
                    f"`{whole_key}` ({whole:g}) is below the `{part_key}` ({part:g}), which "
                    "counts towards it. Raise it, or remove it."
                )
        return self

    def of(self, peril: str) -> PerilTerms:
        return self.perils.get(peril, _NO_TERMS)

    def coinsurance_of(self, peril: str) -> float:
        own = self.of(peril).coinsurance
        return self.coinsurance if own is None else own

    @property
    def has_family_terms(self) -> bool:
        return self.family != FamilyTerms()

    @property
    def rates_families(self) -> bool:
        return self.rating != Rating()

    @property
    def needs_families(self) -> bool:
        return self.has_family_terms or self.rates_families

    @property
    def restricts_a_peril(self) -> bool:
        """Whether it excludes or limits any."""
        return any(not terms.covered or terms.limit is not None for terms in self.perils.values())

    @property
    def has_coinsurance(self) -> bool:
        return bool(self.coinsurance) or any(terms.coinsurance for terms in self.perils.values())

    @property
    def has_cost_sharing(self) -> bool:
        """Whether members pay a deductible, coinsurance or a copay."""
        has_copays = any(terms.copay for terms in self.perils.values())
        return bool(self.deductible or self.family.deductible or self.has_coinsurance or has_copays)

    def for_one_member(self) -> Self:
        """The plan of someone without relatives, whose own amounts default to the family's."""
        maximum = self.out_of_pocket_max
        if maximum is None:
            maximum = self.family.out_of_pocket_max
        terms = {
            "deductible": self.deductible or self.family.deductible or 0,
            "out_of_pocket_max": maximum,
            "family": FamilyTerms(),
        }
        return self.model_copy(update=terms)

    def claims_to_pay(self, payment: float) -> float:
        """About what a member must claim in a year for the plan to make this `payment`.

        >>> Benefits(deductible=500, coinsurance=0.2).claims_to_pay(8000)
        10500.0
        """
        plan = self.for_one_member()
        claims = plan.deductible + payment / max(1 - plan.coinsurance, 1e-9)
        if plan.out_of_pocket_max is None:
            return claims
        return min(claims, payment + plan.out_of_pocket_max)

    def net_of_specific(self) -> Self:
        """The plan as the one who buys its specific stop-loss pays it."""
        limits = (x for x in (self.limit, self.stop_loss.specific) if x is not None)
        return self.model_copy(update={"limit": min(limits, default=None)})


def load_plan(
    source: PlanSource, perils: Sequence[str], countless: Sequence[str], name: str = "The plan"
) -> Benefits:
    """A plan from a YAML file or from its keys, checked against a tariff's `perils`.

    `name` is what a message calls it, unless it is a file.
    """
    if isinstance(source, Mapping):
        settings = source
    elif isinstance(source, str | PathLike):
        settings, name = read_yaml(source, "plan"), str(source)
        if not settings:
            warnings.warn(
                f"{name} is empty, so the plan pays all claims.", PerilnetWarning, stacklevel=4
            )
    elif isinstance(source, list | tuple):
        raise PerilnetError("This takes one plan. `quote` sets a list of them side by side.")
    else:
        raise PerilnetError("A plan is a YAML file, or a dict such as {'deductible': 500}.")
    plan = validated(Benefits, settings, name)
    if problems := list(_mismatches(plan, perils, countless)):
        raise PerilnetError.listing(name, problems)
    return plan


def names_of(sources: Sequence[PlanSource]) -> list[str]:
    """A name for each plan: its file's, without the folder where that is clear, or its number.

    >>> names_of(["plans/gold.yaml", {"deductible": 500}, "a/new.yaml", "b/new.yaml"])
    ['gold', 'plan 2', 'a/new.yaml', 'b/new.yaml']
    """
    names = []
    stems = [Path(x).stem for x in sources if isinstance(x, str | PathLike)]
    for number, source in enumerate(sources, start=1):
        if not isinstance(source, str | PathLike):
            names.append(f"plan {number}")
        elif stems.count(Path(source).stem) == 1:
            names.append(Path(source).stem)
        else:
            names.append(str(source))
    for name in names:
        if names.count(name) > 1:
            raise PerilnetError(f"The plan {name} is given twice. Give each plan once.")
    return names


def _mismatches(plan: Benefits, perils: Sequence[str], countless: Sequence[str]) -> Iterator[str]:
    for peril, terms in plan.perils.items():
        if peril not in perils:
            yield f"perils: there is no peril '{peril}'. {suggest(peril, perils)}"
        elif terms.copay and peril in countless:
            yield (
                f"perils.{peril}.copay: a copay is for each claim, and the study has no counts of "
                f"'{peril}'. Give it a `count`, or use `coinsurance`."
            )
    columns = ["premium", "member_share", "actuarial_value"]
    if plan.rating.tiers:
        columns.append("tier")
    for name in columns:
        if name in perils:
            yield f"a plan's prices have a column '{name}'. Rename that peril in the study."
