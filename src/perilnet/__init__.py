"""Fit, cross-validate, explain and apply multi-peril insurance tariffs."""

from os import PathLike
from typing import TYPE_CHECKING

from perilnet.errors import PerilnetError, PerilnetWarning

if TYPE_CHECKING:
    from perilnet.pricing.tariff import Tariff

__version__ = "1.1.0"
__all__ = ["PerilnetError", "PerilnetWarning", "__version__", "load_tariff"]


def load_tariff(directory: str | PathLike[str]) -> "Tariff":
    """Open a tariff that a study saved under `results/<study>/tariffs/`."""
    from perilnet.storage.saved_tariff import (
        load_tariff,  # late, so that `import perilnet` is instant
    )

    return load_tariff(directory)
