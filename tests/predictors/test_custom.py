"""A user's own torch module, against regressions that it must reproduce and a known truth."""

import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import safetensors.numpy
import yaml
from numpy.testing import assert_allclose

import perilnet
from perilnet.errors import PerilnetError
from perilnet.models.fitter import Fitter
from perilnet.predictors.custom.checks import check_modules
from perilnet.runner.command import workflow_home
from perilnet.storage import saved_tariff
from perilnet.storage.fits import read_fits, write_fits
from perilnet.storage.flattening import flatten
from perilnet.storage.kinds import KINDS_OF_FITS
from perilnet.study.declarations import declared_families
from perilnet.study.job_graph import JobGraph
from tests.portfolios import fit, predict, simulated, study_of
from tests.workflow.runs import GLM, NETWORK, TINY, members, run_here, table

MODULES = """\
import torch
from torch import nn

def line(inputs, outputs):
    return nn.Linear(inputs, outputs)

def wide(inputs, outputs, width=32):
    layers = [nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(0.1)]
    return nn.Sequential(*layers, nn.Linear(width, outputs))

def submodels(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 3 * outputs), nn.Unflatten(1, (3, outputs)))

class RandomFeatures(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.projection = torch.randn(inputs, 60)  # which no state_dict holds
        self.output = nn.LazyLinear(outputs)

    def forward(self, x):
        return self.output(x @ self.projection / 5)

class Noise(nn.Linear):
    def forward(self, x):
        return super().forward(x) * 0 + 0.5 * (x[:, :1] * 999).sin()

def flat(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 1), nn.Flatten(0))

def single(inputs, outputs):
    return nn.Linear(inputs, 1)

def fixed(inputs, outputs):
    return nn.Linear(4, outputs)

def forgetful(inputs, outputs):
    nn.Linear(inputs, outputs)

BODY = nn.Linear(8, 8)
FROZEN = nn.Linear(8, 8).requires_grad_(False)

def sharing(inputs, outputs, frozen=False):
    return nn.Sequential(nn.Linear(inputs, 8), FROZEN if frozen else BODY, nn.Linear(8, outputs))

class Slip(nn.Linear):
    def __init__(self, inputs, outputs, code):
        super().__init__(inputs, outputs)
        nn.init.zeros_(self.weight)
        self.code = code

    def forward(self, x):
        return eval(self.code, globals(), {"x": x, "line": super().forward, "self": self})

def frozen(inputs, outputs):
    return nn.Linear(inputs, outputs).requires_grad_(False)
"""
ROWS = simulated(3000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("nets.py").write_text(MODULES)


def custom(function, family="poisson", **more):
    keys = {"family": family, "predictor": "custom", "module": f"nets:{function}", "seeds": 1}
    return keys | more


def slip(code):
    return custom("Slip", arguments={"code": code})


def fitted(models, seeds=None):
    return Fitter(study_of(ROWS, models), ROWS).fit(list(models)[-1], seeds)


@pytest.mark.parametrize(
    ("function", "family"),
    [
        ("line", "negative_binomial"),
        ("submodels", "negative_multinomial"),
        ("RandomFeatures", "gamma"),
    ],
)
def test_a_linear_module_finds_the_regression(function, family):
    to_the_optimum = {"validation": 0, "epochs": 40, "learning_rate": 0.01, "weight_decay": 0}
    linear = {"numeric": "standard", "batch_size": 250, **to_the_optimum}
    linear |= {"split_weight": 1, "balance": "none"}
    own, glm = fitted({"m": custom(function, family, **linear)}), fit(ROWS, family, balance="none")

    for peril, means in predict(glm, ROWS).items():
        assert_allclose(predict(own, ROWS)[peril], means, rtol=0.06)
    constants = [model.parts[0].predictor.constants for model in (own, glm)]
    assert_allclose(*constants, atol=0.06)


def test_a_network_finds_what_a_regression_lacks_and_is_balanced():
    own, truth = predict(fitted({"m": custom("wide")}), ROWS)["a"], ROWS.truth["frequency/a"]
    glm = predict(fit(ROWS, "poisson"), ROWS)["a"]
    assert np.abs(own - truth).mean() < 0.6 * np.abs(glm - truth).mean()
    assert own.sum() == pytest.approx(ROWS.counts["a"].sum())


@pytest.mark.parametrize(
    "family", [name for name, own in declared_families().items() if "network" in own.predictors]
)
def test_every_family_of_a_network_trains_a_module(family):
    keys = {"trials": 40} if family == "binomial" else {}
    model = fitted({"m": custom("submodels", family, epochs=3, learning_rate=0.01, **keys)})
    (curve,) = next(model.sources()).parts[0].predictor.curves
    assert curve[1:, 1].min() < curve[0, 1]


def test_a_seed_learns_the_same_in_any_company_and_survives_a_file_and_a_pickle():
    models = {"m": custom("wide", seeds=3, epochs=3)}
    together = fitted(models)
    write_fits("fits", {1: fitted(models, [1]).joined(fitted(models, [2, 3]))})

    expected = predict(together, ROWS)["a"]
    assert_allclose(predict(read_fits("fits")[1], ROWS)["a"], expected)
    assert_allclose(predict(pickle.loads(pickle.dumps(together)), ROWS)["a"], expected)


def test_what_a_file_draws_on_import_is_the_same_each_time_and_moves_no_seed():
    predictions = []
    for edit in ("# one", "# two", "# two"):  # the first two are imported anew
        Path("nets.py").write_text(MODULES + edit)
        model = fitted({"m": custom("sharing", arguments={"frozen": True}, epochs=3)})
        predictions.append(predict(model, ROWS)["a"])
    assert np.ptp(predictions, axis=0).max() == 0 < np.ptp(predictions[0] / ROWS.exposure).round(3)


def test_a_cann_whose_module_only_harms_remains_its_base():
    cann = fitted({"glm": GLM, "m": custom("Noise", base="glm", patience=2)})
    assert len(cann.parts[0].predictor.curves[0]) == 3
    assert "a: Seed 1 never beat its start, and predicts without the module." in cann.notes
    assert_allclose(predict(cann, ROWS)["a"], predict(fit(ROWS, "poisson"), ROWS)["a"], rtol=1e-6)


def test_the_docs_tabm_finds_what_a_regression_lacks():
    page = (workflow_home() / "docs/custom.md").read_text(encoding="utf-8")
    Path("my_networks.py").write_text("".join(re.findall(r"(?s)```python\n(.*?)```", page)))
    models = yaml.safe_load(re.findall(r"(?s)```yaml\n(.*?)```", page)[-1])

    truth, glm = ROWS.truth["frequency/a"], predict(fit(ROWS, "poisson"), ROWS)["a"]
    tabm = predict(fitted(models), ROWS)["a"]
    assert np.abs(tabm - truth).mean() < 0.6 * np.abs(glm - truth).mean()


def test_a_module_that_diverges_is_restarted():
    assert "Seed 1 diverged" in fitted({"m": custom("line", learning_rate=1e4, epochs=2)}).notes[0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (custom("flat"), r"gives the shape \(13,\)\. It must give .* \(13, 1\)"),
        (custom("single", "negative_multinomial"), r"the shape \(13, 1\)\. It must .* \(13, 2\)"),
        (custom("fixed"), "fails on 13 rows of 17 inputs in float32. RuntimeError"),
        (custom("sharing"), "share a layer"),
        (slip("line(nn.functional.dropout(x))"), "other outputs each time"),
        (slip("line(x - x.mean(0))"), "depends on the other rows"),
        (slip("line(x.log())"), "NaN or infinity"),
        (slip("line(x).detach()"), "cannot be trained"),
        (slip("self.noise if self.training else line(x)"), r"in training.*nets.py, line \d+"),
        (custom("wide", module="__main__:wide"), "Put it into a file"),
        (custom("wide", module=print), "Put it into a file"),
        (custom("forgetful"), "gives nothing. It must return a torch.nn.Module"),
        (custom("frozen"), "no parameter to train"),
        (custom("wid"), "no function 'wid'. Did you mean 'wide'"),
        (custom("wide", arguments={"depth": 2}), "unexpected keyword argument 'depth'"),
        (custom("wide", module="broken:wide"), r"No module named 'absent' \(.*broken.py, line 2\)"),
        (custom("wide", module="absent:wide"), "no Python file or package 'absent'"),
        (custom("wide", module="nets.inner:wide"), "no Python file or package 'nets.inner'"),
        (custom("wide", module="json.nets:wide"), "already has another 'json'.*Rename"),
        (custom("wide", module="nets"), "after a colon the function"),
    ],
)
def test_a_faulty_module_is_refused_without_any_data(model, message):
    Path("broken.py").write_text("import math\nimport absent\n")
    Path("json").mkdir()
    Path("json/nets.py").write_text(MODULES)
    with pytest.raises(PerilnetError, match=rf"(?s)models\.m\.module.*{message}"):
        check_modules(study_of(ROWS, {"m": model}))


def test_the_fingerprint_follows_the_file_and_what_it_imports_beside_it():
    Path("code/parts").mkdir(parents=True)
    files = {"code/net.py": "import helper", "code/helper.py": "from parts.inner import x"}
    files |= {"code/parts/inner.py": "x = 1", "code/other.py": ""}
    for name, text in files.items():
        Path(name).write_text(text)
    study = study_of(ROWS, {"m": custom("wide", module="code/net.py:wide")})

    changed = []
    for name, text in files.items():
        before = JobGraph(study).module_fingerprints
        Path(name).write_text(f"{text}\n# edited")
        changed.append(JobGraph(study).module_fingerprints != before)
    assert changed == [True, True, True, False]


@pytest.mark.filterwarnings("ignore::perilnet.PerilnetWarning")
def test_its_tariff_is_compared_and_only_a_table_that_follows_it_is_saved():
    perils = {peril: {"count": f"n_{peril}", "amount": f"paid_{peril}"} for peril in "ab"}
    grid = {"arguments": [{"width": 4}, {"width": 16}]}
    models = {"own": custom("wide", epochs=4, grid=grid), "cost": GLM | {"family": "gamma"}}
    tariffs = {
        "own_tariff": {"frequency": "own", "severity": "cost"},
        "filed": {"follows": "own_tariff", "max_ratio": {"age": 1.1}},
    }
    study = TINY | {"data": TINY["data"] | {"perils": perils}, "models": models}
    study |= {"tariffs": tariffs, "explain": {"models": ["own"]}}
    run_here(study, members())
    assert {"own-arguments_width_4", "own_tariff"} < set(table(Path(), "comparison")["model"])
    assert set(table(Path(), "importance")["model"]) == {"own"}

    in_memory = perilnet.fit(study)["own_tariff"]
    with pytest.raises(PerilnetError, match=r"cannot be saved.*`follows: own_tariff`"):
        perilnet.save_tariff(in_memory, "kept")
    own_total = in_memory.price(members())["total"].sum()

    Path("nets.py").unlink()
    with pytest.raises(PerilnetError, match=r"holds no tariff.*never runs foreign code"):
        perilnet.load_tariff("results/tiny/tariffs/own_tariff")
    filed = perilnet.load_tariff("results/tiny/tariffs/filed")
    quote = filed.quote(members().with_columns(employer=pl.lit("x")), by="employer")
    assert quote["expected"][0] == pytest.approx(own_total, rel=0.01)


def test_a_tariff_file_that_names_a_module_is_not_opened():
    structure = flatten(fitted({"m": custom("line", epochs=1)}), arrays := {}, KINDS_OF_FITS)
    weights = safetensors.numpy.save(arrays)
    description = {"format_version": 4, "tariff": structure}
    description["checksum"] = saved_tariff._checksum(structure, weights)
    Path("tariff.json").write_text(json.dumps(description))
    Path("weights.safetensors").write_bytes(weights)
    with pytest.raises(PerilnetError, match="Custom"):
        perilnet.load_tariff(".")


@pytest.mark.parametrize("keys", [custom("Noise", seeds=2), NETWORK])
def test_the_training_loss_is_that_of_all_training_rows_and_not_of_a_sample(keys):
    Path("nets.py").write_text(MODULES.replace("0.5 * ", "0 * "))
    standing_still = {"learning_rate": 1e-9, "validation": 0, "epochs": 4, "batch_size": 128}
    curve = fitted({"m": keys | standing_still}).parts[0].predictor.curves[0]
    assert_allclose(curve[1:, 0], curve[0, 1], rtol=1e-5)
