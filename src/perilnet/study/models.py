"""The `models` section. A model is a family times a predictor."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from perilnet.errors import suggest
from perilnet.study.declarations import FAMILY_KEYS, Declaration, declared_families
from perilnet.study.settings import OneOrMore, Settings

KNOTS = 7
_PREDICTOR_NOUNS = {"glm": "a regression", "network": "a network", "boosting": "trees"}
_PREDICTOR_NOUNS["gam"] = "an additive model"

Share = Annotated[float, Field(gt=0, lt=1)]
Shares = Annotated[list[Share], OneOrMore, Field(min_length=1)]
Monotone = dict[str, Literal["increasing", "decreasing"]]
Seeds = Annotated[int, Field(ge=1, le=1000)]


class FamilyModel(Settings):
    """What all predictors share: the family, with its own settings, and the features."""

    predictor: str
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
        if self.predictor not in (able := self.declaration.served_by):
            cannot = _PREDICTOR_NOUNS[self.predictor]
            raise ValueError(f"{cannot} cannot fit '{self.family}'. Use `predictor: {able[0]}`.")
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
    def needs_claims(self) -> bool:
        return self.declaration.single_claims or self.dispersion == "claims"

    @property
    def needs(self) -> list[str]:
        """The models that must be fitted before this one."""
        names = (getattr(self, "base", None), self.dispersion_model)
        return list(dict.fromkeys(name for name in names if name))


def _default_knots(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    return dict.fromkeys(map(str, names), KNOTS) if isinstance(names, list) else names


def _pairs(given: Any) -> Any:
    is_list = isinstance(given, list | tuple)
    if is_list and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given):
        return [(str(first), str(second)) for first, second in given]
    if given != "auto":
        raise ValueError("give `auto`, or pairs of features, as in [[age, sex]].")
    return given


class GlmSettings(FamilyModel):
    """A regression. `splines` gives the number of knots of each feature that is not linear."""

    predictor: Literal["glm"] = "glm"
    splines: Annotated[
        dict[str, Annotated[int, Field(ge=3, le=50)]], BeforeValidator(_default_knots)
    ] = {}
    interactions: list[tuple[str, str]] = []
    max_iterations: PositiveInt = 100


class GamSettings(FamilyModel):
    """An additive model, whose penalties come from the training rows."""

    predictor: Literal["gam"] = "gam"
    monotone: Monotone = {}
    interactions: Annotated[list[tuple[str, str]] | Literal["auto"], BeforeValidator(_pairs)] = []
    max_iterations: PositiveInt = 100

    @model_validator(mode="after")
    def _monotone_curves_stand_alone(self) -> Self:
        for name in (name for pair in self.pairs for name in pair if name in self.monotone):
            raise ValueError(
                f"an interaction of '{name}' could undo its `monotone` curve. Keep one."
            )
        return self

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Those that are listed."""
        return [] if self.interactions == "auto" else self.interactions


class NetworkSettings(FamilyModel):
    """An ensemble of neural networks, or with a `base` a CANN."""

    predictor: Literal["network"] = "network"
    base: str | None = None
    train_base: bool = False
    seeds: Seeds = 5

    hidden: Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(min_length=1)] = [32, 16]
    activation: Literal["relu", "tanh", "elu", "silu"] = "relu"
    numeric: Literal["piecewise", "min_max", "standard"] = "piecewise"
    bins: Annotated[int, Field(ge=1, le=256)] | None = None
    categorical: Literal["one_hot", "embedding"] = "one_hot"
    embedding_size: PositiveInt = 2
    batch_norm: bool = False

    optimizer: Literal["adamw", "adam", "nadam", "amsgrad"] = "adamw"
    learning_rate: PositiveFloat = 0.01
    schedule: Literal["constant", "one_cycle", "step", "plateau"] = "constant"
    decay: Share = 0.9
    decay_every: PositiveInt = 5
    averaging: bool = True
    batch_size: Annotated[int, Field(ge=2)] | None = None
    epochs: PositiveInt = 100
    patience: PositiveInt = 5
    validation: Annotated[float, Field(ge=0, le=0.5)] = 0.2
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    ridge: NonNegativeFloat = 0.0
    weight_decay: NonNegativeFloat = 0.03
    lasso: Annotated[list[NonNegativeFloat], OneOrMore, Field(min_length=1)] = [0.0, 1.2]
    split_weight: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _plateau_ends_before_the_patience(cls, given: Any) -> Any:
        is_plateau = isinstance(given, dict) and given.get("schedule") == "plateau"
        return {"decay_every": 2} | given if is_plateau else given

    @model_validator(mode="after")
    def _can_be_trained(self) -> Self:
        if self.train_base and not self.base:
            raise ValueError("`train_base` needs a `base`.")
        if self.split_weight not in (None, 1) and not {"groups", "zero"} & {*self.declaration.keys}:
            raise ValueError("`split_weight` is for a family that joins perils or has a zero part.")
        if self.batch_norm and "lasso" in self.model_fields_set and any(self.lasso):
            raise ValueError("`batch_norm` would undo the `lasso`. Keep one.")
        if self.balance == "glm" and self.declaration.kind == "quantile":
            raise ValueError("quantiles are not balanced. Remove `balance`.")
        return self

    @property
    def has_idle_plateau(self) -> bool:
        """Whether early stopping comes before `schedule: plateau` could act."""
        stops_first = self.validation > 0 and self.patience <= self.decay_every
        return self.schedule == "plateau" and stops_first

    @property
    def penalties(self) -> list[float]:
        """The `lasso` values that each seed tries. To choose among them, it needs validation."""
        if self.batch_norm:  # which would undo any shrinking
            return [0.0]
        return self.lasso if self.validation else self.lasso[:1]


class BoostingSettings(FamilyModel):
    """A model of gradient-boosted trees."""

    predictor: Literal["boosting"] = "boosting"
    seeds: Seeds = 3
    rounds: PositiveInt = 3000
    patience: PositiveInt = 15
    validation: Annotated[float, Field(ge=0, le=0.5)] = 0.15
    learning_rate: PositiveFloat = 0.1
    leaves: Annotated[int, Field(ge=2, le=4096)] | None = None
    min_leaf_rows: PositiveInt = 200
    feature_fraction: Annotated[float, Field(gt=0, le=1)] = 0.7
    ridge: NonNegativeFloat = 10.0
    monotone: Monotone = {}
    rarity: Annotated[list[str], OneOrMore] = []

    @model_validator(mode="after")
    def _can_be_boosted(self) -> Self:
        if self.balance == "glm":
            raise ValueError("trees have no output layer to refit. Use `balance: scale`.")
        if both := next((name for name in self.rarity if name in self.monotone), None):
            raise ValueError(f"the `rarity` of '{both}' would undo its `monotone` trend. Keep one.")
        return self


class BlendSettings(Settings):
    """A weighted mean of `parts`, or the best one, by cross-validation inside the training rows."""

    predictor: Literal["blend"] = "blend"
    family: str | None = None
    parts: Annotated[list[str], Field(min_length=1)]
    weights: Literal["fitted", "best"] = "fitted"
    folds: Annotated[int, Field(ge=2, le=20)] = 3
    trial_seeds: Seeds = 2

    @property
    def needs(self) -> list[str]:
        return list(dict.fromkeys(self.parts))


class CopulaSettings(Settings):
    """Dependence between the perils of the count model `base`, whose means stay as they are."""

    predictor: Literal["copula"] = "copula"
    family: str | None = None
    base: str

    @property
    def needs(self) -> list[str]:
        return [self.base]


FittedDirectly = GlmSettings | GamSettings | NetworkSettings | BoostingSettings
ModelSettings = FittedDirectly | BlendSettings | CopulaSettings
PREDICTORS: dict[str, type[ModelSettings]] = {
    "glm": GlmSettings,
    "gam": GamSettings,
    "network": NetworkSettings,
    "boosting": BoostingSettings,
    "blend": BlendSettings,
    "copula": CopulaSettings,
}


def parse_model(given: Any) -> ModelSettings:
    """The settings class that the `predictor` key selects."""
    if isinstance(given, ModelSettings):
        return given
    if not isinstance(given, dict):
        raise ValueError("write a model as {family: poisson, predictor: glm}.")
    predictor = given.get("predictor", "copula" if given.get("family") == "copula" else None)
    if predictor is None:
        misspelt = [key for key in given if suggest(key, ["predictor"]).startswith("Did")]
        hint = f" Did you mean 'predictor' by '{misspelt[0]}'?" if misspelt else ""
        raise ValueError(f"it needs a `predictor`, one of: {', '.join(PREDICTORS)}.{hint}")
    if not isinstance(predictor, str) or predictor not in PREDICTORS:
        raise ValueError(f"there is no predictor '{predictor}'. {suggest(predictor, PREDICTORS)}")
    return PREDICTORS[predictor].model_validate(given)
