"""A tariff as MLflow calls it. Logged models name this module as their loader: keep its path."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE

from perilnet.errors import PerilnetError
from perilnet.pricing.tariff import Tariff
from perilnet.storage.saved_tariff import load_tariff


class RefusedInputError(MlflowException, PerilnetError):
    """MLflow's server passes on the messages of its own errors, and hides all others."""


@dataclass(frozen=True)
class _Pricer:
    tariff: Tariff

    def predict(self, members: Any, params: dict[str, Any] | None = None) -> Any:
        if isinstance(members, dict):  # as the server makes of `inputs` and `instances`
            members = pd.DataFrame(members if any(map(np.ndim, members.values())) else [members])
        try:
            return self.tariff.price(
                pd.DataFrame(members) if isinstance(members, list) else members
            )
        except PerilnetError as error:
            raise RefusedInputError(str(error), INVALID_PARAMETER_VALUE) from None


def _load_pyfunc(path: str) -> _Pricer:
    return _Pricer(load_tariff(path))
