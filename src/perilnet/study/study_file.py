"""From a YAML file to a checked study."""

import re
import reprlib
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from perilnet import limits
from perilnet.errors import PerilnetError, suggest
from perilnet.study.examples import with_example_period
from perilnet.study.references import broken_references
from perilnet.study.schema import Study
from perilnet.study.settings import Settings
from perilnet.study.yaml_loader import TOO_DEEP, Loader, RefusedYamlError

S = TypeVar("S", bound=Settings)
CHOOSE = "choose"
_HOW_TO_START = {
    "study": "`perilnet init DATA` drafts one.",
    "plan": "Write a key and its value on each line, as in `deductible: 500`.",
}


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study file. `overrides` are merged into it, section by section."""
    return parse_study(merge(read_yaml(path), overrides or {}), source=str(path))


def load_for_extracts(source: Mapping[str, Any] | str | PathLike[str]) -> Study:
    """A study of which only the data is used, so that it needs no other section."""
    if isinstance(source, Mapping):
        given, name = source, "The study"
    elif is_study_file(source):
        given, name = read_yaml(source), str(source)
    else:
        raise PerilnetError(
            "Name today's extracts by a study: a YAML file or a dict with a `data` section. "
            "`perilnet init` drafts one."
        )
    needed = {"study": "extracts", "models": {"mean": {"family": "tweedie", "predictor": "glm"}}}
    given = with_example_period(dict(given))
    used = {
        key: given[key] for key in ("study", "data", "seed", "quick", "tracking") if key in given
    }
    study = parse_study(needed | used, name)
    return study.model_copy(update={"splits": {}, "models": {}, "tariffs": {}, "trend": 0.0})


def is_study_file(source: object) -> bool:
    """Whether it is the path of a YAML file, where that of a table may stand too."""
    return isinstance(source, str | PathLike) and Path(source).suffix.lower() in (".yaml", ".yml")


def parse_study(settings: Mapping[str, Any], source: str = "The study") -> Study:
    """A checked study, or one error that names `source` and lists every problem."""
    if choices := list(_open_choices(settings, ())):
        raise PerilnetError.listing(source, choices)
    study = validated(Study, settings, source)
    if problems := broken_references(study):
        raise PerilnetError.listing(source, problems)
    return study


def validated(section: type[S], settings: Mapping[str, Any], source: str) -> S:
    """One section's settings, or one error that names `source` and lists every problem."""
    try:
        return section.model_validate(dict(settings))
    except ValidationError as error:
        problems = list(dict.fromkeys(_describe(problem) for problem in error.errors()))
        raise PerilnetError.listing(source, problems) from None


def read_yaml(path: str | PathLike[str], kind: str = "study") -> dict[str, Any]:
    """A study or plan file's keys and values, before any check."""
    content = _read_bytes(path, kind)
    try:
        settings = yaml.load(content, Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise PerilnetError(f"{path}{line}: {_with_remedy(error, content)}") from None
    except yaml.YAMLError:
        raise PerilnetError(f"{path}: this is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, OverflowError):  # from the scanner, which takes \U for a character's code
        raise PerilnetError(
            f"{path}: a backslash in double quotes stands for no character. Use single quotes."
        ) from None
    if settings is None and kind == "plan":
        return {}
    if not isinstance(settings, dict):
        raise PerilnetError(f"{path}: this is no {kind} file. {_HOW_TO_START[kind]}")
    return settings


def _read_bytes(path: str | PathLike[str], kind: str) -> bytes:
    if "\n" in str(path):
        raise PerilnetError(
            f"Give the path of the {kind} file, or a dict, and not the file's text."
        )
    try:
        with Path(path).open("rb") as file:
            content = file.read(limits.MAX_YAML_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise PerilnetError(f"{path}: cannot read the {kind} file ({cause}).") from None
    if len(content) > limits.MAX_YAML_BYTES:
        raise PerilnetError(
            f"{path}: it holds more than the limit of {limits.MAX_YAML_BYTES:,} bytes for a "
            f"{kind} file. {_HOW_TO_START[kind]}"
        )
    return content


def _with_remedy(error: yaml.MarkedYAMLError, content: bytes) -> str:
    if isinstance(error, RefusedYamlError):
        return str(error.problem)
    if "undefined alias" in str(error.problem):
        return f"{error.problem}. An earlier line must define it, with & before that name."
    remedy = (
        "Check the indentation (spaces, no tabs), and put names that hold any of : , # [ ] { } in "
        "quotes."
    )
    if "\N{NO-BREAK SPACE}".encode() in content:
        remedy += " The file has no-break spaces, as pasted text does. Retype them as plain ones."
    return f"{error.problem}. {remedy}"


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `overrides`, section by section.

    >>> merge({"data": {"id": "a", "size": 1}}, {"data": {"size": 2}})
    {'data': {'id': 'a', 'size': 2}}
    """
    merged = dict(base)
    for key, value in overrides.items():
        both_sections = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_sections else value
    return merged


def _open_choices(settings: Any, path: tuple[str, ...]) -> Iterator[str]:
    """Where `perilnet init` could not tell, and has left the choice to the user."""
    if len(path) > limits.MAX_NESTING:  # a dict from Python has not passed the loader
        raise PerilnetError(f"{path[0]}: {TOO_DEEP} Does a section hold itself?")
    if (
        isinstance(settings, dict)
        and list(settings) == [CHOOSE]
        and isinstance(settings[CHOOSE], list)
    ):
        options = " or ".join(str(option).replace("'", "") for option in settings[CHOOSE])
        place = ".".join(path)
        yield f"{place}: `perilnet init` could not tell. Replace {{{CHOOSE}: …}} by {options}."
    elif isinstance(settings, dict | list):
        for key, value in settings.items() if isinstance(settings, dict) else enumerate(settings):
            yield from _open_choices(value, (*path, str(key)))


def _describe(problem: ErrorDetails) -> str:
    noise = ("[key]", "constrained-float", "str")
    steps = (str(step) for step in problem["loc"] if step not in noise)
    place = ".".join(step for step in steps if not step.startswith(("dict[", "literal[")))
    message = problem["msg"].removeprefix("Value error, ")
    given = reprlib.repr(problem["input"])
    if problem["type"] == "missing":
        message = "this key is required."
    elif problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", message)
        message = f"'{problem['input']}' is not allowed. {suggest(problem['input'], choices)}"
    elif problem["type"] == "bool_type":
        message = f"write true or false, and not {given}."
    elif problem["type"].startswith("float") and str(problem["input"]).endswith("%"):
        message = f"write a share such as 0.2, and not {given}."
    elif problem["type"] == "float_type" and isinstance(problem["input"], str):
        message = f"write a plain number such as 1500 or 0.2, without quotes, and not {given}."
    elif problem["input"] is None and problem["type"].endswith("_type"):
        message = "it has no value. Give one, or remove the key."
    elif problem["type"] == "model_type":
        message = "expected keys and values here, such as {key: value}."
    elif problem["type"] not in ("value_error", "unknown_key"):
        message = re.sub(r" after validation, not \d+", "", message)
        message = f"{message[0].lower()}{message[1:]}, but it is {given}."
    return f"{place}: {message}" if place else message
