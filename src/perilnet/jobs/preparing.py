"""The job before any training: reading the data, and holding the study against it."""

import json

from perilnet.data.assembly import load_portfolio
from perilnet.data.bundle import write_bundle
from perilnet.data.suitability import check_study
from perilnet.files import write_file
from perilnet.jobs.job import Job
from perilnet.jobs.running import log
from perilnet.study.needs import Size


def prepare(job: Job) -> None:
    study = job.study
    portfolio, findings = load_portfolio(study.data, study.splits, study.seed)
    check_study(study, portfolio)
    claims = 0 if portfolio.claims is None else len(portfolio.claims)
    size = Size(len(portfolio), portfolio.features.width, len(portfolio.counts), claims)
    write_bundle(job.layout.portfolio, portfolio.to_tables() | {"data_quality": findings})
    write_file(job.layout.size, json.dumps(size._asdict()))
    log.info("%s rows, with the perils %s", f"{size.rows:,}", ", ".join(portfolio.counts))
    for finding in findings.filter(severity="warning").iter_rows(named=True):
        log.warning("%(column)s: %(finding)s in %(rows)s rows. %(rule)s", finding)
