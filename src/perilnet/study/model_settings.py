"""What the settings of all models share. A model is a family times a predictor."""

from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from perilnet.errors import suggest
from perilnet.study.declarations import FAMILY_KEYS, Declaration, declared_families
from perilnet.study.settings import OneOrMore, Settings
from perilnet.study.traits import Traits

Share = Annotated[float, Field(gt=0, lt=1)]
Shares = Annotated[list[Share], OneOrMore, Field(min_length=1)]


class ModelSettings(Settings):
    """One entry of the `models` section. Each predictor has a subclass in `models.py`.

    The subclass declares its `traits`. What depends on the settings too is a method here.
    """

    traits: ClassVar[Traits]

    predictor: str
    family: str | None = None

    @property
    def needs(self) -> list[str]:
        """The models that must be fitted before this one."""
        return []

    @property
    def seed_count(self) -> int:
        """The size of its ensemble: the key `seeds` if the predictor takes it, and else 1."""
        return getattr(self, "seeds", 1)

    def effort(self, seeds: int) -> float:
        """Roughly the microseconds that a fit of so many `seeds` takes, per row and peril."""
        return 20


M = TypeVar("M", bound=ModelSettings)

PREDICTORS: dict[str, type[ModelSettings]] = {}
"""Each predictor's settings class by its name, in the order of `models.py`."""


def register(settings_class: type[M]) -> type[M]:
    """Offer a predictor to studies, under the default of its class's `predictor` key."""
    name = settings_class.model_fields["predictor"].default
    if not isinstance(name, str) or name in PREDICTORS:
        raise TypeError(f"{settings_class.__name__} needs a `predictor` name of its own.")
    PREDICTORS[name] = settings_class
    return settings_class


class FamilyModel(ModelSettings):
    """A model that is fitted directly. It has a family, with that family's keys, and features."""

    family: str
    features: list[str] | None = None
    balance: Literal["none", "scale", "glm"] = "scale"

    groups: list[Annotated[list[str], Field(min_length=1)]] | None = None
    zero: Literal["features", "constant"] = "features"
    zero_link: Literal["logit", "probit"] = "logit"
    trials: PositiveInt | None = None
    exposure_offset: bool = False
    dispersion: PositiveFloat | str = "learned"
    count_dependent: bool = False
    max_gamma: float | None = None
    power: Annotated[float, Field(gt=1, lt=2)] = 1.5
    levels: Shares = [0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99]
    level: Share = 0.95
    backtest: Shares = [0.7, 0.8, 0.9, 0.95]
    perils: Literal["together"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_family_shorthand(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("family") == "gamma_count_dependent":
            return given | {"family": "gamma", "count_dependent": True}
        return given

    @field_validator("family")
    @classmethod
    def _known_family(cls, family: str) -> str:
        if family not in (known := declared_families()):
            raise ValueError(f"there is no family '{family}'. {suggest(family, known)}")
        return family

    @field_validator(*FAMILY_KEYS)
    @classmethod
    def _suits_the_family(cls, value: Any, info: ValidationInfo) -> Any:
        key, family = str(info.field_name), info.data.get("family")
        takers = [name for name, known in declared_families().items() if key in known.keys]
        if family and family not in takers and value != cls.model_fields[key].default:
            raise ValueError(f"'{family}' has no such setting. It is for: {', '.join(takers)}.")
        return value

    @classmethod
    def _advice_on(cls, key: Any, known: list[str]) -> str:
        takers = [name for name, other in PREDICTORS.items() if key in other.model_fields]
        if not takers:
            return super()._advice_on(key, known)
        return f"It is for the predictor {' or '.join(takers)}."

    @model_validator(mode="after")
    def _family_is_complete(self) -> Self:
        if self.family == "binomial" and not self.trials:
            raise ValueError("a binomial model needs `trials`, the largest possible count.")
        if self.max_gamma is not None and not self.count_dependent:
            raise ValueError("`max_gamma` needs `count_dependent: true`.")
        if self.dispersion == "claims" and self.declaration.kind != "severity":
            raise ValueError("`dispersion: claims` is for severity models.")
        able = self.declaration.predictors
        if self.traits.fits_families_of not in able:
            raise ValueError(
                f"{self.traits.noun} cannot fit '{self.family}'. Use `predictor: {able[0]}`."
            )
        return self

    @property
    def declaration(self) -> Declaration:
        """What its family predicts, takes and can be fitted by."""
        return declared_families()[self.family]

    @property
    def dispersion_model(self) -> str | None:
        """The regression that lends this model its dispersion, if any."""
        is_name = isinstance(self.dispersion, str) and self.dispersion not in ("learned", "claims")
        return str(self.dispersion) if is_name else None

    @property
    def base_name(self) -> str | None:
        """The model whose links this one adds to: the key `base`, if the predictor takes it."""
        return getattr(self, "base", None)

    @property
    def is_monotone(self) -> bool:
        """Whether the predictor takes the key `monotone`, and that names any feature."""
        return bool(getattr(self, "monotone", None))

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The interactions that the study lists for it."""
        return []

    @property
    def needs_claims(self) -> bool:
        """Whether its fit reads single claims, and not only each row's totals."""
        return self.declaration.single_claims or self.dispersion == "claims"

    @property
    def needs(self) -> list[str]:
        names = (self.base_name, self.dispersion_model)
        return list(dict.fromkeys(name for name in names if name))
