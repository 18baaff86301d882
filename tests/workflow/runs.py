"""Running the real workflow on small files."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
import venv
from collections import Counter
from contextlib import suppress

import polars as pl
import psutil
import yaml
from polars.testing import assert_frame_equal

from perilnet.jobs import compare, describe, explain, fit, prepare, save_tariff, score, trend
from perilnet.jobs.job import Job
from perilnet.jobs.report import report as write_report
from perilnet.runner.command import workflow_home
from perilnet.study.job_graph import ASPECTS, blocks
from perilnet.study.study_file import parse_study
from perilnet.tracking.names import score_name
from tests.portfolios import simulated

PERILNET = [sys.executable, "-m", "perilnet"]
GLM = {"family": "poisson", "predictor": "glm"}
NETWORK = {"family": "poisson", "predictor": "network", "seeds": 2, "epochs": 3, "hidden": [4]}
TINY = {
    "study": "tiny",
    "data": {
        "members": "members.csv",
        "id": "id",
        "exposure": "years",
        "features": {"age": "numeric"},
        "perils": {"a": {"count": "n_a"}},
    },
    "splits": {"cv": {"folds": 2}},
    "models": {"glm": GLM},
    "explain": {"models": []},
}


def members(seed=0):
    portfolio = simulated(800, seed)
    outcomes = {f"n_{peril}": counts.astype(int) for peril, counts in portfolio.counts.items()}
    outcomes |= {f"paid_{peril}": paid.round(2) for peril, paid in portfolio.amounts.items()}
    ids = [f"member-{row // 2:04}" for row in range(len(portfolio))]
    return portfolio.features.with_columns(id=pl.Series(ids), years=portfolio.exposure, **outcomes)


def set_up(folder, study=TINY, name="study.yaml", **changes):
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "members.csv").exists():
        members().write_csv(folder / "members.csv")
    (folder / name).write_text(yaml.safe_dump(study | changes, sort_keys=False), encoding="utf-8")
    return folder


def installed_in(folder):
    """The command of a clone in `folder`, with its own environment over our libraries."""
    for name in ("src", "workflow", "profiles", "envs"):
        shutil.copytree(workflow_home() / name, folder / name)
    shutil.copy(workflow_home() / "Snakefile", folder)
    venv.create(folder / ".venv", symlinks=True)
    (packages,) = folder.glob(".venv/lib/*/site-packages")
    (packages / "clone.pth").write_text(f"{folder / 'src'}\n{sysconfig.get_path('purelib')}")
    return [str(folder / ".venv/bin/python"), "-m", "perilnet"]


def start(folder, *arguments, env=None):
    """In a process group of its own, and as if outside a test, where MLflow would phone home."""
    hidden = ("CI", "PYTEST_CURRENT_TEST", "MLFLOW_DISABLE_TELEMETRY", "MLFLOW_TRACKING_URI")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [*PERILNET, *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=folder, env=environment | (env or {}), start_new_session=True, **output
    )


def finish(process, succeeds=True, seconds=1500):
    output = process.communicate(timeout=seconds)[0]
    assert (process.returncode == 0) == succeeds, output[-6000:]
    assert "Traceback" not in output, output[-6000:]
    return output


def run(folder, *flags, study="study.yaml", succeeds=True, env=None):
    return finish(start(folder, "run", study, *flags, env=env), succeeds)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def stamps(folder, pattern="results/*/work/fits/**/*.safetensors"):
    return {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}


def table(folder, name="metrics", study="tiny"):
    return pl.read_csv(folder / "results" / study / "tables" / f"{name}.csv", glob=False)


def assert_same_metrics(folder, other):
    assert_frame_equal(table(folder), table(other), rel_tol=1e-4, abs_tol=1e-5)


def client(where):
    from mlflow import MlflowClient

    return MlflowClient(where if isinstance(where, str) else f"sqlite:///{where}/results/mlflow.db")


def tracked(where, study="tiny", **options):
    mlflow = client(where)
    return mlflow.search_runs([mlflow.get_experiment_by_name(study).experiment_id], **options)


def statuses(where):
    return {run.info.run_name: run.info.status for run in tracked(where)}


def curve(where, run_name, metric="learning_curve/poisson/a/validation"):
    """Its points so far, which are none before the store, the experiment or the run exists."""
    if not isinstance(where, str) and not (where / "results/mlflow.db").exists():
        return []
    if not (mlflow := client(where)).get_experiment_by_name("tiny"):
        return []
    found = tracked(where, filter_string=f"run_name = '{run_name}'")
    points = mlflow.get_metric_history(found[0].info.run_id, metric) if found else []
    return sorted(points, key=lambda point: point.step)


def assert_mirrored(where, folder, study="tiny", names_kinds=True):
    """One finished run per split, model and fold, with the deviance that the tables hold.

    Earlier releases did not name the kind in a metric.
    """
    rows = table(folder, study=study).filter(peril="all", sample="test", metric="poisson_deviance")
    expected = {
        (split, model, str(fold)): x
        for split, model, fold, x in rows["split", "model", "fold", "value"].rows()
    }

    def deviance(run):
        kind = run.tags["kind"] if names_kinds else "frequency"
        return run.metrics.get(score_name("test", "poisson_deviance", kind))

    runs = [run.data for run in tracked(where, study) if deviance(run.data) is not None]
    keys = [tuple(run.tags.get(key) for key in ("split", "model", "fold")) for run in runs]

    assert Counter(keys) == Counter(
        [*expected, *{(split, model, None) for split, model, _ in expected}]
    )
    for key, data in zip(keys, runs, strict=True):
        assert key[2] is None or abs(deviance(data) / expected[key] - 1) < 1e-12
    assert all(run.info.status != "RUNNING" for run in tracked(where, study, run_view_type=3))


def run_here(study, table, *, report=True):
    """The same jobs in this process and folder, without Snakemake."""
    table.write_csv("members.csv")
    job = Job(study := parse_study(study))
    prepare.prepare(job)
    for split in [*study.splits, "all"] if study.data.has_periods else []:
        trend.trend(job, split)
    readers = {name: study.tariffs[name] for name in study.claims_readers}
    for name, model in (study.all_models | readers).items():
        for split in [*study.splits, *(["all"] if report else [])]:
            for folds in job.graph.fold_blocks(split):
                for seeds in blocks(model.seed_count, study.compute.seeds_per_job):
                    fit.fit(job, name, split, folds, seeds)
    for name in study.contestants:
        score.score(job, name)
    if report:
        for name in study.all_tariffs:
            save_tariff.save_tariff(job, name)
        compare.compare(job)
        describe.describe(job)
        for aspect in ASPECTS:
            explain.explain(job, aspect)
        write_report(job)
    return job
