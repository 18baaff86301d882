"""Fit, cross-validate, explain and apply multi-peril insurance tariffs."""

from os import PathLike
from typing import TYPE_CHECKING

from perilnet.errors import PerilnetError, PerilnetWarning
from perilnet.version import __version__

if TYPE_CHECKING:
    from perilnet.pricing.tariff import Tariff

__all__ = ["PerilnetError", "PerilnetWarning", "__version__", "load_tariff"]


def load_tariff(directory: str | PathLike[str]) -> "Tariff":
    """Open a tariff that a study saved under `results/<study>/tariffs/`."""
    from perilnet.storage import saved_tariff  # late, so that `import perilnet` is instant

    return saved_tariff.load_tariff(directory)
