"""One study with awkward names, run for real, and everything that a user then does with it."""

import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict

import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_poisson_deviance

from perilnet import load_tariff
from perilnet.runner.command import workflow_home
from tests.workflow import runs
from tests.workflow.runs import GLM, NETWORK, TINY, finish, run, set_up, stamps, start

DENTAL, REGION, NAME = "dental / <script>é", "région $x$", "my fund é"
LEVELS = {"north": "=1+1", "east": "<script>alert(1)</script>", "south": r"$\frac$", "west": "0870"}
STUDY = TINY | {
    "study": NAME,
    "data": TINY["data"]
    | {
        "features": {"age": "numeric", REGION: "categorical"},
        "monitor": {"gender": "categorical"},
        "premium": "charged",
        "perils": {
            "a": {"count": "n_a", "amount": "paid_a"},
            DENTAL: {"count": "n_b", "amount": "paid_b", "cap": 500},
        },
    },
    "models": {"glm": GLM, "cann": NETWORK | {"base": "glm"}, "cost": GLM | {"family": "gamma"}},
    "tariffs": {
        name: {"frequency": model, "severity": "cost"}
        for name, model in {"regression": "glm", "neural": "cann"}.items()
    },
    "explain": {"models": ["cann", "glm"], "shapley_rows": 5},
}
WATCH_SOCKETS = """\
import os, socket, sys
def watch(event, arguments):
    connects = event == "socket.connect" and arguments[0].family != socket.AF_UNIX
    if connects or event == "socket.getaddrinfo":
        with open(os.environ["SOCKET_LOG"], "a") as log:
            print(event, arguments, file=log)
        raise OSError("no network in this test")
sys.addaudithook(watch)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "my földer"
    folder.mkdir()
    odd = {REGION: pl.col("region").replace(LEVELS), "charged": 3 * pl.col("age") * pl.col("years")}
    paid = pl.when(id="member-0007").then(4321.09).otherwise("paid_b")
    runs.members().with_columns(**odd, paid_b=paid).write_csv(folder / "members.csv")
    (folder / "sitecustomize.py").write_text(WATCH_SOCKETS)
    env = {"PYTHONPATH": str(folder), "SOCKET_LOG": str(folder / "sockets.log")}
    (folder / "output.txt").write_text(run(set_up(folder, STUDY), env=env))
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return folder / "results" / NAME


def test_the_run_ends_with_a_ranking_and_opens_no_connection(folder, results):
    output = (folder / "output.txt").read_text()
    assert re.search(r"\d\. regression .* reference", output)
    assert f"Report: {results / 'report.html'}" in output
    assert len(output.splitlines()) < 40
    assert not (folder / "sockets.log").exists()


def test_the_tables_have_their_columns_and_nothing_from_the_default_study(folder):
    expected = {
        "metrics": "split fold model peril sample metric value",
        "fits": "model peril log_likelihood aic bic",
        "coefficients": "model peril part term estimate std_error",
        "importance": "model peril feature importance",
        "interactions": "model peril feature_1 feature_2 h_squared",
    }
    for name, columns in expected.items():
        assert " ".join(runs.table(folder, name, NAME).columns).startswith(columns)
    metrics = runs.table(folder, study=NAME)
    assert set(metrics["split"]) == {"cv"}
    assert set(metrics["peril"]) == {"a", DENTAL, "all"}
    assert set(metrics["model"]) == {
        *STUDY["models"],
        *STUDY["tariffs"],
        "constant",
        "constant_severity",
        "flat",
        "current",
    }


def test_the_predictions_reproduce_the_metrics_and_keep_members_together(folder, results):
    members, predictions = runs.members(), pl.read_parquet(results / "predictions/cv/cann.parquet")
    assert predictions.columns == ["row", "fold", "a", DENTAL]
    both = predictions.hstack(members[predictions["row"]].select("id", "n_a"))
    assert both.group_by("id").agg(pl.n_unique("fold"))["fold"].max() == 1
    metrics = runs.table(folder, study=NAME).filter(
        model="cann", peril="a", sample="test", metric="poisson_deviance"
    )
    expected = [mean_poisson_deviance(*both.filter(fold=fold)["n_a", "a"]) for fold in (1, 2)]
    assert_allclose(metrics["value"], expected)


def test_mlflow_mirrors_the_results_without_any_members_row(folder, results):
    runs.assert_mirrored(folder, folder, NAME)
    by_name = {run.info.run_name: run for run in runs.tracked(folder, NAME)}
    fold = by_name["cv / cann / fold 2"].data
    assert fold.tags["mlflow.parentRunId"] == by_name["cv / cann"].info.run_id
    assert {"test_frequency_gini", "train_log_score"} <= fold.metrics.keys()
    assert "learning_curve/poisson/a/validation_max" in fold.metrics
    kinds = defaultdict(set)
    for own in by_name.values():
        for column in own.data.metrics:
            kinds[column].add(own.data.tags["kind"])
    assert {column: own for column, own in kinds.items() if len(own) > 1} == {}
    assert not runs.tracked(folder, NAME, run_view_type=2)  # live runs are completed, not replaced
    assert (fold.params["hidden"], len(fold.params["data_fingerprint"])) == ("[4]", 16)

    assert "4321.09" in (results / "tables/data_quality.csv").read_text()
    assert "4321.09" not in (results / "report.html").read_text()
    artifacts = [path for path in (folder / "results/mlartifacts").rglob("*") if path.is_file()]
    assert {"report.html", "importance.csv", "decile_lift.png"} <= {path.name for path in artifacts}
    assert not [path for path in artifacts if re.search(rb"member-0|4321\.09\b", path.read_bytes())]


def test_the_command_the_library_and_mlflow_give_the_same_prices(folder, results):
    import mlflow.pyfunc

    new = pl.read_csv(folder / "members.csv").select("id", "years", "age", REGION)
    new = new.unique("id", keep="first", maintain_order=True).head(20)
    new.write_csv(folder / "new.csv", separator=";", decimal_comma=True)
    finish(start(folder, "price", results / "tariffs/neural", "new.csv", "--output", "out.csv"))
    written, expected = (
        pl.read_csv(folder / "out.csv"),
        load_tariff(results / "tariffs/neural").price(new),
    )
    assert written.columns == ["id", "a", DENTAL, "total"]
    assert_allclose(written["total"], expected["total"])

    (saved,) = runs.tracked(folder, NAME, filter_string="run_name = 'all / neural'")
    model = mlflow.pyfunc.load_model(f"{saved.info.artifact_uri}/model")
    assert model.metadata.metadata == {"id": "id", "exposure": "years", "features": ["age", REGION]}
    assert_allclose(model.predict(new.to_pandas())["total"], expected["total"])


def test_a_members_explanation_adds_up_to_their_price(folder, results):
    tariff = results / "tariffs/neural"
    output = finish(
        start(folder, "explain", tariff, "members.csv", "--member", "member-0003", "-o", "why.csv")
    )
    steps = pl.read_csv(folder / "why.csv").filter(row=6)["total"]
    price = load_tariff(tariff).price(folder / "members.csv")["total"][6]
    assert_allclose([steps[:-1].sum(), steps[-1]], price)
    assert f"Member member-0003 pays {price:,.2f}" in output


def test_text_from_the_data_stays_text(folder, results):
    assert "<script" not in (results / "report.html").read_text()
    assert "'=1+1" in runs.table(folder, "rates", NAME)["level"]
    book = openpyxl.load_workbook(results / "committee.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in LEVELS.values()} == {"s"}
    assert book.sheetnames[:4] == ["Comparison", "Rates flat", "Rates regression", "Rates neural"]
    assert book.sheetnames[6:] == ["Price regression", "Lookups regression", "Assumptions"]


@pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("CI"), reason="needs Chromium"
)
def test_the_report_opens_in_a_browser_without_errors(results):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, events = browser.new_page(), []
        for event in ("console", "pageerror", "requestfailed", "dialog"):
            page.on(event, lambda happened: events.append(happened))
        page.on(
            "request", lambda request: request.url.startswith("http") and events.append(request)
        )
        page.goto((results / "report.html").as_uri())
        widths = page.eval_on_selector_all(
            "img", "images => images.map(image => image.naturalWidth)"
        )
        targets = page.eval_on_selector_all(
            "nav a", "links => links.map(a => !!document.querySelector(a.hash))"
        )
        lead, height = page.inner_text(".lead"), page.evaluate("document.body.scrollHeight")
        page.emulate_media(media="print")
        text, printed = page.inner_text("main"), page.evaluate("document.body.scrollHeight")

    assert events == []
    assert len(widths) == len(list((results / "figures").iterdir())) > 15
    assert all(widths + targets)
    assert "tariff" in lead
    assert "perilnet quote rest on" in text
    assert height < min(10_000, printed / 2)
    assert DENTAL in text


def test_a_second_run_does_nothing_and_an_edit_reruns_only_what_follows(folder, results):
    before = stamps(results, "**/*.*")
    snakemake = [sys.executable, "-m", "snakemake", "--cores", "2", "--directory", folder]
    again = subprocess.run(
        [*snakemake, "--configfile", folder / "study.yaml"],
        cwd=workflow_home(),
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Nothing to be done" in again.stdout + again.stderr
    assert stamps(results, "**/*.*") == before

    models = STUDY["models"] | {
        "cann": STUDY["models"]["cann"] | {"hidden": [3]},
        "added": GLM | {"features": ["age"]},
    }
    run(set_up(folder, STUDY, models=models))
    changed = [
        path.relative_to(results).parts
        for path, stamp in stamps(results, "**/*.*").items()
        if before.get(path) != stamp
    ]
    assert {parts[2] for parts in changed if parts[:2] == ("work", "fits")} == {"cann", "added"}
    assert {parts[2] for parts in changed if parts[0] == "predictions"} == {
        "cann.parquet",
        "added.parquet",
        "neural.parquet",
    }
    assert {parts[1] for parts in changed if parts[0] == "tariffs"} == {"neural"}
    runs.assert_mirrored(folder, folder, NAME)
