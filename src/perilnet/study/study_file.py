"""From a YAML file to a checked study."""

import re
from collections.abc import Hashable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from perilnet.errors import PerilnetError, suggest
from perilnet.study.references import broken_references
from perilnet.study.schema import Study
from perilnet.study.settings import Settings

S = TypeVar("S", bound=Settings)
CHOOSE = "choose"
_HOW_TO_START = {
    "study": "`perilnet init DATA` drafts one.",
    "plan": "Write a key and its value on each line, as in `deductible: 500`.",
}


def load_study(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study file. `overrides` are merged into it, section by section."""
    return parse_study(merge(read_yaml(path), overrides or {}), source=str(path))


def parse_study(settings: Mapping[str, Any], source: str = "The study") -> Study:
    """A checked study, or one error that names `source` and lists every problem."""
    if choices := list(_open_choices(settings, "")):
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
    try:
        settings = yaml.load(Path(path).read_bytes(), _Loader)
    except OSError as error:
        raise PerilnetError(f"{path}: cannot read the {kind} file ({error.strerror}).") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise PerilnetError(
            f"{path}{line}: {error.problem}. Check the indentation (spaces, no tabs), and put "
            "names that hold any of : , # [ ] { } in quotes."
        ) from None
    except yaml.YAMLError:
        raise PerilnetError(f"{path}: this is not UTF-8 text. Save it as UTF-8.") from None
    if settings is None and kind == "plan":
        return {}
    if not isinstance(settings, dict):
        raise PerilnetError(f"{path}: this is no {kind} file. {_HOW_TO_START[kind]}")
    return settings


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


def _open_choices(settings: Any, place: str) -> Iterator[str]:
    """Where `perilnet init` could not tell, and has left the choice to the user."""
    if (
        isinstance(settings, dict)
        and list(settings) == [CHOOSE]
        and isinstance(settings[CHOOSE], list)
    ):
        options = " or ".join(str(option).replace("'", "") for option in settings[CHOOSE])
        yield f"{place[1:]}: `perilnet init` could not tell. Replace {{{CHOOSE}: …}} by {options}."
    elif isinstance(settings, dict | list):
        for key, value in settings.items() if isinstance(settings, dict) else enumerate(settings):
            yield from _open_choices(value, f"{place}.{key}")


class _Loader(yaml.SafeLoader):
    """YAML without its traps: `no`, `0870` and dates stay text, and no key may repeat."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^({_pattern})$"), None)


def _describe(problem: ErrorDetails) -> str:
    noise = ("[key]", "constrained-float", "str")
    steps = (str(step) for step in problem["loc"] if step not in noise)
    place = ".".join(step for step in steps if not step.startswith(("dict[", "literal[")))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "this key is required."
    elif problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", message)
        message = f"'{problem['input']}' is not allowed. {suggest(problem['input'], choices)}"
    elif problem["type"] == "bool_type":
        message = f"write true or false, and not {problem['input']!r}."
    elif problem["type"].startswith("float") and str(problem["input"]).endswith("%"):
        message = f"write a share such as 0.2, and not {problem['input']!r}."
    elif problem["input"] is None and problem["type"].endswith("_type"):
        message = "it has no value. Give one, or remove the key."
    elif problem["type"] == "model_type":
        message = "expected keys and values here, such as {key: value}."
    elif problem["type"] not in ("value_error", "unknown_key"):
        message = re.sub(r" after validation, not \d+", "", message)
        message = f"{message[0].lower()}{message[1:]}, but it is {problem['input']!r}."
    return f"{place}: {message}" if place else message
