"""The `tariffs` section."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, PositiveFloat, Tag, model_validator

from perilnet.study.amounts import NoThousandsPoint
from perilnet.study.file_format import FileFormat
from perilnet.study.layout import TARIFF_FILES
from perilnet.study.model_settings import Share
from perilnet.study.models import Monotone
from perilnet.study.settings import Settings

MOST_BANDS = 200
HISTORY_SEEDS = 5
_MOST_SEEDS = 100
PREMIUM_KEYS = ("follows", "table", "quantile", "limit", "full_credibility")
_HISTORY_PREDICTORS = {
    "network": ["network"],
    "trees": ["boosting"],
    "blend": ["network", "boosting"],
}
_KEYS_OF_A_HISTORY = {
    "pooling_point": ["group", "claims"],
    "full_credibility": ["group"],
    "history_model": ["claims"],
    "history_seeds": ["claims"],
}

Ratio = Annotated[float, Field(ge=1)]
Relativities = Annotated[dict[str, PositiveFloat], Field(min_length=2)]
File = Annotated[str, Field(min_length=1)]


class RatioFrom(Settings):
    """A `max_ratio` that holds only among the values from `start` on."""

    ratio: Ratio
    start: float = Field(alias="from")


def _form_of_ratio(given: Any) -> str:
    return "dict[ratio]" if isinstance(given, dict | RatioFrom) else "constrained-float"


def _form_of_fixed(given: Any) -> str:
    return "str" if isinstance(given, str) else "dict[relativities]"


# The tags are spelt as pydantic's own names of types, which messages leave out.
MaxRatio = Annotated[
    Annotated[Ratio, Tag("constrained-float")] | Annotated[RatioFrom, Tag("dict[ratio]")],
    Discriminator(_form_of_ratio),
]
Fixed = Annotated[
    Annotated[File, Tag("str")] | Annotated[Relativities, Tag("dict[relativities]")],
    Discriminator(_form_of_fixed),
]


class TableLimits(Settings):
    """What a rate table must keep to, by feature and across its perils."""

    perils: Literal["together"] | None = None
    features: list[str] | None = None
    bands: dict[str, Annotated[list[float], Field(min_length=2, max_length=MOST_BANDS)]] = {}
    monotone: Monotone = {}
    max_ratio: dict[str, MaxRatio] = {}
    fixed: dict[str, Fixed] = {}

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        for name, starts in self.bands.items():
            if sorted(set(starts)) != starts:
                raise ValueError(f"the `bands` of '{name}' are their starts, so they must rise.")
        for key in ("bands", "monotone", "max_ratio", "fixed"):
            for name in getattr(self, key):
                if self.features is not None and name not in self.features:
                    raise ValueError(f"`{key}` names '{name}', which is not among its `features`.")
        for name, file in self.fixed_files.items():
            if name in self.bands:
                raise ValueError(f"{file} gives the bands of '{name}'. Remove it from `bands`.")
        for name, given in self.fixed_relativities.items():
            if name in self.bands:
                self._check_fixed_bands(name, given)
            if name in self.max_ratio:
                self._check_fixed_ratio(name, given)
        return self

    @property
    def fixed_files(self) -> dict[str, str]:
        """By feature, the file that holds its `fixed` relativities."""
        return {name: given for name, given in self.fixed.items() if isinstance(given, str)}

    @property
    def fixed_relativities(self) -> dict[str, dict[str, float]]:
        """By feature, the `fixed` relativities that are not left in a file."""
        return {name: given for name, given in self.fixed.items() if isinstance(given, dict)}

    def ratio_of(self, name: str) -> float:
        """The `max_ratio` of a feature that has one."""
        limit = self.max_ratio[name]
        return limit.ratio if isinstance(limit, RatioFrom) else limit

    @property
    def ratio_starts(self) -> dict[str, float]:
        """By feature, the value from which its `max_ratio` holds, unless it holds for all."""
        limits = self.max_ratio.items()
        return {name: limit.start for name, limit in limits if isinstance(limit, RatioFrom)}

    def _check_fixed_ratio(self, name: str, given: dict[str, float]) -> None:
        if name in self.ratio_starts and name in self.bands:
            reached = [start for start in self.bands[name] if start <= self.ratio_starts[name]]
            first = max(reached, default=self.bands[name][0])
            given = {start: value for start, value in given.items() if float(start) >= first}
        ratio = max(given.values(), default=1) / min(given.values(), default=1)
        if ratio > self.ratio_of(name) * (1 + 1e-12):
            raise ValueError(
                f"the `fixed` relativities of '{name}' differ by a factor of {ratio:.4g}, "
                f"and its `max_ratio` is {self.ratio_of(name):g}."
            )

    def _check_fixed_bands(self, name: str, given: dict[str, float]) -> None:
        starts = {f"{start:g}" for start in self.bands[name]} | set(map(str, self.bands[name]))
        for start in given.keys() - starts:
            raise ValueError(
                f"`fixed` names {start}, at which none of the `bands` of '{name}' starts."
            )
        values, trend = [given[x] for x in sorted(given, key=float)], self.monotone.get(name)
        if trend and values != sorted(values, reverse=trend == "decreasing"):
            raise ValueError(f"the `fixed` relativities of '{name}' are not `monotone` {trend}.")


class TariffSettings(TableLimits):
    """One entry of the `tariffs` section: models, `follows`, a `table`, or a `saved` tariff."""

    follows: str | None = None
    table: File | None = None
    saved: File | None = None
    format: FileFormat | None = None
    frequency: str | None = None
    severity: str | None = None
    cost: str | None = None
    balance: Literal["none", "scale"] = "scale"
    quantile: str | None = None
    level: Share | None = None
    weight: Share = 0.1
    floor: bool = True
    pro_rata: bool = True
    history: Literal["member", "group", "claims"] | None = None
    history_model: Literal["network", "trees", "blend"] | None = None
    history_seeds: Annotated[int, Field(ge=1, le=_MOST_SEEDS)] | None = None
    limit: tuple[Annotated[float, Field(ge=0, lt=1)], Annotated[float, Field(gt=1)]] | None = None
    pooling_point: Annotated[PositiveFloat, NoThousandsPoint] | None = None
    full_credibility: Annotated[PositiveFloat, NoThousandsPoint] | None = None

    @model_validator(mode="before")
    @classmethod
    def _given_rates_keep_their_level(cls, given: Any) -> Any:
        if isinstance(given, dict) and (given.get("table") or given.get("saved")):
            return {"balance": "none"} | given
        return given

    @model_validator(mode="after")
    def _a_saved_tariff_stays_as_it_is(self) -> Self:
        if self.saved:
            alone = self.model_construct(saved=self.saved, balance="none")
            for key in type(self).model_fields:
                if getattr(self, key) != getattr(alone, key):
                    raise ValueError(f"a `saved` tariff is scored as it is. Remove `{key}`.")
        return self

    @model_validator(mode="after")
    def _has_an_expected_cost(self) -> Self:
        if self.table and (self.follows or self.models):
            raise ValueError("a tariff with a `table` has no models, and `follows` no other.")
        if self.follows and self.models:
            raise ValueError("a tariff that `follows` another has no models of its own.")
        is_whole = bool(self.frequency) == bool(self.severity) != bool(self.cost)
        if not (self.follows or self.table or self.saved or is_whole):
            raise ValueError(
                "give a `frequency` and a `severity` model, or a `cost` model, or the tariff that "
                "it `follows`, or the file of its `table`, or the folder where it is `saved`."
            )
        for key in TableLimits.model_fields:
            is_allowed = self.follows or (self.table and key == "perils")
            if getattr(self, key) not in (None, {}) and not is_allowed:
                raise ValueError(f"`{key}` limits a tariff that `follows` another.")
        if self.format and not self.files:
            raise ValueError("`format` says how a tariff's file is written, and this one has none.")
        if not self.quantile and (self.level or self.weight != 0.1 or not self.floor):
            raise ValueError("`level`, `weight` and `floor` need a `quantile` model.")
        if self.limit and not self.history:
            raise ValueError("`limit` bounds the factor of a `history`. Add that, or remove it.")
        for key, histories in _KEYS_OF_A_HISTORY.items():
            if getattr(self, key) and self.history not in histories:
                choices = " or ".join(f"`history: {history}`" for history in histories)
                raise ValueError(f"`{key}` needs {choices}.")
        return self

    @property
    def reads_claims(self) -> bool:
        """Whether a network or trees read each member's past claims."""
        return self.history == "claims"

    @property
    def rated_by(self) -> str | None:
        """Whose past it rates a member on, if on any: that of the `member` or of the `group`."""
        return "member" if self.reads_claims else self.history

    @property
    def history_predictors(self) -> list[str]:
        """What reads the claims, named as a model's `predictor` is."""
        return _HISTORY_PREDICTORS[self.history_model or "network"] if self.reads_claims else []

    @property
    def seed_count(self) -> int:
        """The seeds that are trained for its history."""
        return (self.history_seeds or HISTORY_SEEDS) if self.reads_claims else 0

    @property
    def departs_from_cost(self) -> bool:
        """Whether it has a key that sets only the premium."""
        return any(getattr(self, key) for key in PREMIUM_KEYS)

    @property
    def files(self) -> list[str]:
        """The files that it reads."""
        if self.saved:
            return [str(Path(self.saved, file)) for file in TARIFF_FILES]
        return [self.table] if self.table else list(self.fixed_files.values())

    @property
    def models(self) -> dict[str, str]:
        """The model in each role. A role is named as the kind of model that fills it."""
        roles = ("frequency", "severity", "cost", "quantile")
        return {role: name for role in roles if (name := getattr(self, role))}
