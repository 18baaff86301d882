"""Fitted objects as JSON data and arrays, by the table in `kinds.py`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from perilnet.families.family import Family
from perilnet.families.registry import family_class
from perilnet.storage.kinds import FAMILY, KINDS, Kind

Kinds = Mapping[str, Kind]


def flatten(value: Any, arrays: dict[str, np.ndarray], kinds: Kinds = KINDS) -> Any:
    """`value` as plain JSON data, with its arrays moved into `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = np.ascontiguousarray(value)
        return {"array": key}
    if isinstance(value, Family):
        return {"family": value.declaration.name, "fields": _fields(value, FAMILY, arrays, kinds)}
    if dataclasses.is_dataclass(value):
        name = _name_of(type(value), kinds)
        return {"class": name, "fields": _fields(value, kinds[name], arrays, kinds)}
    if isinstance(value, dict):
        return {"mapping": [[key, flatten(entry, arrays, kinds)] for key, entry in value.items()]}
    if isinstance(value, list | tuple):
        return [flatten(entry, arrays, kinds) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def restore(value: Any, arrays: Mapping[str, np.ndarray], kinds: Kinds = KINDS) -> Any:
    """Undo `flatten`. A field that was not stored takes its default."""
    match value:
        case {"array": key}:
            return arrays[key]
        case {"family": name, "fields": fields}:
            return family_class(name)(**_arguments(fields, FAMILY, arrays, kinds))
        case {"class": name, "fields": fields}:
            return kinds[name].cls(**_arguments(fields, kinds[name], arrays, kinds))
        case {"mapping": pairs}:
            return {key: restore(entry, arrays, kinds) for key, entry in pairs}
        case list():
            return [restore(entry, arrays, kinds) for entry in value]
    return value


def _name_of(cls: type, kinds: Kinds) -> str:
    for name, kind in kinds.items():
        if kind.cls is cls:
            return name
    raise TypeError(f"storage/kinds.py has no place for {cls.__name__}.")


def _fields(value: Any, kind: Kind, arrays: dict[str, np.ndarray], kinds: Kinds) -> dict[str, Any]:
    stored_as = {attribute: name for name, attribute in kind.attributes.items()}
    own = [field.name for field in dataclasses.fields(value)]
    if lost := [name for name in own if name not in stored_as]:
        raise TypeError(f"storage/kinds.py has no place for {type(value).__name__}.{lost[0]}.")
    return {stored_as[name]: flatten(getattr(value, name), arrays, kinds) for name in own}


def _arguments(
    fields: Mapping[str, Any], kind: Kind, arrays: Mapping[str, np.ndarray], kinds: Kinds
) -> dict[str, Any]:
    attributes = kind.attributes
    return {attributes[name]: restore(entry, arrays, kinds) for name, entry in fields.items()}
