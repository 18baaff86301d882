"""What a user made with an earlier release, opened and run again by today's code."""

import os
import subprocess
import sys

import mlflow
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import perilnet
from benchmarks import releases
from perilnet.storage.fits import read_fits
from tests.pricing import tariffs
from tests.workflow import runs
from tests.workflow.runs import TINY, finish, members, run, set_up, start

pytestmark = pytest.mark.slow

LATER = {"gam", "additive", "filed"}  # than the first release
MODELS, TARIFFS = (
    {name: settings for name, settings in section.items() if name not in LATER}
    for section in (tariffs.MODELS, tariffs.TARIFFS)
)
CLAIMS = {"path": "claims.csv", "key": "row", "peril": "peril", "amount": "amount"}
STUDY = TINY | {
    "data": {
        "members": "members.csv",
        "id": "id",
        "exposure": "years",
        "features": {"age": "numeric", "gender": "categorical"},
        "claims": CLAIMS,
    },
    "models": MODELS | {"any": {"family": "logistic", "predictor": "glm"}},
    "tariffs": TARIFFS,
}
PRICE_ALL = """
import sys, perilnet
for name in sys.argv[1:]:
    tariff = perilnet.load_tariff(f"results/tiny/tariffs/{name}")
    tariff.price("members.csv").write_parquet(f"{name}.parquet")
"""


@pytest.fixture(scope="module", params=releases.COMMITS)
def folder(request, tmp_path_factory):
    """Where the release has run the study, and priced the members by each tariff."""
    code, folder = tmp_path_factory.mktemp("release"), tmp_path_factory.mktemp("user")
    if (env := releases.unpack(request.param, code)) is None:
        pytest.skip("This copy has no git history.")
    members().with_row_index("row").write_csv(folder / "members.csv")
    runs.simulated(len(members())).claims.write_csv(folder / "claims.csv")

    assert request.param in finish(start(folder, "--version", env=env))
    run(set_up(folder, STUDY), env=env)
    command = [sys.executable, "-c", PRICE_ALL, *TARIFFS]
    subprocess.run(command, cwd=folder, env=os.environ | env, check=True)
    return folder


def assert_prices_stand(prices, folder, name):
    assert_frame_equal(prices, pl.read_parquet(folder / f"{name}.parquet"), rel_tol=1e-9)


def test_its_tariffs_price_alike(folder):
    for name in TARIFFS:
        tariff = perilnet.load_tariff(folder / "results/tiny/tariffs" / name)
        assert_prices_stand(tariff.price(folder / "members.csv"), folder, name)


def test_its_store_opens_with_its_models_and_fits(folder):
    runs.assert_mirrored(folder, folder)
    by_name = {found.info.run_name: found.info for found in runs.tracked(folder)}
    for name in TARIFFS:
        model = mlflow.pyfunc.load_model(f"{by_name[f'all / {name}'].artifact_uri}/model")
        assert_prices_stand(pl.from_pandas(model.predict(members().to_pandas())), folder, name)
    fits = list(folder.glob("results/mlartifacts/**/fits/*.safetensors"))
    assert len(fits) >= len(MODELS)
    assert all(list(read_fits(path)) == [1, 2] for path in fits)


def test_its_study_runs_again_in_the_same_folder(folder):
    tables = {path: pl.read_csv(path).columns for path in folder.glob("results/tiny/tables/*")}
    run(folder)

    runs.assert_mirrored(folder, folder)
    for path, columns in tables.items():
        assert set(columns) <= set(pl.read_csv(path).columns), path.name
    saved = folder / "results/tiny/tariffs/independent_nb"
    assert perilnet.__version__ in (saved / "tariff.json").read_text()
    prices = perilnet.load_tariff(saved).price(folder / "members.csv")
    assert_prices_stand(prices, folder, "independent_nb")


def test_the_documented_imports_stand():
    program = (
        "from perilnet import load_tariff, PerilnetError, PerilnetWarning\n"
        "from perilnet.data.examples import load_example\n"
        "from perilnet.study.data import FileFormat\n"
        "from perilnet.tracking.pyfunc import _load_pyfunc"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
