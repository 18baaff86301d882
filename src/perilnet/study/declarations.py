"""The families that a study can name, what each predicts, and which settings each takes.

A family declares this in its own file, with `@declare(...)`. The files import NumPy and SciPy,
which checking a study must not wait for, so the declarations are read here without running them.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

Kind = Literal["frequency", "severity", "cost", "probability", "quantile"]

FAMILY_KEYS = (
    *("groups", "zero", "trials", "dispersion", "count_dependent", "max_gamma"),
    *("power", "levels", "level", "backtest", "exposure_offset"),
)
"""The keys of a model that only some families take."""

_FOLDER = Path(__file__).parents[1] / "families"


@dataclass(frozen=True)
class Declaration:
    """What a study must know about a family.

    Attributes:
        name: As a study file spells it.
        kind: What it predicts.
        keys: Those of FAMILY_KEYS that it takes.
        predictors: Those that can fit it. Trees fit one link for the mean and no other.
        multiplicative: Whether the mean is proportional to exp(first link). A regression is
            then an exact rate table, and such count families can be each other's base.
        single_claims: Whether it is fitted on single claims and not on each row's totals.
    """

    name: str
    kind: Kind
    keys: Sequence[str] = ()
    predictors: Sequence[str] = ("glm", "network", "boosting")
    multiplicative: bool = False
    single_claims: bool = False


@cache
def declared_families() -> Mapping[str, Declaration]:
    """Every family, by its name.

    >>> declared_families()["tweedie"].kind
    'cost'
    """
    return {declaration.name: declaration for declaration, _ in _declarations()}


def module_of(family: str) -> str:
    """The name of the module in `perilnet.families` that declares `family`."""
    return {declaration.name: module for declaration, module in _declarations()}[family]


@cache
def _declarations() -> list[tuple[Declaration, str]]:
    return [(x, path.stem) for path in sorted(_FOLDER.glob("[!.]*.py")) for x in _declared_in(path)]


def _declared_in(path: Path) -> Iterator[Declaration]:
    for statement in ast.parse(path.read_bytes(), path).body:
        for decorator in getattr(statement, "decorator_list", []):
            match decorator:
                case ast.Call(func=ast.Name(id="declare"), args=values, keywords=keywords):
                    named = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                    yield Declaration(*map(ast.literal_eval, values), **named)
