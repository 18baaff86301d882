"""The wheel, away from the checkout."""

import re
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from perilnet import load_tariff
from perilnet.runner.command import workflow_home
from tests.workflow.runs import finish, members, run, start

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--outdir", folder, workflow_home()]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


def test_a_wheel_takes_a_users_file_to_prices(site, tmp_path):
    env, folder = {"PYTHONPATH": str(site)}, tmp_path
    members().write_excel(folder / "members.xlsx")

    finish(start(folder, "init", "members.xlsx", env=env))
    assert str(site / "perilnet/bundled/profiles") in run(folder, env=env)
    tariff = next(folder.glob("results/*/tariffs/regression"))
    finish(start(folder, "price", tariff, "members.xlsx", "-o", "prices.csv", env=env))
    paid = members().select(pl.sum_horizontal("paid_a", "paid_b")).sum().item()
    assert pl.read_csv(folder / "prices.csv")["total"].sum() == pytest.approx(paid)


def test_the_docs_custom_module_runs_from_a_wheel_and_an_edit_refits_it(site, tmp_path):
    page = (workflow_home() / "docs/custom.md").read_text(encoding="utf-8")
    (wide, _), (study, _) = (re.findall(rf"(?s)```{x}\n(.*?)```", page) for x in ("python", "yaml"))
    (tmp_path / "own.yaml").write_text(study)
    module, options = tmp_path / "my_networks.py", {"study": "own.yaml"}
    options["env"] = {"PYTHONPATH": str(site)}

    module.write_text(wide.replace("width, outputs", "width, 2"))
    assert "gives the shape (13, 2)" in run(tmp_path, **options, succeeds=False)
    assert not (tmp_path / "results").exists()

    module.write_text(wide)
    assert "filed" in run(tmp_path, **options)
    assert load_tariff(tmp_path / "results/own/tariffs/filed").rates()["exact"].all()

    module.write_text(wide.replace("GELU", "Tanh"))
    jobs = run(tmp_path, "--dry-run", **options)
    assert set(re.findall(r"wildcards: name=(\w+), split", jobs)) == {"own"}
