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
from tests.pricing import raw, tariffs
from tests.workflow import runs
from tests.workflow.runs import TINY, finish, members, run, set_up, start

pytestmark = pytest.mark.slow

LATER_THAN_THE_FIRST = {"gam", "additive", "filed"}
CLAIMS = {"path": "claims.csv", "key": "row", "peril": "peril", "amount": "amount"}
DATA = {
    "members": "members.csv",
    "id": "id",
    "exposure": "years",
    "features": {"age": "numeric", "gender": "categorical"},
    "claims": CLAIMS,
}
PRICE_ALL = """
import pathlib, perilnet
for saved in pathlib.Path("results/tiny/tariffs").iterdir():
    perilnet.load_tariff(saved).price("members.csv").write_parquet(f"{saved.name}.parquet")
"""
RENEW = """
import sys, perilnet
asked = {"history": "past.csv", "period": 2025, "details": True}
plan = {"deductible": 200, "perils": {"a": {"copay": 20}}, "stop_loss": {"specific": 2000}}
for name in ("member", "group"):
    tariff = perilnet.load_tariff(name)
    tariff.price("new.csv", **asked).write_parquet(f"{sys.argv[1]}_{name}_prices.parquet")
    quotes = tariff.quote("new.csv", by="firm", plan=plan, **asked)
    quotes.write_parquet(f"{sys.argv[1]}_{name}_quotes.parquet")
"""
FIT = """
import perilnet
for name, tariff in perilnet.fit("renewals.yaml").items():
    perilnet.save_tariff(tariff, name)
"""


@pytest.fixture(scope="module", params=releases.COMMITS)
def release(request, tmp_path_factory):
    """Its version, and the variables under which Python runs it."""
    if (env := releases.unpack(request.param, tmp_path_factory.mktemp("release"))) is None:
        pytest.skip("This copy has no git history.")
    return request.param, env


@pytest.fixture(scope="module")
def study(release):
    """With every kind of model and tariff that the release had."""
    version, _ = release
    later = LATER_THAN_THE_FIRST if version == "1.1.0" else set()
    models = {name: own for name, own in tariffs.MODELS.items() if name not in later}
    return TINY | {
        "data": DATA,
        "models": models | {"any": {"family": "logistic", "predictor": "glm"}},
        "tariffs": {name: own for name, own in tariffs.TARIFFS.items() if name not in later},
    }


@pytest.fixture(scope="module")
def folder(release, study, tmp_path_factory):
    """Where the release has run the study, and priced the members by each tariff."""
    version, env = release
    folder = tmp_path_factory.mktemp("user")
    members().with_row_index("row").write_csv(folder / "members.csv")
    runs.simulated(len(members())).claims.write_csv(folder / "claims.csv")

    assert version in finish(start(folder, "--version", env=env))
    run(set_up(folder, study), env=env)
    python(PRICE_ALL, cwd=folder, env=env)
    return folder


def python(program, *arguments, cwd, env):
    command = [sys.executable, "-c", program, *arguments]
    subprocess.run(command, cwd=cwd, env=os.environ | env, check=True)


def assert_prices_stand(prices, folder, name):
    assert_frame_equal(prices, pl.read_parquet(folder / f"{name}.parquet"), rel_tol=1e-9)


def test_its_tariffs_price_alike(folder, study):
    for name in study["tariffs"]:
        tariff = perilnet.load_tariff(folder / "results/tiny/tariffs" / name)
        assert_prices_stand(tariff.price(folder / "members.csv"), folder, name)


def test_its_tariffs_with_history_renew_and_quote_alike(release, tmp_path):
    version, env = release
    if version == "1.1.0":
        pytest.skip("That release had no history.")
    rows = raw.panel(400, 3, group_effect=0.1)
    rows.write_csv(tmp_path / "members.csv")
    rows[30:].write_csv(tmp_path / "past.csv")
    rows.filter(year=2023).select("id", "firm", "age").write_csv(tmp_path / "new.csv")
    kinds = {
        "member": raw.PLAIN | {"history": "member"},
        "group": {"cost": "tweedie", "history": "group"},  # which is stored inside itself
    }
    models = raw.MODELS | {"tweedie": {"family": "tweedie", "predictor": "glm"}}
    renewals, _ = raw.study_of_panel(rows, models=models, tariffs=kinds)
    set_up(tmp_path, renewals.model_dump(exclude_unset=True), "renewals.yaml")
    python(FIT + RENEW, "then", cwd=tmp_path, env=env)
    python(RENEW, "now", cwd=tmp_path, env={})

    tables = sorted(tmp_path.glob("then_*"))
    assert len(tables) == 4
    for then in tables:
        now = then.with_name(then.name.replace("then", "now"))
        now, then = pl.read_parquet(now), pl.read_parquet(then)
        now = now[:, : then.width]  # later columns come last
        of_a_grid = pl.selectors.by_name("var_95", "var_995", "tvar_99", require_all=False)
        if "expected" in then.columns and "members" in then.columns:
            of_a_grid |= pl.selectors.by_name("std")
        assert_frame_equal(now.drop(of_a_grid), then.drop(of_a_grid), rel_tol=1e-9)
        assert_frame_equal(now, then, rel_tol=0.02)


@pytest.mark.filterwarnings("ignore:.*listed more than once")
def test_its_store_opens_with_its_models_and_fits(folder, study):
    runs.assert_mirrored(folder, folder, names_kinds=False)
    by_name = {found.info.run_name: found.info for found in runs.tracked(folder)}
    for name in study["tariffs"]:
        model = mlflow.pyfunc.load_model(f"{by_name[f'all / {name}'].artifact_uri}/model")
        assert_prices_stand(pl.from_pandas(model.predict(members().to_pandas())), folder, name)
    fits = list(folder.glob("results/mlartifacts/**/fits/*.safetensors"))
    assert len(fits) >= len(study["models"]) - 1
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
