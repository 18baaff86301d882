"""The `models` section: the keys and the traits of each predictor."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    JsonValue,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from perilnet.errors import suggest
from perilnet.study.model_settings import PREDICTORS, FamilyModel, ModelSettings, Share, register
from perilnet.study.own_code import Address
from perilnet.study.settings import OneOrMore
from perilnet.study.traits import Traits

KNOTS = 7
_TYPICAL_INPUTS = 100  # of a network's first layer
_EFFORT_OF_A_MODULE = 50  # in one epoch. Its size is unknown, so this suits a large one.

Monotone = dict[str, Literal["increasing", "decreasing"]]
Seeds = Annotated[int, Field(ge=1, le=1000)]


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


@register
class GlmSettings(FamilyModel):
    """A regression. `splines` gives the number of knots of each feature that is not linear."""

    traits = Traits(
        noun="a regression",
        fits_families_of="glm",
        is_additive=True,
        can_be_base=True,
        numeric_keys=["splines"],
    )

    predictor: Literal["glm"] = "glm"
    splines: Annotated[
        dict[str, Annotated[int, Field(ge=3, le=50)]], BeforeValidator(_default_knots)
    ] = {}
    interactions: list[tuple[str, str]] = []
    max_iterations: PositiveInt = 100

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return self.interactions


@register
class GamSettings(FamilyModel):
    """An additive model, whose penalties come from the training rows."""

    traits = Traits(
        noun="an additive model",
        fits_families_of="glm",
        is_additive=True,
        can_be_base=True,
        shrinks_rare_levels=True,
        numeric_keys=["monotone"],
    )

    predictor: Literal["gam"] = "gam"
    monotone: Monotone = {}
    interactions: Annotated[list[tuple[str, str]] | Literal["auto"], BeforeValidator(_pairs)] = []
    max_iterations: PositiveInt = 100

    @model_validator(mode="after")
    def _monotone_curves_stand_alone(self) -> Self:
        both = [name for pair in self.pairs for name in pair if name in self.monotone]
        if both:
            raise ValueError(
                f"an interaction of '{both[0]}' could undo its `monotone` curve. Keep one."
            )
        return self

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [] if self.interactions == "auto" else self.interactions


class TrainedSettings(FamilyModel):
    """What all models share that are trained by epochs, whatever their architecture is."""

    base: str | None = None
    seeds: Seeds = 5
    numeric: Literal["piecewise", "min_max", "standard"] = "piecewise"
    bins: Annotated[int, Field(ge=1, le=256)] | None = None
    learning_rate: PositiveFloat = 0.01
    weight_decay: NonNegativeFloat = 0.03
    averaging: bool = True
    batch_size: Annotated[int, Field(ge=2)] | None = None
    epochs: PositiveInt = 100
    patience: PositiveInt = 5
    validation: Annotated[float, Field(ge=0, le=0.5)] = 0.2
    split_weight: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _has_a_split_to_weigh(self) -> Self:
        if self.split_weight not in (None, 1) and not {"groups", "zero"} & {*self.declaration.keys}:
            raise ValueError("`split_weight` is for a family that joins perils or has a zero part.")
        return self

    @property
    def dropout_layers(self) -> list[tuple[int, float]]:
        """The units and the rate of each layer whose dropout masks come with the batches."""
        return []


@register
class NetworkSettings(TrainedSettings):
    """An ensemble of neural networks, or with a `base` a CANN."""

    traits = Traits(
        noun="a network",
        fits_families_of="network",
        is_flexible=True,
        may_use_gpu=True,
        slow_import="lightning.pytorch",
        quick_caps={"seeds": 2, "epochs": 15, "patience": 3, "batch_size": 1024},
    )

    predictor: Literal["network"] = "network"
    train_base: bool = False

    hidden: Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(min_length=1)] = [32, 16]
    activation: Literal["relu", "tanh", "elu", "silu"] = "relu"
    categorical: Literal["one_hot", "embedding"] = "one_hot"
    embedding_size: PositiveInt = 2
    batch_norm: bool = False

    optimizer: Literal["adamw", "adam", "nadam", "amsgrad"] = "adamw"
    schedule: Literal["constant", "one_cycle", "step", "plateau"] = "constant"
    decay: Share = 0.9
    decay_every: PositiveInt = 5
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    ridge: NonNegativeFloat = 0.0
    lasso: Annotated[list[NonNegativeFloat], OneOrMore, Field(min_length=1)] = [0.0, 1.2]

    @model_validator(mode="before")
    @classmethod
    def _plateau_ends_before_the_patience(cls, given: Any) -> Any:
        is_plateau = isinstance(given, dict) and given.get("schedule") == "plateau"
        return {"decay_every": 2} | given if is_plateau else given

    @model_validator(mode="after")
    def _can_be_trained(self) -> Self:
        if self.train_base and not self.base:
            raise ValueError("`train_base` needs a `base`.")
        if self.batch_norm and "lasso" in self.model_fields_set and any(self.lasso):
            raise ValueError("`batch_norm` would undo the `lasso`. Keep one.")
        if self.balance == "glm" and self.declaration.kind == "quantile":
            raise ValueError("quantiles are not balanced. Remove `balance`.")
        return self

    @property
    def dropout_layers(self) -> list[tuple[int, float]]:
        return [(units, self.dropout) for units in self.hidden] if self.dropout else []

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

    def effort(self, seeds: int) -> float:
        widths = [_TYPICAL_INPUTS, *self.hidden]
        weights = sum(inputs * outputs for inputs, outputs in pairwise(widths))
        return 200 + seeds * self.epochs * weights / 2000


@register
class CustomSettings(TrainedSettings):
    """An ensemble of the user's own torch modules, or with a `base` a CANN of them."""

    traits = replace(NetworkSettings.traits, noun="a custom network", runs_users_code=True)

    predictor: Literal["custom"] = "custom"
    module: str
    arguments: dict[str, JsonValue] = {}
    learning_rate: PositiveFloat = 0.002

    @field_validator("module", mode="before")
    @classmethod
    def _is_an_address(cls, module: Any) -> Any:
        Address.parse(module)
        return module

    @model_validator(mode="after")
    def _can_be_balanced(self) -> Self:
        if self.balance == "glm":
            raise ValueError("a custom module has no known output layer. Use `balance: scale`.")
        return self

    def effort(self, seeds: int) -> float:
        return 200 + seeds * self.epochs * _EFFORT_OF_A_MODULE


@register
class BoostingSettings(FamilyModel):
    """A model of gradient-boosted trees."""

    traits = Traits(
        noun="trees",
        fits_families_of="boosting",
        is_flexible=True,
        can_be_base=True,
        memorises_rows=True,
        slow_import="lightgbm",
        quick_caps={"seeds": 1, "rounds": 300},
        numeric_keys=["monotone", "rarity"],
    )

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

    def effort(self, seeds: int) -> float:
        return 20 + seeds * self.rounds / 10


@register
class BlendSettings(ModelSettings):
    """A weighted mean of `parts`, or the best one, by cross-validation inside the training rows."""

    traits = Traits(noun="a blend", fits_families_of=None, refits_its_parts=True)

    predictor: Literal["blend"] = "blend"
    parts: Annotated[list[str], Field(min_length=1)]
    weights: Literal["fitted", "best"] = "fitted"
    folds: Annotated[int, Field(ge=2, le=20)] = 3
    trial_seeds: Seeds = 2

    @property
    def needs(self) -> list[str]:
        return list(dict.fromkeys(self.parts))


@register
class CopulaSettings(ModelSettings):
    """Dependence between the perils of the count model `base`, whose means stay as they are."""

    traits = Traits(noun="a copula", fits_families_of=None)

    predictor: Literal["copula"] = "copula"
    base: str

    @property
    def needs(self) -> list[str]:
        return [self.base]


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
