"""The study file as a whole."""

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveInt,
    SerializeAsAny,
    StrictBool,
    model_validator,
)

from perilnet.study import variants
from perilnet.study.data import DataSettings, Split
from perilnet.study.declarations import Kind
from perilnet.study.examples import with_example_period
from perilnet.study.model_settings import FamilyModel, ModelSettings
from perilnet.study.models import GlmSettings, parse_model
from perilnet.study.quick import quickened
from perilnet.study.settings import Name, OneOrMore, Settings
from perilnet.study.tariffs import TariffSettings
from perilnet.study.trend_rates import TrendPrior, TrendSettings

# Read and written with the keys of its own predictor, and not only those that all share.
AnyModel = Annotated[SerializeAsAny[ModelSettings], BeforeValidator(parse_model)]


class Compute(Settings):
    """How the fits are spread over jobs. None of this changes a result beyond rounding."""

    folds_per_job: PositiveInt = 10
    seeds_per_job: PositiveInt = 25
    threads: PositiveInt = 1
    accelerator: Literal["cpu", "gpu", "cuda", "mps", "auto"] = "cpu"


class Tracking(Settings):
    uri: str | None = None
    live: bool | None = None


class Explain(Settings):
    models: Annotated[list[str], OneOrMore] | None = None
    rows: Annotated[int, Field(ge=10)] = 20_000
    dependence_rows: Annotated[int, Field(ge=10)] = 300
    interaction_rows: Annotated[int, Field(ge=10, le=2000)] = 60
    shapley_rows: Annotated[int, Field(ge=1)] = 50
    repeats: Annotated[int, Field(ge=2)] = 5
    surface: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None


class Study(Settings):
    """A whole study file, with its grids expanded. `parse_study` also checks its references."""

    study: Name
    seed: Annotated[NonNegativeInt, Field(lt=2**63)] = 1
    quick: StrictBool = False
    data: DataSettings
    splits: Annotated[dict[Name, Split], Field(min_length=1)] = {"cv5": Split(folds=5)}
    models: Annotated[dict[Name, AnyModel], Field(min_length=1)]
    trend: TrendSettings = None
    trend_prior: TrendPrior = None
    tariffs: dict[Name, TariffSettings] = {}
    reference: Annotated[list[str], OneOrMore] = []
    explain: Explain = Explain()
    compute: Compute = Compute()
    tracking: Tracking = Tracking()

    @model_validator(mode="before")
    @classmethod
    def _expand_grids(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: value for key, value in given.items() if value is not None}
        if isinstance(given.get("models"), dict):
            given["models"] = variants.expand_grids(given["models"], given.get("tariffs"))
        return with_example_period(quickened(given) if given.get("quick") is True else given)

    @cached_property
    def all_models(self) -> dict[str, ModelSettings]:
        """The study's models, after the baselines that every study gets."""
        return variants.baselines(self.models, has_amounts=self.data.has_amounts) | self.models

    @cached_property
    def all_tariffs(self) -> dict[str, TariffSettings]:
        compares_tariffs = self.tariffs or self.data.premium
        return ({variants.FLAT: variants.FLAT_TARIFF} if compares_tariffs else {}) | self.tariffs

    @property
    def saved_tariffs(self) -> dict[str, str]:
        """The folder of each tariff that is only scored, by its name."""
        return {name: tariff.saved for name, tariff in self.tariffs.items() if tariff.saved}

    @property
    def fitted_tariffs(self) -> list[str]:
        """All tariffs but the saved ones."""
        return [name for name, tariff in self.all_tariffs.items() if not tariff.saved]

    @property
    def claims_readers(self) -> list[str]:
        """The tariffs with `history: claims`, which train seeds of their own."""
        return [name for name, tariff in self.tariffs.items() if tariff.reads_claims]

    @property
    def contestants(self) -> list[str]:
        """Everything that is scored: models, tariffs and the current premium."""
        current = [variants.CURRENT] if self.data.premium else []
        return [*self.all_models, *self.all_tariffs, *current]

    @property
    def tariff_files(self) -> list[str]:
        """The files that its tariffs read."""
        return [file for tariff in self.tariffs.values() for file in tariff.files]

    @property
    def first_split(self) -> str:
        """The split that the report's answer and its explanations rest on."""
        return next(iter(self.splits))

    def kind(self, name: str) -> Kind | Literal["tariff"]:
        model = self.all_models.get(name)
        if model is None:
            return "tariff"
        if isinstance(model, FamilyModel):
            return model.declaration.kind
        return self.kind(model.needs[0])

    def lineage(self, name: str) -> dict[str, ModelSettings]:
        """The settings of a model and of every model that it is built on."""
        model = self.all_models[name]
        return {name: model} | {k: v for n in model.needs for k, v in self.lineage(n).items()}

    def leaders(self, name: str) -> list[str]:
        """A tariff, the one that it `follows`, and so on. It stops short of a circle."""
        chain = [name]
        while (leader := self.all_tariffs[chain[-1]].follows) in self.all_tariffs.keys() - set(
            chain
        ):
            chain.append(str(leader))
        return chain

    def models_of(self, name: str) -> list[str]:
        """The models that a tariff is made of, or the model itself. Given rates have none."""
        if name in self.all_tariffs:
            return list(self.all_tariffs[self.leaders(name)[-1]].models.values())
        return [name] if name in self.all_models else []

    def trained_for(self, name: str) -> list[str]:
        """Its `models_of`, and a tariff itself if it trains seeds for its history."""
        return [*self.models_of(name), *({name} & set(self.claims_readers))]

    def is_regression(self, name: str) -> bool:
        """Whether it is made of regressions alone, whose terms and coefficients can be read."""
        models = self.models_of(name)
        return bool(models) and all(isinstance(self.all_models[m], GlmSettings) for m in models)

    def is_additive(self, name: str) -> bool:
        """Whether it is made of regressions and additive models alone."""
        models = [self.all_models[model] for model in self.models_of(name)]
        return bool(models) and all(model.traits.is_additive for model in models)

    def is_flexible(self, name: str) -> bool:
        """Whether a flexible predictor, such as a network or trees, takes part in it."""
        models = [m for own in self.models_of(name) for m in self.lineage(own).values()]
        return any(model.traits.is_flexible for model in models)

    def runs_users_code(self, name: str) -> bool:
        """Whether a model or tariff predicts by a custom module. One that `follows` never does."""
        own = self.all_tariffs[name].models.values() if name in self.all_tariffs else [name]
        models = [model for used in own for model in self.lineage(used).values()]
        return any(model.traits.runs_users_code for model in models)

    def is_loaded(self, name: str) -> bool:
        """Whether a tariff adds a risk loading, and so is no estimate of the expected cost."""
        return name in self.tariffs and bool(self.all_tariffs[self.leaders(name)[-1]].quantile)

    def has_history(self, name: str) -> bool:
        return name in self.tariffs and self.tariffs[name].history is not None

    def reference_for(self, name: str) -> str:
        """What `name` is compared with: the chosen one of its kind, or the first regression."""
        written = [n for n in [*self.models, *self.tariffs] if n not in self.saved_tariffs]
        regressions = [n for n in written if not self.is_flexible(n) and not self.is_loaded(n)]
        regressions.sort(key=lambda n: (self.has_history(n), not self.is_regression(n)))
        candidates = [*self.reference, *regressions, *self.contestants]
        return next(n for n in candidates if self.kind(n) == self.kind(name))
