"""A study of 2.7 million simulated members, through the workflow."""

import tempfile
from pathlib import Path

from benchmarks.harness import job_costs, run_study, timed

STUDY = """
study: large
data: {example: simulated_health_fund, size: 2700000}
splits: {holdout: {test_share: 0.2}}
models:
  nm_glm: {family: negative_multinomial, predictor: glm, splines: [age]}
  nm_cann: {family: negative_multinomial, predictor: network, base: nm_glm, epochs: 5}
  gamma_glm: {family: gamma, predictor: glm, splines: [age]}
tariffs:
  regression: {frequency: nm_glm, severity: gamma_glm}
  neural: {frequency: nm_cann, severity: gamma_glm}
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, timed() as figures:
        (Path(folder) / "study.yaml").write_text(STUDY)
        run_study(folder, "study.yaml")
        jobs = job_costs(folder)
    print(f"{len(jobs)} jobs in {figures['seconds']:.0f} s. The largest:")
    for job, (seconds, megabytes) in sorted(jobs.items(), key=lambda item: -item[1][1])[:8]:
        print(f"  {job:<48} {megabytes:>6} MB {seconds:>6.0f} s")
