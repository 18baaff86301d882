"""The `tariffs` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from perilnet.study.models import Share
from perilnet.study.settings import Settings


class TariffSettings(Settings):
    frequency: str | None = None
    severity: str | None = None
    cost: str | None = None
    balance: Literal["none", "scale"] = "scale"
    quantile: str | None = None
    level: Share | None = None
    weight: Share = 0.1
    floor: bool = True
    pro_rata: bool = True
    history: Literal["member", "group"] | None = None
    limit: tuple[Annotated[float, Field(ge=0, lt=1)], Annotated[float, Field(gt=1)]] | None = None
    pooling_point: PositiveFloat | None = None

    @model_validator(mode="after")
    def _has_an_expected_cost(self) -> Self:
        if bool(self.frequency) != bool(self.severity) or bool(self.cost) == bool(self.frequency):
            raise ValueError("give a `frequency` and a `severity` model, or else a `cost` model.")
        if not self.quantile and (self.level or self.weight != 0.1 or not self.floor):
            raise ValueError("`level`, `weight` and `floor` need a `quantile` model.")
        if self.limit and not self.history:
            raise ValueError("`limit` bounds the factor of a `history`. Add that, or remove it.")
        if self.pooling_point and self.history != "group":
            raise ValueError("`pooling_point` needs `history: group`.")
        return self

    @property
    def models(self) -> dict[str, str]:
        """The model in each role. A role is named as the kind of model that fills it."""
        roles = ("frequency", "severity", "cost", "quantile")
        return {role: name for role in roles if (name := getattr(self, role))}
