"""Fitted objects as JSON and arrays. Nothing here can run code, as pickle could.

The names of these classes and of their fields are the saved format: see `storage.py`.
"""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from perilnet import families
from perilnet.data.encoding import Categorical, Encoder, Numeric
from perilnet.files import write_file
from perilnet.models.combined import Blend, Copula
from perilnet.models.model import Fitted, Model, Part
from perilnet.models.two_part import TwoPart
from perilnet.predictors.boosting import Boosting
from perilnet.predictors.network.inputs import Inputs, Ramps
from perilnet.predictors.network.network import Network
from perilnet.predictors.rarity import Rarity
from perilnet.predictors.regression.regression import Regression
from perilnet.predictors.regression.terms import Curve, Term
from perilnet.pricing.tariff import Loading, Tariff

_CLASSES = {
    cls.__name__: cls
    for cls in (
        *(value for value in vars(families).values() if dataclasses.is_dataclass(value)),
        *(Encoder, Numeric, Categorical),
        *(Regression, Term, Curve, Network, Inputs, Ramps, Boosting, Rarity),
        *(Fitted, Part, TwoPart, Blend, Copula, Tariff, Loading),
    )
    if isinstance(cls, type)
}


def flatten(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as plain JSON data, with its arrays moved into `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = np.ascontiguousarray(value)
        return {"array": key}
    if dataclasses.is_dataclass(value):
        fields = {
            f.name: flatten(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"mapping": [[key, flatten(entry, arrays)] for key, entry in value.items()]}
    if isinstance(value, list | tuple):
        return [flatten(entry, arrays) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def restore(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    match value:
        case {"array": key}:
            return arrays[key]
        case {"class": name, "fields": fields}:
            return _CLASSES[name](**{key: restore(entry, arrays) for key, entry in fields.items()})
        case {"mapping": pairs}:
            return {key: restore(entry, arrays) for key, entry in pairs}
        case list():
            return [restore(entry, arrays) for entry in value]
    return value


def write_fits(path: str | Path, by_fold: Mapping[int, Model]) -> None:
    """One job's models in one file, with their JSON stored as an array of bytes."""
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(flatten(dict(by_fold), arrays))
    write_file(path, safetensors.numpy.save(arrays | {"json": np.frombuffer(text.encode(), "u1")}))


def read_fits(path: str | Path) -> dict[int, Model]:
    arrays = safetensors.numpy.load(Path(path).read_bytes())
    return restore(json.loads(arrays["json"].tobytes()), arrays)
