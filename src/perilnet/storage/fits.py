"""A training job's models in one safetensors file, with their JSON as an array of packed bytes."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from perilnet.files import write_file
from perilnet.models.model import Model
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.trend.trend import Trend
from perilnet.storage.flattening import flatten, restore
from perilnet.storage.kinds import FORMAT_VERSION, KINDS_OF_FITS
from perilnet.storage.migrations import migrated


def write_fits(path: str | Path, by_fold: Mapping[int, Model | Trend | ClaimsCredibility]) -> None:
    """Write one model, trend or reader of claims for each fold, which count from 1."""
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(flatten(dict(by_fold), arrays, KINDS_OF_FITS))
    packed = np.frombuffer(zlib.compress(text.encode(), level=1), "u1")
    arrays |= {"packed json": packed, "format": np.array([FORMAT_VERSION])}
    write_file(path, safetensors.numpy.save(arrays))


def read_fits(path: str | Path) -> dict[int, Any]:
    """The models by fold, also from the files that earlier releases logged to MLflow."""
    arrays = safetensors.numpy.load(Path(path).read_bytes())
    version = int(arrays["format"][0]) if "format" in arrays else 1
    if "packed json" in arrays:
        text = zlib.decompress(arrays["packed json"].data)
    else:
        text = arrays["json"].tobytes()
    stored = migrated(json.loads(text), version)
    return restore(stored, arrays, KINDS_OF_FITS)
