"""A tariff as a folder with `tariff.json` and `weights.safetensors`."""

import hashlib
import json
import shutil
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from perilnet.errors import PerilnetError
from perilnet.files import replacing, write_file
from perilnet.predictors.custom.custom import Custom
from perilnet.pricing.tariff import Tariff
from perilnet.storage.flattening import flatten, restore
from perilnet.storage.kinds import FORMAT_VERSION
from perilnet.storage.migrations import migrated
from perilnet.study.layout import TARIFF_DESCRIPTION as DESCRIPTION
from perilnet.study.layout import TARIFF_WEIGHTS as WEIGHTS
from perilnet.version import __version__

_NOT_SAVED = "not_saved"


def save_tariff(
    tariff: Tariff, directory: str | PathLike[str], about: dict[str, Any] | None = None
) -> None:
    """Write the tariff's folder, which replaces an earlier one only once it is whole.

    `about` is for human readers, and has no effect on a price.
    """
    if not isinstance(tariff, Tariff):
        raise PerilnetError(
            f"This is a {type(tariff).__name__}, and no tariff. Of those that `fit` gives, pick "
            "one by its name, as in tariffs['regression']."
        )
    predictors = (part.predictor for model in tariff.sources() for part in model.parts)
    if any(isinstance(predictor, Custom) for predictor in predictors):
        raise PerilnetError(f"The tariff '{tariff.name}' cannot be saved. {_why_not(tariff.name)}")
    folder = _destination(Path(directory))
    others = [x for x in folder.glob("*") if x.name not in (DESCRIPTION, WEIGHTS)]
    if folder.is_file() or (others and not (folder / DESCRIPTION).exists()):
        raise PerilnetError(f"{directory} holds other files, and no tariff. Name a new folder.")
    arrays: dict[str, np.ndarray] = {}
    structure, weights = flatten(tariff, arrays), safetensors.numpy.save(arrays)
    description = {
        "format_version": FORMAT_VERSION,
        "perilnet_version": __version__,
        "about": about or {},
        "checksum": _checksum(structure, weights),
        "tariff": structure,
    }
    with replacing(folder) as scratch:
        scratch.mkdir()
        for path in others:  # what the user keeps beside the earlier tariff
            _copy(path, scratch / path.name)
        (scratch / WEIGHTS).write_bytes(weights)
        (scratch / DESCRIPTION).write_text(json.dumps(description, indent=1), encoding="utf-8")


def leave_unsaved(name: str, directory: Path) -> None:
    """Write into its folder why the tariff `name` is not there. Any earlier one is replaced."""
    description = {"format_version": FORMAT_VERSION, _NOT_SAVED: _why_not(name)}
    write_file(directory / DESCRIPTION, json.dumps(description, indent=1))
    write_file(directory / WEIGHTS, b"")


def load_tariff(directory: str | PathLike[str]) -> Tariff:
    """Open the tariff in `directory`, whichever release saved it. A changed file is refused."""
    directory = Path(directory)
    if not (directory / DESCRIPTION).is_file():
        inside = sorted(str(path.parent) for path in directory.glob(f"*/{DESCRIPTION}"))
        remedy = f"Choose from: {', '.join(inside)}" if inside else "See results/<study>/tariffs/"
        raise PerilnetError(f"{directory} holds no tariff: {DESCRIPTION} is missing. {remedy}.")
    try:
        description = json.loads((directory / DESCRIPTION).read_bytes())
        if (version := description["format_version"]) > FORMAT_VERSION:
            raise PerilnetError(
                f"{directory} has format version {version}, and this perilnet reads up to "
                f"{FORMAT_VERSION}. Upgrade perilnet to open this newer tariff."
            )
        if reason := description.get(_NOT_SAVED):
            raise PerilnetError(f"{directory} holds no tariff. {reason}")
        weights = (directory / WEIGHTS).read_bytes()
        if description["checksum"] != _checksum(description["tariff"], weights):
            raise ValueError(f"{DESCRIPTION} or {WEIGHTS} differs from what was saved")
        return restore(migrated(description["tariff"], version), safetensors.numpy.load(weights))
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"{DESCRIPTION} lacks {error}" if isinstance(error, KeyError) else error
        raise PerilnetError(
            f"The tariff in {directory} is damaged ({cause}). "
            "Restore the folder from a copy, or delete it and run its study again."
        ) from None


def _why_not(name: str) -> str:
    return (
        f"'{name}' prices with a custom module, and a saved tariff never runs foreign code. "
        f"Add a rate table with `follows: {name}` to the study. "
        "Any `history` must move to that one."
    )


def _destination(directory: Path) -> Path:
    """The folder that a save would replace. `new/../data` is `data`, once `new` has been made."""
    if directory.name in ("", ".."):
        raise PerilnetError(f"A tariff needs a folder of its own. Name one inside {directory}.")
    return directory.parent.resolve() / directory.name


def _copy(source: Path, target: Path) -> None:
    """Copy a file or a folder. A link stays a link."""
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True)
    else:
        shutil.copy2(source, target, follow_symlinks=False)


def _checksum(structure: Any, weights: bytes) -> str:
    return hashlib.sha256(json.dumps(structure, sort_keys=True).encode() + weights).hexdigest()
