"""The commands of the README and of the tutorial, as they are written there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from perilnet.data.examples.insurer import Insurer

DOCS = Path(__file__).parents[2] / "docs"
README = (DOCS.parent / "README.md").read_text(encoding="utf-8")
TUTORIAL = (DOCS / "tutorial.md").read_text(encoding="utf-8")


def python_in(page):
    return re.findall(r"```python\n(.*?)```", page, re.DOTALL)


def commands_after_the_install(page):
    _installing, *steps = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    return "".join(steps)


def run_in_bash(commands, folder):
    """Run the commands with this environment's perilnet, and give what they printed."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-e", "-c", commands]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def quote_in(text, employer):
    """The employer's figures by column, from a printed table of quotes."""
    columns = re.findall(r"^employer +(members .*)", text, re.MULTILINE)[0].split()
    figures = re.findall(rf"^{employer} +(.*)", text, re.MULTILINE)[0].replace(",", "").split()
    return dict(zip(columns, map(float, figures), strict=True))


def test_the_python_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(python_in((DOCS / "python.md").read_text(encoding="utf-8"))), names := {})
    assert names["visits_a_year"] == pytest.approx([1.82, 3.32], rel=0.05)
    assert names["quote"]["members"][0] == 5000


@pytest.mark.slow
def test_the_readme_leads_to_a_report_and_a_quote(tmp_path):
    printed = run_in_bash(commands_after_the_install(README), tmp_path)

    report = (tmp_path / "results/extract/report.html").read_text(encoding="utf-8")
    assert "Tweedie deviance" in report
    for employer in ("E001", "E002"):
        quoted = quote_in(printed, employer)
        shown = quote_in(README, employer)
        assert quoted == pytest.approx(shown, rel=0.02)
        assert quoted["premium"] == pytest.approx(shown["premium"], rel=0.001)


@pytest.mark.slow
def test_the_tutorial_leads_from_raw_files_to_a_renewal(tmp_path):
    (tmp_path / "last.py").write_text("".join(python_in(TUTORIAL)))
    printed = run_in_bash(commands_after_the_install(TUTORIAL) + "python last.py", tmp_path)
    assert re.findall(r"```\n(peril .*?)```", TUTORIAL, re.DOTALL)[0] in printed

    quoted = pl.read_csv(tmp_path / "quotes.csv").row(0, named=True)
    assert printed.split()[-1] == str(round(quoted["premium"]))
    assert quoted["premium"] == pytest.approx(43_110, rel=0.001)
    assert quoted["var_95"] == pytest.approx(65_709, rel=0.02)
    renewal, truth = pl.read_csv(tmp_path / "renewal.csv"), Insurer().next_years_cost()
    assert renewal["member_id"].equals(truth["member_id"])
    assert renewal["total"].sum() == pytest.approx(truth["cost"].sum(), rel=0.08)
    renewed = pl.read_csv(tmp_path / "renewal/renewals.csv")
    shown = re.findall(r"from ([\d,]+) to ([\d,]+) a year", TUTORIAL)[0]
    sums = renewed["current_premium", "premium"].sum().row(0)
    assert sums == pytest.approx([int(x.replace(",", "")) for x in shown], rel=0.001)
    assert "Why the rate changes" in (tmp_path / "renewal/exhibits/E001.html").read_text("utf-8")
    assert "Keep the tariff." in printed
    tables = tmp_path / "results/extract/tables"
    assert pl.read_csv(tables / "completion.csv").columns[:3] == ["peril", "month", "paid_share"]
    assert pl.read_csv(tables / "trend.csv").columns == ["peril", "part", "rate", "low", "high"]
    assert pl.read_csv(tables / "reconciliation.csv").columns == ["file", "step", "lines", "amount"]
    assert "each group&#39;s history" in (tables.parent / "report.html").read_text(encoding="utf-8")
