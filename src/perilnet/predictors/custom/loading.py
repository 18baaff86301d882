"""Running the user's code: from its address in the study to a module."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import nn

from perilnet.arrays import Floats
from perilnet.errors import PerilnetError, suggest
from perilnet.files import fingerprint
from perilnet.study.own_code import Address


def build_module(
    address: str, arguments: Mapping[str, Any], *, inputs: int, outputs: int
) -> nn.Module:
    """Give a new module from the function at that `address`."""
    function = _function(Address.parse(address))
    with blaming(f"{address}({inputs}, {outputs}) failed"):
        module = function(inputs, outputs, **arguments)
    if not isinstance(module, nn.Module):
        given = "nothing" if module is None else f"a {type(module).__name__}"
        raise PerilnetError(f"{address} gives {given}. It must return a torch.nn.Module.")
    return module.train()


def run_module(module: nn.Module, columns: Floats) -> Floats:
    """Take inputs as column × row to output × row. Submodels are averaged."""
    with torch.no_grad():
        outputs = module(torch.from_numpy(np.ascontiguousarray(columns.T)))
    return (outputs.mean(dim=1) if outputs.ndim == 3 else outputs).numpy().T


def restored_module(
    address: str,
    arguments: Mapping[str, Any],
    state: Mapping[str, Floats],
    *,
    inputs: int,
    outputs: int,
    seed: int,
) -> nn.Module:
    """Give the module with a trained `state`, ready to predict.

    It is built with the `seed` of its training, since it may draw numbers that no state holds.
    """
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        module = build_module(address, arguments, inputs=inputs, outputs=outputs)
    with blaming(f"{address} no longer suits the weights that it was trained with"):
        module.load_state_dict({name: torch.tensor(values) for name, values in state.items()})
    return module.eval()


def _function(address: Address) -> Any:
    source = address.find()
    if str(source.folder) not in sys.path:
        sys.path.append(str(source.folder))  # last, so that no file there hides a library
    if not source.is_lone:
        _refuse_if_hidden(source.file)
    # What the code draws on import must be the same in each process, and move no seed's draws.
    with blaming(f"importing {address.source} failed"), torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        code = _run_file(source.file) if source.is_lone else importlib.import_module(address.source)
    if not callable(function := getattr(code, address.function, None)):
        known = [name for name, value in vars(code).items() if callable(value) and name[0] != "_"]
        raise PerilnetError(
            f"{source.file} has no function '{address.function}'. "
            f"{suggest(address.function, known)}"
        )
    return function


def _refuse_if_hidden(package: Path) -> None:
    importlib.invalidate_caches()  # the folder may be newer than this process
    found = importlib.util.find_spec(package.name)
    if found and str(package) not in (found.submodule_search_locations or []):
        raise PerilnetError(
            f"Python already has another '{package.name}', which hides the folder {package}. "
            "Rename the folder."
        )


def _run_file(file: Path) -> ModuleType:
    """Its name follows its content. So it clashes with no library, and an edit is never missed."""
    name = f"perilnet_custom_{fingerprint(file)}"
    if name not in sys.modules:
        sys.modules[name] = code = ModuleType(name)
        code.__file__ = str(file)
        try:
            exec(compile(file.read_bytes(), file, "exec"), vars(code))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def blaming(failure: str) -> Iterator[None]:
    """Turn whatever the user's code raises into our error, with its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [f" ({x.filename}, line {x.lineno})" for x in frames if _is_users(x.filename)]
        cause = f"{type(error).__name__}: {error}".rstrip(". ")
        message = f"{failure}. {cause}{''.join(places[-1:])}."
        if "relative import" in cause:
            message += " Name a file of a package with dots, as in lab.nets:wide."
        raise PerilnetError(message) from error


def _is_users(file: str) -> bool:
    libraries = (sys.prefix, sys.base_prefix, str(Path(__file__).parent))
    return Path(file).is_file() and not any(map(Path(file).is_relative_to, libraries))
