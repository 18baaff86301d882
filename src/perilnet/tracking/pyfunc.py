"""A tariff as an MLflow model. Logged models name this module as their loader: keep its path."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mlflow.pyfunc
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, Schema

from perilnet.pricing.tariff import Tariff
from perilnet.storage.saved_tariff import load_tariff


@dataclass(frozen=True)
class _Pricer:
    tariff: Tariff

    def predict(self, members: Any, params: dict[str, Any] | None = None) -> Any:
        return self.tariff.price(members)


def _load_pyfunc(path: str) -> _Pricer:
    return _Pricer(load_tariff(path))


def log_tariff(client: MlflowClient, experiment: str, run_id: str, directory: Path) -> None:
    tariff = load_tariff(directory)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        saved = str(Path(scratch) / "model")
        mlflow.pyfunc.save_model(
            saved,
            loader_module=__name__,
            data_path=str(directory),
            signature=_signature(tariff),
            # Not perilnet: an index may hold a stranger's package under that name.
            pip_requirements=[f"mlflow=={mlflow.__version__}"],
        )
        client.log_artifacts(run_id, saved, "model")
        name = tariff.name.replace(".", "_")
        model_id = client.create_logged_model(experiment, name, source_run_id=run_id).model_id
        client.log_model_artifacts(model_id, saved)
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])


def _signature(tariff: Tariff) -> ModelSignature:
    """Inputs may have any type, since MLflow would refuse whole numbers for a `double`."""
    features = tariff.feature_names
    optional = [n for n in dict.fromkeys([tariff.id, tariff.exposure]) if n and n not in features]
    inputs = [ColSpec(AnyType(), name, required=name in features) for name in optional + features]
    outputs = [ColSpec("double", name) for name in [*tariff.perils, "total"]]
    return ModelSignature(Schema([*inputs]) if features else None, Schema([*outputs]))
