"""The tutorial's commands, as they are written there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from perilnet.data.examples.insurer import Insurer

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_leads_from_raw_files_to_a_renewal(tmp_path):
    _installing, *steps = re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-e", "-c", "".join(steps)]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]
    assert re.findall(r"```\n(peril .*?)```", TUTORIAL, re.DOTALL)[0] in done.stdout

    renewal, truth = pl.read_csv(tmp_path / "renewal.csv"), Insurer().next_years_cost()
    assert renewal["member_id"].equals(truth["member_id"])
    assert renewal["total"].sum() == pytest.approx(truth["cost"].sum(), rel=0.08)
    tables = tmp_path / "results/extract/tables"
    assert pl.read_csv(tables / "completion.csv").columns[:3] == ["peril", "month", "paid_share"]
    assert pl.read_csv(tables / "trend.csv").columns == ["peril", "part", "rate", "low", "high"]
    assert pl.read_csv(tables / "reconciliation.csv").columns == ["file", "step", "lines", "amount"]
    assert "each group&#39;s history" in (tables.parent / "report.html").read_text(encoding="utf-8")
