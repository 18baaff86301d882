"""The families that a study can name, what each predicts, and which settings each takes.

A family declares this in its own file, with `@declare(...)`. The files import NumPy and SciPy,
which checking a study must not wait for, so the declarations are read here without running them.
"""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Literal, get_args

from perilnet.errors import PerilnetError, suggest

Kind = Literal["frequency", "severity", "cost", "probability", "quantile"]

FAMILY_KEYS = (
    *("groups", "zero", "zero_link", "trials", "dispersion", "count_dependent", "max_gamma"),
    *("power", "levels", "level", "backtest", "exposure_offset", "perils"),
)
"""The keys of a model that only some families take."""

BasicPredictor = Literal["glm", "network", "boosting"]
"""The predictors that a family can list. Any other fits the families of one of these."""

_FOLDER = files("perilnet") / "families"  # which in a logged model lies in a zip


@dataclass(frozen=True)
class Declaration:
    """What a study must know about a family.

    Attributes:
        name: As a study file spells it.
        kind: What it predicts.
        keys: Those of FAMILY_KEYS that it takes.
        predictors: The basic predictors that can fit it. Trees fit one link for the mean and no
            other. Any further predictor follows one of them, by its trait `fits_families_of`.
        multiplicative: Whether the mean is proportional to exp(first link). A regression is
            then an exact rate table, and such count families can be each other's base.
        single_claims: Whether it is fitted on single claims and not on each row's totals.
    """

    name: str
    kind: Kind
    keys: Sequence[str] = ()
    predictors: Sequence[str] = get_args(BasicPredictor)
    multiplicative: bool = False
    single_claims: bool = False

    def __post_init__(self) -> None:
        chosen = [
            ([self.kind], get_args(Kind)),
            (self.keys, FAMILY_KEYS),
            (self.predictors, get_args(BasicPredictor)),
        ]
        for words, known in chosen:
            for word in set(words) - set(known):
                raise ValueError(f"'{word}' is unknown. {suggest(word, known)}")


@cache
def declared_families() -> Mapping[str, Declaration]:
    """Every family, by its name.

    >>> declared_families()["tweedie"].kind
    'cost'
    """
    return {name: declaration for name, (declaration, _) in _declarations().items()}


def module_of(family: str) -> str:
    """The name of the module in `perilnet.families` that declares `family`."""
    return _declarations()[family][1].name.removesuffix(".py")


@cache
def _declarations() -> dict[str, tuple[Declaration, Traversable]]:
    found: dict[str, tuple[Declaration, Traversable]] = {}
    for path in sorted((x for x in _FOLDER.iterdir() if fnmatch(x.name, "[!.]*.py")), key=str):
        for declaration in _declared_in(path):
            if (name := declaration.name) in found:
                raise PerilnetError(f"{found[name][1]} and {path} both declare '{name}'.")
            found[name] = declaration, path
    return found


def _declared_in(path: Traversable) -> Iterator[Declaration]:
    for statement in ast.parse(path.read_bytes(), str(path)).body:
        for call in getattr(statement, "decorator_list", []):
            if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] == "declare":
                try:
                    named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
                    yield Declaration(*map(ast.literal_eval, call.args), **named)
                except (TypeError, ValueError) as error:
                    raise PerilnetError(
                        f"{path}, line {call.lineno}: `declare` takes the fields of a "
                        f"`Declaration`, written as literals ({error})"
                    ) from None
