"""A tariff as MLflow calls it. Logged models name this module as their loader: keep its path."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE

from perilnet.errors import PerilnetError
from perilnet.pricing.serving.reply import reply
from perilnet.pricing.tariff import Tariff
from perilnet.storage.saved_tariff import load_tariff


class RefusedInputError(MlflowException, PerilnetError):
    """MLflow's server passes on the messages of its own errors, and hides all others."""


@dataclass(frozen=True)
class _Pricer:
    tariff: Tariff

    def predict(self, members: Any, params: dict[str, Any] | None = None) -> Any:
        try:
            return reply(self.tariff, _as_frame(members), params or {})
        except PerilnetError as error:
            raise RefusedInputError(str(error), INVALID_PARAMETER_VALUE) from None


def _as_frame(members: Any) -> Any:
    """The server makes dicts of arrays of `inputs` and `instances`, even of a single value."""
    if isinstance(members, dict):
        is_one_row = not any(map(np.ndim, members.values()))
        members = [members] if is_one_row else members
    if not isinstance(members, dict | list):
        return members
    try:
        return pd.DataFrame(members).map(_unwrapped)
    except ValueError:
        raise PerilnetError("The request is no table. Give each column a value a row.") from None


def _unwrapped(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _load_pyfunc(path: str) -> _Pricer:
    return _Pricer(load_tariff(path))
