"""Logging a saved tariff as an MLflow model that brings its own code and requirements."""

import io
import os
import shutil
import tempfile
import warnings
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

import mlflow.pyfunc
from mlflow import MlflowClient
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types.schema import ColSpec, ParamSchema, ParamSpec, Schema

from perilnet.predictors.boosting import Boosting
from perilnet.pricing.example_member import example_member
from perilnet.pricing.tariff import Tariff
from perilnet.storage.saved_tariff import load_tariff
from perilnet.study.layout import TARIFF_FILES
from perilnet.tables.export import as_pandas
from perilnet.tracking import perilnet_loader
from perilnet.tracking.relocation import path_of
from perilnet.tracking.retirement import is_unknown_call

# Not perilnet itself: an index may hold a stranger's package under that name.
_REQUIRED = ["mlflow", "numpy", "pandas", "polars", "pyarrow", "pydantic", "safetensors", "scipy"]
_REQUIRED += ["pyyaml", "threadpoolctl"]
# A tariff imports none of these, since they come after `storage` in the order of the parts.
_NOT_FOR_PRICING = {"evaluation", "explain", "report", "jobs", "runner", "cli", "api", "bundled"}


def log_tariff(
    client: MlflowClient, experiment: str, run_id: str, directory: Path, params: dict[str, str]
) -> str | None:
    """As the run's artifact `model`, and as a logged model if the server has them: its id."""
    tariff = load_tariff(directory)
    with tempfile.TemporaryDirectory() as scratch:
        saved = _save_model(tariff, directory, Path(scratch))
        client.log_artifacts(run_id, saved, "model")
        try:
            name = tariff.name.replace(".", "_")
            model = client.create_logged_model(experiment, name, run_id, params=params)
        except MlflowException as error:
            if is_unknown_call(error):
                return None
            raise
        of_run = f"{client.get_run(run_id).info.artifact_uri}/model"
        if not _link_files(of_run, model.artifact_location):
            client.log_model_artifacts(model.model_id, saved)
    client.finalize_logged_model(model.model_id, "READY")
    client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
    return model.model_id


def _link_files(source: str, target: str) -> bool:
    """In a local store, a second copy can be hard links, which take no space. Gives if it is."""
    if not (source.startswith("file:") and target.startswith("file:")):
        return False
    try:
        shutil.copytree(path_of(source), path_of(target), copy_function=os.link, dirs_exist_ok=True)
    except OSError:
        return False
    return True


def _save_model(tariff: Tariff, directory: Path, scratch: Path) -> str:
    loader, saved = Path(perilnet_loader.__file__), str(scratch / "model")
    package = scratch / perilnet_loader.PACKAGE
    package.write_bytes(_zipped_package())
    with warnings.catch_warnings(action="ignore"):
        mlflow.pyfunc.save_model(
            saved,
            loader_module=loader.stem,
            data_path=str(_own_files(directory, scratch / "data" / directory.name)),
            code_paths=[str(loader), str(package)],
            signature=_signature(tariff),
            input_example=as_pandas(example_member(tariff)),
            metadata={
                "id": tariff.id,
                "exposure": tariff.exposure,
                "features": tariff.feature_names,
            },
            pip_requirements=_requirements(tariff),
        )
    return saved


def _signature(tariff: Tariff) -> ModelSignature:
    """It lists no inputs, since MLflow would then drop each column that is spelt in another way."""
    outputs = Schema([ColSpec("double", name) for name in [*tariff.perils, "total"]])
    params = [
        ParamSpec("period", "long", default=None),
        ParamSpec("start", "string", default=None),
        ParamSpec("plan", "string", default=None),
        ParamSpec("notes", "boolean", default=False),
    ]
    return ModelSignature(outputs=outputs, params=ParamSchema(params))


def _own_files(directory: Path, copy: Path) -> Path:
    """Copy a tariff without what the user keeps beside it, such as members' prices."""
    copy.mkdir(parents=True)
    for name in TARIFF_FILES:
        shutil.copy(directory / name, copy)
    return copy


def _requirements(tariff: Tariff) -> list[str]:
    predictors = (part.predictor for source in tariff.sources() for part in source.parts)
    has_trees = any(isinstance(predictor, Boosting) for predictor in predictors)
    scorer = tariff.experience.scorer if tariff.experience else None
    has_trees |= scorer is not None and scorer.has_trees
    return [f"{name}=={version(name)}" for name in _REQUIRED + ["lightgbm"] * has_trees]


@cache
def _zipped_package() -> bytes:
    package, content = Path(__file__).parents[1], io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(package.rglob("*.py")):
            if file.relative_to(package).parts[0] not in _NOT_FOR_PRICING:
                archive.write(file, file.relative_to(package.parent))
    return content.getvalue()
