"""The params of a request, as arguments for `Tariff.price`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import yaml

from perilnet.errors import PerilnetError, suggest
from perilnet.study.yaml_loader import Loader

_FORM_OF_A_PLAN = "Give the text of its keys as JSON or YAML, such as '{\"deductible\": 500}'."


@dataclass(frozen=True)
class Params:
    """`period`, `start` and `plan` are those of `Tariff.price`. `notes` asks for the notes."""

    period: int | None = None
    start: str | None = None
    plan: dict[str, Any] | None = None
    notes: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Reads a request's params, among which the plan is text."""
        names = [entry.name for entry in fields(cls)]
        for name in given:
            if name not in names:
                raise PerilnetError(f"There is no param '{name}'. {suggest(name, names)}")
        return cls(**{**given, "plan": _read_plan(given.get("plan"))})


def _read_plan(text: str | None) -> dict[str, Any] | None:
    """The text is never taken for a path, since a caller must not choose the server's files."""
    if text is None:
        return None
    try:
        plan = yaml.load(str(text).encode(), Loader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        problem = str(getattr(error, "problem", error)).removesuffix(".")
        raise PerilnetError(f"The plan cannot be read: {problem}. {_FORM_OF_A_PLAN}") from None
    if not isinstance(plan, dict):
        raise PerilnetError(f"The plan has no keys, and a path is not read. {_FORM_OF_A_PLAN}")
    return plan
